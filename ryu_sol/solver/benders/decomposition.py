"""Choosing the nodes and links to keep on, for one goal.

The master proposes a design, routing it tests the proposal, and what the routing proves goes back
into the master as cuts. The master's own optimum is therefore a bound over all paths.
"""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.benders.annealing import MOST_NODES, Annealing
from ryu_sol.solver.benders.cuts import OVERLOAD, Cuts
from ryu_sol.solver.benders.master import BendersMaster
from ryu_sol.solver.benders.starting import CAPACITY_GAP, quick_start
from ryu_sol.solver.colgen.pricing import is_open
from ryu_sol.solver.enumeration import all_paths
from ryu_sol.solver.matrix.linear import Linear
from ryu_sol.solver.matrix.program import Program, Solution
from ryu_sol.solver.mip import branch_and_bound
from ryu_sol.solver.mip.design import DesignVariables
from ryu_sol.solver.mip.incumbent import Incumbent, common_step, part_of
from ryu_sol.solver.mip.rounding import fits, route, without_path_limits
from ryu_sol.solver.mip.rows import overload
from ryu_sol.solver.relaxation import relax

_TIE = 1e-3
"""The weight of a tie-break beside the costs: enough to steer a dive, not to change its cost."""
_TRAFFIC_WISH, _ORDER_WISH = 10, 0.1
"""A dive would have every place on. All traffic adds this much to that wish, and order far less."""
_MENDABLE = 0.2
"""Once more than this part of a routing is on closed paths, a cold start is the faster."""
_REMEMBERED = 8
"""The paths of this many of the last designs are candidates for branch and bound."""
_SEARCH_SHARE, _PATHS_SHARE, _STEP_SHARE = 0.9, 0.6, 0.25
"""Parts of the time left: for the search, for branch and bound on paths, and for any one step."""
_TINY = 200
"""With no more paths than this in all, one branch and bound is faster than any cuts."""
_POOL_PATHS = 30_000
"""More paths than this are beyond a search over paths and binaries together."""


