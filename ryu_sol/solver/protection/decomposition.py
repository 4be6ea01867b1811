"""Benders decomposition of protection into routing and bypasses.

Under the best bypasses, the utilisation after the worst failure is a convex function of the link
loads: the largest of many linear ones, the metric inequalities. The master problem is the model
itself, with the largest of the inequalities found so far as that objective. It is a relaxation, so
its bounds hold. The subproblems find the best bypasses for its loads, and further inequalities
where those do worse than the master claims.
"""

import time
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ryu_sol.errors import InputError, NoPlanError
from ryu_sol.model.plan import Plan
from ryu_sol.model.problem import Problem, Protect, Require
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.solver import backend
from ryu_sol.solver.lexicographic import solve_program
from ryu_sol.solver.matrix.linear import Linear, Load, constant, volume_load
from ryu_sol.solver.matrix.program import Goal, Program, Solution, Stop
from ryu_sol.solver.progress import log
from ryu_sol.solver.protection.bypasses import Bypasses
from ryu_sol.solver.protection.failures import Block, Failures
from ryu_sol.solver.protection.subproblem import Cut, Subproblem

_ROUNDING = 1e-7
"""A cut that is broken by less than this part of the objective is met."""
_GAP_FOR_CUTS = 0.02
"""The part of the gap by which a cut may stay broken. The master problem gets the rest."""
_MOST_ROUNDS = 100
"""Real networks take two to ten. Beyond this the plan is returned with the gap that it has."""
_MASTER_SHARE_OF_TIME = 0.7
"""Of the time that is left; the bypasses for its routing need the rest."""
_HEADROOM = 0.9
"""A failure that stays below this part of capacity, and of the worst, is not worth more paths.

The rest is for switches, which split only to 1/64.
"""
_NEGLIGIBLE_PRICE = 1e-6
"""A price below this part of the highest is rounding."""


class _Round(NamedTuple):
    """A solution of the master problem, its goal, and the bypasses found for it."""

    solution: Solution
    goal: Goal
    cuts: tuple[Cut, ...]
    bypasses: Bypasses
    worst: float


def protects(problem: Problem) -> bool:
    """Return whether protection is one of a problem's objectives."""
    return Protect() in problem.objectives


