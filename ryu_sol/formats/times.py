"""Putting the matrices of a series in the order of their times."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise

from ryu_sol.formats.notes import log

_DAY = 24 * 3600
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?", re.I)
_DATE_AND_CLOCK = re.compile(rf"(.*?)[\sT,]*({_CLOCK.pattern})?", re.I)
_DATES = ("%Y/%m/%d", "%Y-%m-%d", "%Y.%m.%d", "%d.%m.%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y")
_MORE_DATES = ("%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%Y%m%d-%H%M", "%Y-%m-%d-%H-%M")
_DAY_OR_MONTH_FIRST = ("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y")


def time_order(source: object, times: Sequence[str]) -> list[int]:
    """Return the places of these times, earliest first, and note what is odd about them."""
    as_given = list(range(len(times)))
    if len(times) < 2:
        return as_given
    readings = list(_readings(times))
    orders = [sorted(as_given, key=moments.__getitem__) for moments in readings]
    if not orders or orders.count(orders[0]) < len(orders):
        cause = "the day or the month may come first in" if orders else "cannot sort by"
        log.warning("%s: %s times such as %r; keeping the file's order", source, cause, times[0])
        return as_given
    if orders[0] != as_given:
        log.warning("%s: the times are out of order; sorting the matrices by them", source)
    if len(readings) == 1:
        _note_spacing(source, [(readings[0][at], times[at]) for at in orders[0]])
    return orders[0]


def as_dates(times: Sequence[str]) -> list[datetime] | None:
    """Return the times as dates, if each is one and can be read in only one way."""
    readings = [] if _each(_number, times) or _each(_clock, times) else list(_readings(times))
    if len(readings) != 1:
        return None
    return [datetime.fromtimestamp(moment, UTC) for moment in readings[0]]


def _readings(times: Sequence[str]) -> Iterator[list[float]]:
    """Yield the times as numbers, once for each way in which all of them can be read."""
    if numbers := _each(_number, times):
        hours = all(number in range(24) for number in numbers)
        yield _past_midnight(numbers, 24) if hours else numbers
    elif clocks := _each(_clock, times):
        yield _past_midnight(clocks, _DAY)
    elif moments := _each(partial(_dated, "%Y%m%d-%H%M"), times) or _each(_iso, times):
        yield moments  # SNDlib's form comes first, since ISO 8601 would also take it
    else:
        layouts = (*_DATES, *_MORE_DATES, *_DAY_OR_MONTH_FIRST)
        found = (tuple(_each(partial(_dated, layout), times)) for layout in layouts)
        yield from (list(moments) for moments in dict.fromkeys(found) if moments)


def _each(parse: Callable[[str], float], times: Sequence[str]) -> list[float]:
    with suppress(ValueError, OverflowError):
        return [parse(time) for time in times]
    return []


def _number(time: str) -> float:
    """Read `12`, `0.5` or a numbered name such as `t12`."""
    number = float(re.sub(r"\A[A-Za-z]+[ _]?(?=\d+\Z)", "", time))
    if not math.isfinite(number):
        raise ValueError(time)
    return number


def _clock(time: str) -> float:
    if not (found := _CLOCK.fullmatch(time)):
        raise ValueError(time)
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)


def _iso(time: str) -> float:
    moment = datetime.fromisoformat(time.removesuffix(" UTC"))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _dated(layout: str, time: str) -> float:
    if not (found := _DATE_AND_CLOCK.fullmatch(time[:100])):
        raise ValueError(time)
    day = datetime.strptime(found[1], layout).replace(tzinfo=UTC)
    return day.timestamp() + (_clock(found[2]) if found[2] else 0)


def _past_midnight(clocks: list[float], day: float) -> list[float]:
    """Count on into the next day, if times with no date only ever go back by over half a day."""
    if any(0 < earlier - later <= day / 2 for earlier, later in pairwise(clocks)):
        return clocks
    days, moments = 0, clocks[:1]
    for earlier, later in pairwise(clocks):
        days += later < earlier
        moments.append(later + days * day)
    several_days = len(set(clocks)) < len(clocks)
    return moments if several_days or moments[-1] - moments[0] < day else clocks


def _note_spacing(source: object, ordered: Sequence[tuple[float, str]]) -> None:
    steps = [(round(later - earlier, 6), time) for (earlier, time), (later, _) in pairwise(ordered)]
    if twice := [time for step, time in steps if not step]:
        log.warning("%s has two matrices for the time %s; keeping both", source, twice[0])
    usual, count = Counter(step for step, _ in steps).most_common(1)[0]
    gaps = [time for step, time in steps if step >= 2 * usual]
    if usual and gaps and 2 * count > len(steps):
        log.warning("%s: gaps in the times: %d, the first after %s", source, len(gaps), gaps[0])