class BendersDecomposition:
    """The search for the best design of a program with one goal."""

    def __init__(
        self, design: DesignVariables, settings: Settings, deadline: float, start: Solution | None
    ) -> None:
        program = self.program = design.program
        self.design, self.goal, self.deadline = design, program.goals[0], deadline
        self.incumbent = Incumbent(self.goal, settings)
        self.settings = replace(settings, best_effort=False, gap=settings.gap / 2, progress=None)
        self.opened = without_path_limits(design.within(program, design.forced, design.everything))
        start = start or quick_start(self.opened, self.settings, deadline)
        self.root = self.latest = relax(self.opened, self.goal, self.settings, deadline, start)
        if not math.isfinite(self.root.bound):
            raise Incumbent(self.goal, settings, stopped=self.root.stopped).failure()
        self.master = BendersMaster(design, self.root.bound, settings, deadline)
        self.cuts = Cuts(self.master, self.opened, settings.gap, deadline)
        self.complete = self.root.complete
        """Whether the bound holds for all of the program's paths."""
        self.refusal: InfeasibleError | None = None
        """Why the last design that had the capacity could not keep to the limits on paths."""
        self._costs = design.matrix(self.goal.linear).max(axis=0).toarray().ravel()
        self._seen = [self.root.paths]
        self._excluded = math.inf
        """A bound on the designs that were ruled out of the master, though they may be valid."""
        if self.master.is_exact:
            self.incumbent.step = common_step(self._costs)
        self.incumbent.prove(self.root.bound)

    def run(self, known: list[Flags]) -> None:
        """Search until the gap is closed or time is up, trying the known designs on the way."""
        infeasible = False
        try:
            for on in known:
                if self.master.admits(on):
                    self._try(on)
            if self._listed is not None and len(self._listed) <= _TINY:
                self._search_paths(part_of(self.deadline, _PATHS_SHARE))
                # If there is no design, the cuts are still needed, to say what is short.
                if infeasible := self.incumbent.bound == math.inf:
                    self.incumbent.bound = self.root.bound
            # Where the goal is the cost of what is on, any plan is as good as that of everything.
            has_as_good = self.master.is_exact and self.incumbent.best
            if self._is_open and not has_as_good and self.master.admits(self.design.everything):
                self._try(self.design.everything)
            if self._is_open:
                self._search()
        except NoPlanError as error:
            self.incumbent.note(backend.stop_reason(error))
            if self.incumbent.stopped == "solver_error":
                self._search_paths(part_of(self.deadline, _SEARCH_SHARE))
        if infeasible and not self.incumbent.best:
            self.incumbent.prove(math.inf)

    @cached_property
    def _listed(self) -> PathTable | None:
        """Every path that any design could use, if they are few enough to list."""
        if self.program.pool is not None:
            return branch_and_bound.candidates(self.opened, [])
        return all_paths(self.design.each_way(self.opened))

    def _search(self) -> None:
        incumbent, master = self.incumbent, self.master
        if incumbent.best and not master.is_exact:
            self._prove(master.bound())  # this often closes the gap without the dearer cuts
            if incumbent.closed:
                return
        tie = self._tie(self.cuts.start(self.root))
        self._prove(master.bound())
        # Annealing is quicker than a dive, but it switches no node off.
        if self.design.forced[: len(self.program.nodes.names)].all():
            self._anneal(time.monotonic())
        if not incumbent.closed:
            self._complete(self.design.forced, tie)
            self._anneal(time.monotonic())
        until = part_of(self.deadline, _SEARCH_SHARE)
        paths_first = self.program.pool is not None or not self.cuts.are_strong
        if paths_first:
            self._search_paths(part_of(self.deadline, _PATHS_SHARE))
        while self._is_open and time.monotonic() < (until if incumbent.best else self.deadline):
            allowed = min(
                part_of(self.deadline, _STEP_SHARE), until if incumbent.best else math.inf
            )
            began = time.monotonic()
            on, bound = master.search(incumbent, allowed)
            self._prove(bound)
            # Annealing gets as long as the search took, so that it delays no quick proof.
            self._anneal(min(2 * time.monotonic() - began, until))
            if on is not None:
                self._complete(on, tie)
            elif not (self._annealing and incumbent.stopped == "time_limit"):
                break
        if not paths_first:
            self._search_paths(until)
        if time.monotonic() >= until:
            incumbent.note("time_limit")

    @cached_property
    def _annealing(self) -> Annealing | None:
        """The local search, where the goal is the cost of links and the traffic fills some."""
        cutsets = self.cuts.cutsets
        if not (self.master.is_exact and cutsets and cutsets.are_on_links):
            return None
        can_fill = cutsets.demand.sum() > cutsets.capacity.min()
        has_costs = (self._costs[cutsets.arc_binaries(self.design.forced)] > 0).any()
        suits = can_fill and has_costs and len(cutsets.demand) <= MOST_NODES
        return Annealing(self.master, cutsets, self._costs) if suits else None

    def _anneal(self, until: float) -> None:
        """Try for cheaper designs while that succeeds and, before `until`, even if it does not."""
        incumbent = self.incumbent
        while self._annealing and incumbent.best and self._is_open:
            before, limit = incumbent.value, part_of(self.deadline, _STEP_SHARE)
            on = self._annealing.cheaper(self.design.read(incumbent.best.values) > 0.5, limit)
            if on is not None:
                self._try(on)
            if incumbent.value == before and time.monotonic() >= until:
                return

    @property
    def _is_open(self) -> bool:
        return not self.incumbent.closed and self.incumbent.bound < math.inf

    def _prove(self, bound: float) -> None:
        self.incumbent.prove(min(bound, self._excluded))

    def _tie(self, lengthening: Linear) -> Linear:
        """Return a small cost that prefers short paths, and what the relaxation uses."""
        order = np.linspace(0, 1, len(self._costs))  # alike binaries are always taken in one order
        if self.master.is_exact:
            size = abs(self._costs).max(initial=0) or 1
            return (self.design.rows(order[None]) + lengthening) * (_TIE * size)
        wish = 1 + _TRAFFIC_WISH * self.design.traffic(self.root) - _ORDER_WISH * order
        size = abs(self.root.objective(self.goal)) or 1
        return (lengthening - self.design.rows(_TIE * wish[None] / len(wish))) * (_TIE * size)

    def _complete(self, least: Flags, tie: Linear) -> None:
        """Add to a design until it can be routed, and then take out what it does not need."""
        on = self.master.dive(least, tie) if self._is_open else None
        while on is not None:
            if found := self._try(on):
                self._prune(on, found)
                return
            more = self.master.dive(on, tie) if self._is_open else None
            on = None if more is None or (more == on).all() else more

    def _prune(self, on: Flags, found: Solution) -> None:
        order = np.lexsort((self.design.traffic(found), -self._costs))
        until = part_of(self.deadline, _STEP_SHARE)
        for binary in order[((self._costs > 0) & ~self.design.forced)[order]]:
            if self.incumbent.closed or time.monotonic() > until:
                return
            fewer = self.design.without(on, binary)
            routed = self._try(fewer) if on[binary] and self.master.admits(fewer) else None
            if routed and routed.objective(self.goal) < found.objective(self.goal):
                on, found = fewer, routed

    def _try(self, on: Flags) -> Solution | None:
        """Route a design and add its cuts; return its solution if it has one."""
        fixed = self.design.within(self.program, on, on)
        relaxed = without_path_limits(fixed)
        try:
            within = self._within_capacity(relaxed, on)
            # A peak is levelled far sooner from cold than from a routing that ignored it.
            start = within if len(self.goal.linear) == 1 else None
            self.latest = found = relax(relaxed, self.goal, self.settings, self.deadline, start)
            self.incumbent.note(found.stopped)
            whole = self._whole(fixed, found)
        except InfeasibleError:
            self.cuts.exclude(on, with_subsets=True)
            return None
        self.complete &= found.complete
        self._seen = [*self._seen[-_REMEMBERED:], found.paths]
        if whole:
            self.incumbent.offer(replace(whole, values={**whole.values, **self.design.values(on)}))
        if not self.incumbent.closed and not (whole and self.master.is_exact):
            self._excluded = min(self._excluded, (whole or found).bound)
            self.cuts.exclude(on, with_subsets=not self._costs.any())
            if not self.master.is_exact:
                self.cuts.routed(relaxed, found, on)
        return whole

    def _within_capacity(self, program: Program, on: Flags) -> Solution:
        """Return a routing within the fixed capacities, or learn why there is none and raise."""
        rest = overload(program)
        lost = self.latest.fractions[~is_open(rest, self.latest.paths)].sum()
        start = self.latest if lost < _MENDABLE * program.allowed.sum() else None
        found = relax(
            rest, rest.goals[0], replace(self.settings, gap=CAPACITY_GAP), self.deadline, start
        )
        if found.bound > OVERLOAD:
            self.latest = found
            self.cuts.overloaded(rest, found, on)
            raise InfeasibleError("the design lacks capacity")
        return found

    def _whole(self, fixed: Program, found: Solution) -> Solution | None:
        """Return a solution whose path binaries are whole, if one is found."""
        if fits(fixed, found):
            return replace(found, enabled=None)
        try:
            whole = route(fixed, self.settings, part_of(self.deadline, _STEP_SHARE), found)
        except InfeasibleError as error:
            self.refusal = error
            raise
        except NoPlanError as error:
            self.incumbent.note(None if type(error) is NoPlanError else backend.stop_reason(error))
            return None
        return replace(whole, bound=max(whole.bound, found.bound))

    def _search_paths(self, until: float) -> None:
        if not self._is_open or time.monotonic() >= until:
            return
        program = self.design.between(self.program, self.design.forced, self.design.everything)
        paths = self._listed or branch_and_bound.candidates(self.opened, self._seen)
        if len(paths) <= _POOL_PATHS:
            bound = branch_and_bound.search_pool(program, paths, self.incumbent, until)
            if self._listed is not None:
                self.incumbent.prove(bound)
