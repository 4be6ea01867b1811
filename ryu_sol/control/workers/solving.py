"""What the solver process does: make a plan, and weigh it against the one in force."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from ryu_sol.control.actions import Solve, Solved
from ryu_sol.control.replan.gain import comparable, gain
from ryu_sol.control.replan.symmetry import reconciled
from ryu_sol.control.workers.pinning import Pinned
from ryu_sol.control.workers.relief import Crowding
from ryu_sol.errors import SolError
from ryu_sol.model.model import Model
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.model.settings import Settings
from ryu_sol.network.forecast import next_matrices
from ryu_sol.network.matrices import Matrices
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.planning import build_model, load_recipe, only_balances_load, recipe_name, score

_FORECAST_SHARE = 0.5
"""The part of the time limit for a plan from history. If that fails, the rest is for a second."""
_LEAST_SHARE = 0.1
"""What the second solve gets even if the first has overrun, so that there is some plan."""
_recipe = cache(load_recipe)


def answer(request: Solve) -> Solved:
    """Solve in this process. Classes keep their boxes unless a second solve shows clear relief."""
    began = time.monotonic()
    if not (request.staying and request.previous):
        return _attempt(request)

    def again(staying: frozenset[str]) -> Solved:
        settings = _with_rest(request.settings, began)
        return _attempt(request._replace(settings=settings, staying=staying), pinned=bool(staying))

    held = _attempt(request, pinned=True)
    if not held.plan:
        return again(frozenset())
    if not (as_held := Crowding(held.plan, request)).is_crowded:
        return held
    free = again(frozenset())
    if not (free.plan and (as_free := Crowding(free.plan, request)).relieves(as_held)):
        return held
    # Moving only what crosses the busy parts breaks fewer connections, and often does as well.
    staying = request.staying - as_held.on_busy_parts()
    if staying and staying != request.staying and (fewer := again(staying)).plan:
        as_fewer = Crowding(fewer.plan, request)
        if as_fewer.relieves(as_held) and not as_free.relieves(as_fewer):
            return fewer._replace(is_relief=True)
    return free._replace(is_relief=True)


def _attempt(request: Solve, pinned: bool = False) -> Solved:
    try:
        parts = Pinned(request) if pinned else None
        solved = _answer(parts.solve if parts else request)
        assert solved.plan
        plan = parts.merged(solved.plan) if parts else solved.plan
        return solved._replace(plan=reconciled(plan, request.network))
    except Exception as error:  # a user's recipe can raise anything
        return Solved(None, error=str(error) if isinstance(error, SolError) else repr(error))


def _answer(request: Solve) -> Solved:
    spec, options, network, classes, settings, previous, *_ = request
    model = build_model(_recipe(spec), network, classes, options)
    fallback = ""
    if matrices := _forecast(request, model):
        began = time.monotonic()
        try:
            plan = model.solve(_with_share(settings, _FORECAST_SHARE), previous, matrices)
        except SolError as error:
            fallback = str(error)
        else:
            if not (fallback := _why_unusable(plan)):
                return _weighed(plan, model, _at_mean_volumes(request, matrices), matrices)
        settings = _with_rest(settings, began)
    return _weighed(model.solve(settings, previous), model, request)._replace(fallback=fallback)


def _forecast(request: Solve, model: Model) -> Matrices | None:
    """Return what may follow the recent estimates, where that is what to plan for.

    A recipe that admits traffic or turns parts off would size them for the most extreme guess.
    """
    if not (request.previous and request.history and only_balances_load(model)):
        return None
    names = [traffic.name for traffic in request.classes]
    past = [{name: volumes.get(name, 0.0) for name in names} for volumes in request.history]
    return next_matrices(past) if any(any(volumes.values()) for volumes in past) else None


def _with_share(settings: Settings, share: float) -> Settings:
    return replace(settings, time_limit=settings.time_limit and settings.time_limit * share)


def _with_rest(settings: Settings, began: float) -> Settings:
    left = 1 - (time.monotonic() - began) / (settings.time_limit or 1)
    return _with_share(settings, max(left, _LEAST_SHARE))


def _why_unusable(plan: Plan) -> str:
    """Return why a plan from history cannot be compared with the one in force, if it cannot."""
    if plan.status == "optimal":
        return ""
    if plan.overloads:
        return "some of the traffic that may come next would not fit"
    return "it ran out of time" if plan.status == "time_limit" else "its optimum was not proven"


def _at_mean_volumes(request: Solve, matrices: Matrices) -> Solve:
    assert request.previous
    mean = matrices.mean()
    expected = {c.name: replace(c, volume=mean.get(c.name, 0.0)) for c in request.classes}
    routes = tuple(Route(expected[t.name], shares) for t, shares in request.previous.routes)
    previous = replace(request.previous, routes=routes)
    return request._replace(classes=list(expected.values()), previous=previous)


def _weighed(plan: Plan, model: Model, request: Solve, matrices: Matrices | None = None) -> Solved:
    """Return a plan with what it gains over the one in force."""
    spec, _, network, classes, _, previous, *_ = request
    # What only some guess would overload is not overloaded.
    overloads = {} if matrices else plan.overloads
    plan = replace(plan, app=recipe_name(_recipe(spec)), overloads=overloads)
    plan = _as_asked(plan, network, classes)
    if previous is None:
        return Solved(plan)
    incumbent = score(model, comparable(previous, plan, network), matrices)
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
