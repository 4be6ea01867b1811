"""Saying what a reader assumed or left out."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("ryu_sol.formats")
"""Every reader writes its notes here, so that they can be held back."""


@contextmanager
def notes_held() -> Iterator[list[logging.LogRecord]]:
    """Collect the notes of a reading that may be given up, or that may repeat itself."""
    held: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        held.append(record)
        return False

    log.filters.insert(0, hold)  # before that of any enclosing block
    try:
        yield held
    finally:
        log.removeFilter(hold)


def say_held(held: Iterable[logging.LogRecord]) -> None:
    """Say the first note of each kind, with the number of others like it."""
    records = list(held)
    counts = Counter(record.msg for record in records)
    for record in records:
        if count := counts.pop(record.msg, 0):
            others = f" (and {count - 1:,} more like this)" if count > 1 else ""
            log.warning("%s%s", record.getMessage(), others)
