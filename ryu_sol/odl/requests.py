"""The RESTCONF request for each change of a rule."""

from hashlib import sha256
from typing import NamedTuple

from ryu_sol.dataplane.rules import FlowEntry, Group, Rules
from ryu_sol.dataplane.update import Mod, plan_update
from ryu_sol.odl.bodies import MODULE, Json, flow_body, group_body, meter_body

DEFAULT_ROOT = "/rests"
INVENTORY = "/data/opendaylight-inventory:nodes"
TOPOLOGY = "/data/network-topology:network-topology/topology=flow%3A1"


class Request(NamedTuple):
    """One request; `path` is relative to the RESTCONF root."""

    method: str
    path: str
    body: Json | None = None


def node_path(dpid: int) -> str:
    """Return where a switch is in either store."""
    return f"{INVENTORY}/node=openflow%3A{dpid}"


def request_for(dpid: int, mod: Mod) -> Request:
    """Return the write that makes a change. Sending it twice does no more than sending it once."""
    verb, entry = mod
    if isinstance(entry, FlowEntry):
        # Named by what it matches, so that any later run finds it again.
        name = f"sol-{sha256(repr((entry.priority, entry.match)).encode()).hexdigest()[:20]}"
        kind, place, body = "flow", f"table={entry.table:d}/flow={name}", flow_body(entry, name)
    elif isinstance(entry, Group):
        kind, place, body = "group", f"group={entry.id}", group_body(entry)
    else:
        kind, place, body = "meter", f"meter={entry.id}", meter_body(entry)
    path = f"{node_path(dpid)}/{MODULE}{place}"
    if verb == "delete":
        return Request("DELETE", path)
    return Request("PUT", path, {MODULE + kind: [body]})


def preview(rules: Rules) -> list[Json]:
    """Return, in order, the requests that would put rules on empty switches."""
    requests = (
        request_for(dpid, mod)
        for phase in plan_update({}, rules)
        for dpid, steps in phase.items()
        for step in steps
        for mod in step
    )
    return [request._replace(path=DEFAULT_ROOT + request.path)._asdict() for request in requests]
