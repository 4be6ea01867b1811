"""The paths at hand for each class, with the classes that have the same choices bundled.

Moving a class from its key path to another sends traffic round a cycle of links. On a backbone,
hundreds of classes share each cycle. An LP with one column for all of them is many times smaller,
and one pivot moves them all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ryu_sol.network.arrays import Flags, Floats, Ints, starts
from ryu_sol.paths.table import PathTable, mixed
from ryu_sol.solver.matrix.linear import Admitted, Linear, Load, Matrix

Hashes = NDArray[np.uint64]

_IDLE_SOLVES = 6
"""A path that this many solves have not used may be dropped; pricing can find it again."""
_SPARE_ROOM = 1.5
"""The arrays of the paths' usage are made this many times as long as they must be."""
_ENTERING_CYCLES = 100
"""New cycles in a round. Each one splits bundles, so more would make the LP large."""
_DUST, _LEAST_SHARE = 1e-11, 1e-8
"""A share below the first is rounding, and one below the second is not worth a route."""


class Bundles(NamedTuple):
    """The moves of classes off their key paths, and the LP's columns that stand for them."""

    moves: Ints
    """The paths that are not keys, class by class."""
    column: Ints
    """The column of each move."""
    interval: tuple[Floats, Floats]
    """Where each move's class begins and ends, with its bundle laid out from 0 to 1."""
    bundle: Ints
    """The bundle of each column, in rising order."""
    leader: Ints
    """One of the paths of each column."""
    changes: Matrix
    """What each column adds to each row, if the whole bundle takes it."""


