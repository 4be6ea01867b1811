"""The options that say how to read files, as `check` and the planning commands apply them."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ryu_sol.errors import InputError
from ryu_sol.formats.streams import read_text
from ryu_sol.formats.text import within
from ryu_sol.network.series import DemandSeries
from ryu_sol.network.units import parse_amount, parse_duration, parse_rate, rate_unit

log = logging.getLogger(__name__)
T = TypeVar("T")


def parsed(flag: str, given: str | None, parse: Callable[[str], T]) -> T | None:
    """Return an option's value if it is given; an error names the option."""
    with within(flag):
        return None if given is None else parse(given)


def link_capacity(given: str | None) -> float | None:
    """Return the bit/s of `--link-capacity`."""
    if (capacity := parsed("--link-capacity", given, parse_rate)) == 0:
        raise InputError("--link-capacity must be more than zero")
    return capacity


def node_order(given: str | None) -> list[str] | None:
    """Return the names of `--node-order`: a list with commas, or a file with one on each line."""
    if given is None:
        return None
    names = given.split(",") if "," in given else read_text(Path(given)).split("\n")
    return [name.strip() for name in names if name.strip()]


def rescaled(series: DemandSeries, unit: str | None, factor: str | None) -> DemandSeries:
    """Return a series under `--demand-unit` and `--scale`."""
    bits, scale = parsed("--demand-unit", unit, _unit), parsed("--scale", factor, _factor)
    if bits is not None and series._assumed_unit is None:
        log.warning("not using --demand-unit, since the demands have a unit already (see --scale)")
    elif bits is not None and series._assumed_unit:
        scale = (scale or 1.0) * bits / series._assumed_unit
    return series if scale is None else series.scaled(scale)


def _unit(given: str) -> float:
    """Read `Mbit/s`, `100 kbit/s`, or an amount over a time such as `100B/5min`."""
    if given.strip() and (plain := rate_unit(given)):
        return plain
    amount, slash, time = (part.strip() for part in given.partition("/"))
    amount = amount if amount[:1].isdecimal() or not amount else f"1 {amount}"
    try:
        seconds = parse_duration(time if time[:1].isdecimal() else f"1 {time}") if slash else 1.0
        bits = parse_rate(f"{amount}/s" if slash else amount)
    except InputError:
        bits = seconds = 0.0
    if not (bits and seconds):
        raise InputError(f"{given!r} is not a unit of rate, such as Mbit/s or 100B/5min")
    return bits / seconds


def _factor(given: str) -> float:
    """Read `2.5`, `1e6` or `8/3`."""
    above, _, below = given.partition("/")
    numerator, denominator = parse_amount(above), parse_amount(below or 1)
    if not (numerator and denominator):
        raise InputError("the factor must be more than zero, and finite")
    return numerator / denominator
