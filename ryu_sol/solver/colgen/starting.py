"""Where column generation starts: its first routing, its first columns, and earlier duals."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ryu_sol.errors import InfeasibleError
from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.paths.table import PathTable
from ryu_sol.solver import backend
from ryu_sol.solver.colgen.master import RestrictedMaster
from ryu_sol.solver.colgen.objective import MasterObjective
from ryu_sol.solver.colgen.pricing import Pricer, Prices, PricingResult, Routing, usable_part
from ryu_sol.solver.matrix.program import Cone, Goal, Program, Rows, Solution

_SEED_STEEPNESS = 2.0, 3.5, 5.0, 6.5, 8.0, 9.5
"""How sharply each seeding round's prices grow with load: first spread widely, then fine-tune."""
_SEED_ROWS = 0.7
"""After seeding, rows within this part of the peak load are given to the master."""


class RowNames:
    """Turns prices by row into prices by name, which a later solve of a like program can use."""

    def __init__(self, program: Program, span: Mapping[Rows | Goal | Cone, Ints]) -> None:
        named: list[tuple[Rows | Goal, str]] = [(rows, rows.label) for rows in program.rows]
        named += [(goal, f"goal {number}") for number, goal in enumerate(program.goals)]
        self._count = sum(map(len, span.values()))
        self._rows = {
            f"{kind} {place}": row
            for part, kind in named
            for place, row in zip(part.places or [""], span[part].tolist(), strict=False)
        }

    def by_name(self, prices: Floats) -> dict[str, float]:
        """Return the prices that are not zero."""
        return {name: float(prices[row]) for name, row in self._rows.items() if prices[row]}

    def by_row(self, named: Mapping[str, float]) -> Floats:
        """Return a price for every row; names that the program does not have are left out."""
        prices = np.zeros(self._count)
        for name in named.keys() & self._rows.keys():
            prices[self._rows[name]] = named[name]
        return prices


def first_routing(
    program: Program, start: Solution | None, wanted: Flags, prices: Prices
) -> Routing:
    """Return the start's paths, and the cheapest one for each wanted class that has none."""
    paths, fractions = usable_part(program, start)
    missing = wanted & (np.bincount(paths.owner, minlength=len(wanted)) == 0)
    if not missing.any():
        return Routing([], paths, fractions)
    priced = Pricer(replace(program, required=missing, allowed=missing)).price(prices)
    if lost := np.flatnonzero(missing & program.required & np.isinf(priced.costs)).tolist():
        names = [program.instance.classes[at].name for at in lost]
        raise InfeasibleError(f"no feasible plan: no path is open to class {names[0]}", names)
    if not len(paths) and (missing == program.required).all():
        return priced.routing
    added, _ = priced.routing.paths(missing)
    fractions = np.append(fractions, program.required[added.owner])
    return Routing([], PathTable.joined([paths, added]), fractions)


def seed_columns(
    master: RestrictedMaster,
    objective: MasterObjective,
    add_cheapest: Callable[[Floats], PricingResult],
    least: int,
) -> None:
    """Find first columns cheaply, with prices that grow exponentially with each row's load.

    The `least` rounds are taken even after the deadline.
    """
    peak, units = objective.peak, objective.units
    idle, loads = master.system.constant[peak] / units, master.activity()[peak] / units
    if len(loads) == 1 or master.has_variables[peak].any() or not (loads > idle).any():
        return
    for turn, steepness in enumerate(_SEED_STEEPNESS):
        if turn >= least:
            backend.check_time(master.deadline)
        relative = (loads - loads.max()) / (abs(loads - idle).max() or 1)
        priced = add_cheapest(on_peak(objective, np.exp(steepness * relative)))
        reached = priced.routing.usage(master.system).sum(axis=1)[peak] / units + idle
        loads += (reached - loads) / (turn + 2)
    master.lazy_rows.activate_peak(objective, loads, abs(loads - idle).max() or 1, _SEED_ROWS)


def on_peak(objective: MasterObjective, shares: Floats | float = 1.0) -> Floats:
    """Return prices that fall on the objective's own rows alone."""
    prices = np.zeros(len(objective.limits))
    prices[objective.peak] = shares / objective.units
    return prices