class Protection:
    """One solve of a program that has the objective `Protect`."""

    def __init__(self, program: Program) -> None:
        for asked in program.problem.constraints:
            if (
                isinstance(asked, Require)
                and asked.quantifier == "all"
                and asked.part != "middleboxes"
            ):
                raise InputError(
                    f"protect() cannot plan bypasses over {asked.part} that may be switched off"
                )
        self._program, self._position = program, program.problem.objectives.index(Protect())
        self._failures = failures = Failures(program.instance)
        self._shortest = self._bypasses = Bypasses.shortest(failures)
        self._amounts = _amounts(failures)
        self._cuts: list[Cut] = []
        self._link_prices: dict[str, float] = {}

    def solve(
        self, settings: Settings, deadline: float, start: Solution | None
    ) -> tuple[Program, Solution]:
        """Return the solution, and the program with the goal that gives its true objective."""
        # As for any utilisation, best effort makes no detour to lower one that is nearly idle.
        floor = settings.idle_below if settings.best_effort else 0.0
        tolerance = 1 + _ROUNDING + _GAP_FOR_CUTS * settings.gap
        settings = replace(settings, gap=settings.gap * (1 - 2 * _GAP_FOR_CUTS))
        if self._program.problem.matrices and not settings.best_effort:
            log.warning("protect plans for the mean of the matrices, not for each")
        if start is not None:  # its cuts keep the first round from moving traffic in vain
            amounts = start.value(self._amounts)
            self._separate(amounts, max(floor, self._intact_peak(amounts)) * tolerance, deadline)
        rounds: list[_Round] = []
        stopped: Stop | None = None
        while len(rounds) < _MOST_ROUNDS and not stopped:
            cuts, now = tuple(self._cuts), time.monotonic()
            goal = self._goal(cuts, floor)
            until = now + _MASTER_SHARE_OF_TIME * (deadline - now)
            try:
                start = solve_program(self._with_goal(goal), settings, until, start)
            except NoPlanError as error:
                if not rounds:
                    raise
                stopped = backend.stop_reason(error)
                break
            amounts, claimed = start.value(self._amounts), start.objective(goal)
            added = self._separate(amounts, claimed * tolerance, deadline)
            rounds.append(_Round(start, goal, cuts, self._bypasses, self._worst(amounts)))
            figures = len(rounds), claimed, rounds[-1].worst, added
            log.info("protection round %d: master %.6g, with bypasses %.6g, new cuts %d", *figures)
            stopped = "time_limit" if time.monotonic() >= deadline else start.stopped
            if not added:
                break
        best = min(reversed(rounds), key=lambda each: each.worst) if stopped else rounds[-1]
        return self._finished(best, stopped, floor, deadline)

    def as_planned(self, plan: Plan, routing: Solution) -> Program | None:
        """Return the program whose goal gives the objective of a routing with a plan's bypasses.

        It is None for a plan that was made without them, as switches then have plain backups.
        """
        if self._failures.blocks and not plan.bypasses:
            return None
        self._bypasses = self._shortest.with_planned(plan.bypasses)
        return self._with_goal(self._exact_goal(routing.value(self._amounts)))

    def completed(self, plan: Plan, solution: Solution) -> Plan:
        """Return the solution's plan with its bypasses, and with what they leave exposed."""
        warnings = list(self._failures.warnings(solution.value(self._amounts)))
        if (worst := plan.objectives[self._position].value) > 1 + _ROUNDING:
            warnings.append(
                f"right after a failure the busiest link is at {worst:.1%} of its capacity"
            )
        prices = {
            link: plan.link_prices.get(link, 0) + self._link_prices.get(link, 0)
            for link in (*plan.link_prices, *self._link_prices)
        }
        warned = (*plan.warnings, *warnings)
        return replace(plan, bypasses=self._bypasses.planned(), warnings=warned, link_prices=prices)

    def _separate(
        self, amounts: Floats, limit: float, deadline: float, *, cutting: bool = True
    ) -> int:
        """Find better bypasses wherever a failure exceeds a limit; count the cuts that it adds."""
        cuts: dict[bytes, Cut] = {}
        solved, flows = [], []
        for block in self._blocks_over(limit, self._bypasses, amounts):
            if time.monotonic() >= deadline:
                break
            subproblem = Subproblem(self._failures, block, amounts)
            cut = subproblem.cut() if cutting and subproblem.peak > limit else None
            if cut and cut.coefficients @ amounts > limit:
                # The failures of the links across one cut of the network often give the same row.
                alike = cut, cuts.get(_shape(cut), cut)
                cuts[_shape(cut)] = max(alike, key=lambda each: each.coefficients.max())
            solved.append(block.bypasses)
            flows.append(subproblem.shortest_flows(limit * (1 - _ROUNDING)))
        if solved:
            self._bypasses = self._bypasses.with_flows(np.concatenate(solved), np.vstack(flows))
        self._cuts += cuts.values()
        return len(cuts)

    def _finished(
        self, best: _Round, stopped: Stop | None, floor: float, deadline: float
    ) -> tuple[Program, Solution]:
        """Give every failure, and not only the worst, short bypasses and room to spare."""
        solution, amounts = best.solution, best.solution.value(self._amounts)
        if (duals := solution.duals.get(best.goal)) is not None and not self._position:
            self._link_prices = self._prices(duals * best.worst, best.cuts)
        enough = max(floor, self._intact_peak(amounts), _HEADROOM * min(best.worst, 1))
        limit = enough * (1 + _ROUNDING)
        needs_more = np.zeros(self._failures.count, bool)
        for block in self._blocks_over(limit, self._shortest, amounts):
            needs_more[block.bypasses] = True
        self._bypasses = self._shortest.with_those_of(best.bypasses, needs_more)
        self._separate(amounts, limit, deadline, cutting=False)
        bounds = [solution.bound, *solution.later_bounds]
        if len(bounds) > self._position and bounds[self._position] <= floor * (1 + _ROUNDING):
            bounds[self._position] = 0.0
        proven = replace(solution, bound=bounds[0], later_bounds=tuple(bounds[1:]), stopped=stopped)
        return self._with_goal(self._exact_goal(amounts)), proven

    def _blocks_over(self, limit: float, bypasses: Bypasses, amounts: Floats) -> list[Block]:
        """Return the blocks in which some failure exceeds a limit, the worst first."""
        blocks = self._failures.blocks
        peaks = np.array([bypasses.utilisation(block, amounts).max() for block in blocks])
        return [blocks[at] for at in np.argsort(-peaks, kind="stable") if peaks[at] > limit]

    def _intact_peak(self, amounts: Floats) -> float:
        failures = self._failures
        return float((np.bincount(failures.arc, amounts) / failures.capacities).max(initial=0))

    def _worst(self, amounts: Floats) -> float:
        return float(self._bypasses.busiest(amounts).coefficients @ amounts) if len(amounts) else 0

    def _exact_goal(self, amounts: Floats) -> Goal:
        return self._goal([self._bypasses.busiest(amounts)] if len(amounts) else [], 0.0)

    def _goal(self, cuts: Sequence[Cut], floor: float) -> Goal:
        """Return the peak of these rows: each arc's utilisation intact, the cuts, and a floor."""
        failures, arcs = self._failures, self._program.instance.network.arcs
        places = failures.arc, np.arange(failures.count)
        intact = sparse.csr_array(
            (1 / failures.capacities[failures.arc], places), (len(arcs), failures.count)
        )
        rows = sparse.vstack([intact, *(sparse.csr_array(cut.coefficients[None]) for cut in cuts)])
        links = [arc.link for arc in arcs] + [arcs[cut.lengths.argmax()].link for cut in cuts]
        names = [f"link {arc.link} from {arc.src}" for arc in arcs]
        names += [f"cut {zlib.crc32(_shape(cut)):x}" for cut in cuts]
        linear = self._amounts.combined(rows)
        if floor or not arcs:
            linear, names = Linear.stacked([linear, constant(floor)]), [*names, "idle"]
        return Goal(linear, links=links, places=names)

    def _with_goal(self, goal: Goal) -> Program:
        goals = list(self._program.goals)
        goals[self._position] = goal
        return replace(self._program, goals=tuple(goals))

    def _prices(self, weights: Floats, cuts: Sequence[Cut]) -> dict[str, float]:
        """Return each link's price, given what the objective owes to each row of the goal."""
        arcs = self._program.instance.network.arcs
        by_arc = weights[: len(arcs)] / self._failures.capacities
        for weight, cut in zip(weights[len(arcs) :], cuts, strict=False):
            by_arc += weight * cut.lengths
        prices: dict[str, float] = {}
        for at in np.flatnonzero(by_arc > _NEGLIGIBLE_PRICE * by_arc.max(initial=0)).tolist():
            prices[arcs[at].link] = prices.get(arcs[at].link, 0) + float(by_arc[at])
        return prices


def _shape(cut: Cut) -> bytes:
    """Return what is equal for cuts that differ only by a factor."""
    return np.round(cut.coefficients / cut.coefficients.max(), 6).tobytes()


def _amounts(failures: Failures) -> Linear:
    """Return the bit/s that each bypass must carry: that of its cohort on its arc."""
    instance, cohorts = failures.instance, range(len(failures.avoids))
    on_arcs = sparse.eye_array(instance.arc_count, instance.element_count)
    if len(cohorts) == 1:
        return Linear.of(volume_load(instance), on_arcs)
    volumes = (instance.volume * (failures.cohort_of_class == cohort) for cohort in cohorts)
    return Linear.stacked(Linear.of(Load(instance.element_count, own), on_arcs) for own in volumes)
