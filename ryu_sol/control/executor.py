"""Long computations that must not hold up probes and echo replies."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

Executor = Callable[[Callable[[], None]], object]
"""Starts a function in another thread. It gets only work on values that nothing changes."""


def at_once(work: Callable[[], None]) -> None:
    """Do the work here and now."""
    work()


class Job(Generic[T]):
    """A result to poll for. It takes no lock, so green and native threads may share it."""

    def __init__(self, work: Callable[[], T], executor: Executor) -> None:
        self.done = False
        self._fault: Exception | None = None
        executor(lambda: self._run(work))

    def result(self) -> T:
        """Return what the finished work did, or raise what it raised."""
        if self._fault:
            raise self._fault
        return self._value

    def _run(self, work: Callable[[], T]) -> None:
        try:
            self._value = work()
        except Exception as fault:
            self._fault = fault
        self.done = True
