"""Column generation: solve over the paths at hand, price all others, and repeat."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Flags, Floats, starts
from ryu_sol.network.instance import Instance
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.columns import PathColumns, SourceColumns
from ryu_sol.solver.colgen.master import Dual, MasterObjective, RestrictedMaster
from ryu_sol.solver.colgen.pricing import Pricer, Prices, PricingResult, Routing, usable_part
from ryu_sol.solver.colgen.warm_start import reroute_greedily
from ryu_sol.solver.matrix.linear import Linear, volume_load
from ryu_sol.solver.matrix.program import Cone, Goal, Program, Rows, Solution, Stop
from ryu_sol.solver.progress import log, report

PRECISION = 1e-8
"""Differences below this part of an objective's terms are rounding."""

TIE = "tie"
"""Among duals that are kept by name, the name of the price of length."""

_FEW_CLASSES = 600
"""Up to this many classes, a column for each path converges faster than one for each source."""
_SPARE_ROWS, _CLASSES_PER_OWN_ROW = 100, 4
"""Trees are dense columns once over a quarter of the classes have rows of their own."""
_SEED_STEEPNESS = 2.0, 3.5, 5.0, 6.5, 8.0, 9.5
"""How sharply each seeding round's prices grow with load: first spread widely, then fine-tune."""
_SEED_ROWS = 0.7
"""After seeding, rows within this part of the peak load are given to the master."""
_TIE_WEIGHTS = 3, 0.5, 0.05, 0
"""The weight of length beside the peak, in gaps. It falls until the bound can be proven."""
_TIE_PRECISION = 3
"""Each weight is solved to a third of its own worth, since the next one moves the optimum."""
_PATIENCE = 30
"""Rounds in a row that only activate rows, after which the master is taken to be cycling."""


def length_of(instance: Instance) -> Linear:
    """Return the sum of volume × hops, which breaks ties."""
    return Linear.of(volume_load(instance), instance.hops[None])


