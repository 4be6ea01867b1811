"""The installer's clocks: how long switches may take, and when old rules and labels may go."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Generic, NamedTuple, TypeVar

from ryu_sol.dataplane.pipeline import is_return
from ryu_sol.dataplane.rules import FlowEntry, Key
from ryu_sol.dataplane.update import Mod, Phase, Steps

_DRAIN = 2.0
"""Seconds that packets may still be queued on a path after its ingress has stopped using it."""
_CACHED_FOR = 12.0
"""Open vSwitch's barrier does not flush its datapath's cache, whose flows idle out in 10 s."""
_REVALIDATION = 0.4
"""Seconds for Open vSwitch to bring that cache up to date. With 28,000 flows it took 0.07 s."""
_SECONDS_PER_MOD = 0.005
"""Allows for a hardware switch, which may take as few as 200 flow mods a second."""
_READ_PATIENCE = 3
"""Listing all rules may take this many times the patience, since its size is not known ahead."""
_SUSPECT_PATIENCE = 1 / 6
"""The part of the patience that a switch gets once it has lost all its links: it is likely dead."""
_LONGEST_STEP = 1 / 10
"""The most of the patience that one poll uses up. A longer gap means that we were held up."""

_Thing = TypeVar("_Thing")


class Watchdog:
    """Measures how long the switches have kept the installer waiting."""

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.now = self._waited = self._allowed = 0.0

    def await_mods(self, count: int) -> None:
        """Start waiting for this many mods to be confirmed."""
        self._waited, self._allowed = 0.0, self.patience + _SECONDS_PER_MOD * count

    def await_read(self) -> None:
        """Start waiting for switches to list their rules."""
        self._waited, self._allowed = 0.0, _READ_PATIENCE * self.patience

    def advance(self, now: float) -> None:
        """Let time pass."""
        self._waited += min(now - self.now, _LONGEST_STEP * self.patience)
        self.now = now

    def expired(self, suspected: bool) -> bool:
        """Return whether to give up; `suspected` says that those we wait for seem to be dead."""
        return self._waited > (_SUSPECT_PATIENCE * self.patience if suspected else self._allowed)


class _MaybeCached(Generic[_Thing]):
    """Things that were deleted from a switch so recently that its cache may still show it."""

    def __init__(self) -> None:
        self._until: dict[_Thing, float] = {}

    def add(self, things: Iterable[_Thing], now: float) -> None:
        self._until.update(dict.fromkeys(things, now + _CACHED_FOR))

    def at(self, now: float) -> Iterable[_Thing]:
        self._until = {thing: until for thing, until in self._until.items() if now < until}
        return self._until.keys()


class RestingLabels:
    """The labels that were deleted a moment ago, which must not yet get another meaning."""

    def __init__(self) -> None:
        self._deleted = _MaybeCached[tuple[int, int]]()

    def add(self, dpid: int, labels: Iterable[int], now: float) -> None:
        """Note that a switch has deleted entries for these labels."""
        self._deleted.add(((dpid, label) for label in labels), now)

    def by_dpid(self, now: float) -> dict[int, set[int]]:
        """Return the labels that still rest on each switch."""
        resting: dict[int, set[int]] = {}
        for dpid, label in self._deleted.at(now):
            resting.setdefault(dpid, set()).add(label)
        return resting


class CachedDrops:
    """The switches whose caches may still drop what a box returns, since they had no entry for it.

    Such packets have no label that could be changed, so new entries for them need time to work.
    """

    def __init__(self) -> None:
        self._dpids = _MaybeCached[int]()

    def note(self, dpid: int, clean: Steps, now: float) -> None:
        """Note that a switch has carried out these deletions."""
        if _has_returns(clean):
            self._dpids.add([dpid], now)

    def delay_after(self, prepare: Phase, now: float) -> float:
        """Return the seconds to wait between this prepare phase and the switch phase."""
        is_stale = any(_has_returns(prepare.get(dpid, ())) for dpid in self._dpids.at(now))
        return _REVALIDATION if is_stale else 0.0


def _has_returns(steps: Steps) -> bool:
    return any(isinstance(entry, FlowEntry) and is_return(entry) for _, entry in _mods(steps))


class _Batch(NamedTuple):
    drained_at: float
    deletes: Steps


class RetiredRules:
    """The deletions of old paths' entries, which wait until their packets have drained."""

    def __init__(self) -> None:
        self._batches: dict[int, list[_Batch]] = {}
        """By dpid, the oldest first. No entry is retired before those that point at it."""
        self._earliest = inf

    def __bool__(self) -> bool:
        return bool(self._batches)

    def count_in(self, clean: Phase) -> int:
        """Return how many of these deletions are waiting already."""
        waiting = ((self._times(dpid), clean[dpid]) for dpid in self._batches.keys() & clean.keys())
        return sum(mod.entry.key in times for times, steps in waiting for mod in _mods(steps))

    def replace(self, dpid: int, deletes: Steps, now: float) -> None:
        """Set all that a switch is to delete. What was waiting already keeps its time."""
        times, latest = self._times(dpid), now + _DRAIN
        batches = [_Batch(latest, deletes)] if deletes else []
        if times:
            split: dict[float, list[list[Mod]]] = {}
            for number, step in enumerate(deletes):
                for mod in step:
                    if (at := times.get(mod.entry.key, latest)) not in split:
                        split[at] = [[] for _ in deletes]
                    split[at][number].append(mod)
            batches = [_Batch(at, list(filter(None, split[at]))) for at in sorted(split)]
        self._set(dpid, batches)

    def forget(self, dpid: int) -> None:
        """Drop a switch's deletions, since what it holds is no longer known."""
        self._set(dpid, [])

    def pop_drained(self, now: float) -> Phase:
        """Remove and return the deletions of the entries that no packet needs any more."""
        if now < self._earliest:
            return {}
        due, self._earliest = {}, inf
        for dpid, batches in list(self._batches.items()):
            if steps := [step for at, deletes in batches if now >= at for step in deletes]:
                due[dpid] = steps
            self._set(dpid, [batch for batch in batches if now < batch.drained_at])
        return due

    def _times(self, dpid: int) -> dict[Key, float]:
        batches = self._batches.get(dpid, ())
        return {mod.entry.key: at for at, deletes in batches for mod in _mods(deletes)}

    def _set(self, dpid: int, batches: list[_Batch]) -> None:
        if batches:
            self._batches[dpid] = batches
            self._earliest = min(self._earliest, batches[0].drained_at)
        else:
            self._batches.pop(dpid, None)


def _mods(steps: Steps) -> Iterator[Mod]:
    return (mod for step in steps for mod in step)
