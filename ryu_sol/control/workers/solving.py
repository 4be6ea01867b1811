"""What the solver process does: make a plan, and weigh it against the one in force."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.replan.overload import excess, relieved
from ryu_sol.errors import NoPlanError, SolError
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.model.settings import Settings
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.planning import load_recipe, make_plan, score

_BUSY = 0.5
"""Below this utilisation, links matter only to a recipe that puts them first."""
_recipe = cache(load_recipe)


def answer(request: Solve) -> Solved:
    """Solve in this process."""
    spec, options, network, classes, settings, previous = request
    try:
        recipe = _recipe(spec)
        deadline = settings.deadline()

        def solve(on: Network, start: Plan | None, limits: Settings) -> Plan:
            plan = make_plan(recipe, on, classes, options=options, settings=limits, previous=start)
            return _as_asked(plan, on, classes)

        def again(on: Network, start: Plan) -> Plan:
            left = max(0.0, deadline - time.monotonic()) if settings.time_limit else None
            return solve(on, start, replace(settings, time_limit=left))

        plan = solve(network, previous, settings)
        if settings.max_change is None and _minimises_the_peak(plan, network):
            with suppress(NoPlanError):
                plan = relieved(plan, network, again)
        if previous is None:
            return Solved(plan)
        incumbent = score(recipe, network, classes, _alike(previous, plan, network), options)
        return Solved(plan, incumbent, gain=_gain(plan, previous, incumbent, network))
    except Exception as error:  # a user's recipe can raise anything
        return Solved(None, error=str(error) if isinstance(error, SolError) else repr(error))


def _minimises_the_peak(plan: Plan, network: Network) -> bool:
    return plan.objective > 1 and math.isclose(plan.objective, plan.utilisation(network))


def _as_asked(plan: Plan, network: Network, classes: Sequence[TrafficClass]) -> Plan:
    """Return a plan of plain routes for our classes, less any boxes that a recipe only proposes."""
    shares = {route.traffic.name: route.shares for route in plan.routes}
    if not network.middleboxes:
        shares = {name: tuple(map(_without_stops, own)) for name, own in shares.items()}
    routes = (Route(traffic, shares[traffic.name]) for traffic in classes if traffic.name in shares)
    return replace(plan, routes=tuple(routes))


def _without_stops(share: Share) -> Share:
    return share._replace(path=share.path._replace(stops=())) if share.path.stops else share


def _alike(previous: Plan, plan: Plan, network: Network) -> Plan:
    """Routes read from switches, or repaired, do not say what is off: it is what they leave out."""
    if not (plan.disabled_links or plan.disabled_nodes):
        return previous
    paths = [share.path for route in previous.routes for share in route.shares]
    links = {name for path in paths for name in path.links}
    nodes = {name for path in paths for name in (*path.nodes, *path.middleboxes)}
    places = [*network.node_index, *(box.name for box in network.middleboxes)]
    return replace(
        previous,
        disabled_links=tuple(link.name for link in network.links if link.name not in links),
        disabled_nodes=previous.disabled_nodes or tuple(p for p in places if p not in nodes),
    )


def _gain(plan: Plan, kept: Plan, incumbent: float | None, network: Network) -> float:
    """Return by what part a plan is better than keeping the one in force.

    The first objective is not all: a lower tier may gain throughput, or a busy link be relieved.
    """
    if _readmits(plan, kept):
        return 1.0
    peaks = [max(_BUSY, _peak(either, network)) for either in (kept, plan)]
    relief = (excess(kept, network) - excess(plan, network)) / (_admitted(plan) or 1.0)
    if incumbent is None:
        # Where neither fits, the question is only which overloads less.
        return max(relief, _relative(*peaks)) if peaks[1] > 1 + 1e-3 else 1.0
    first = _relative(incumbent, plan.objective) * (1 if plan.sense == "min" else -1)
    links = [max(_BUSY, either.utilisation(network)) for either in (kept, plan)]
    return max(first, relief, _relative(_admitted(plan), _admitted(kept)), _relative(*links))


def _readmits(plan: Plan, kept: Plan) -> bool:
    """Dropped TCP falls silent, so the volume of a refused class says nothing of the gain."""
    refused = {traffic.name for traffic, shares in kept.routes if not shares}
    return any(shares and traffic.name in refused for traffic, shares in plan.routes)


def _relative(more: float, less: float) -> float:
    return (more - less) / max(abs(more), abs(less), 1e-12)


def _admitted(plan: Plan) -> float:
    return sum(traffic.volume * part for traffic, shares in plan.routes for _, part in shares)


def _peak(plan: Plan, network: Network) -> float:
    loads = plan.box_loads(network)
    boxes = (loads[box.name] / box.capacity for box in network.middleboxes if box.capacity)
    return max([plan.utilisation(network), *boxes])
