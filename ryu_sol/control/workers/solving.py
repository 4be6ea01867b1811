"""What the solver process does: make a plan, and weigh it against the one in force."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.replan.gain import comparable, gain
from ryu_sol.errors import SolError
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.forecast import next_matrices
from ryu_sol.network.matrices import Matrices
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.planning import load_recipe, make_plan, only_balances_load, score

_FORECAST_SHARE = 0.5
"""The part of the time limit for a plan from history. If it fails, an ordinary solve follows."""
_recipe = cache(load_recipe)


def answer(request: Solve) -> Solved:
    """Solve in this process."""
    try:
        return _from_history(request) or _solved(request)
    except Exception as error:  # a user's recipe can raise anything
        return Solved(None, error=str(error) if isinstance(error, SolError) else repr(error))


def _from_history(request: Solve) -> Solved | None:
    """Return the plan for what may follow the recent estimates, where that is the one to use.

    A recipe that admits traffic or turns parts off would size them for the most extreme guess.
    """
    spec, options, network, classes, settings, previous, history = request
    past = [{c.name: volumes.get(c.name, 0.0) for c in classes} for volumes in history]
    if not (previous and any(any(volumes.values()) for volumes in past)):
        return None
    if not only_balances_load(_recipe(spec), network, classes, options):
        return None
    matrices = next_matrices(past)
    mean = matrices.mean()
    expected = {c.name: replace(c, volume=mean.get(c.name, 0.0)) for c in classes}
    routes = tuple(Route(expected[traffic.name], shares) for traffic, shares in previous.routes)
    limit = settings.time_limit and settings.time_limit * _FORECAST_SHARE
    forecast = request._replace(
        classes=list(expected.values()),
        settings=replace(settings, time_limit=limit),
        previous=replace(previous, routes=routes),
    )
    solved = _solved(forecast, matrices)
    assert solved.plan
    # Out of time, or with limits that some guess breaks, it cannot be compared with the old plan.
    return solved if solved.plan.status == "optimal" else None


def _solved(request: Solve, matrices: Matrices | None = None) -> Solved:
    spec, options, network, classes, settings, previous, _ = request
    asked = _recipe(spec), network, classes
    plan = make_plan(
        *asked, options=options, settings=settings, previous=previous, matrices=matrices
    )
    # What only some guess would overload is not overloaded.
    plan = _as_asked(replace(plan, overloads={}) if matrices else plan, network, classes)
    if previous is None:
        return Solved(plan)
    incumbent = score(*asked, comparable(previous, plan, network), options, matrices)
    return Solved(plan, incumbent, gain=gain(plan, previous, incumbent, network))


def _as_asked(plan: Plan, network: Network, classes: Sequence[TrafficClass]) -> Plan:
    """Return a plan of plain routes for our classes, less any boxes that a recipe only proposes."""
    shares = {route.traffic.name: route.shares for route in plan.routes}
    if not network.middleboxes:
        shares = {name: tuple(map(_without_stops, own)) for name, own in shares.items()}
    routes = (Route(traffic, shares[traffic.name]) for traffic in classes if traffic.name in shares)
    return replace(plan, routes=tuple(routes))


def _without_stops(share: Share) -> Share:
    return share._replace(path=share.path._replace(stops=())) if share.path.stops else share