class ColumnGeneration:
    """The state of one solve. The rows are the program's, then its goals', then the length."""

    def __init__(
        self, program: Program, settings: Settings, deadline: float, start: Solution | None = None
    ) -> None:
        self.program, self.settings, self.deadline = program, settings, deadline
        self.length = Goal(length_of(program.instance))
        parts: list[Rows | Goal | Cone] = [*program.rows, *program.goals, self.length]
        first = starts(np.array([len(part.linear) for part in parts]))
        self.span = {part: np.arange(*first[at : at + 2]) for at, part in enumerate(parts)}
        system = Linear.stacked(part.linear for part in parts)
        self.limits = np.where(np.arange(len(system)) < first[len(program.rows)], 0, np.inf)
        self.master = RestrictedMaster(program, system, settings, deadline)
        self.pricer = Pricer(program)
        self.exact = True
        """Whether pricing has always found the very cheapest paths."""
        self.bound, self.bound_dual = -np.inf, Dual(np.zeros(len(system)), -np.inf)
        """The best bound on the peak last minimised, and the prices that give it."""
        self._rounds = 0
        self._labels = self._label_rows()
        self.warm_duals = (
            [self._by_row(named_duals) for named_duals in start.warm_duals] if start else []
        )
        self.warm = start is not None and 2 * len(start.paths) > program.allowed.sum()
        """Whether it starts from paths for most classes, which are then mended one by one."""
        by_source = self._many_alike() and not self.warm
        routing = self._first_routing(start, program.required if by_source else program.allowed)
        self.columns = (SourceColumns if by_source else PathColumns)(program, self.master, routing)

    def objective(self, goal: Goal) -> MasterObjective:
        """Return the master objective of minimising a goal within the present limits."""
        return MasterObjective(self.limits, self.span[goal])

    def minimise(
        self,
        objective: MasterObjective,
        slack: Callable[[float, float], float],
        gap: float,
        stage: str,
        warm_duals: Floats | None = None,
        sign: float = 1.0,
    ) -> Stop | None:
        """Lower the peak to within `slack(peak, bound)` of its bound, about `gap` of its size.

        Return what stopped that early, if anything did. Progress is reported times `sign`.
        """
        master = self.master
        self.bound, self.bound_dual = (
            objective.floor,
            Dual(np.zeros(len(self.limits)), objective.floor),
        )

        def proven(dual: Dual | None = None) -> bool:
            self._raise_bound(dual)
            peak = master.peak(objective)
            allowed = max(slack(peak, self.bound), PRECISION * master.magnitude(objective))
            return peak - self.bound <= allowed

        def round_ends(dual: Dual | None) -> bool:
            done = proven() or proven(dual)
            self._report(stage, sign * master.peak(objective), sign * self.bound)
            return done

        warm_dual = None if warm_duals is None else master.dual_from(warm_duals, objective)
        if proven(warm_dual):
            round_ends(None)
            return None
        try:
            self._seed_columns(objective)
            if warm_dual and self.warm and len(objective.peak) > 1:
                wanted = self.bound, self.bound + slack(self.bound, self.bound)
                reroute_greedily(
                    master, objective, wanted, self.program.instance.volume, self._add_cheapest
                )
                if round_ends(None):
                    return None
                warm_dual = None  # prices that cannot prove the mended routing would only mislead
            # A little weight on length keeps traffic off needless detours, and steadies prices.
            for weight in _TIE_WEIGHTS if gap else (0,):
                worth, length = weight * gap * master.magnitude(objective), master.activity()[-1]
                tied = replace(objective, tie=worth / length if length else 0)
                best = self.converge(tied, worth / _TIE_PRECISION, warm_dual, round_ends)
                if round_ends(best):
                    break
        except NoPlanError as error:
            # Even prices give some bound, and a solver's trouble need not lose the point at hand.
            self._raise_bound(master.dual_from(self._on_peak(objective, 1), objective))
            return backend.stop_reason(error)
        return None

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
            self._rounds += 1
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

    def price(self, prices: Floats) -> PricingResult:
        """Return the cheapest routing under prices on the rows."""
        priced = self.pricer.price(self._feature_prices(prices))
        self.exact &= priced.exact
        return priced

    def split_by_path(self) -> PathColumns:
        """Go on with a column for each path. The next solve then leaves few classes split."""
        if isinstance(self.columns, SourceColumns):
            routing = Routing([], *self.columns.routing(spare=False))
            self.master.keep(np.zeros(0, int))
            self.master.settled = False
            self.columns = PathColumns(self.program, self.master, routing)
        return self.columns

    def solution(self, spare: bool = False) -> Solution:
        """Return the present routing and variables, with the `spare` paths at hand if asked."""
        return Solution(*self.columns.routing(spare), self.master.values())

    def named_duals(self, dual: Dual) -> dict[str, float]:
        """Return prices by the names of their rows, which a later solve may share."""
        return {
            name: float(dual.prices[at]) for name, at in self._labels.items() if dual.prices[at]
        }

    def _by_row(self, named_duals: Mapping[str, float]) -> Floats:
        prices = np.zeros(len(self.limits))
        for name in named_duals.keys() & self._labels.keys():
            prices[self._labels[name]] = named_duals[name]
        return prices

    def _label_rows(self) -> dict[str, int]:
        named: list[tuple[Rows | Goal, str]] = [(rows, rows.label) for rows in self.program.rows]
        named += [(goal, f"goal {number}") for number, goal in enumerate(self.program.goals)]
        return {
            f"{kind} {place}": row
            for part, kind in named
            for place, row in zip(part.places or [""], self.span[part].tolist(), strict=False)
        }

    def _raise_bound(self, dual: Dual | None) -> None:
        """Raise the bound to what these prices prove, if that is more."""
        if dual and (bound := dual.offset + self.price(dual.prices).total) >= self.bound:
            self.bound, self.bound_dual = bound, dual

    def _on_peak(self, objective: MasterObjective, shares: Floats | float) -> Floats:
        prices = np.zeros(len(self.limits))
        prices[objective.peak] = shares / objective.units
        return prices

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

    def _add_cheapest(self, prices: Floats) -> PricingResult:
        priced = self.price(prices)
        self.columns.extend(priced, prices)
        return priced

    def _seed_columns(self, objective: MasterObjective) -> None:
        """Find first columns cheaply, with prices that grow exponentially with each row's load."""
        master, idle = self.master, self.master.system.constant[objective.peak] / objective.units
        loads = master.activity()[objective.peak] / objective.units
        if self.warm or len(loads) == 1 or master.has_variables[objective.peak].any():
            return
        if not (loads > idle).any():
            return
        for turn, steepness in enumerate(_SEED_STEEPNESS):
            backend.check_time(self.deadline)
            relative = (loads - loads.max()) / (abs(loads - idle).max() or 1)
            priced = self._add_cheapest(self._on_peak(objective, np.exp(steepness * relative)))
            reached = (
                priced.routing.usage(master.system).sum(axis=1)[objective.peak] / objective.units
                + idle
            )
            loads += (reached - loads) / (turn + 2)
        master.activate_peak_rows(objective, loads, abs(loads - idle).max() or 1, _SEED_ROWS)

    def _first_routing(self, start: Solution | None, wanted: Flags) -> Routing:
        """Return the start's paths, and a short one for each wanted class that has none."""
        program = self.program
        paths, fractions = usable_part(program, start)
        missing = wanted & (np.bincount(paths.owner, minlength=len(wanted)) == 0)
        if not missing.any():
            return Routing([], paths, fractions)
        prices = self.warm_duals[-1].copy() if self.warm_duals else np.zeros(len(self.limits))
        prices[-1] = start.warm_duals[-1].get(TIE, 1) if start and start.warm_duals else 1
        priced = Pricer(replace(program, required=missing, allowed=missing)).price(
            self._feature_prices(prices)
        )
        if lost := np.flatnonzero(missing & program.required & np.isinf(priced.costs)).tolist():
            names = [program.instance.classes[at].name for at in lost]
            raise InfeasibleError(f"no feasible plan: no path is open to class {names[0]}", names)
        if not len(paths) and (missing == program.required).all():
            return priced.routing
        added, _ = priced.routing.paths(missing)
        fractions = np.append(fractions, program.required[added.owner])
        return Routing([], PathTable.joined([paths, added]), fractions)

    def _feature_prices(self, prices: Floats) -> Prices:
        """Return what prices on the rows come to on each feature."""
        system = self.master.system
        return {feature: prices @ system.terms[feature] for feature in system.features}

    def _many_alike(self) -> bool:
        """Return whether to use a column for each source: many classes, few with their own rows."""
        count = int(self.program.allowed.sum())
        shared_rows = 2 * self.program.instance.element_count + _SPARE_ROWS
        return (
            count > _FEW_CLASSES and len(self.limits) < shared_rows + count / _CLASSES_PER_OWN_ROW
        )

    def _report(self, stage: str, value: float, bound: float, *, quiet: bool = False) -> None:
        """Log a round and, unless `quiet`, tell the caller's progress function."""
        settings = replace(self.settings, progress=None) if quiet else self.settings
        report(settings, stage, value, bound, round=self._rounds, columns=len(self.master.weights))
