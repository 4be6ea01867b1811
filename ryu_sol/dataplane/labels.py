"""The labels that carry a packet from hop to hop.

A label is local to a switch and means "leave by this port with that label". It keeps its meaning
for as long as it exists, which is what lets old and new paths be installed side by side.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache
from itertools import chain, filterfalse

from ryu_sol.dataplane.hops import Hop
from ryu_sol.dataplane.installed import Installed, labels_of, meanings, planes, sent_by
from ryu_sol.dataplane.pipeline import ARRIVED, ARRIVED_BY_BACKUP, ENTERED
from ryu_sol.dataplane.rules import Features, SwitchRules
from ryu_sol.errors import SolError

_Meaning = tuple[int, int, int]
"""The port to leave by, the label to leave with, and the plane."""


class NoRoomError(SolError):
    """The rules need more labels, groups or flows than a switch has."""

    def __init__(self, message: str, switch: str | None = None) -> None:
        super().__init__(message)
        self.switch = switch


class LabelSpace:
    """Gives hops their labels: the installed one with the same meaning, or else the lowest free."""

    def __init__(self) -> None:
        self._in_use: dict[str, set[int]] = {}
        self._ends: dict[str, dict[int, int]] = {}
        self._features: Mapping[str, Features] = {}
        self._kept: dict[str, dict[_Meaning, int]] = {}
        self._for_paths: dict[str, set[int]] = {}
        self._seen: dict[str, set[int]] = {}
        self._resting: Mapping[str, Collection[int]] = {}

    def begin(
        self,
        features: Mapping[str, Features],
        installed: Installed,
        leftover: Mapping[str, SwitchRules],
        resting: Mapping[str, Collection[int]],
    ) -> None:
        """Start a compile. `leftover` is what each switch holds beyond the last compile's rules."""
        self._features, self._resting = features, resting
        self._in_use = {switch: self._in_use.get(switch, set()) for switch in features}
        self._ends = {switch: ends for switch, ends in self._ends.items() if switch in features}
        self._kept, self._for_paths, self._seen = {}, {}, defaultdict(set)
        for switch, rules in leftover.items():
            steps = meanings(installed.rules[switch], among=rules)
            plane = planes(rules)
            self._kept[switch] = {(*step, plane.get(n, 0)): n for n, step in steps.items()}
            self._for_paths[switch] = labels_of(rules, with_tree=False)
            self._seen[switch] |= labels_of(rules)
            # A switch may have lost a label that others still send.
            for port, label in sent_by(rules):
                if out := installed.wiring.exits[switch].get(port):
                    self._seen[out.arrives_at].add(label)
            if switch not in self._ends:
                # Only when the range has changed can one of its first two be in use for a path.
                usable = filterfalse(steps.__contains__, features[switch].labels)
                self._ends[switch] = dict(zip((ARRIVED, ARRIVED_BY_BACKUP), usable, strict=False))

    def is_for_a_path(self, label: int) -> bool:
        """Return whether any switch has a label for a path."""
        return any(label in own for own in (*self._in_use.values(), *self._for_paths.values()))

    def assign(self, hops: Iterable[Hop], reserved: Collection[int] = ()) -> None:
        """Label those of these hops that need it, and take the label from the others.

        They are taken in an order of their own, so labels do not depend on how they were found.
        """
        waiting: dict[int, list[Hop]] = defaultdict(list)
        let_go = []
        for hop in hops:
            if hop.in_ports or (hop.tags and self._needs_own_label(hop)):
                if hop.label is None:
                    waiting[hop.depth].append(hop)
            elif hop.label and hop.label < ENTERED:
                let_go.append((hop, hop.label))
                # A hop just like it may have been made anew.
                self._kept.get(hop.switch, {})[_meaning(hop)] = hop.label
        free = cache(lambda switch: self._free(switch, reserved))
        for hop in waiting.pop(0, ()):
            hop.label = self._end_label(hop)
        for depth in sorted(waiting):
            for hop in sorted(waiting[depth], key=_meaning):
                hop.label = self._label(hop, free)
        for hop, label in let_go:
            self._in_use.get(hop.switch, set()).discard(label)
            hop.label = None
        for hop in chain.from_iterable(waiting.values()):
            self._in_use[hop.switch].add(hop.label or 0)

    def _end_label(self, hop: Hop) -> int:
        if (label := self._ends[hop.switch].get(hop.end)) is None:
            raise NoRoomError(
                f"switch {hop.switch} has no label left to end paths with", hop.switch
            )
        return label

    def _label(self, hop: Hop, free: Callable[[str], Iterator[int]]) -> int:
        switch, allowed = hop.switch, self._features[hop.switch].labels
        kept = self._kept[switch].get(_meaning(hop)) if self._kept[switch] else None
        if label := kept if kept and kept in allowed else next(free(switch), None):
            return label
        raise NoRoomError(f"switch {switch} needs more than {len(allowed) - 2} labels", switch)

    def _needs_own_label(self, first: Hop) -> bool:
        """Return whether a path's first hop has label entries, though no hop leads to it."""
        splits = len(first.backups) > 1 and self._features[first.switch].hashes_bypasses
        return first.looks_up or splits or not first.out

    def _free(self, switch: str, reserved: Collection[int]) -> Iterator[int]:
        """Return a switch's free labels. One that rests may still be in its cache of flows."""
        held = self._seen[switch], self._ends[switch].values()
        taken = self._in_use[switch].union(*held, reserved, self._resting.get(switch, ()))
        return filterfalse(taken.__contains__, self._features[switch].labels)


def _meaning(hop: Hop) -> _Meaning:
    return (hop.out.port, hop.next.label or 0, hop.plane) if hop.out and hop.next else (0, 0, 0)
