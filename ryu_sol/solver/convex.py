"""The method for programs with convex constraints or objectives, stated in cvxpy.

It is column generation with a conic master that keeps every row and column. The master's value,
plus each class's negative reduced cost, is a Lagrangian bound. A small program is simply solved
on all its paths.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.check import is_valid, with_objective_values
from ryu_sol.solver.colgen.continuous import Continuous
from ryu_sol.solver.colgen.generation import length_of
from ryu_sol.solver.colgen.pricing import Pricer, Prices, cheapest, is_open
from ryu_sol.solver.enumeration import all_paths
from ryu_sol.solver.matrix.linear import Crossed, Linear, Load, constant
from ryu_sol.solver.matrix.pools import allows_detours, generated_pool
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution
from ryu_sol.solver.mip import scaled
from ryu_sol.solver.mip.formulation import Formulation
from ryu_sol.solver.mip.rows import broken, conflict, elastic
from ryu_sol.solver.progress import report

_PRECISION = 1e-7
"""The relative error of a conic solver's optimum, by which the bound is lowered."""
_LOW_PRECISION = 1e-4
"""The same where the solver says that it fell short of its tolerances."""
_GAP_SHARE = 0.25
"""Pricing goes on to this part of the gap. Rounds are few, and later goals need the room."""
_HELD = 1e-6
"""A goal may rise by this part while paths are shortened, since a conic solver needs room."""
_DUST = 1e-6
"""An interior-point solver leaves fractions below this on paths that should have none."""
_APART = 1e-6
"""A scaled distance from the cones that is more than rounding, and so proves infeasibility."""
_ADVICE = "in cvxpy expressions, divide rates by a capacity so that they are near 1"


def solve_convex(
    program: Program, settings: Settings, deadline: float, start: Solution | None, *, shorten: bool
) -> Solution:
    """Return a solution within the gap on the program's one goal, with its bound and duals."""
    linear = Continuous(replace(program, goals=(), cones=()), settings, deadline, start)
    feasible = replace(program, rows=linear.program.rows)
    search = _ConicColumnGeneration(feasible, settings, deadline, linear.solution().paths)
    try:
        found = search.run()
    except InfeasibleError:
        if not settings.best_effort:
            raise
        strict = replace(settings, best_effort=False)
        least = solve_convex(elastic(program), strict, deadline, start, shorten=False)
        room = {rows: over * (1 + _HELD) for rows, over in broken(program.rows, least).items()}
        search = _ConicColumnGeneration(program.loosened(room), strict, deadline, least.paths)
        found = search.run()
    if shorten and not found.stopped:
        found = search.shortened(found)
    if search.program.rows == program.rows:
        return found
    duals = dict(found.duals)
    for loosened, rows in zip(search.program.rows, program.rows, strict=True):
        duals[rows] = duals.pop(loosened)
    return replace(found, duals=duals, excess=broken(program.rows, found))


