"""Column generation for many classes: first-order rounds, and the simplex method only to finish."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from ryu_sol.errors import TimeLimitError
from ryu_sol.model.settings import Settings
from ryu_sol.solver.colgen.columns import PathColumns
from ryu_sol.solver.colgen.first_order import FirstOrder
from ryu_sol.solver.colgen.generation import ColumnGeneration, Slack, has_many_alike
from ryu_sol.solver.colgen.objective import Dual, MasterObjective
from ryu_sol.solver.matrix.program import Program, Solution

_SPARSE_DEGREE = 3.2
"""With at most so many links a switch, paths are long and few links are tight at once.

Trees and the simplex method are then two to seven times as fast as paths and PDHG.
"""
_FEW_MATRICES = 4
"""Up to this many traffic matrices, a small network is quicker by the simplex method."""
_FINEST = 0.002
"""PDHG closes a gap this far. The simplex method is quicker for the digits that follow."""
_GAP_SPENT = 0.55
"""The rounds go on to this part of the gap, which leaves the rest for rounding."""
_MARGIN, _MOST_MARGIN, _INSIDE = 0.3, 0.003, 0.3
"""Earlier results are held with 0.3 gaps of room, at most 0.3%, and PDHG leaves 0.3 of that unused.

It then meets the limits by itself. Held exactly, hundreds of rows need the simplex method.
"""
_GAP_INSIDE = 0.2
"""Aiming inside the limits may cost this part of the gap."""
_ROOM_UNDER_LIMITS = 0.5
"""Shortening aims at this part of the way from the present peak to the highest that it may have."""
_SHORTENING_UNDER_LIMITS = 16
"""Length is only a preference, and proving it under tight limits can take longer than all else."""
_POLISHING = 24
"""Runs of steps, with no rounding, in which PDHG may come within the limits."""
_TIE, _ADMISSION_TIE, _TIE_FALL = 0.006, 0.12, 4
"""The first weight of length beside the objective, and by what it is divided once it has settled.

Admission starts higher, since it gets no rounds of its own for length afterwards.
"""
_SETTLED, _WORTH_BOUNDING = 3, 3
"""A weight has settled at a third of its worth. Within three gaps, a round also seeks a bound."""
_PATIENCE, _PROGRESS = 12, 0.9
"""The rounds end once this many in a row have not taken a tenth off the gap."""
_PATIENCE_UNDER_LIMITS = 30
"""Prices on limits swing for longer, and the simplex method is slowest there."""
_THINNING, _CHOICES_PER_ROW, _FEWEST_CHOICES = 4, 3, 300
"""Classes with a choice are thinned out by this factor at a time, down to a few per tight row."""
_MENDING_ROUNDS = 4
"""Rounds in which the classes that are left may make up for what thinning out has cost."""
_WARM_AIM = 0.3
"""A previous routing is brought to this part of the gap, so that PDHG ends well inside it."""
_WARM_ROUNDS, _ROUNDS_ON_OLD_BOUND = 8, 2
"""After two rounds the old bound is in doubt, and after eight it is quicker to start afresh."""
_DEAREST_PEAK = 5
"""Prices grow without end under a ceiling that is out of reach, so their sum is kept to this."""
_CROSSOVER_ROWS = 600
"""With more tight rows than this, a vertex takes longer to find than all the rest of the solve."""
_COSTLY_ROWS = 300
"""With more tight rows than this, and limits to meet, it takes about as long as the rest."""
_CROSSOVER_TIE = 0.1
"""At the crossover length counts this much less, so that what rounding added to the peak goes."""
_HEAVIEST, _CROWDED = 5, 2
"""Where classes have over twice this many columns each, a crossover is first tried on that many."""
_LENGTH_SPENT = 0.5
"""Length is brought within this part of its slack, which leaves the rest for rounding."""

_Round = tuple[float, Callable[[], None]]
"""A round's gap, with the tie, and the call that adds the columns that it found."""


