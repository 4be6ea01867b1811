"""Weighted max-min fairness, tier by tier."""

from dataclasses import replace

import numpy as np

from ryu_sol.model.problem import Fairness
from ryu_sol.paths.pricing.instance import Flags, Floats
from ryu_sol.solver.colgen.generation import ColumnGeneration
from ryu_sol.solver.colgen.master import MasterObjective
from ryu_sol.solver.matrix.linear import Admitted, Linear, Variable
from ryu_sol.solver.matrix.program import Goal, Program, Rows

EXACT_UP_TO = 200
"""A tier of more classes than this is raised in bands, as in SWAN."""

_BANDS = 12
_NARROWEST_BAND = 1.05
_CLOSE = 1e-6
_SPENT = 1e-7


class FairShares:
    """Raises the part of each class that is *granted*: admitted, and never taken back."""

    def __init__(self, program: Program) -> None:
        instance = program.instance
        count, self._volume = len(instance.classes), instance.volume
        self._granted = Variable(count, upper=1.0)
        granted = Linear.of(self._granted)
        self._each = Goal(granted * -1.0)
        self._total = Goal(granted.combined(-instance.volume[None]))
        self._admitted = Rows(granted - Linear.of(Admitted(count)), "fair share", soft=False)
        self.extended = replace(
            program,
            rows=(*program.rows, self._admitted),
            goals=(*program.goals, self._each, self._total),
        )
        """The program, with the rows that this needs."""
        self._settled = np.zeros(count)

    def level(self, generation: ColumnGeneration, asked: Fairness) -> None:
        """Give each tier, from the highest, its fair rates out of what those above have left."""
        instance = self.extended.instance
        weight, priority = instance.of_policy("weight"), instance.of_policy("priority")
        waiting = instance.members(asked.classes) & self.extended.allowed & (self._volume > 0)
        # What has no weight gets what the rest of its tier leaves.
        tiers = 2 * priority + (weight > 0)
        full_at = np.where(waiting, self._volume / np.where(weight > 0, weight, 1), 1)
        for tier in np.unique(tiers[waiting])[::-1]:
            rising = waiting & (tiers == tier)
            if rising.sum() <= EXACT_UP_TO:
                self._fill(generation, rising, full_at)
            else:
                self._fill_in_bands(generation, rising, full_at)
        generation.master.restrict(self._granted, self._settled, self._settled)

    def _fill(self, generation: ColumnGeneration, rising: Flags, full_at: Floats) -> None:
        """Raise a common level until a bottleneck stops some classes, and go on with the rest."""
        while rising.any():
            level, stopped = self._highest_level(generation, rising, full_at, _CLOSE / 10)
            stopped |= rising & (full_at <= level)
            self._settle(generation, stopped if stopped.any() else rising, level / full_at)
            rising = rising & ~stopped if stopped.any() else stopped

    def _fill_in_bands(self, generation: ColumnGeneration, rising: Flags, full_at: Floats) -> None:
        """Admit the most up to each level of a geometric series; what falls short stays there."""
        gap, highest = generation.settings.gap, full_at[rising].max()
        level, _ = self._highest_level(generation, rising, full_at, gap)
        self._settle(generation, rising, level / full_at)
        level = max(level, min(full_at[rising].min(), highest / 1e3))
        ratio = max(_NARROWEST_BAND, (highest / level) ** (1 / _BANDS))
        while (rising := rising & (self._settled < 1 - _CLOSE)).any():
            level *= ratio
            tops = np.where(rising, np.minimum(level / full_at, 1), self._settled)
            generation.master.restrict(self._granted, self._settled, tops)
            band = gap * (self._volume @ (tops - self._settled))
            generation.minimise(
                generation.objective(self._total), lambda *_, band=band: band, gap / 10, "sharing"
            )
            self._settle(generation, rising, tops)
            rising &= self._settled >= tops * (1 - _CLOSE)

    def _highest_level(
        self, generation: ColumnGeneration, rising: Flags, full_at: Floats, gap: float
    ) -> tuple[float, Flags]:
        """Return the highest level that all can reach at once, and the classes that cannot pass it.

        A level that is out of reach yields prices, and those a lower level to try: Newton's method.
        """
        rows, own = generation.span[self._each][rising], full_at[rising]
        level, stopped = float(own.max()), np.zeros(len(rising), bool)
        while level > 0:
            targets = np.minimum(level / own, 1)
            tops = np.maximum(self._settled, rising * np.minimum(level / full_at, 1))
            generation.master.restrict(self._granted, self._settled, tops)
            objective = MasterObjective(
                generation.limits, rows, targets, floor=-1.0, least_unit=1e-3
            )
            generation.minimise(objective, lambda peak, _: gap * abs(peak), gap, "sharing")
            reached, prices = -generation.master.peak(objective), generation.bound_dual.prices[rows]
            if reached >= 1 - 10 * gap - _CLOSE or not prices.any():
                break
            # A class whose every path has a price can gain only at the cost of another.
            on_resources = generation.bound_dual.prices.copy()
            on_resources[generation.span[self._admitted]] = 0
            stopped = rising & (
                generation.price(on_resources).costs > _CLOSE * (prices / own).max() * full_at
            )
            # What is left of a full bottleneck is rounding, and not to be shared out.
            whole = on_resources @ abs(generation.master.system.constant)
            budget = -generation.bound if -generation.bound > _SPENT * whole else 0
            level, tried = _level_costing(budget, prices, own), level
            if level > tried * (1 - _CLOSE):
                break
        return level, stopped

    def _settle(self, generation: ColumnGeneration, classes: Flags, most: Floats) -> None:
        granted = generation.master.values()[self._granted]
        self._settled[classes] = np.minimum(granted, most)[classes] * (1 - 1e-10)


def _level_costing(budget: float, prices: Floats, full_at: Floats) -> float:
    """Return the level at which the sum of price × min(level / full_at, 1) meets the budget."""
    order = np.argsort(full_at)
    corners, prices = full_at[order], prices[order]
    slopes = np.cumsum((prices / corners)[::-1])[::-1]
    costs = np.cumsum(prices) - prices + corners * slopes
    return float(np.interp(budget, np.append(0, costs), np.append(0, corners)))
