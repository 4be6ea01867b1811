"""Column generation: solve over the paths at hand, price all others, and repeat."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ryu_sol.errors import NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats, starts
from ryu_sol.network.instance import Instance
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.admission import Admission
from ryu_sol.solver.colgen.columns import PathColumns, SourceColumns
from ryu_sol.solver.colgen.fallback import ordinary_routing
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.objective import Dual, MasterObjective
from ryu_sol.solver.colgen.pricing import Pricer, Prices, PricingResult, Routing
from ryu_sol.solver.colgen.starting import RowNames, first_routing, on_peak, seed_columns
from ryu_sol.solver.colgen.warm_start import reroute_greedily
from ryu_sol.solver.matrix.linear import Linear, Load, volume_load
from ryu_sol.solver.matrix.program import Cone, Goal, Program, Rows, Solution, Stop
from ryu_sol.solver.matrix.scenarios import with_loads_stacked
from ryu_sol.solver.progress import log, report

PRECISION = 1e-8
"""Differences below this part of an objective's terms are rounding."""

TIE = "tie"
"""Among duals that are kept by name, the name of the price of length."""

_FEW_CLASSES = 600
"""Up to this many classes, a column for each path converges faster than one for each source."""
_SPARE_ROWS, _CLASSES_PER_OWN_ROW = 100, 4
"""Trees are dense columns once over a quarter of the classes have rows of their own."""
_TIE_WEIGHTS = 3, 0.5, 0.05, 0
"""The weight of length beside the peak, in gaps. It falls until the bound can be proven."""
_TIE_PRECISION = 3
"""Each weight is solved to a third of its own worth, since the next one moves the optimum."""
_PATIENCE = 30
"""Rounds in a row that only activate rows, after which the master is taken to be cycling."""
_ADMISSION_ROUNDS = 2
"""Last rounds, in which every class may enter, to admit the small ones that the gap hides."""
_TOO_MANY_TO_MOVE_SINGLY = 30_000
"""With more classes, paths are first shortened tree by tree, which keeps the master small."""
_SECONDS_A_CLASS, _SECONDS_A_HOP, _MOST_SET_ASIDE = 1e-6, 1e-7, 0.7
"""What listing and checking the paths takes after a stop, and the most of a limit kept for it."""
_SEEDS_FOR_TREES = 2
"""These rounds of seeding are taken whatever the time, since they save listing ECMP's paths."""
_FROM_TREES = 2
"""Listing the paths takes this many times as long while they are still in trees."""

Slack = Callable[[float, float], float]
"""How far a peak may be from its bound, given both."""


def has_many_alike(program: Program) -> bool:
    """Return whether a program has many classes, few of which have rows of their own."""
    count, elements = int(program.allowed.sum()), program.instance.element_count

    def is_shared(rows: Linear) -> bool:
        on_loads = all(isinstance(f, Load) and f.cohort is None for f in rows.features)
        return on_loads and 1 < len(rows) <= elements

    linears = [rows.linear for rows in program.rows] + [goal.linear for goal in program.goals]
    own = sum(len(rows) for rows in linears if not is_shared(rows))
    return count > _FEW_CLASSES and own < 2 * elements + _SPARE_ROWS + count / _CLASSES_PER_OWN_ROW


def length_of(instance: Instance) -> Linear:
    """Return the sum of volume × hops, which breaks ties."""
    return Linear.of(volume_load(instance), instance.hops[None])


