"""Plans as JSON."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path as File
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.formats.sources import Readable, opened
from ryu_sol.formats.text import within, write_text
from ryu_sol.model.plan import Bypass, Objective, Plan, Route, Share
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import DEFAULT_POLICY, Match, Policy, TrafficClass
from ryu_sol.network.units import check_amount

FORMAT = 2
"""Format 2 is for plans with bypasses, which a reader of format 1 would lose without a word."""
_FIGURES = (
    "app",
    "status",
    "objective",
    "bound",
    "gap",
    "bound_scope",
    "sense",
    "seconds",
    "fairness_factor",
)
_MAPPINGS = ("allocations", "values", "unrouted", "link_prices", "overloads")


def plan_document(
    plan: Plan, network: Network, routes: Iterable[Route] | None = None
) -> dict[str, Any]:
    """Return a plan, or some of its routes, ready for `json.dumps`."""
    policies: dict[str, Policy] = {}
    classes = []
    for route in plan.routes if routes is None else routes:
        policy = route.traffic.policy
        if policy is not DEFAULT_POLICY and policies.setdefault(policy.name, policy) != policy:
            raise InputError(f"two different policies are called {policy.name!r}; rename one")
        classes.append(class_document(route))
    off = [network.link(name) for name in plan.disabled_links]
    return {
        "format": FORMAT if plan.bypasses else 1,
        **{key: _finite(getattr(plan, key)) for key in _FIGURES},
        "objectives": [own._asdict() for own in plan.objectives],
        "classes": classes,
        "bypasses": [bypass_document(bypass) for bypass in plan.bypasses] if routes is None else [],
        "disabled_nodes": list(plan.disabled_nodes),
        "disabled_links": [[link.src, link.dst] for link in off],
        "disabled_link_names": list(plan.disabled_links),
        "policies": [asdict(policy) for policy in policies.values()],
        **{key: dict(getattr(plan, key)) for key in _MAPPINGS},
        "warnings": list(plan.warnings),
    }


def class_document(route: Route) -> dict[str, Any]:
    """Return one entry of a plan's `classes`."""
    traffic, shares = route
    entry = {
        "name": traffic.name,
        "src": traffic.src,
        "dst": traffic.dst,
        "volume": traffic.volume,
        "paths": _shares_document(shares),
    }
    if traffic.policy is not DEFAULT_POLICY:
        entry["policy"] = traffic.policy.name
    if traffic.attrs:
        entry["attrs"] = dict(traffic.attrs)
    return entry


def bypass_document(bypass: Bypass) -> dict[str, Any]:
    """Return one entry of a plan's `bypasses`."""
    link, src, avoid, shares = bypass
    return {"link": link, "src": src, "avoid": avoid, "paths": _shares_document(shares)}


def _shares_document(shares: Iterable[Share]) -> list[dict[str, Any]]:
    return [{"fraction": fraction, **path_document(path)} for path, fraction in shares]


def path_document(path: Path) -> dict[str, Any]:
    """Return a path; `stops` gives the place in `nodes` of each of its `middleboxes`."""
    if not path.stops:
        return {"nodes": path.nodes, "middleboxes": (), "links": path.links}
    stops = [stop.at for stop in path.stops]
    return {
        "nodes": path.nodes,
        "middleboxes": path.middleboxes,
        "links": path.links,
        "stops": stops,
    }


def path_from(entry: Mapping[str, Any]) -> Path:
    """Return the path of a `path_document`; one with no link names gets the default ones."""
    nodes = tuple(map(str, entry["nodes"]))
    unnamed = (f"{a}-{b}" for a, b in pairwise(nodes))
    links = tuple(map(str, entry.get("links", unnamed)))
    visits = zip(entry.get("stops", ()), entry.get("middleboxes", ()), strict=True)
    stops = tuple(Stop(int(at), str(box)) for at, box in visits)
    if len(links) != len(nodes) - 1 or not all(0 <= stop.at < len(nodes) for stop in stops):
        raise ValueError(f"the links or stops of path {'-'.join(nodes)} do not fit its nodes")
    return Path(nodes, links, stops)


def plan_text(plan: Plan, network: Network) -> str:
    """Return a plan as one line of JSON."""
    document = plan_document(plan, network)
    return json.dumps(document, separators=(",", ":"), check_circular=False, default=str) + "\n"


def save_plan(plan: Plan, network: Network, file: str | File) -> None:
    """Write a plan of this network to a file."""
    write_text(File(file), plan_text(plan, network))


def load_plan(file: Readable) -> Plan:
    """Read a saved plan."""
    document = opened(file).document
    with within(file):
        check_format(document, "classes", "plan", FORMAT)
        try:
            return _plan(document)
        except KeyError as fault:
            raise InputError(f"this plan lacks {fault}") from None
        except (TypeError, ValueError, AttributeError) as fault:
            raise InputError(f"this plan is damaged: {fault}") from None


def check_fits(plan: Plan, network: Network) -> None:
    """Refuse a plan with a path that the network does not have."""
    for traffic, shares in plan.routes:
        for path, _ in shares:
            if not path.exists_in(network):
                way = "-".join(path.nodes)
                raise InputError(f"path {way} of {traffic.name} is not in the topology")


def check_format(document: Any, key: str, kind: str, version: int) -> None:
    """Refuse a document that is not of this kind, or is of a later version."""
    if not isinstance(document, dict) or not {"format", key} <= document.keys():
        raise InputError(f"not a {kind}: it has no format and {key}")
    if document["format"] not in range(1, version + 1):
        found = document["format"]
        cause = f"this {kind} has format {found!r}, and this release reads up to {version}"
        raise InputError(f"{cause}; upgrade ryu_sol")


def _plan(document: Mapping[str, Any]) -> Plan:
    policies = {
        entry["name"]: Policy(**{**entry, "match": Match(**entry["match"])})
        for entry in document.get("policies", ())
    }
    routes = []
    for entry in document["classes"]:
        policy = policies[entry["policy"]] if "policy" in entry else DEFAULT_POLICY
        ends, name = (entry["src"], entry["dst"]), entry["name"]
        traffic = TrafficClass(*ends, entry["volume"], policy, name, entry.get("attrs", {}))
        routes.append(Route(traffic, _shares(entry, f"class {name}")))
    if not isinstance(_finite(document["objective"]), int | float):
        raise ValueError("its objective is not a finite number")
    return Plan(
        tuple(routes),
        disabled_nodes=tuple(document.get("disabled_nodes", ())),
        disabled_links=tuple(document.get("disabled_link_names", ())),
        objectives=tuple(Objective(**own) for own in document.get("objectives", ())),
        bypasses=tuple(map(_bypass, document.get("bypasses", ()))),
        warnings=tuple(document.get("warnings", ())),
        **{key: document[key] for key in (*_FIGURES, *_MAPPINGS) if key in document},
    )


def _bypass(entry: Mapping[str, Any]) -> Bypass:
    link, avoid = str(entry["link"]), tuple(sorted(map(str, entry.get("avoid", ()))))
    return Bypass(link, str(entry["src"]), avoid, _shares(entry, f"the bypass of link {link}"))


def _shares(entry: Mapping[str, Any], owner: str) -> tuple[Share, ...]:
    shares = tuple(Share(path_from(path), path["fraction"]) for path in entry["paths"])
    for share in shares:
        check_amount(share.fraction, f"a fraction of {owner}")
    return shares


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
