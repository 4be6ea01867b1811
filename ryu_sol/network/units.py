"""Quantities as people write them. Inside the project, rates are bit/s and times are seconds."""

import math

from ryu_sol.errors import InputError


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