def column_generation(
    program: Program, settings: Settings, deadline: float, start: Solution | None
) -> ColumnGeneration:
    """Return the kind of column generation that suits a program."""
    instance = program.instance
    meshed = instance.arc_count > _SPARSE_DEGREE * len(instance.network.nodes)
    refuses = (program.allowed & ~program.required).any()
    # Every traffic matrix has tight rows of its own, so even a small network has hundreds.
    varied = len(program.problem.matrices or ()) > _FEW_MATRICES and settings.gap >= _FINEST
    large = bool(meshed or refuses) if has_many_alike(program) else varied
    offsets = {goal.mean.offsets for goal in program.goals if goal.mean}
    large &= offsets.issuperset(program.variables)
    return (LargeGeneration if large else ColumnGeneration)(program, settings, deadline, start)


class LargeGeneration(ColumnGeneration):
    """For programs of many classes whose only variables are the fractions on paths."""

    columns: PathColumns
    _by_source = False
    _fractional = False
    """Whether the master is at a point of PDHG's, with too many columns for the simplex method."""
    _at_costly_vertex = False
    """Whether an objective took a long crossover, with length beside it. That is not repeated."""

    def __init__(
        self, program: Program, settings: Settings, deadline: float, start: Solution | None = None
    ) -> None:
        super().__init__(program, settings, deadline, start)
        if settings.gap >= _FINEST and not self.optional.any():
            self.margin = min(_MARGIN * settings.gap, _MOST_MARGIN)

    @cached_property
    def _method(self) -> FirstOrder:
        return FirstOrder(self.master, self.columns, self.margin * _INSIDE)

    def _mend(self, objective: MasterObjective, slack: Slack) -> None:
        """Minimise length under a ceiling just over the bound, from the prices that did so before.

        Where the ceiling is out of reach, the prices that rise give a better bound.
        """
        master, method = self.master, self._method
        room = slack(self.bound, self.bound)
        if len(master.limited_rows(objective)[0]) or master.means or not 0 < room < math.inf:
            super()._mend(objective, slack)
            return

        def aim() -> MasterObjective:
            ceiling = self.bound + _WARM_AIM * slack(self.bound, self.bound)
            tie = abs(self.bound) / master.activity()[-1]
            return replace(objective, ceiling=ceiling, tie=tie)

        known = np.zeros(len(objective.limits))
        known[objective.peak] = self.warm_duals[-1][objective.peak]
        method.resume(aim(), known)
        is_proven = partial(self._is_proven, objective, slack)
        for number in range(_WARM_ROUNDS):
            method.prices /= max(1, method.prices.sum() / _DEAREST_PEAK)
            before = method.prices.copy()
            _, add_columns = method.price(aim(), partial(self.price, varied=True))
            add_columns()
            method.step(aim())
            self._round, self._fractional = self._round + 1, True
            if not is_proven() and number >= _ROUNDS_ON_OLD_BOUND:
                self._raise_bound(
                    master.dual_from(np.maximum(method.prices - before, 0), objective)
                )
            if self._round_ends(objective, slack):
                self._finish(aim(), is_proven)
                return

    def _improve(
        self, objective: MasterObjective, slack: Slack, gap: float, warm_dual: Dual | None
    ) -> None:
        master, admits = self.master, self._admits(objective)
        before = master.peak(objective)

        def gained() -> bool:
            return master.meets(objective) and master.peak(objective) <= before

        def start_is_proven() -> bool:
            return before - self.bound <= slack(before, self.bound)

        def is_done() -> bool:
            is_valid = master.meets(objective)
            return start_is_proven() or (is_valid and self._is_proven(objective, slack))

        with self._undone_unless(gained):
            behind = (before - self.bound) / master.magnitude(objective) if warm_dual else math.inf
            self._method.begin(objective, behind, warm_dual)
            try:
                weight = _ADMISSION_TIE if admits else _TIE
                tied = self._close_gap(objective, slack, weight, start_is_proven)
                if not (admits or start_is_proven()):
                    self._polish(tied)
                if admits or not is_done():
                    self._finish(tied, partial(self._is_near, objective, slack, 1))
                    is_tight = self._method.tight_rows(tied) > _COSTLY_ROWS
                    self._at_costly_vertex = is_tight and self._is_under_limits(tied)
            except TimeLimitError:
                self._raise_bound(self._method.dual(objective))
                if not master.meets(objective):
                    self._admit(objective)
                raise
        if not self._round_ends(objective, slack):
            known = self.bound_dual if self.bound > objective.floor else None
            self._improve_by_simplex(objective, slack, gap, known)

    def split_few(self, objective: MasterObjective) -> None:
        if self._fractional:
            master = self.master
            most = master.peak(objective) + _FINEST * master.magnitude(objective)
            within = replace(objective, ceiling=min(most, objective.ceiling))
            with self.columns.undone_unless(partial(master.meets, within)):
                self._finish(objective, lambda: self._method.peak(objective) <= most)

    def shorten(self, objective: MasterObjective, slack: float, dual: Dual | None) -> Dual:
        master = self.master
        # For these, length was minimised beside the objective.
        if (self.optional.any() or master.means) and objective.tie:
            self.split_few(objective)
            if self.warm:
                self._admit(objective)
            return self.bound_dual
        if self._at_costly_vertex and not self._fractional:
            return self.bound_dual
        if master.peak(objective) > objective.floor:
            if dual and not self._fractional:
                bound, _ = self._lagrangian_bound(dual, objective, -math.inf)
                if master.value(objective) - bound <= slack:
                    return dual
            with self._undone_unless(partial(master.meets, objective)) as undone:
                self._shorten(objective, slack, dual)
            if not undone():
                return self._method.dual(objective)
            if self._is_under_limits(objective) and self._fractional:
                self._finish(objective, partial(master.meets, objective))
                return self.bound_dual
        self.split_few(replace(objective, tie=0) if objective.tie else objective)
        return self.converge(objective, slack)

    def _shorten(self, objective: MasterObjective, slack: float, dual: Dual | None) -> None:
        master, method = self.master, self._method
        # PDHG ends a little above its ceiling, so it aims at the present peak, not at the highest.
        # Under limits it gets some of the room between them, or the two could hardly both be met.
        peak, under_limits = master.peak(objective), self._is_under_limits(objective)
        room = _ROOM_UNDER_LIMITS * (objective.ceiling - peak) if under_limits else 0
        aim = replace(objective, ceiling=peak + room) if objective.tie else objective

        def is_near() -> bool:
            if objective.tie:
                return method.peak(aim) <= (aim.ceiling + objective.ceiling) / 2 + margin
            return method.peak(aim) - master.peak(aim) <= margin

        margin = _FINEST * master.magnitude(aim) / 2
        method.begin(aim, 0, dual or (self.bound_dual if objective.tie else None))
        most = _SHORTENING_UNDER_LIMITS if under_limits else None
        for gap, add_columns in islice(self._rounds(lambda: aim), most):
            self._report("shortening paths", master.value(aim), master.value(aim) - gap, quiet=True)
            if gap <= _LENGTH_SPENT * slack and is_near():
                break
            add_columns()
        self._polish(aim)
        if not under_limits or self._meets_limits(aim):
            self._finish(aim, is_near)

    def _close_gap(
        self, objective: MasterObjective, slack: Slack, weight: float, done: Callable[[], bool]
    ) -> MasterObjective:
        """Take rounds until the peak is near its bound; return the objective with its last tie."""
        master, method = self.master, self._method

        def tied() -> MasterObjective:
            length = master.activity()[-1] or math.inf
            return replace(objective, tie=weight * master.magnitude(objective) / length)

        for gap, add_columns in self._rounds(tied):
            peak, size = method.peak(objective), master.magnitude(objective)
            allowed = max(min(slack(peak, peak), size), _FINEST * size)
            method.aim_closer(objective, _GAP_INSIDE * allowed)
            if max(gap, weight * size) <= _WORTH_BOUNDING * allowed:
                self._raise_bound(method.dual(objective))
            self._round_ends(objective, slack)
            if self._is_near(objective, slack, _GAP_SPENT) or done():
                break
            if gap <= max(allowed, weight * size / 2) / _SETTLED:
                weight /= _TIE_FALL
            add_columns()
        return tied()

    def _polish(self, objective: MasterObjective, *, prices: bool = True) -> None:
        """Take further steps until the limits are met, with new paths if it `prices`."""
        for run in range(_POLISHING if self.margin else 0):
            if self._meets_limits(objective):
                break
            if prices and run % 2:
                self._method.price(objective, partial(self.price, varied=True), thin=False)[1]()
            self._method.step(objective)

    def _is_under_limits(self, objective: MasterObjective) -> bool:
        return bool(self.margin and len(self.master.limited_rows(objective)[0]))

    def _meets_limits(self, objective: MasterObjective) -> bool:
        return self.master.meets(replace(objective, ceiling=math.inf))

    @contextmanager
    def _undone_unless(self, valid: Callable[[], bool]) -> Iterator[Callable[[], bool]]:
        fractional = self._fractional
        with self.columns.undone_unless(valid) as undone:
            yield undone
        if undone():
            self._fractional = fractional

    def _is_near(self, objective: MasterObjective, slack: Slack, part: float) -> bool:
        """Return whether the peak, once the limits are met, will be within a part of its slack."""
        peak, finest = self._method.peak(objective), _FINEST * self.master.magnitude(objective)
        if self.bound <= objective.floor:
            return peak <= objective.floor
        return peak - self.bound <= max(part * slack(peak, self.bound), finest)

    def _rounds(
        self, objective: Callable[[], MasterObjective], widen: bool = True
    ) -> Iterator[_Round]:
        """Yield each round after its pricing, and then take its steps, while there is progress."""
        method, least, waited = self._method, math.inf, 0
        patience = _PATIENCE_UNDER_LIMITS if self._is_under_limits(objective()) else _PATIENCE
        while waited < patience:
            now = objective()
            bound, add_columns = method.price(now, partial(self.price, varied=True))
            gap = method.peak(now) + now.tie * self.master.activity()[-1] - bound
            yield gap, add_columns
            least, waited = (gap, 0) if 0 < gap < _PROGRESS * least else (least, waited + 1)
            method.step(objective())
            if widen:
                method.widen(now, stalled=waited > 1)
            self._round, self._fractional = self._round + 1, True

    def _finish(self, objective: MasterObjective, good: Callable[[], bool]) -> None:
        """Leave few classes split, while the point stays `good`, and meet the limits exactly."""
        master, method = self.master, self._method
        tight = method.tight_rows(objective)
        fewest, count = max(_FEWEST_CHOICES, _CHOICES_PER_ROW * tight), method.choices()
        keeps_limits = self._is_under_limits(objective) and self._meets_limits(objective)

        def kept() -> bool:  # so few columns might otherwise be unable to meet the limits
            return good() and (not keeps_limits or self._meets_limits(objective))

        if not (good() or keeps_limits) and (self.optional.any() or self._meets_limits(objective)):
            method.thin_out(fewest, method.leverage(objective))  # for the simplex method to go on
        while count > fewest and good():
            count = method.active = max(fewest, count // _THINNING)
            prices = method.prices.copy()
            with self.columns.undone_unless(kept) as undone:
                method.thin_out(count, method.leverage(objective))
                method.step(objective)
                rounds = self._rounds(lambda: objective, widen=False)
                for _, add_columns in islice(rounds, 0 if good() else _MENDING_ROUNDS):
                    if good():
                        break
                    add_columns()
                if keeps_limits and good():
                    self._polish(objective, prices=False)
            if undone():
                method.prices = prices
                break
        if keeps_limits and good():
            master.keep(np.flatnonzero(master.weights > 0))
        self._fractional = False
        self._admit(objective)
        if not (met := self._meets_limits(objective)) or tight <= _CROSSOVER_ROWS:
            ceiling, tie = master.peak(objective) if met else math.inf, objective.tie
            self._cross_over(replace(objective, ceiling=ceiling, tie=tie * _CROSSOVER_TIE))

    def _cross_over(self, objective: MasterObjective) -> None:
        """Move to a vertex: if classes have many columns each, first on only their heaviest."""
        master, method = self.master, self._method
        most = _CROWDED * _HEAVIEST * max(method.choices(), _FEWEST_CHOICES)
        if len(master.weights) > most and objective.ceiling < math.inf:
            with self.columns.undone_unless(partial(master.meets, objective)) as undone:
                method.keep_heaviest(_HEAVIEST)
                method.cross_over(objective)
            if not undone():
                return
        method.cross_over(objective)