class Choices:
    """Each class's paths, and its share on each. The heaviest path of a class is its key.

    A class that may get more than its least fraction also has a refusal, which is never its key.
    """

    def __init__(self, rows: Linear, paths: PathTable, shares: Floats, usage: Matrix) -> None:
        self._rows, instance = rows, paths.instance
        self._unit = np.where(instance.volume > 0, instance.volume, 1)
        self._kind = _kinds(rows, self._unit)
        self._tables, self.owner, self.usage = [paths], paths.owner, usage
        self._buffers: tuple[Floats, Ints] | None = None
        self._hash, self.shares = _hashes(paths), shares
        self.refusal: Flags = np.zeros(len(paths), bool)
        self.basic: Flags = shares > 0
        """The paths that were in the last basis, from which the next solve starts."""
        self._alive, self._idle = np.ones(len(paths), bool), np.zeros(len(paths), int)
        self._key = np.full(len(self._unit), -1)
        self._choose_keys(np.arange(len(paths)))

    def __len__(self) -> int:
        return int(np.count_nonzero(self._alive))

    def routing(self, amounts: Floats) -> Callable[[], tuple[PathTable, Floats]]:
        """Return a call that lists the paths now in use, and these amounts' fractions on them."""
        tables, shares = self._tables, np.where(self.shares > _LEAST_SHARE, self.shares, 0)
        used = np.flatnonzero((shares > 0) & ~self.refusal & (amounts > 0)[self.owner])
        owner = self.owner[used]
        fractions = shares[used] * amounts[owner] / np.bincount(self.owner, shares)[owner]
        return lambda: (PathTable.joined(tables).take(used), fractions)

    def add(self, paths: PathTable, gains: Floats, is_new: Callable[[Matrix, Ints], Flags]) -> bool:
        """Add the paths round the cycles on which their classes gain most; return if there are any.

        `is_new` is given the usage and the classes of the paths, and tells which are not at hand.
        """
        hashes = _hashes(paths)
        cycles = hashes - self._hash[self._key[paths.owner]] + self._kind[paths.owner]
        cycle = np.unique(cycles, return_inverse=True)[1]
        if len(worth := np.bincount(cycle, gains[paths.owner])) > _ENTERING_CYCLES:
            kept = np.flatnonzero(np.isin(cycle, np.argsort(-worth)[:_ENTERING_CYCLES]))
            paths, hashes = paths.take(kept), hashes[kept]
        usage = self._rows.on(paths)
        if len(new := np.flatnonzero(is_new(usage, paths.owner))) < len(paths):
            paths, usage, hashes = paths.take(new), usage[:, new], hashes[new]
        self._append(paths, usage, hashes, refusal=False)
        return len(new) > 0

    def add_refusals(self, classes: Ints) -> None:
        """Give these classes a refusal. Each is then a bundle of its own."""
        start, steps = np.zeros(len(classes) + 1, int), np.zeros(0, np.int32)
        empty = PathTable(self._tables[0].instance, classes, start, steps)
        nothing = sparse.csc_array((len(self._rows), len(classes)))
        self._append(empty, nothing, mixed(~classes), refusal=True)

    def drop_idle(self) -> None:
        """Forget the paths that the last few solves had no use for."""
        self._alive &= (self._idle < _IDLE_SOLVES) | self.refusal
        self._alive[self._key[self._key >= 0]] = True
        if 2 * len(self) < len(self._alive):
            kept = np.flatnonzero(self._alive)
            self._key = np.where(self._key < 0, -1, np.searchsorted(kept, self._key))
            self._tables = [PathTable.joined(self._tables).take(kept)]
            self.usage, self._buffers = self.usage[:, kept], None
            for name in "owner", "shares", "refusal", "basic", "_hash", "_alive", "_idle":
                setattr(self, name, getattr(self, name)[kept])

    def on_keys(self, amounts: Floats) -> Floats:
        """Return what these fractions of the classes add to each row, all on their key paths."""
        weights, has_key = np.zeros(len(self.owner)), self._key >= 0
        weights[self._key[has_key]] = amounts[has_key]
        return self.usage @ weights

    def least_paid(self, prices: Floats) -> Floats:
        """Return the price of each class's cheapest path at hand, or 0 if it has none."""
        least = np.where(self._key < 0, 0, np.inf)
        usable = self._alive & ~self.refusal
        np.minimum.at(least, self.owner, np.where(usable, prices @ self.usage, np.inf))
        return least

    def bundled(self, amounts: Floats) -> Bundles:
        """Return the columns for routing these fractions of the classes."""
        movable = self._alive & (amounts > 0)[self.owner]
        movable[self._key[self._key >= 0]] = False
        moves = np.flatnonzero(movable)
        cycles = mixed(self._hash[moves] - self._hash[self._key[self.owner[moves]]])
        order = np.argsort((self.owner[moves].astype(np.uint64) << 32) | (cycles >> 32))
        moves, cycles = moves[order], cycles[order]
        is_first = np.diff(self.owner[moves], prepend=-1) > 0
        first, member = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        classes = self.owner[moves[first]]
        choices = np.add.reduceat(cycles, first) + self._kind[classes]
        _, leading, bundle = np.unique(choices, return_index=True, return_inverse=True)
        widths = np.diff(first, append=len(moves))[leading]
        column = starts(widths)[bundle[member]] + np.arange(len(moves)) - first[member]
        leader = np.zeros(widths.sum(), int)
        leader[column] = moves

        mass = (amounts * self._unit)[classes]
        total = np.bincount(bundle, mass, len(leading))
        begin, end = _intervals(mass / total[bundle], bundle)
        of_column, owner = np.repeat(np.arange(len(widths)), widths), self.owner[leader]
        changes = self.usage[:, leader] - self.usage[:, self._key[owner]]
        changes.data *= np.repeat(total[of_column] / self._unit[owner], np.diff(changes.indptr))
        return Bundles(moves, column, (begin[member], end[member]), of_column, leader, changes)

    def move(self, bundles: Bundles, taken: Floats, basic: Flags) -> None:
        """Send the part `taken` of each bundle by each column, splitting few of its classes."""
        moves, column, (begin, end) = bundles[:3]
        lower, upper = (edge[column] for edge in _intervals(taken, bundles.bundle))
        overlap = np.minimum(end, upper) - np.maximum(begin, lower)
        moved = np.clip(overlap / np.maximum(end - begin, np.finfo(float).tiny), 0, 1)
        moved[moved < _DUST] = 0
        owner = self.owner[moves]
        away = np.bincount(owner, moved, len(self._key))
        classes = owner[np.diff(owner, prepend=-1) > 0]
        keys, stays = self._key[classes], away < 1 - _DUST
        self.shares[moves] = moved / np.where(stays | (away == 0), 1, away)[owner]
        self.shares[keys] = np.where(stays, 1 - away, 0)[classes]
        self.basic = self.shares > 0
        self.basic[bundles.leader[basic & (taken == 0)]] = True
        self._idle = np.where(self.shares > 0, 0, self._idle + 1)
        self._idle[moves[basic[column]]] = self._idle[keys] = 0
        self._choose_keys(np.append(keys[away[classes] > 0], moves[moved > 0]))

    def _choose_keys(self, among: Ints) -> None:
        among = among[~self.refusal[among]]
        among = among[np.argsort(self.shares[among], kind="stable")]
        self._key[self.owner[among]] = among  # the last, and so the heaviest, stays

    def _append(self, paths: PathTable, usage: Matrix, hashes: Hashes, *, refusal: bool) -> None:
        count = len(paths)
        self._tables = [*self._tables, paths]
        self._extend_usage(usage)
        self.owner, self._hash = np.append(self.owner, paths.owner), np.append(self._hash, hashes)
        self.refusal = np.append(self.refusal, np.full(count, refusal))
        self.shares = np.append(self.shares, np.zeros(count))
        self.basic = np.append(self.basic, np.zeros(count, bool))
        self._alive = np.append(self._alive, np.ones(count, bool))
        self._idle = np.append(self._idle, np.zeros(count, int))

    def _extend_usage(self, added: Matrix) -> None:
        """Append columns in spare room, since copying all the others would take longer."""
        old, size = self.usage, self.usage.nnz + added.nnz
        if self._buffers is None or size > len(self._buffers[0]):
            room = int(_SPARE_ROOM * size)
            self._buffers = np.resize(old.data, room), np.resize(old.indices, room).astype(np.int32)
        data, indices = (buffer[:size] for buffer in self._buffers)
        data[old.nnz :], indices[old.nnz :] = added.data, added.indices
        start = np.append(old.indptr, old.nnz + added.indptr[1:]).astype(np.int32)
        self.usage = sparse.csc_array((data, indices, start), (old.shape[0], len(start) - 1))


