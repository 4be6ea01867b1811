"""Running independent pieces of work in this process, on local processes or on a cluster."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from typing import TypeVar

from ryu_sol.errors import InputError, needs_extra

Item = TypeVar("Item")
Result = TypeVar("Result")
OnProgress = Callable[[int, int], None]
"""Is told how many pieces of work are done, and how many there are."""

_WORTH_PROCESSES = 8.0
"""Seconds of work left, below which workers would take longer to start than they save."""
_TRIAL = 0.5
_MOST_BATCHES = 200


def run_each(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    executor: Executor | None = None,
    progress: OnProgress | None = None,
) -> list[Result]:
    """Return `work(item)` for each item, in order.

    With no executor it starts in this process, and moves to local ones if the job proves long.
    """
    results = []
    for result in _on(executor, work, items) if executor else _locally(work, items):
        results.append(result)
        if progress:
            progress(len(results), len(items))
    return results


@contextmanager
def cluster(scheduler: str, timeout: float = 10.0) -> Iterator[Executor]:
    """Yield an executor on the Dask scheduler at this address. Its workers need ryu_sol."""
    try:
        from distributed import Client
    except ImportError:
        raise needs_extra("a Dask scheduler", "dask") from None
    try:
        client = Client(scheduler, timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {scheduler} has no workers") from None
        yield client.get_executor(pure=False)


def _locally(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    done, began = 0, time.monotonic()
    while done < len(items):
        spent = time.monotonic() - began
        if spent > _TRIAL and spent / max(done, 1) * (len(items) - done) > _WORTH_PROCESSES:
            break
        yield work(items[done])
        done += 1
    for result in _on_processes(work, items[done:]):
        yield result
        done += 1
    yield from map(work, items[done:])


def _on_processes(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield the first results: all of them, unless the work cannot leave this process."""
    if len(items) < 2:
        return
    # Unlike the standard pool, it neither forks a solver's threads nor re-runs the user's script.
    import loky

    if (workers := min(loky.cpu_count(), len(items))) > 1:
        pool = loky.ProcessPoolExecutor(workers)
        try:
            with suppress(BrokenExecutor, pickle.PicklingError):
                yield from _on(pool, work, items)
        finally:
            pool.shutdown(kill_workers=True)


def _on(
    executor: Executor, work: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    size = len(items) // _MOST_BATCHES + 1
    batches = (items[at : at + size] for at in range(0, len(items), size))
    futures = [executor.submit(_batch, work, batch) for batch in batches]
    try:
        for future in futures:
            yield from future.result()
    except (KeyboardInterrupt, GeneratorExit):
        for future in futures:
            future.cancel()
        raise


def _batch(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [work(item) for item in items]
