"""Holding a plan's claims against the reference: feasibility, values, bounds and prices."""

import random
import sys
import time
import traceback
from collections import Counter
from unittest import mock

import cvxpy as cp
import numpy as np

from ryu_sol import InfeasibleError, Model, NoPlanError, Settings, TimeLimitError
from ryu_sol.solver import enumeration
from ryu_sol.solver.mip import incumbent
from tests.solver.random_models.cases import CONVEX, build, draw_case
from tests.solver.random_models.reference import Reference, Unsolved, walks

GAP = 0.01
IN_RATES = {"hops": 1, "latency": 1e-3, "flow": -1}
"""What an objective of the reference is multiplied by, with the unit, to give the plan's figure."""
PLAIN = {"latency a class": 1e-3, "classes": -1, "most load": -1}


def judge(seed):
    """Return how the case of a seed ended, or raise AssertionError.

    One case in four is solved as a large one would be, without a list of all its paths. It may
    then fail to prove things, but all that it does claim must be true. The same goes for a case
    that rewards load, which is solved on each class's 20 shortest paths.
    """
    case, draw = draw_case(seed), random.Random(seed)
    previous, as_large = None, seed % 4 == 3
    if "change" in case.templates or "least change" in case.objectives:
        shortest = Model(case.network, case.classes)
        shortest.route_all()
        shortest.min_max_link_load()
        previous = shortest.solve(Settings(best_effort=True))
    try:
        with (
            mock.patch.object(enumeration, "FEW_PATHS", 0 if as_large else enumeration.FEW_PATHS),
            mock.patch.object(incumbent, "PATIENCE", 5 if as_large else 300),  # for a busy machine
        ):
            plan = build(case).solve(Settings(gap=GAP), previous)
    except InfeasibleError:
        assert Reference(case, previous).minimum(cp.Constant(0)) == np.inf, "it is feasible"
        return "infeasible"
    except NoPlanError as error:
        may_miss = as_large or "least load" in case.templates or "most load" in case.objectives
        assert may_miss and type(error) in (NoPlanError, TimeLimitError), error
        return "no plan, and no proof"
    used = [
        (c, path) for c, (_, own) in zip(case.classes, plan.routes, strict=True) for path, _ in own
    ]
    for traffic, path in used:
        assert keeps_to_policy(case, traffic, path), f"{traffic.name} takes {path}"
    reference = Reference(case, previous, used)
    reference.load(plan)
    for constraint in reference.constraints:
        assert np.max(constraint.violation()) <= 1e-3, f"broken: {constraint}"
    assert as_large or plan.status == "optimal", f"{plan.status}: {plan.objectives}"
    if plan.bound_scope == "all":
        check_objectives(case, reference, plan)
        check_price(case, reference, plan, draw.choice(case.network.links))
    return f"{plan.status} ({plan.bound_scope})"


def keeps_to_policy(case, traffic, path):
    network, policy = case.network, traffic.policy
    boxes = [network.middlebox(name) for name in path.middleboxes]
    return path in walks(case, traffic) or (
        path.exists_in(network)
        and (path.nodes[0], path.nodes[-1]) == (traffic.src, traffic.dst)
        and len(boxes) == len(policy.chain)
        and all(service in box.services for service, box in zip(policy.chain, boxes, strict=True))
        and not set(path.nodes) & set(policy.avoid) - {traffic.src, traffic.dst}
        and path.latency(network) <= (policy.max_latency or np.inf)
    )


def factor(case, name):
    return IN_RATES[name] * case.unit if name in IN_RATES else PLAIN.get(name, 1)


def check_objectives(case, reference, plan):
    """Check each objective against its optimum among the plans that are as good on those before."""
    held, error = [], 2e-4 if case.is_convex else 2e-5

    def optimum(objective):
        reference.load(plan)
        value = float(objective.value)
        # The plan is one such. If the reference finds none, it has lost precision, and more room
        # for the earlier objectives only makes its optimum harder to match.
        for room in (1e-8, 1e-7, 1e-6):
            rows = [earlier <= most + room * (1 + abs(most)) for earlier, most in held]
            if (best := reference.minimum(objective, rows, value)) < np.inf:
                held.append((objective, value))
                return value, min(best, value)
        raise Unsolved

    for name, claimed in zip(case.objectives, plan.objectives, strict=True):
        if name == "fair":
            for tier, levels in enumerate(reference.fair_levels()):
                for count in range(1, levels.size + 1):
                    value, best = optimum(-least_sum(levels, count))
                    room = 1e-3 * abs(best) + 100 * error
                    assert not plan.fairness_factor or value <= best + room, (count, value, best)
                    if (tier, count) == (0, 1):
                        assert abs(claimed.value / case.unit + value) <= room
                        assert claimed.bound is None or claimed.bound / case.unit >= -best - room
        else:
            value, best = optimum(reference.objective(name))
            room = error * (1 + abs(best))
            assert abs(claimed.value / factor(case, name) - value) <= room, (name, claimed, value)
            if claimed.bound is not None:
                assert claimed.bound / factor(case, name) <= best + room, (name, claimed, best)
            if plan.status == "optimal":
                assert value - best <= GAP * max(abs(value), abs(best)) + room, (name, value, best)
        # A strictly convex term that is held to within e leaves its inputs the root of e.
        error = 5e-3 if name in CONVEX or "norm" in case.templates else 5 * error


def least_sum(levels, count):
    return cp.sum(levels) if count == levels.size else cp.sum_smallest(levels, count)


def check_price(case, reference, plan, link):
    """Check that a link's price lies between the slopes of the optimum on its two sides."""
    if case.has_binaries or not case.objectives or plan.status != "optimal":
        return
    name, capacity = case.objectives[0], reference.capacity.value.copy()
    own = np.array([arc.link == link.name for arc in case.network.arcs])
    if name == "fair" and not list(reference.fair_levels()):
        return
    step, optima = 1e-3 * capacity[own][0], []
    for change in (-step, 0, step):
        reference.capacity.value = capacity + change * own
        if name == "fair":
            optima.append(reference.minimum(-cp.min(next(reference.fair_levels()))))
        else:
            optima.append(reference.minimum(reference.objective(name)))
    scale = case.unit if name == "fair" else abs(factor(case, name))
    price = plan.link_prices.get(link.name, 0) * case.unit / scale
    less, more = -np.diff(optima) / step
    room = (
        0.01 * max(price, more) + (2e-6 if case.is_convex else 1e-7) * (1 + abs(optima[1])) / step
    )
    assert min(less, more) - room <= price <= max(less, more) + room, (name, price, less, more)


def long_run(first, count):
    """Judge these seeds, printing each failure and a tally; return the tally."""
    outcomes, began = Counter(), time.monotonic()
    for seed in range(first, first + count):
        try:
            outcomes[judge(seed)] += 1
        except Unsolved:
            outcomes["the reference's solver failed"] += 1
            print(f"seed {seed}: the reference's solver failed")
        except Exception as error:
            outcomes["FAILED"] += 1
            case, place = draw_case(seed), traceback.extract_tb(error.__traceback__)[-1]
            print(f"seed {seed}: {place.name}: {error!r:.200}", *case.templates, case.objectives)
        if (seed - first + 1) % 100 == 0 or seed == first + count - 1:
            print(f"to seed {seed}, {time.monotonic() - began:.0f} s: {dict(outcomes)}")
        sys.stdout.flush()
    return outcomes
