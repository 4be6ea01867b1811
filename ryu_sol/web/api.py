"""The routes of the JSON API, as functions of the loop and the request's arguments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ryu_sol.control.loop import Loop
from ryu_sol.control.status import Status
from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.plans import plan_document
from ryu_sol.network.traffic import TrafficClass, traffic_classes
from ryu_sol.network.units import parse_rate
from ryu_sol.web.documents import Document, demands_document, status_document, topology_document
from ryu_sol.web.trace import trace_document

Arguments = Mapping[str, Any]


def _plan(status: Status, query: Arguments) -> Document:
    wanted = {end: status.network.node(query[end]).id for end in ("src", "dst") if end in query}
    routes = (
        route
        for route in status.plan.routes
        if all(getattr(route.traffic, end) == node for end, node in wanted.items())
    )
    return plan_document(status.plan, status.network, routes if wanted else None)


def _trace(status: Status, query: Arguments) -> Document:
    if not {"src", "dst"} <= query.keys():
        raise InputError("give src and dst, each a host's name, address or MAC, or a switch")
    return trace_document(status, query["src"], query["dst"], query.get("class"))


READS: Mapping[str, Callable[[Status, Arguments], Document]] = {
    "status": lambda status, _: status_document(status),
    "topology": lambda status, _: topology_document(status),
    "demands": lambda status, _: demands_document(status),
    "plan": _plan,
    "events": lambda status, _: {"events": [event._asdict() for event in status.events]},
    "trace": _trace,
}


def _replan(loop: Loop, body: Arguments) -> None:
    _only(body)
    loop.replan()


def _set_demands(loop: Loop, body: Arguments) -> None:
    _only(body, "demands")
    rows = body.get("demands", ())
    if rows is None:
        loop.set_demands(None)
        return
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError('send {"demands": [{"src", "dst", "volume"}, ...]}, or null to measure')
    status = loop.status()
    volumes: dict[str, TrafficClass] = {}
    for traffic in (traffic for row in rows for traffic in _classes(status, row)):
        before = volumes[traffic.name].volume if traffic.name in volumes else 0.0
        volumes[traffic.name] = replace(traffic, volume=before + traffic.volume)
    loop.set_demands(list(volumes.values()))


def _classes(status: Status, row: Arguments) -> Sequence[TrafficClass]:
    _only(row, "src", "dst", "volume", "class")
    if missing := {"src", "dst", "volume"} - row.keys():
        raise InputError(f"a demand has no {min(missing)}")
    src, dst = (status.network.node(row[end]).id for end in ("src", "dst"))
    if idle := {src, dst} - {host.switch for host in status.network.hosts}:
        raise InputError(f"switch {min(idle)} has no known host, so it can have no demand")
    volume = parse_rate(row["volume"])
    if "class" not in row:
        return traffic_classes({(src, dst): volume}, status.policies)
    policies = {policy.name: policy for policy in status.policies}
    if str(row["class"]) not in policies:
        raise unknown("class", row["class"], policies)
    return (TrafficClass(src, dst, volume, policies[str(row["class"])]),)


def _drain(loop: Loop, body: Arguments, drain: bool) -> None:
    _only(body, "link", "switch", "middlebox")
    loop.drain(**{key: str(name) for key, name in body.items()}, drain=drain)


def _only(given: Arguments, *keys: str) -> None:
    for key in given.keys() - keys:
        raise unknown("key", key, keys)


WRITES: Mapping[str, Callable[[Loop, Arguments], None]] = {
    "replan": _replan,
    "demands": _set_demands,
    "drain": lambda loop, body: _drain(loop, body, drain=True),
    "undrain": lambda loop, body: _drain(loop, body, drain=False),
}
