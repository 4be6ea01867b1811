"""A choice of paths for every bypass, and the loads that it gives under each failure."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ryu_sol.model.plan import Bypass, Share
from ryu_sol.network.arrays import Flags, Floats, Ints
from ryu_sol.paths.table import PathTable
from ryu_sol.solver.protection.failures import Block, Failures
from ryu_sol.solver.protection.subproblem import Cut

_NO_FLOW = 1e-8
"""A smaller fraction on an arc is the solver's rounding."""


@dataclass(frozen=True, eq=False)
class Bypasses:
    """Paths, owned by the bypasses of `failures`, whose fractions sum to 1 for each."""

    failures: Failures
    paths: PathTable
    fractions: Floats

    @classmethod
    def shortest(cls, failures: Failures) -> "Bypasses":
        """Return one path of fewest hops for each bypass."""
        paths, _ = failures.shortest(np.flatnonzero(failures.exists), failures.hop_costs)
        return cls(failures, paths, np.ones(len(paths)))

    def with_flows(self, bypasses: Ints, flows: Floats) -> "Bypasses":
        """Return it with some bypasses replaced by flows, a row of fractions by arc for each."""
        failures, left = self.failures, flows.copy()
        tables, fractions = [PathTable.of(failures.ends)], [np.zeros(0)]
        row_of = np.zeros(failures.count, int)
        row_of[bypasses] = np.arange(len(bypasses))
        while len(bypasses):  # each round empties an arc of each flow
            costs = np.where(left[row_of[bypasses]] > _NO_FLOW, failures.hop_costs, np.inf)
            paths, _ = failures.shortest(bypasses, costs)
            places = paths.spread(row_of[paths.owner]), paths.steps
            least = np.minimum.reduceat(left[places], paths.start[:-1])
            left[places] -= paths.spread(least)
            tables.append(paths)
            fractions.append(least)
            bypasses = paths.owner
        return self._with_paths(PathTable.joined(tables), np.concatenate(fractions))

    def with_those_of(self, other: "Bypasses", chosen: Flags) -> "Bypasses":
        """Return it with the chosen bypasses as they are in another."""
        taken = np.flatnonzero(chosen[other.paths.owner])
        return self._with_paths(other.paths.take(taken), other.fractions[taken])

    def with_planned(self, planned: Iterable[Bypass]) -> "Bypasses":
        """Return it with the paths of a plan's bypasses, as far as they may still be taken."""
        failures, instance = self.failures, self.failures.instance
        listed, fractions = [], []
        for link, src, avoid, shares in planned:
            arc = instance.network.arc_index.get((link, src))
            if arc is not None and avoid in failures.avoids:
                bypass = failures.avoids.index(avoid) * instance.arc_count + arc
                listed += [(bypass, share.path) for share in shares]
                fractions += [share.fraction for share in shares]
        paths = PathTable.of(failures.ends, listed)
        steps = np.split(paths.steps, paths.start[1:-1])
        valid = [
            at
            for at, owner in enumerate(paths.owner)
            if fractions[at] > 0
            and (steps[at] >= 0).all()
            and failures.usable(owner)[steps[at]].all()
        ]
        return self._with_paths(paths.take(np.array(valid, int)), np.array(fractions)[valid])

    def utilisation(self, block: Block, amounts: Floats) -> Floats:
        """Return the utilisation of each arc (columns) under each of a block's failures (rows)."""
        failures, (down, bypasses) = self.failures, block
        intact = np.bincount(failures.arc, amounts, down.shape[1])
        on_arcs, fractions = self._on_arcs, np.zeros((len(bypasses), len(intact)))
        for row, bypass in enumerate(bypasses):  # scipy takes far longer to index so few rows
            own = slice(*on_arcs.indptr[bypass : bypass + 2])
            fractions[row, on_arcs.indices[own]] = on_arcs.data[own]
        diverted = (down[:, failures.arc[bypasses]] * amounts[bypasses]) @ fractions
        return np.where(down, 0, (intact + diverted) / failures.capacities)

    def busiest(self, amounts: Floats) -> Cut:
        """Return the row that gives the utilisation of the busiest arc under the worst failure."""
        failures = self.failures
        intact = np.bincount(failures.arc, amounts) / failures.capacities
        arc, peak, in_use = int(intact.argmax()), intact.max(), np.zeros(failures.count, bool)
        for block in failures.blocks:
            if (utilisation := self.utilisation(block, amounts)).max() > peak:
                failure, arc = divmod(int(utilisation.argmax()), len(intact))
                peak, in_use = utilisation.max(), block.down[failure, failures.arc]
        lengths = (np.arange(len(intact)) == arc) / failures.capacities
        return Cut(lengths[failures.arc] + in_use * (self._on_arcs @ lengths), lengths)

    def planned(self) -> tuple[Bypass, ...]:
        """Return the bypasses as a plan holds them, each with its largest share first."""
        failures, shares = self.failures, dict[int, list[Share]]()
        for at in np.lexsort((-self.fractions, self.paths.owner)).tolist():
            share = Share(self.paths.path(at), float(self.fractions[at]))
            shares.setdefault(int(self.paths.owner[at]), []).append(share)
        arcs = [failures.instance.network.arcs[failures.arc[bypass]] for bypass in shares]
        return tuple(
            Bypass(arc.link, arc.src, failures.avoids[failures.cohort[bypass]], tuple(own))
            for arc, (bypass, own) in zip(arcs, shares.items(), strict=True)
        )

    @cached_property
    def _on_arcs(self) -> sparse.csr_array:
        """The fraction of each bypass (rows) on each arc."""
        paths, shape = self.paths, (self.failures.count, self.failures.instance.arc_count)
        places = paths.spread(paths.owner), paths.steps
        return sparse.csr_array((paths.spread(self.fractions), places), shape)

    def _with_paths(self, paths: PathTable, fractions: Floats) -> "Bypasses":
        kept = np.flatnonzero(~np.isin(self.paths.owner, paths.owner))
        whole = fractions / np.bincount(paths.owner, fractions)[paths.owner]
        joined = PathTable.joined([self.paths.take(kept), paths])
        return Bypasses(self.failures, joined, np.append(self.fractions[kept], whole))
