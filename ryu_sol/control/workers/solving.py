"""What the solver process does: make a plan, and weigh it against the one in force."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.replan.gain import comparable, gain
from ryu_sol.errors import SolError
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.planning import load_recipe, make_plan, score

_recipe = cache(load_recipe)


def answer(request: Solve) -> Solved:
    """Solve in this process."""
    spec, options, network, classes, settings, previous = request
    try:
        recipe = _recipe(spec)
        plan = make_plan(
            recipe, network, classes, options=options, settings=settings, previous=previous
        )
        plan = _as_asked(plan, network, classes)
        if previous is None:
            return Solved(plan)
        incumbent = score(recipe, network, classes, comparable(previous, plan, network), options)
        return Solved(plan, incumbent, gain=gain(plan, previous, incumbent, network))
    except Exception as error:  # a user's recipe can raise anything
        return Solved(None, error=str(error) if isinstance(error, SolError) else repr(error))


def _as_asked(plan: Plan, network: Network, classes: Sequence[TrafficClass]) -> Plan:
    """Return a plan of plain routes for our classes, less any boxes that a recipe only proposes."""
    shares = {route.traffic.name: route.shares for route in plan.routes}
    if not network.middleboxes:
        shares = {name: tuple(map(_without_stops, own)) for name, own in shares.items()}
    routes = (Route(traffic, shares[traffic.name]) for traffic in classes if traffic.name in shares)
    return replace(plan, routes=tuple(routes))


def _without_stops(share: Share) -> Share:
    return share._replace(path=share.path._replace(stops=())) if share.path.stops else share