def _intervals(lengths: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return where each length begins and ends, if those of each group are laid end to end."""
    order = np.argsort(group, kind="stable")
    edges, end = np.append(0, np.cumsum(lengths[order])), np.empty(len(lengths))
    end[order] = edges[1:] - edges[starts(np.bincount(group))[group[order]]]
    return end - lengths, end


def _hashes(paths: PathTable) -> Hashes:
    """Return a sum over each path's steps, in which what two paths have in common cancels."""
    salts = mixed(np.arange(paths.instance.element_count))[paths.steps]
    return paths.total(salts if np.isscalar(paths.factors) else mixed(salts + _bits(paths.factors)))


def _kinds(rows: Linear, unit: Floats) -> Hashes:
    """Return a hash that classes share if a unit of each adds the same to the rows at each step."""
    kind = np.zeros(len(unit), np.uint64)
    for feature in rows.features:
        if isinstance(feature, Load):
            kind = mixed(kind + _bits(feature.weights / unit))
            kind = kind if feature.cohort is None else mixed(kind + mixed(feature.cohort))
        elif not isinstance(feature, Admitted):  # which is the same on every path
            return mixed(np.arange(len(unit)))
    return kind


def _bits(values: Floats | float) -> Hashes:
    """Return the bits of some numbers, less the last few, in which rounding makes them differ."""
    return (np.asarray(values, float).view(np.uint64) + np.uint64(128)) >> np.uint64(8)
