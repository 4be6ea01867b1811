"""Which paths and boxes the traffic between two places takes, and why."""

from dataclasses import asdict
from typing import Any

from ryu_sol.control.status import Status
from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.plans import class_document
from ryu_sol.model.plan import WHOLE, Route
from ryu_sol.network.topology import Network
from ryu_sol.network.units import format_rate


def trace_document(status: Status, src: str, dst: str, policy: str | None = None) -> dict[str, Any]:
    """Return each class between two hosts or switches, in matching order, with its reasons."""
    ends = [_switch_of(status.network, name) for name in (src, dst)]
    names = [each.name for each in status.policies]
    if policy is not None and policy not in names:
        raise unknown("class", policy, names)
    routes = [
        route
        for route in status.plan.routes
        if [route.traffic.src, route.traffic.dst] == ends
        if policy in (None, route.traffic.policy.name)
    ]
    if not routes:
        raise InputError(f"no hosts are known that could talk from switch {ends[0]} to {ends[1]}")
    loads = status.plan.arc_loads(status.network)
    classes = [
        {
            **class_document(route),
            "policy": route.traffic.policy.name,
            "measured": (status.volumes or {}).get(route.traffic.name),
            "why": _reasons(status, route, loads),
        }
        for route in routes
    ]
    return {"src": ends[0], "dst": ends[1], "classes": classes}


def _switch_of(network: Network, name: str) -> str:
    for host in network.hosts:
        if name in (host.name, *host.ips) or name.lower() == host.mac:
            return host.switch
    try:
        return network.node(name).id
    except InputError:
        known = [*network.node_index, *(n for h in network.hosts for n in (h.name, *h.ips))]
        raise unknown("host or switch", name, known) from None


def _reasons(status: Status, route: Route, loads: list[float]) -> list[str]:
    (traffic, shares), network = route, status.network
    policy = traffic.policy
    match = ", ".join(f"{k} {v}" for k, v in asdict(policy.match).items() if v is not None)
    reasons = [f"it matches {match}" if match else "it is whatever no earlier class matches"]
    if policy.chain:
        reasons.append(f"its policy needs {', then '.join(policy.chain)}")
    if policy.avoid:
        reasons.append(f"its policy avoids {', '.join(policy.avoid)}")
    if not shares:
        cause = status.plan.unrouted.get(traffic.name, "the plan admits none of it")
        return [*reasons, f"it is dropped: {cause}"]
    if (admitted := sum(share.fraction for share in shares)) < WHOLE:
        reasons.append(f"only {format_rate(admitted * traffic.volume)} of it fits")
    crossed = {arc for share in shares for arc, _ in share.path.arc_factors(network)}
    busiest = max(crossed, key=lambda arc: loads[arc] / network.arcs[arc].capacity, default=None)
    if not status.solved or not traffic.volume:
        reasons.append("no demand was measured when it was planned, so it takes a short path")
    elif busiest is not None:
        arc = network.arcs[busiest]
        ways = f"split over {len(shares)} paths" if len(shares) > 1 else "kept on one path"
        reasons.append(
            f"{status.app} planned for {format_rate(traffic.volume)}, {ways}; the busiest link "
            f"on its way is {arc.src} → {arc.dst}, at {loads[busiest] / arc.capacity:.0%}"
        )
    return reasons