class _ConicColumnGeneration:
    """Grows a table of paths for a program with cones, from paths that meet its linear rows."""

    def __init__(
        self, program: Program, settings: Settings, deadline: float, paths: PathTable
    ) -> None:
        self.program, self._goal = program, program.goals[0]
        self._settings, self._deadline = settings, deadline
        listed = all_paths([program]) if program.pool is None else program.pool
        self._grows, self._complete = listed is None, True
        self._omits_detours = allows_detours(program.problem)
        """A detour that is not listed would pay if load does."""
        if listed is None:
            self._paths = paths
            self._add(cheapest(program, program.instance.hops))
        else:
            self._paths = listed.take(np.flatnonzero(is_open(program, listed)))

    def run(self) -> Solution:
        """Return the best solution, or raise why there is none."""
        best, bound, duals = None, -np.inf, {}
        unit = max(
            (abs(own).max() for own in self._goal.linear.terms.values() if own.nnz), default=1.0
        )
        try:
            while True:
                found = self._solve(self.program, self._goal) or self._meet_cones()
                best = _checked(self.program, found)
                value, sign = best.objective(self._goal), self._goal.sign
                proven, entering = self._price(found)
                if proven > value + _LOW_PRECISION * abs(value) + _PRECISION * unit:
                    # A bound that a solution beats is wrong. Rounding gives one at a zero optimum.
                    proven = self._plain_bound()
                if proven > bound:
                    bound, duals = proven, dict(found.duals)
                report(self._settings, "optimising", sign * value, sign * bound, columns=len(self))
                wanted = max(_GAP_SHARE * self._settings.gap, 2 * _PRECISION) * abs(value)
                if value - bound <= wanted or not self._grows:
                    break
                if not self._add(entering):
                    if found.bound - bound <= wanted:
                        break
                    self._stop_growing()
        except NoPlanError as error:
            if best is None:
                raise
            best = replace(best, stopped=backend.stop_reason(error))
        duals = duals or dict(best.duals)
        return replace(best, bound=bound, duals=duals, complete=self._complete)

    def shortened(self, found: Solution) -> Solution:
        """Return a solution as good, on short paths and, by solving to a vertex, on few."""
        value, length = found.objective(self._goal), Goal(length_of(self.program.instance))
        held = self.program.with_rows(self._goal.capped(value + _HELD * abs(value)))
        with suppress(NoPlanError):
            if shorter := self._solve(held, length):
                found = _routed_as(found, _checked(held, shorter))
        for point in (_without_dust(held, found), replace(found, enabled=found.fractions)):
            with suppress(NoPlanError):
                if vertex := self._solve(linearised(held, point), length):
                    return _routed_as(found, _checked(held, vertex))
        return found

    def __len__(self) -> int:
        return len(self._paths)

    def _solve(self, program: Program, goal: Goal, *, distance: bool = False) -> Solution | None:
        """Return the optimum on the paths at hand, with its duals and value (as `bound`)."""
        stated = Formulation(program, self._paths, goal, relaxed=True)
        try:
            found = scaled.solve(stated.milp, self._settings, self._deadline, distance=distance)
        except backend.SolverError as error:
            raise backend.SolverError(f"{error}; {_ADVICE}") from None
        if found is None:
            return None
        error_of_value = (_PRECISION if found.precise else _LOW_PRECISION) * abs(found.value)
        solution = stated.solution(found.point)
        bound, duals = found.value - error_of_value, stated.duals(found)
        return replace(solution, bound=bound, duals=duals, enabled=solution.fractions)

    def _plain_bound(self) -> float:
        """Return the bound that needs no solver, which is of use once no path can be added."""
        if self._grows:
            return -np.inf
        return Formulation(self.program, self._paths, self._goal, relaxed=True).milp.least_value()

    def _meet_cones(self) -> Solution:
        """Add paths until the cones can be met (phase one), and return the optimum on them."""
        while True:
            nearest = self._solve(self.program, Goal(constant(0)), distance=True)
            if nearest is None:
                raise InfeasibleError("the bounds and custom constraints on the variables conflict")
            bound, entering = self._price(nearest)
            if bound > _APART and self._complete:
                raise conflict({}, "that meets the custom (cvxpy) constraints", ())
            if not self._grows:
                raise backend.SolverError(
                    f"the custom (cvxpy) constraints were neither met nor ruled out; {_ADVICE}"
                )
            if not self._add(entering):
                self._stop_growing()
            with suppress(backend.SolverError):
                if found := self._solve(self.program, self._goal):
                    return found

    def _price(self, found: Solution) -> tuple[float, PathTable]:
        """Return the Lagrangian bound of a master's duals, and each class's cheapest path."""
        if not (self._grows or self._omits_detours):
            return found.bound, self._paths
        parts = (part.linear.combined(dual[None]) for part, dual in found.duals.items())
        row = sum(parts, constant(0))
        prices = {feature: row.terms[feature].toarray()[0] for feature in row.features}
        clipped, rewards = _without_rewards(self.program, prices)
        if not self._grows:
            self._complete &= rewards <= _LOW_PRECISION * abs(found.bound)
            return found.bound, self._paths
        at_hand = Pricer(replace(self.program, pool=self._paths)).price(prices).total
        priced = Pricer(self.program).price(clipped)
        bound = found.bound + min(priced.total - rewards - at_hand, 0) if priced.exact else -np.inf
        return bound, priced.routing.paths(self.program.allowed)[0]

    def _add(self, paths: PathTable) -> bool:
        before = len(self._paths)
        self._paths = PathTable.joined([self._paths, paths]).distinct()[0]
        return len(self._paths) > before

    def _stop_growing(self) -> None:
        """Settle for each class's shortest paths, where load is rewarded and pricing fails."""
        paths = generated_pool(self.program.instance, None)
        self._add(paths.take(np.flatnonzero(is_open(self.program, paths))))
        self._grows = self._complete = False


def linearised(program: Program, solution: Solution) -> Program:
    """Return the linear program in which the cones' inputs stay as they are in a solution."""
    inputs = Linear.stacked(cone.linear for cone in program.cones)
    moved = inputs - solution.value(inputs)
    fixed = (Rows(moved * sign, "custom constraint", soft=False) for sign in (1.0, -1.0))
    return replace(program, cones=()).with_rows(*fixed)


def _without_rewards(program: Program, prices: Prices) -> tuple[Prices, float]:
    """Return prices that Dijkstra can take, and the most that the negative ones could pay."""
    instance, clipped, rewards = program.instance, dict(prices), 0.0
    stops = max([0, *(len(policy.chain) for policy in instance.policies)])
    visits = (stops + 1) * 2 ** len(program.waypoints)
    growth = float(instance.factor.max(initial=1)) ** stops
    for feature, price in prices.items():
        if isinstance(feature, Load | Crossed):
            clipped[feature] = np.maximum(price, 0)
            rewards += np.maximum(-price, 0).sum() * feature.weights.sum() * visits * growth
    return clipped, rewards


def _checked(program: Program, found: Solution) -> Solution:
    """Return a solution that meets every row. Dust alone can break one whose limit is zero."""
    for point in (found, _without_dust(program, found)):
        exact = with_objective_values(program, point)
        if is_valid(program, exact, binaries=False):
            return exact
    raise backend.SolverError(f"the solver's answer breaks a constraint; {_ADVICE}")


def _without_dust(program: Program, found: Solution) -> Solution:
    owner, fractions = found.paths.owner, np.where(found.fractions > _DUST, found.fractions, 0)
    routed = np.bincount(owner, fractions, len(program.allowed))
    fractions = fractions / np.where(program.required, routed, 1)[owner]
    return replace(found, fractions=fractions, enabled=fractions)


def _routed_as(proven: Solution, routed: Solution) -> Solution:
    fractions = routed.fractions
    return replace(
        proven, paths=routed.paths, fractions=fractions, enabled=fractions, values=routed.values
    )
