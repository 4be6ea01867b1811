"""Quantities as people write them. Inside the project, rates are bit/s and times are seconds."""

import math
import re
from collections.abc import Callable
from functools import lru_cache

from ryu_sol.errors import InputError

FULL = 1.0005
"""A utilisation counts as an overload above this, where it no longer prints as 100.0%."""

_QUANTITY = re.compile(
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))\s*(.*)", re.I
)
_RATE_UNIT = re.compile(
    r"([kmgtp]?)\s*(bits?|bytes?|be?|(?<=g)e|)\s*(?:/\s*s(?:ec)?|ps|persec)?", re.I
)
_WIDE_MARKS = {ord(mark) + 0xFEE0: mark for mark in "()[]/"}
"""East Asian keyboards type these in full width."""
_NAME_AND_UNIT = re.compile(
    r"(.*?)[\s_,]*(?:[(\[](?:in )?(.+)[)\]]|[\s_](?:in[ _])?([\w/]{2,})|([kmgt]b(?:it)?[p/]?s?))",
    re.I,
)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "p": 1e15}
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "min": 60, "h": 3600}
_SECONDS |= {"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}


@lru_cache(maxsize=1024)
def rate_unit(unit: str) -> float | None:
    """Return the bit/s of a unit such as `G`, `Mbit/s` or `kB/s`, or None if it is not one."""
    if not (found := _RATE_UNIT.fullmatch(unit.strip())):
        return None
    prefix, base = found.groups()
    if base == "B" and found.end(2) == len(unit.strip()):
        return None  # 10GB is written for gigabits and for gigabytes
    # A capital B means bytes, except in text that is all capitals, such as MBPS.
    in_bytes = base.lower().startswith("byte") or (base == "B" and not unit.endswith(("PS", "/S")))
    return _PREFIXES[prefix.lower()] * (8 if in_bytes else 1)


def time_unit(unit: str) -> float | None:
    """Return the seconds of a unit such as `ms`, or None if it is not one."""
    return _SECONDS.get(unit.strip().casefold())


def is_unit(text: str) -> bool:
    """Return whether a word in a heading is a unit; `min` there is more often a minimum."""
    return bool(text and text.lower() != "min" and (rate_unit(text) or time_unit(text)))


@lru_cache(maxsize=1024)
def named_unit(text: str) -> tuple[str, str]:
    """Split `Rate (Mbit/s)`, `rateMbps` or `delay_ms` into a folded name and the unit, if any."""
    text = text.strip().translate(_WIDE_MARKS)
    found = _NAME_AND_UNIT.fullmatch(text) if len(text) < 100 else None
    name, unit = (found[1], found[2] or found[3] or found[4]) if found else (text, "")
    if not is_unit(unit):
        name, unit = text, ""
    return re.sub(r"[\W_]", "", name.casefold()), unit


def with_unit(given: object, unit: str) -> object:
    """Return a value with the unit of its column or attribute, unless it has its own."""
    return f"{given} {unit}" if unit and str(given).rstrip(" .")[-1:].isdecimal() else given


def parse_rate(given: object, bare: float = 1.0) -> float:
    """Return the bit/s of `10G`, `10 Gbit/s` or `1.5e9`; a number with no unit counts `bare`."""
    return _parse(given, bare, rate_unit, "a rate such as 10 Mbit/s")


def parse_duration(given: object, bare: float = 1.0) -> float:
    """Return the seconds of `2s` or `500 ms`; a number with no unit counts `bare`."""
    return _parse(given, bare, time_unit, "a time such as 2s or 500ms")


def parse_amount(given: object) -> float:
    """Return a plain number that is finite and not negative."""
    return _parse(given, 1.0, lambda _: None, "a number")


def parse_fraction(given: object) -> float:
    """Return the fraction of `0.05` or `5%`."""
    return _parse(given, 1.0, {"%": 0.01}.get, "a fraction such as 0.05 or 5%")


def _parse(given: object, bare: float, unit_of: Callable[[str], float | None], kind: str) -> float:
    found = _QUANTITY.fullmatch(str(given).strip().replace("−", "-"))
    size = found and (unit_of(found[2]) if found[2] else bare)
    if not found or size is None:
        raise InputError(f"{str(given)[:40]!r} is not {kind}")
    value = float(found[1]) * size
    if not 0 <= value < math.inf:
        raise InputError(f"{str(given)[:40]} is not allowed: it must be finite, and zero or more")
    return value


def check_amount(value: float, what: str) -> None:
    """Refuse a negative, NaN or infinite quantity."""
    if not 0 <= value < math.inf:
        raise InputError(f"{what} is {value}; it must be a finite number, zero or more")


def format_rate(rate: float) -> str:
    """Return a rate with three significant digits, such as `9.6 Mbit/s`."""
    for prefix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(rate) >= size * 0.9995:
            return f"{float(f'{rate / size:.3g}'):g} {prefix}bit/s"
    return f"{rate:.3g} bit/s"
