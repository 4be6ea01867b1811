"""Column generation: solve over the paths at hand, price all others, and repeat."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError, NoPlanError, TimeLimitError
from ryu_sol.model.settings import Progress, Settings
from ryu_sol.paths.pricing.instance import Flags, Floats, Instance
from ryu_sol.paths.pricing.table import PathTable, starts
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.columns import PathColumns, SourceColumns
from ryu_sol.solver.colgen.master import Aim, Dual, Master
from ryu_sol.solver.colgen.pricing import Offer, Pricer, Prices, Quote, usable_part
from ryu_sol.solver.colgen.warm_start import relieve
from ryu_sol.solver.matrix.linear import Linear, volume_load
from ryu_sol.solver.matrix.program import Goal, Program, Rows, Solution

PRECISION = 1e-8
"""Differences below this part of an objective's terms are rounding."""

TIE = "tie"
"""In a hint, the name of the price of length."""

_FEW_CLASSES = 600
_SPREADING_ROUNDS = 6
_TIE_WEIGHTS = 3, 0.5, 0.05, 0
_PATIENCE = 30


def length_of(instance: Instance) -> Linear:
    """Return the sum of volume × hops, which breaks ties."""
    return Linear.of(volume_load(instance), instance.hops[None])


class Search:
    """The state of one solve. The rows are the program's, then its goals', then the length."""

    def __init__(
        self, program: Program, settings: Settings, deadline: float, start: Solution | None = None
    ) -> None:
        self.program, self.settings, self.deadline = program, settings, deadline
        self.length = Goal(length_of(program.instance))
        parts: list[Rows | Goal] = [*program.rows, *program.goals, self.length]
        first = starts(np.array([len(part.linear) for part in parts]))
        self.span = {part: np.arange(*first[at : at + 2]) for at, part in enumerate(parts)}
        system = Linear.stacked(part.linear for part in parts)
        self.limits = np.where(np.arange(len(system)) < first[len(program.rows)], 0, np.inf)
        self.master = Master(program, system, settings.solver, deadline)
        self.pricer = Pricer(program)
        self.exact = True
        """Whether pricing has always found the very cheapest paths."""
        self.bound, self.proof = -np.inf, Dual(np.zeros(len(system)), -np.inf)
        """The best bound on the peak last minimised, and the prices that give it."""
        self._labels = self._label_rows()
        self.hints = [self._by_row(hint) for hint in start.hints] if start else []
        self.warm = start is not None and 2 * len(start.paths) > program.allowed.sum()
        """Whether it starts from paths for most classes, which are then mended one by one."""
        by_source = self._many_alike() and not self.warm
        offer = self._first_offer(start, program.required if by_source else program.allowed)
        self.columns = (SourceColumns if by_source else PathColumns)(program, self.master, offer)

    def aim(self, goal: Goal) -> Aim:
        """Return the aim of minimising a goal within the present limits."""
        return Aim(self.limits, self.span[goal])

    def minimise(
        self,
        aim: Aim,
        slack: Callable[[float, float], float],
        gap: float,
        stage: str,
        hint: Floats | None = None,
    ) -> None:
        """Lower the peak to within `slack(peak, bound)` of its bound, about `gap` of its size."""
        master = self.master
        self.bound, self.proof = aim.floor, Dual(np.zeros(len(self.limits)), aim.floor)

        def proven(dual: Dual | None = None) -> bool:
            self._prove(dual)
            peak = master.peak(aim)
            self._report(stage, peak, self.bound)
            allowed = max(slack(peak, self.bound), PRECISION * master.magnitude(aim))
            return master.meets_cones and peak - self.bound <= allowed

        hinted = None if hint is None else master.dual_from(hint, aim)
        if proven(hinted):
            return
        try:
            self._spread(aim)
            if hinted and self.warm and len(aim.peak) > 1:
                wanted = self.bound, self.bound + slack(self.bound, self.bound)
                relieve(master, aim, wanted, self.program.instance.volume, self._add_cheapest)
                if proven():
                    return
                hinted = None  # prices that cannot prove the mended routing would only mislead
            # A little weight on length keeps traffic off needless detours, and steadies prices.
            for weight in _TIE_WEIGHTS if gap else (0,):
                worth, length = weight * gap * master.magnitude(aim), master.activity()[-1]
                tied = replace(aim, tie=worth / length if length else 0)
                best = self.converge(tied, worth / 3, hinted, lambda d: proven() or proven(d))
                if proven() or proven(best):
                    return
        except NoPlanError as error:
            # Even prices give some bound, and a solver's trouble need not lose the point at hand.
            self._prove(master.dual_from(self._on_peak(aim, 1), aim))
            if isinstance(error, TimeLimitError) or not master.meets_cones:
                raise

    def converge(
        self,
        aim: Aim,
        slack: float,
        best: Dual | None = None,
        done: Callable[[Dual], bool] = lambda _: False,
    ) -> Dual:
        """Add columns until the aim is within `slack` of a bound; return that bound's prices."""
        master, bound, before, stuck = self.master, -np.inf, np.inf, 0
        if best:
            bound, _ = self._explore(best, aim, master.value(aim) - slack)
            if master.settled and master.value(aim) - bound <= slack:
                return best
        while stuck < _PATIENCE:
            dual, value = master.solve(aim)
            if done(dual):
                return dual
            rounding, grew = PRECISION * master.magnitude(aim) / 2, False
            if (
                master.settled and value < before - rounding
            ):  # so columns cannot go and come forever
                master.drop_idle()
                before = value
            enough = value - max(slack, rounding)
            # The master's prices swing widely, so those halfway to the best so far come first.
            for tried in (best.halfway_to(dual), dual) if best else (dual,):
                if bound < enough:
                    found, added = self._explore(tried, aim, enough)
                    grew |= added
                    if found > bound:
                        best, bound = tried, found
            if master.settled and (bound >= enough or not grew):
                break
            stuck = 0 if grew else stuck + 1
        return best or dual

    def quote(self, prices: Floats) -> Quote:
        """Return the cheapest routing under prices on the rows."""
        quote = self.pricer.quote(self._spent(prices))
        self.exact &= quote.exact
        return quote

    def split_by_path(self) -> PathColumns:
        """Go on with a column for each path. The next solve then leaves few classes split."""
        if isinstance(self.columns, SourceColumns):
            offer = Offer([], *self.columns.routing(spare=False))
            self.master.keep(np.zeros(0, int))
            self.master.settled = False
            self.columns = PathColumns(self.program, self.master, offer)
        return self.columns

    def solution(self, spare: bool = False) -> Solution:
        """Return the present routing and variables, with the `spare` paths at hand if asked."""
        return Solution(*self.columns.routing(spare), self.master.values())

    def hint(self, dual: Dual) -> dict[str, float]:
        """Return prices by the names of their rows, which a later solve may share."""
        return {
            name: float(dual.prices[at]) for name, at in self._labels.items() if dual.prices[at]
        }

    def _by_row(self, hint: Mapping[str, float]) -> Floats:
        prices = np.zeros(len(self.limits))
        for name in hint.keys() & self._labels.keys():
            prices[self._labels[name]] = hint[name]
        return prices

    def _label_rows(self) -> dict[str, int]:
        named: list[tuple[Rows | Goal, str]] = [(rows, rows.label) for rows in self.program.rows]
        named += [(goal, f"goal {number}") for number, goal in enumerate(self.program.goals)]
        return {
            f"{kind} {place}": row
            for part, kind in named
            for place, row in zip(part.places or [""], self.span[part].tolist(), strict=False)
        }

    def _prove(self, dual: Dual | None) -> None:
        """Raise the bound to what these prices prove, if that is more."""
        if dual and (bound := dual.offset + self.quote(dual.prices).total) >= self.bound:
            self.bound, self.proof = bound, dual

    def _on_peak(self, aim: Aim, shares: Floats | float) -> Floats:
        prices = np.zeros(len(self.limits))
        prices[aim.peak] = shares / aim.units
        return prices

    def _explore(self, dual: Dual, aim: Aim, enough: float) -> tuple[float, bool]:
        """Return the bound of these prices and, unless that is enough, whether they add columns."""
        prices = np.append(dual.prices[:-1], dual.prices[-1] + aim.tie)
        quote = self.quote(prices)
        bound = dual.offset + quote.total
        return bound, bound < enough and self.columns.extend(quote, prices)

    def _add_cheapest(self, prices: Floats) -> Quote:
        quote = self.quote(prices)
        self.columns.extend(quote, prices)
        return quote

    def _spread(self, aim: Aim) -> None:
        """Find first columns cheaply, with prices that grow exponentially with each row's load."""
        master, idle = self.master, self.master.system.constant[aim.peak] / aim.units
        loads = master.activity()[aim.peak] / aim.units
        if self.warm or len(loads) == 1 or master.has_variables[aim.peak].any():
            return
        if not (loads > idle).any():
            return
        for turn in range(_SPREADING_ROUNDS):
            backend.check_time(self.deadline)
            relative = (loads - loads.max()) / abs(loads - idle).max()
            quote = self._add_cheapest(self._on_peak(aim, np.exp((2 + 1.5 * turn) * relative)))
            reached = quote.offer.usage(master.system).sum(axis=1)[aim.peak] / aim.units + idle
            loads += (reached - loads) / (turn + 2)
        master.watch_peak(aim, loads, abs(loads - idle).max(), within=0.7)

    def _first_offer(self, start: Solution | None, wanted: Flags) -> Offer:
        """Return the start's paths, and a short one for each wanted class that has none."""
        program = self.program
        paths, fractions = usable_part(program, start)
        missing = wanted & (np.bincount(paths.owner, minlength=len(wanted)) == 0)
        if not missing.any():
            return Offer([], paths, fractions)
        prices = self.hints[-1].copy() if self.hints else np.zeros(len(self.limits))
        prices[-1] = start.hints[-1].get(TIE, 1) if start and start.hints else 1
        quote = Pricer(replace(program, required=missing, allowed=missing)).quote(
            self._spent(prices)
        )
        if lost := np.flatnonzero(missing & program.required & np.isinf(quote.costs)).tolist():
            names = [program.instance.classes[at].name for at in lost]
            raise InfeasibleError(f"no feasible plan: no path is open to class {names[0]}", names)
        if not len(paths) and (missing == program.required).all():
            return quote.offer
        added, _ = quote.offer.paths(missing)
        fractions = np.append(fractions, program.required[added.owner])
        return Offer([], PathTable.joined([paths, added]), fractions)

    def _spent(self, prices: Floats) -> Prices:
        """Return what prices on the rows come to on each feature."""
        system = self.master.system
        return {feature: prices @ system.terms[feature] for feature in system.features}

    def _many_alike(self) -> bool:
        """Return whether the classes are many, and few of them have rows of their own."""
        count = int(self.program.allowed.sum())
        shared_rows = 2 * self.program.instance.element_count + 100
        return count > _FEW_CLASSES and len(self.limits) < shared_rows + count / 4

    def _report(self, stage: str, peak: float, bound: float) -> None:
        if self.settings.progress:
            known = [abs(figure) if np.isfinite(figure) else None for figure in (peak, bound)]
            self.settings.progress(Progress(stage, *known))
