"""Keeping Python's cycle collector off the rules, which are millions of tuples and no cycles.

At 200 switches one pass over them stops the controller for seconds, and frees nothing.
"""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SWEEP_EVERY = 3600.0
"""Seconds between passes over everything, which free the few cycles that were frozen by the way."""


class Freezer:
    """Frozen objects are still freed as usual when nothing refers to them."""

    def __init__(self) -> None:
        self._swept = time.monotonic()

    @contextmanager
    def freezing(self, is_urgent: bool) -> Iterator[None]:
        """Exempt from later passes all that exists when this ends."""
        was_on = gc.isenabled()
        if not is_urgent:
            if time.monotonic() - self._swept > _SWEEP_EVERY:
                gc.unfreeze()
                self._swept = time.monotonic()
            gc.collect()
        gc.disable()
        try:
            yield
        finally:
            gc.freeze()
            if was_on:
                gc.enable()
