"""The installer's two clocks: how long switches may take, and when old rules may go."""

from collections.abc import Collection, Iterable

from ryu_sol.dataplane.rules import Key

_DRAIN = 2.0
"""Seconds that packets may still be queued on a path after its ingress has stopped using it."""
_CACHED_FOR = 12.0
"""Open vSwitch's barrier does not flush its datapath's cache, whose flows idle out in 10 s."""
_SECONDS_PER_MOD = 0.005
"""Allows for a hardware switch, which may take as few as 200 flow mods a second."""
_READ_PATIENCE = 3
"""Listing all rules may take this many times the patience, since its size is not known ahead."""
_SUSPECT_PATIENCE = 1 / 6
"""The part of the patience that a switch gets once it has lost all its links: it is likely dead."""
_LONGEST_STEP = 1 / 10
"""The most of the patience that one poll uses up. A longer gap means that we were held up."""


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


class RestingLabels:
    """The labels that were deleted a moment ago, which must not yet get another meaning."""

    def __init__(self) -> None:
        self._until: dict[tuple[int, int], float] = {}

    def add(self, dpid: int, labels: Iterable[int], now: float) -> None:
        """Note that a switch has deleted entries for these labels."""
        self._until.update(((dpid, label), now + _CACHED_FOR) for label in labels)

    def by_dpid(self, now: float) -> dict[int, set[int]]:
        """Return the labels that still rest on each switch."""
        self._until = {key: until for key, until in self._until.items() if now < until}
        resting: dict[int, set[int]] = {}
        for dpid, label in self._until:
            resting.setdefault(dpid, set()).add(label)
        return resting


class RetiredRules:
    """The entries of old paths, by dpid and key, which stay until their packets have drained."""

    def __init__(self) -> None:
        self._keep({})

    def __len__(self) -> int:
        return len(self._drained_at)

    def __contains__(self, entry: tuple[int, Key]) -> bool:
        return entry in self._drained_at

    def replace(
        self, dpids: Collection[int], unused: Iterable[tuple[int, Key]], now: float
    ) -> None:
        """Set the retired entries of these switches; any that already were keep their time."""
        entries = [*unused, *(entry for entry in self._drained_at if entry[0] not in dpids)]
        self._keep({entry: self._drained_at.get(entry, now + _DRAIN) for entry in entries})

    def pop_drained(self, now: float) -> set[tuple[int, Key]]:
        """Remove and return the entries that no packet needs any more."""
        if not self._drained_at or now < self._earliest:
            return set()
        drained = {entry for entry, at in self._drained_at.items() if now >= at}
        self._keep({entry: at for entry, at in self._drained_at.items() if entry not in drained})
        return drained

    def _keep(self, drained_at: dict[tuple[int, Key], float]) -> None:
        self._drained_at, self._earliest = drained_at, min(drained_at.values(), default=0.0)
