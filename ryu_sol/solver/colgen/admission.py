"""Greedy admission: which part of the traffic on given paths fits within the limits."""

import time
from collections.abc import Callable

import numpy as np

from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.objective import MasterObjective
from ryu_sol.solver.colgen.pricing import PricingResult, Routing
from ryu_sol.solver.matrix.linear import Matrix

_PASSES = 20
"""A pass gives out the room that the one before kept for paths that were then refused elsewhere."""
_DETOUR_ROUNDS = 6
"""Searches for ways round the full rows. Each fills a few more, and gains less than the last."""
_DETOUR_STEPS = 400_000
"""Each search tries the classes that gain most, up to about this many steps in their paths."""
_FULL = 1e-9
"""A row with less room than this part of its size is full, and a smaller fraction is nothing."""
_PROHIBITIVE = 1e3
"""The price of a full row, in times the whole objective, at which no class would cross it."""


class Admission:
    """Refuses and admits `optional` classes, for the limits of an objective, without a solver.

    Short paths go before long ones, and small classes before large. Variables keep their values.
    """

    def __init__(
        self, master: RestrictedMaster, objective: MasterObjective, optional: Flags
    ) -> None:
        self._master, self._objective, self._optional = master, objective, optional
        self._rows, self._sizes = master.limited_rows(objective)
        self._excess = (master.system - objective.limits)[self._rows] * (1 / self._sizes)

    def fitted(self, routing: Routing) -> Routing:
        """Return a routing less what does not fit."""
        paths, wanted = routing.paths(np.ones(len(self._optional), bool))
        loads = self._loads(paths, wanted)
        over = np.flatnonzero(loads > _FULL)
        if not len(over):
            return Routing([], paths, wanted)
        usage = _positive(self._excess[over].on(paths))
        crossing = self._optional[paths.owner] & (np.diff(usage.indptr) > 0) & (wanted > 0)
        contested = np.flatnonzero(crossing)
        volume = paths.instance.volume[paths.owner[contested]]
        contested = contested[np.lexsort((volume, paths.lengths[contested]))]
        usage, fractions = usage[:, contested], wanted.copy()
        room = usage @ wanted[contested] - loads[over]
        fractions[contested] = _in_order(usage, wanted[contested], room)
        kept = np.flatnonzero(~crossing | (fractions > 0))
        return Routing([], paths.take(kept), fractions[kept])

    def filled(self, routing: Routing, price: Callable[[Floats], PricingResult]) -> Routing:
        """Return a fitted routing, with refused traffic added where it fits and gains.

        The objective must have one row.
        """
        paths, fractions, optional = routing.listed, routing.fractions, self._optional
        loads, tables, parts = self._loads(paths, fractions), list[PathTable](), list[Floats]()
        refused = np.where(optional, 1.0 - np.bincount(paths.owner, fractions, len(optional)), 0)
        prices, objective = np.zeros(len(self._master.system)), self._objective
        prices[objective.peak] = 1 / objective.units
        prohibitive = _PROHIBITIVE * self._master.magnitude(objective) / self._sizes
        most = _DETOUR_STEPS * max(len(paths), 1) // max(len(paths.steps), len(paths), 1)
        for _ in range(_DETOUR_ROUNDS):
            if not (refused > _FULL).any() or (tables and time.monotonic() > self._master.deadline):
                break
            prices[self._rows] = prohibitive * (loads > -_FULL)
            priced = price(prices)
            gain = np.where(refused > _FULL, np.maximum(-priced.costs, 0) * refused, 0)
            if np.count_nonzero(gain) > most:
                gain[np.argpartition(-gain, most)[most:]] = 0
            found, _ = priced.routing.paths(gain > 0)
            found = found.take(np.lexsort((paths.instance.volume[found.owner], found.lengths)))
            usage = self._excess.on(found)
            taken = _in_order(_positive(usage), refused[found.owner], -loads)
            if not taken.any():
                break
            loads += usage @ taken
            refused[found.owner] -= taken
            tables.append(found.take(np.flatnonzero(taken)))
            parts.append(taken[taken > 0])
        if not tables:
            return routing
        # Only a class that gained can have one path twice.
        gained = np.isin(paths.owner, np.concatenate([table.owner for table in tables]))
        changed, merged = PathTable.joined([paths.take(np.flatnonzero(gained)), *tables]).distinct()
        shares = np.bincount(merged, np.concatenate([fractions[gained], *parts]))
        whole = PathTable.joined([paths.take(np.flatnonzero(~gained)), changed])
        return Routing([], whole, np.append(fractions[~gained], shares))

    def _loads(self, paths: PathTable, fractions: Floats) -> Floats:
        return self._excess.value(paths, fractions, self._master.values(), fractions)


def _positive(usage: Matrix) -> Matrix:
    """Return the entries that use a row up; what relieves one is not counted on."""
    return usage if usage.data.min(initial=0) >= 0 else usage.maximum(0)


def _in_order(usage: Matrix, wanted: Floats, room: Floats) -> Floats:
    """Return how much of each column fits in the rows' room, where earlier columns come first."""
    taken, waiting = np.zeros(len(wanted)), np.arange(len(wanted))
    for _ in range(_PASSES):
        left = wanted[waiting] - taken[waiting]
        hopeful = np.flatnonzero((left > _FULL) & ((room <= _FULL) @ usage == 0))
        if not len(hopeful):
            break
        usage, waiting, left = usage[:, hopeful], waiting[hopeful], left[hopeful]
        by_row = usage.tocsr()
        amounts = by_row.data * left[by_row.indices]
        total = np.append(0, np.cumsum(amounts))
        # What each entry finds free, had every earlier column in its row been given all it wants.
        free = np.repeat(room + total[by_row.indptr[:-1]], np.diff(by_row.indptr)) - total[:-1]
        short = np.flatnonzero((free < amounts) & (amounts > 0))
        part = np.ones(len(waiting))
        np.minimum.at(part, by_row.indices[short], np.maximum(free[short], 0) / amounts[short])
        taken[waiting] += part * left
        room = room - usage @ (part * left)
    return np.where(taken > _FULL, taken, 0)