class ColumnGeneration:
    """The state of one solve. The rows are the program's, then its goals', then the length."""

    _by_source = True
    """Whether a cold solve of many classes has a column for each source's tree of paths."""
    margin = 0.0
    """The room that the method needs where an earlier result is held, as a part of its value."""

    def __init__(
        self, program: Program, settings: Settings, deadline: float, start: Solution | None = None
    ) -> None:
        self.program, self.settings, self.deadline = program, settings, deadline
        self.length = Goal(length_of(program.instance))
        parts: list[Rows | Goal | Cone] = [*program.rows, *program.goals, self.length]
        first = starts(np.array([len(part.linear) for part in parts]))
        self.span = {part: np.arange(*first[at : at + 2]) for at, part in enumerate(parts)}
        system = Linear.stacked(part.linear for part in parts)
        if program.problem.matrices:
            system = with_loads_stacked(system)
        self.limits = np.where(np.arange(len(system)) < first[len(program.rows)], 0, np.inf)
        goal_rows = {goal: self.span[goal] for goal in program.goals}
        self.master = RestrictedMaster(program, system, goal_rows, settings, deadline)
        self.pricer = Pricer(program)
        self.exact = True
        """Whether pricing has always found the very cheapest paths."""
        self.bound, self.bound_dual = -np.inf, Dual(np.zeros(len(system)), -np.inf)
        """The best bound on the peak last minimised, and the prices that give it."""
        self._seed_bounds: list[tuple[float, Dual]] = []
        """For a stopped solve only, since seeding's prices blame rows that are not tight."""
        self._round, self._stage, self._sign = 0, "", 1.0
        self._names = RowNames(program, self.span)
        self.warm_duals = [self._names.by_row(own) for own in start.warm_duals] if start else []
        self.warm = start is not None and 2 * len(start.paths) > program.allowed.sum()
        """Whether it starts from paths for most classes, which are then mended one by one."""
        self.optional: Flags = program.allowed & ~program.required
        self.columns = self._first_columns(start)
        self._first_weights = self.master.weights
        self._set_time_aside()

    def room(self) -> float:
        """Return the margin; none while a previous plan is kept, which room would only unsettle."""
        return 0.0 if self.warm and self.master.weights is self._first_weights else self.margin

    def objective(self, goal: Goal) -> MasterObjective:
        """Return the master objective of minimising a goal within the present limits."""
        return MasterObjective(self.limits, self.span[goal])

    def minimise(
        self,
        objective: MasterObjective,
        slack: Slack,
        gap: float,
        stage: str,
        warm_duals: Floats | None = None,
        sign: float = 1.0,
    ) -> Stop | None:
        """Lower the peak to within `slack(peak, bound)` of its bound, about `gap` of its size.

        Return what stopped that early, if anything did. Progress is reported times `sign`.
        """
        master = self.master
        self.bound = objective.floor
        self.bound_dual = Dual(np.zeros(len(self.limits)), objective.floor)
        self._stage, self._sign, self._seed_bounds = stage, sign, []
        warm_dual = None if warm_duals is None else master.dual_from(warm_duals, objective)
        self._raise_bound(warm_dual)
        if self._admits(objective) and not self.warm and not self._is_proven(objective, slack):
            self._admit_on_shortest_paths(objective)
        if self._is_proven(objective, slack):
            self._round_ends(objective, slack)
            return None
        try:
            if warm_dual and self.warm and len(objective.peak) > 1:
                self._mend(objective, slack)
                if self._round_ends(objective, slack):
                    return None
            self._improve(objective, slack, gap, warm_dual)
        except NoPlanError as error:
            self._make_do(objective)
            return backend.stop_reason(error)
        return None

    def shorten(self, objective: MasterObjective, slack: float, dual: Dual | None) -> Dual:
        """Minimise an objective of length, path by path; return the duals that prove it."""
        master, count = self.master, len(self.program.allowed)
        if count > _TOO_MANY_TO_MOVE_SINGLY and not self.warm:
            dual = self.converge(objective, slack)
        columns = self.split_by_path()
        dual = self.converge(objective, slack, dual)
        if self.optional.any():
            columns.entering, rounds = count, iter(range(_ADMISSION_ROUNDS))
            self.converge(
                objective, 0, done=lambda _: master.settled and next(rounds, None) is None
            )
        return dual

    def split_few(self, objective: MasterObjective) -> None:
        """Leave few classes split, as the simplex method always does."""

    def converge(
        self,
        objective: MasterObjective,
        slack: float,
        best: Dual | None = None,
        done: Callable[[Dual], bool] | None = None,
    ) -> Dual:
        """Add columns until the objective is within `slack` of a bound; return its duals."""
        master, bound, before, stuck = self.master, -np.inf, np.inf, 0
        if best:
            bound, _ = self._lagrangian_bound(best, objective, master.value(objective) - slack)
            if master.settled and master.value(objective) - bound <= slack:
                return best
        while stuck < _PATIENCE:
            dual, value = master.solve(objective)
            self._round += 1
            if done and done(dual):
                return dual
            rounding, grew = PRECISION * master.magnitude(objective) / 2, False
            # Columns are dropped only after progress, or they could come and go for ever.
            if master.settled and value < before - rounding:
                master.drop_idle()
                before = value
            enough = value - max(slack, rounding)
            # The master's prices swing widely, so those halfway to the best so far come first.
            for tried in (best.smoothed(dual), dual) if best else (dual,):
                if bound < enough:
                    backend.check_time(master.deadline)
                    found, added = self._lagrangian_bound(tried, objective, enough)
                    grew |= added
                    if found > bound:
                        best, bound = tried, found
            if not done and log.isEnabledFor(logging.DEBUG):
                self._report("shortening paths", value, bound, quiet=True)
            if master.settled and (bound >= enough or not grew):
                break
            stuck = 0 if grew else stuck + 1
        return best or dual

    def price(self, prices: Floats, varied: bool = False) -> PricingResult:
        """Return the cheapest routing under prices on the rows; if `varied`, chance breaks ties."""
        priced = self.pricer.price(self._feature_prices(prices), varied)
        self.exact &= priced.exact
        return priced

    def split_by_path(self) -> PathColumns:
        """Go on with a column for each path. The next solve then leaves few classes split."""
        if isinstance(self.columns, SourceColumns):
            columns = self._restart(Routing([], *self.columns.routing(spare=False)))
            self._set_time_aside()
            return columns
        return self.columns

    def solution(self, spare: bool = False) -> Solution:
        """Return the present routing and variables, with the `spare` paths at hand if asked."""
        return Solution(*self.columns.routing(spare), self.master.values())

    def named_duals(self, dual: Dual) -> dict[str, float]:
        """Return prices by the names of their rows, which a later solve may share."""
        return self._names.by_name(dual.prices)

    def _first_columns(self, start: Solution | None) -> PathColumns | SourceColumns:
        program = self.program
        many = has_many_alike(program)
        # A class with no path yet takes the one that the last solve's prices would have given it.
        prices = self.warm_duals[-1].copy() if self.warm_duals else np.zeros(len(self.limits))
        prices[-1] = start.warm_duals[-1].get(TIE, 1) if start and start.warm_duals else 1
        wanted = program.required if many else program.allowed
        routing = first_routing(program, start, wanted, self._feature_prices(prices))
        if many and self.optional.any():
            if start and not program.variables:  # demand may have grown since
                routing = self._admission(self.objective(self.length)).fitted(routing)
        elif many and self._by_source and not self.warm:
            return SourceColumns(program, self.master, routing)
        return PathColumns(program, self.master, routing, lazy_refusal=many)

    def _restart(self, routing: Routing) -> PathColumns:
        """Replace the master's columns by the paths of a routing."""
        if isinstance(self.columns, SourceColumns):
            self.columns = PathColumns(self.program, self.master, routing)
        else:
            self.columns.reset(routing)
        self.master.settled = False
        return self.columns

    def _set_time_aside(self) -> None:
        """End the search early enough for the plan to be put together within the time limit."""
        volume = self.program.instance.volume
        hops = self.master.activity()[-1] / (volume.sum() or 1)
        needed = len(volume) * (_SECONDS_A_CLASS + _SECONDS_A_HOP * hops)
        needed *= _FROM_TREES if isinstance(self.columns, SourceColumns) else 1
        left = max(0.0, self.deadline - time.monotonic())
        self.master.deadline = self.deadline - min(needed, _MOST_SET_ASIDE * left)

    def _mend(self, objective: MasterObjective, slack: Slack) -> None:
        """Try to bring a previous routing within reach of the bound that its prices give."""
        wanted = self.bound, self.bound + slack(self.bound, self.bound)
        volume = self.program.instance.volume
        reroute_greedily(self.master, objective, wanted, volume, self._add_cheapest)

    def _improve(
        self, objective: MasterObjective, slack: Slack, gap: float, warm_dual: Dual | None
    ) -> None:
        if not self.warm:
            least = _SEEDS_FOR_TREES if isinstance(self.columns, SourceColumns) else 0
            seed_columns(self.master, objective, partial(self._seed, objective), least)
        # Prices that cannot prove a routing that was mended for them would only mislead.
        mended = self.warm and len(objective.peak) > 1
        self._improve_by_simplex(objective, slack, gap, None if mended else warm_dual)

    def _make_do(self, objective: MasterObjective) -> None:
        """Go to the best point that needs no solver, since time has run out or one has failed."""
        master, instance = self.master, self.program.instance
        for bound, dual in self._seed_bounds:
            if bound > self.bound:
                self.bound, self.bound_dual = bound, dual
        if self.bound <= objective.floor:  # even prices give some bound
            self._raise_bound(master.dual_from(on_peak(objective), objective))
        if isinstance(self.columns, SourceColumns) and not master.is_split():
            # Seeding's trees soon beat ECMP, whose paths would take longer to list.
            before, restore = master.peak(objective), master.checkpoint()
            volumes = np.bincount(instance.src, instance.volume).astype(float)
            if np.isfinite(self.bound) and not master.has_variables[objective.peak].any():
                reroute_greedily(master, objective, (self.bound, self.bound), volumes, None)
            if master.peak(objective) > before:
                restore()
        if plain := ordinary_routing(master, objective, self.pricer):
            self._restart(plain)

    def _improve_by_simplex(
        self, objective: MasterObjective, slack: Slack, gap: float, dual: Dual | None
    ) -> None:
        master, round_ends = self.master, partial(self._round_ends, objective, slack)
        # A little weight on length keeps traffic off needless detours, and steadies prices.
        for weight in _TIE_WEIGHTS if gap else (0,):
            worth, length = weight * gap * master.magnitude(objective), master.activity()[-1]
            tied = replace(objective, tie=worth / length if length else 0)
            if round_ends(self.converge(tied, worth / _TIE_PRECISION, dual, round_ends)):
                return

    def _is_proven(self, objective: MasterObjective, slack: Slack) -> bool:
        peak, rounding = self.master.peak(objective), PRECISION * self.master.magnitude(objective)
        return peak - self.bound <= max(slack(peak, self.bound), rounding)

    def _round_ends(
        self, objective: MasterObjective, slack: Slack, dual: Dual | None = None
    ) -> bool:
        """Report a round; return whether the peak is proven, if need be by these duals."""
        if dual and not self._is_proven(objective, slack):
            self._raise_bound(dual)
        self._report(self._stage, self._sign * self.master.peak(objective), self._sign * self.bound)
        return self._is_proven(objective, slack)

    def _admits(self, objective: MasterObjective) -> bool:
        """Return whether the objective is a sum over classes that may be refused."""
        is_sum = len(objective.peak) == 1 and not self.master.has_variables[objective.peak].any()
        return is_sum and bool(self.optional.any())

    def _admission(self, objective: MasterObjective) -> Admission:
        return Admission(self.master, objective, self.optional)

    def _admit_on_shortest_paths(self, objective: MasterObjective) -> None:
        """Start from as much as fits on shortest paths, so that even the first point is a plan."""
        master, before = self.master, self.master.peak(objective)
        dual = master.dual_from(on_peak(objective), objective)
        priced = self.price(on_peak(objective))
        if dual and (bound := dual.offset + priced.total) > self.bound:
            self.bound, self.bound_dual = bound, dual

        def gained() -> bool:
            return master.meets(objective) and master.peak(objective) < before

        with self.split_by_path().undone_unless(gained):
            self._admit(objective, priced.routing)
        self._set_time_aside()

    def _admit(self, objective: MasterObjective, routing: Routing | None = None) -> None:
        """Go on from what fits of a routing, by default the present one, and what else has room."""
        if self.optional.any():
            admission = self._admission(objective)
            routing = admission.fitted(routing or Routing([], *self.columns.routing(spare=True)))
            if self._admits(objective):
                routing = admission.filled(routing, self.price)
            self._restart(routing)

    def _raise_bound(self, dual: Dual | None) -> None:
        """Raise the bound to what these prices prove, if that is more."""
        if dual and (bound := dual.offset + self.price(dual.prices).total) >= self.bound:
            self.bound, self.bound_dual = bound, dual

    def _lagrangian_bound(
        self, dual: Dual, objective: MasterObjective, enough: float
    ) -> tuple[float, bool]:
        """Return the bound that these duals give, and whether pricing under them added columns.

        None are added where the bound is already `enough`.
        """
        prices = np.append(dual.prices[:-1], dual.prices[-1] + objective.tie)
        priced = self.price(prices)
        bound = dual.offset + priced.total
        return bound, bound < enough and self.columns.extend(priced, prices)

    def _seed(self, objective: MasterObjective, prices: Floats) -> PricingResult:
        """Add the cheapest columns under prices on the peak rows, and note the bound they give."""
        priced, dual = self._add_cheapest(prices), self.master.dual_from(prices, objective)
        if dual and not self.master.means:  # the dual's prices are then a multiple of these
            scale = dual.prices.sum() / prices.sum()
            self._seed_bounds.append((dual.offset + scale * priced.total, dual))
        return priced

    def _add_cheapest(self, prices: Floats) -> PricingResult:
        priced = self.price(prices)
        self.columns.extend(priced, prices)
        return priced

    def _feature_prices(self, prices: Floats) -> Prices:
        """Return what prices on the rows come to on each feature."""
        system = self.master.system
        return {feature: prices @ system.terms[feature] for feature in system.features}

    def _report(self, stage: str, value: float, bound: float, *, quiet: bool = False) -> None:
        """Log a round and, unless `quiet`, tell the caller's progress function."""
        settings = replace(self.settings, progress=None) if quiet else self.settings
        report(settings, stage, value, bound, round=self._round, columns=len(self.master.weights))
