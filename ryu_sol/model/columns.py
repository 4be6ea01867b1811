"""Turning routings into the master's columns, and its weights back into paths."""

import numpy as np
from scipy import sparse

from ryu_sol.model.master import Master
from ryu_sol.model.pricer import Offer, Quote
from ryu_sol.model.program import Program
from ryu_sol.paths.pricing.instance import Flags, Floats, Ints
from ryu_sol.paths.pricing.table import PathTable


class PathColumns:
    """A column is one path of one class, or its rejection. Its tag is the path's number, or -1."""

    def __init__(self, program: Program, master: Master) -> None:
        self._program, self._master = program, master
        self._paths = PathTable.of(program.instance)

    def seed(self, offer: Offer) -> None:
        """Start from this routing."""
        paths, fractions = offer.paths(self._program.allowed)
        self._add(paths, fractions)
        admitted = np.bincount(paths.owner, fractions, len(self._program.allowed))
        optional = np.flatnonzero(self._program.allowed & ~self._program.required)
        nothing = sparse.csc_array((len(self._master.system), len(optional)))
        rejected = np.maximum(1 - admitted[optional], 0)
        self._master.add(nothing, optional, np.full(len(optional), -1), rejected)

    def extend(self, quote: Quote, prices: Floats) -> bool:
        """Add the quoted paths that beat their class's columns; return whether there are any."""
        better = _beats(quote.costs, self._master, prices)
        paths, _ = quote.offer.paths(better)
        self._add(paths, np.zeros(len(paths)))
        return len(paths) > 0

    def routing(self) -> tuple[PathTable, Floats]:
        """Return the paths that the master has, and their fractions."""
        real = self._master.tag >= 0
        return self._paths.take(self._master.tag[real]), self._master.weights[real]

    def _add(self, paths: PathTable, weights: Floats) -> None:
        tags = len(self._paths) + np.arange(len(paths))
        self._paths = PathTable.joined([self._paths, paths])
        self._master.add(self._master.system.on(paths), paths.owner, tags, weights)


class SourceColumns:
    """A column routes all the classes of one source node. Its tag is the number of its offer."""

    def __init__(self, program: Program, master: Master) -> None:
        self._program, self._master = program, master
        self._offers: dict[int, Offer] = {}

    def seed(self, offer: Offer) -> None:
        """Start from this routing."""
        self._add(offer, np.unique(self._program.instance.src), 1.0)

    def extend(self, quote: Quote, prices: Floats) -> bool:
        """Add the quoted trees that beat their source's columns; return whether there are any."""
        instance = self._program.instance
        paid = np.where(self._program.required, quote.costs, np.minimum(quote.costs, 0))
        totals = np.bincount(instance.src, paid, len(instance.network.nodes))
        better = np.flatnonzero(_beats(totals, self._master, prices))
        if len(better):
            self._add(quote.offer, better, 0.0)
        return len(better) > 0

    def routing(self) -> tuple[PathTable, Floats]:
        """Return the paths that carry traffic, and their fractions."""
        master, instance = self._master, self._program.instance
        tables, fractions = [], []
        for tag in np.unique(master.tag[master.weights > 0]):
            weights = np.zeros(len(instance.network.nodes))
            weights[master.group[master.tag == tag]] = master.weights[master.tag == tag]
            paths, parts = self._offers[tag].paths(weights[instance.src] > 0)
            tables.append(paths)
            fractions.append(parts * weights[instance.src[paths.owner]])
        paths, merged = PathTable.joined(tables).distinct()
        return paths, np.bincount(merged, np.concatenate(fractions), len(paths))

    def _add(self, offer: Offer, sources: Ints, weight: float) -> None:
        tag = max(self._offers, default=0) + 1
        self._offers = {old: self._offers[old] for old in np.unique(self._master.tag)}
        self._offers[tag] = offer
        usage = offer.usage(self._master.system)[:, sources]
        self._master.add(usage, sources, np.full(len(sources), tag), weight)


def _beats(costs: Floats, master: Master, prices: Floats) -> Flags:
    """Return the groups for which `costs` is below the price of every column that they have."""
    least = np.full(len(costs), np.inf)
    np.minimum.at(least, master.group, prices @ master.usage)
    least[np.isinf(least)] = np.nan
    return costs < least - 1e-9 * abs(least)
