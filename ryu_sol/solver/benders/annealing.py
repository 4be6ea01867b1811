"""Simulated annealing over the links that are on, for networks where capacity sets their number.

A design is judged without a solver. Traffic takes each walk with a probability that falls
exponentially with the walk's price (logit assignment), so one matrix inverse gives every load.
Prices rise on full links. The score is the dual value of that routing, which any prices bound from
below, so most bad swaps are refused after a round or two. Policies are ignored: the caller has to
route each proposal.
"""

import time
from typing import NamedTuple

import numpy as np

from ryu_sol.network.arrays import Flags, Floats
from ryu_sol.solver.benders.cutsets import Cutsets
from ryu_sol.solver.benders.master import BendersMaster

MOST_NODES = 100
"""A round takes time in the cube of the nodes. With more than this, too few swaps are tried."""

_SWAPS_PER_LINK = 35
"""The length of a run. Several short runs found fewer links than one long one."""
_HEAT = 0.008
"""At first, a swap that worsens the score by this part is taken one time in e."""
_NEARBY = 0.7
"""How often the new link shares an end with the old one, which is far more often a gain."""
_REMOVALS_TRIED = 15
"""The links that are tried for each one that is switched off on the way down."""
_ROUNDS, _QUICK_ROUNDS = 30, 5
"""Rounds of prices for a design, and for one that is only a step on the way down."""
_STEP, _MOMENTUM = 0.7, 0.6
"""Of the gradient ascent on prices. Longer steps oscillate."""
_FULL, _STIFFNESS = 0.97, 200
"""A link has a price from this utilisation on, which rises by so much for each capacity beyond."""
_WORTH_ROUTING = 1.05
"""An exact routing often fits where the estimate is up to this utilisation."""
_UNREACHABLE = 1e-200
"""A pair with lower odds than this has no walk, or only one whose price would overflow."""


class _Estimate(NamedTuple):
    on: Flags
    score: float
    prices: Floats
    peak: float


class Annealing:
    """Proposes designs that the master admits, with the nodes of a given one and cheaper links."""

    def __init__(self, master: BendersMaster, cutsets: Cutsets, costs: Floats) -> None:
        self._master, self._costs, self._tail, self._head = (
            master,
            costs,
            cutsets.tail,
            cutsets.head,
        )
        self._link = cutsets.arc_binaries(master.design.everything)
        unit = float(np.median(cutsets.capacity)) or 1.0
        self._capacity = np.maximum(cutsets.capacity / unit, np.finfo(float).eps)
        self._pairs = np.nonzero(cutsets.demand)
        self._demand = cutsets.demand[self._pairs] / unit
        self._count = len(cutsets.demand)
        # At this price of a hop or more, the sum over all walks converges.
        self._hop = np.log(np.bincount(self._tail).max()) + 0.5
        self._random = np.random.default_rng(0)

    def cheaper(self, known: Flags, deadline: float) -> Flags | None:
        """Return a design that costs less than a known one and seems to fit, if a run finds one."""
        most = self._costs @ known - self._costs[self._costs > 0].min() / 2
        usable = np.zeros_like(known)
        usable[self._link[known[self._tail] & known[self._head]]] = True
        now = self._estimate(known | usable, np.zeros(len(self._link)), np.inf, _ROUNDS)
        while now and time.monotonic() < deadline:
            fewer = self._without_a_link(now, usable)
            if self._costs @ now.on <= most and not (fewer and fewer.peak <= 1):
                break
            now = fewer
        if not now or self._costs @ now.on > most:
            return None
        best, swaps = now, _SWAPS_PER_LINK * int(usable.sum())
        for heat in np.linspace(_HEAT, 0, swaps):
            if now.peak <= 1 or time.monotonic() > deadline:
                break
            on = self._swapped(now.on, usable)
            if self._costs @ on <= most and self._master.admits(on):
                limit = now.score * (1 + heat * self._random.exponential())
                now = self._estimate(on, now.prices, limit, _ROUNDS) or now
                best = now if now.score < best.score or now.peak <= 1 else best
        return best.on if best.peak <= _WORTH_ROUTING else None

    def _without_a_link(self, now: _Estimate, usable: Flags) -> _Estimate | None:
        """Return the design without the link, of a sample, that is missed least for its cost."""
        best, loss, tried = None, np.inf, 0
        for link in self._random.permutation(np.flatnonzero(now.on & usable & (self._costs > 0))):
            on = now.on & (np.arange(len(usable)) != link)
            if self._master.admits(on):
                limit = now.score + loss * self._costs[link]
                rounds = _QUICK_ROUNDS if now.peak < 1 else _ROUNDS
                if found := self._estimate(on, now.prices, limit, rounds):
                    best, loss = found, (found.score - now.score) / self._costs[link]
                if (tried := tried + 1) >= _REMOVALS_TRIED and best:
                    break
        return best

    def _swapped(self, on: Flags, usable: Flags) -> Flags:
        """Return a design with a random link switched off, and another on."""
        random, link = self._random, self._link
        old, spare = random.choice(np.flatnonzero(on[link])), usable[link] & ~on[link]
        if random.random() < _NEARBY:
            spare &= self._tail == self._tail[old]
        swapped = on.copy()
        if spare.any():
            swapped[link[old]], swapped[random.choice(link[spare])] = False, True
        return swapped

    def _estimate(self, on: Flags, prices: Floats, limit: float, rounds: int) -> _Estimate | None:
        """Return a design's score, going on from these prices, or None once it is over `limit`."""
        count, capacity, is_open = self._count, self._capacity, on[self._link]
        prices, velocity, best = prices * is_open, np.zeros(len(prices)), None
        entries, per_walk = self._tail * count + self._head, np.zeros((count, count))
        for _ in range(rounds):
            odds = np.exp(-self._hop - prices) * is_open
            walks = np.linalg.inv(
                np.eye(count) - np.bincount(entries, odds, count**2).reshape(count, -1)
            )
            if not (reach := walks[self._pairs]).min() > _UNREACHABLE:
                return None
            paid = capacity @ (prices * (_FULL + prices / (2 * _STIFFNESS)))
            if (score := float(-self._demand @ np.log(reach) - paid)) > limit:
                return None
            per_walk[self._pairs] = self._demand / reach
            load = odds * (walks.T @ per_walk @ walks.T).ravel()[entries] / capacity
            if best is None or score > best.score:
                best = _Estimate(on, score, prices, float(load.max()))
            slope = np.clip(load - _FULL - prices / _STIFFNESS, -1, 1)
            velocity = np.maximum(_MOMENTUM * velocity + _STEP * slope, -prices)
            prices = prices + velocity
        return best
