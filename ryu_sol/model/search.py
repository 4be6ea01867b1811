"""Column generation: solve over the paths at hand, price all others, and repeat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ryu_sol.model import backend
from ryu_sol.model.columns import PathColumns, SourceColumns
from ryu_sol.model.linear import Feature, Linear, Load
from ryu_sol.model.master import Aim, Dual, Master
from ryu_sol.model.pricer import Offer, Pricer, Quote, is_open
from ryu_sol.model.program import Goal, Program, Rows, Solution
from ryu_sol.model.settings import Progress, Settings
from ryu_sol.paths.pricing.instance import Floats, Instance, Ints
from ryu_sol.paths.pricing.table import PathTable, starts

PRECISION = 1e-8
"""Differences below this part of an objective's terms are rounding."""

_FEW_CLASSES = 600
_SPREADING_ROUNDS = 6


def length_of(instance: Instance) -> Linear:
    """Return the sum of volume × hops, which breaks ties."""
    return Linear.of(Load(instance.element_count, instance.volume), instance.hops[None])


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
        self.columns = (SourceColumns if self._by_source() else PathColumns)(program, self.master)
        self.exact = True
        """Whether pricing has always found the very cheapest paths."""
        self.bound, self.proof = -np.inf, Dual(np.zeros(len(system)), -np.inf)
        """The best bound on the peak last minimised, and the prices that give it."""
        self.columns.seed(self._first_offer(start))

    def aim(self, goal: Goal) -> Aim:
        """Return the aim of minimising a goal within the present limits."""
        return Aim(self.limits, self.span[goal])

    def minimise(
        self, aim: Aim, slack: Callable[[float, float], float], stage: str, first_slack: float
    ) -> None:
        """Lower the peak until it is within `slack(peak, bound)` of its bound."""
        self.bound, self.proof = aim.floor, Dual(np.zeros(len(self.limits)), aim.floor)
        if len(aim.peak) > 1 and not self.master.has_variables[aim.peak].any():
            self._spread(aim)

        def allowed() -> float:
            rounding = PRECISION * self.master.magnitude(aim)
            return max(slack(self.master.peak(aim), self.bound), rounding)

        def near() -> float:
            return 0.7 * max(allowed(), weight / 2 * first_slack * self.master.magnitude(aim))

        # A little weight on length keeps traffic off needless detours while the peak is sought.
        for weight in (2, 0.2, 0.02, 0):
            length = self.master.activity()[-1]
            tie = weight * first_slack * self.master.magnitude(aim) / length if length else 0
            dual = self.converge(replace(aim, tie=tie), near, stage)
            self.prove(dual)
            if self.master.peak(aim) - self.bound <= allowed():
                return

    def converge(self, aim: Aim, slack: Callable[[], float], stage: str) -> Dual:
        """Add columns until the aim is within `slack()` of a bound; return that bound's prices."""
        best, bound, before = None, -np.inf, np.inf
        while True:
            dual = self.master.solve(aim)
            value = self.master.peak(aim) + aim.tie * self.master.activity()[-1]
            if self.settings.progress:
                self.settings.progress(Progress(stage))
            if value < before - PRECISION * abs(value):
                self.master.drop_idle()
            before, grew = value, False
            # The master's prices swing widely, so those halfway to the best so far are tried too.
            for tried in [dual] if best is None else [best.towards(dual, 0.5), dual]:
                if best is not None and value - bound <= slack():
                    return best
                prices = self._with_tie(tried.prices, aim.tie)
                quote = self.quote(prices)
                if tried.offset + quote.total > bound:
                    best, bound = tried, tried.offset + quote.total
                if value - bound > slack():
                    grew |= self.columns.extend(quote, prices)
            stalled = not grew or self._stalled(value, bound)
            if value - bound <= slack() or stalled:
                return best or dual

    def prove(self, dual: Dual) -> None:
        """Raise the bound to what these prices prove, if that is more."""
        bound = dual.offset + self.quote(dual.prices).total
        if bound >= self.bound:
            self.bound, self.proof = bound, dual

    def quote(self, prices: Floats) -> Quote:
        """Return the cheapest routing under prices on the rows."""
        quote = self.pricer.quote(self._by_feature(prices))
        self.exact &= quote.exact
        return quote

    def solution(self) -> Solution:
        """Return the present routing and variables."""
        return Solution(*self.columns.routing(), self.master.values())

    def _stalled(self, value: float, bound: float) -> bool:
        history = self.__dict__.setdefault("_history", [])
        history.append((value, bound))
        return len(history) > 30 and history[-30] == history[-1]

    def _spread(self, aim: Aim) -> None:
        """Find first columns cheaply, with prices that grow exponentially with each row's load."""
        master = self.master
        if not (master.activity()[aim.peak] > master.system.constant[aim.peak]).any():
            return
        units = np.broadcast_to(aim.units, len(aim.peak))
        loads = master.activity()[aim.peak] / units
        for round_ in range(_SPREADING_ROUNDS):
            backend.check_time(self.deadline)
            size = abs(loads - master.system.constant[aim.peak] / units).max()
            shares = np.exp((2 + 1.5 * round_) * (loads - loads.max()) / size)
            prices = np.zeros(len(self.limits))
            prices[aim.peak] = shares / shares.sum() / units
            quote = self.quote(prices)
            offset = float(prices @ master.system.constant)
            if offset + quote.total > self.bound:
                self.bound, self.proof = offset + quote.total, Dual(prices, offset)
            self.columns.extend(quote, prices)
            reached = quote.offer.usage(master.system).sum(axis=1) + master.system.constant
            loads += (reached[aim.peak] / units - loads) / (round_ + 2)

    def _first_offer(self, start: Solution | None) -> Offer:
        """Return the start's paths, with shortest ones for what it leaves unrouted."""
        program = self.program
        paths, fractions = PathTable.of(program.instance), np.zeros(0)
        if start is not None:
            usable = is_open(program, start.paths)
            if program.pool is not None:
                usable &= program.pool.find(start.paths) >= 0
            paths, fractions = start.paths, start.fractions
            if not usable.all():
                paths, fractions = paths.take(np.flatnonzero(usable)), fractions[usable]
        routed = np.bincount(paths.owner, fractions, len(program.allowed))
        missing = program.required & (routed <= 0)
        whole = np.where(program.required & ~missing, routed, np.maximum(routed, 1))
        fractions = fractions / whole[paths.owner]
        if not missing.any():
            return Offer([], paths, fractions)
        quote = self.quote(self._with_tie(np.zeros(len(self.limits)), 1))
        require_paths(program, np.flatnonzero(missing & np.isinf(quote.costs)))
        if not len(paths):
            return quote.offer
        added, whole = quote.offer.paths(missing)
        paths, merged = PathTable.joined([paths, added]).distinct()
        return Offer([], paths, np.bincount(merged, np.append(fractions, whole)))

    def _by_source(self) -> bool:
        """Return whether classes are many and alike enough to share columns."""
        count, system = int(self.program.allowed.sum()), self.master.system
        own_rows = len(system) > 2 * self.program.instance.element_count + count / 4 + 100
        return count > _FEW_CLASSES and not own_rows

    def _by_feature(self, prices: Floats) -> dict[Feature, Floats]:
        system = self.master.system
        return {feature: prices @ system.terms[feature] for feature in system.features}

    @staticmethod
    def _with_tie(prices: Floats, tie: float) -> Floats:
        return np.append(prices[:-1], prices[-1] + tie)


def require_paths(program: Program, stranded: Ints) -> None:
    """Refuse a program in which these classes must be routed, but have no path."""
    from ryu_sol.errors import InfeasibleError

    if len(stranded):
        names = [program.instance.classes[index].name for index in stranded]
        raise InfeasibleError(f"no path is open to {', '.join(names[:5])}", names)
