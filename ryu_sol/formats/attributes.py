"""The attributes of nodes and links, under the names and in the units that files give them."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ryu_sol.errors import InputError
from ryu_sol.network.topology import Link, Middlebox, Node
from ryu_sol.network.units import (
    named_unit,
    parse_amount,
    parse_duration,
    parse_rate,
    rate_unit,
    with_unit,
)

T = TypeVar("T")

CAPACITY_NAMES = "capacity bandwidth bw linkspeedraw speed linkcapacity cap rate"
LATENCY_NAMES = "latency delay"
WEIGHT_NAMES = (
    "weight metric cost ospf igp weights linkweight linkcost linkmetric"
    " igpweight igpcost igpmetric ospfweight ospfcost ospfmetric isismetric"
)
_CAPACITY_UNITS = "capacityunit capacityunits bandwidthunit bandwidthunits bwunit speedunit"
_LATENCY_UNITS = "delayunit delayunits latencyunit latencyunits"


class Attributes:
    """Finds attributes by their synonyms, whatever their case."""

    def __init__(self, owner: str, given: Mapping[str, Any]) -> None:
        self._owner = owner
        self.left = {
            key: value
            for key, value in given.items()
            if value is not None and not (isinstance(value, str) and not value)
        }
        self._keys = {named_unit(str(key))[0]: key for key in self.left}

    def take(self, names: str, parse: Callable[[Any], T], unit: str = "") -> T | None:
        """Remove and return the first of these; `unit` is for one that names none of its own."""
        for name in names.split():
            if (key := self._keys.get(name)) in self.left:
                value, own = self.left.pop(key), named_unit(str(key))[1]
                in_bits = name == "linkspeedraw"  # whatever unit the Topology Zoo puts beside it
                try:
                    return parse(with_unit(value, "" if in_bits else own or unit))
                except (ValueError, TypeError, LookupError) as fault:
                    raise InputError(f"{key} of {self._owner}: {fault}") from None
        return None

    def units(self, inherited: tuple[str, str] = ("", "")) -> tuple[str, str]:
        """Remove and return the units that it declares for capacities and for latencies."""
        rate, time = self.take(_CAPACITY_UNITS, str), self.take(_LATENCY_UNITS, str)
        key = self._keys.get("unit") or self._keys.get("units") or ""
        plain = str(self.left.get(key, ""))
        if len(plain) > 2 and rate_unit(plain):  # it may also be that of a length
            rate = rate or plain
            del self.left[key]
        return rate or inherited[0], time or inherited[1]


def node_of(name: str, given: Mapping[str, Any]) -> tuple[Node, list[Middlebox]]:
    """Return a node, and the middlebox that its attributes put on it, if any."""
    attrs = Attributes(f"node {name}", given)
    services, cpu = attrs.take("services service", _listed), attrs.take("cpu", parse_rate)
    x, y = attrs.take("longitude lon x", _coordinate), attrs.take("latitude lat y", _coordinate)
    pair = attrs.take("position pos", _pair)
    if pair and len(pair) == 2:
        x, y = map(_coordinate, pair)
    known = _given(
        label=attrs.take("label name", lambda given: str(given).strip()),
        power=attrs.take("power", parse_amount),
        tcam=attrs.take("tcam", _whole),
        dpid=attrs.take("dpid", _whole),
        transit=attrs.take("transit", lambda given: str(given).lower() in ("true", "1", "yes")),
        position=None if x is None or y is None else (x, y),
    )
    boxes = [Middlebox(name, services or (), name, cpu)] if services or cpu else []
    return Node(name, attrs=attrs.left, **known), boxes


def link_of(
    src: str, dst: str, given: Mapping[str, Any], units: tuple[str, str]
) -> tuple[Link, bool]:
    """Return a link, and whether it has a capacity; `units` are those that the graph declares."""
    attrs = Attributes(f"link {src}-{dst}", given)
    rate, time = attrs.units(units)
    capacity = attrs.take(CAPACITY_NAMES, parse_rate, rate)
    known = _given(
        reverse_capacity=attrs.take("reversecapacity", parse_rate, rate),
        latency=attrs.take(LATENCY_NAMES, parse_duration, time),
        power=attrs.take("power", parse_amount),
        weight=attrs.take(WEIGHT_NAMES, parse_amount),
        reverse_weight=attrs.take("reverseweight", parse_amount),
        src_port=attrs.take("srcport", _whole),
        dst_port=attrs.take("dstport", _whole),
    )
    return Link(src, dst, capacity or 0.0, attrs=attrs.left, **known), capacity is not None


def _whole(given: object) -> int:
    if (number := parse_amount(given)) % 1:
        raise InputError(f"{given} is not a whole number")
    return int(str(given)) if str(given).isdecimal() else int(number)


def _coordinate(given: Any) -> float | None:
    """A position only serves the drawing, so one that cannot be read is no reason to stop."""
    try:
        return float(given) if math.isfinite(float(given)) else None
    except (ValueError, TypeError, OverflowError):
        return None


def _pair(given: Any) -> list[Any]:
    """Read a sequence, or Graphviz's `x,y` and `x,y!`."""
    if isinstance(given, str):
        return given.strip("()[]!").split(",")
    return list(given) if hasattr(given, "__len__") else []


def _listed(given: Any) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,;]+", given) if isinstance(given, str) else map(str, given))


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
