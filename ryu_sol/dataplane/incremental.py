"""The one rule compiler. It keeps what it made, and makes again only what a change touches.

Labels and ids are given out in an order that depends only on the result. So compiling a change
gives the very rules that compiling everything against the same installed rules would.
"""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

from ryu_sol.dataplane.backups import Backups
from ryu_sol.dataplane.changes import Changes, Target, changes_between
from ryu_sol.dataplane.classes import ClassSteerings, Place
from ryu_sol.dataplane.differences import Revision, differing_keys
from ryu_sol.dataplane.edge import CLASS_METERS
from ryu_sol.dataplane.forwarding import Forwarding
from ryu_sol.dataplane.hops import Hop, Hops
from ryu_sol.dataplane.ingress import Ingress
from ryu_sol.dataplane.installed import Installed
from ryu_sol.dataplane.labels import LabelSpace
from ryu_sol.dataplane.periphery import Periphery
from ryu_sol.dataplane.rules import Entry, FlowEntry, Meter, SwitchRules
from ryu_sol.dataplane.steering import Steering
from ryu_sol.dataplane.tables import SwitchTable


class _Compiled(NamedTuple):
    steering: Steering
    hops: tuple[Hop, ...]
    """The first hop of each of its paths."""
    entries: tuple[Entry, ...]


class Compilation:
    """The rules for one target, and all that they were made from. It starts out with none."""

    def __init__(self, target: Target) -> None:
        self._target: Target | None = None
        self._classes, self._periphery = ClassSteerings(), Periphery()
        self._hops, self._labels = Hops(target.wiring, target.planes), LabelSpace()
        self._backups = Backups(self._hops, target.features, target.plan)
        self._tables: dict[str, SwitchTable] = {}
        self._compiled: dict[Place, _Compiled] = {}
        self._with_prefixes: set[Place] = set()
        self._unmetered: set[Place] = set()
        """The classes that wait for a meter to come free."""
        self._looking_up: set[Hop] = set()
        self._owed: frozenset[str] = frozenset()
        """The lost links that some backups may still cross."""

    @property
    def owes_backups(self) -> bool:
        """Whether the last `advance` has left the backups over lost links to the next."""
        return bool(self._owed)

    @property
    def rules(self) -> dict[str, SwitchRules]:
        """Each switch's rules, by id. Those that `advance` leaves alone stay the same object."""
        return {switch: table.rules for switch, table in self._tables.items()}

    @property
    def unheld(self) -> Mapping[str, str]:
        """Why a switch does not carry out the plan's bypasses in full, by switch."""
        return self._backups.unheld

    def advance(self, target: Target) -> dict[str, Revision] | None:
        """Change the rules into a target's and return how, or None if it cannot build on them.

        It can if the switches hold those rules, and nothing has changed that all entries depend on.
        After an exception it is of no further use.
        """
        changes = changes_between(self._target, target) if self._target else Changes()
        # The backups that are owed still hold hops over lost links, whose ports may now be others'.
        if changes is None or (self.owes_backups and changes.gained):
            return None
        installed = Installed(target.previous, target.wiring)
        if (leftover := self._leftover(installed)) is None:
            return None
        self._begin(target, changes, installed, leftover)
        reserved = self._periphery.plant_tree(target, changes, installed, self._labels)
        stale = self._steer(self._classes.update(target, changes, installed))
        stale |= self._protect(target, changes)
        if changes.hosts:
            self._hops.touched.update(dict.fromkeys(self._looking_up))
        touched, self._hops.touched = self._hops.touched, {}
        self._labels.assign(touched, reserved)
        forwarding = {
            switch: Forwarding(target.wiring, features, self._tables[switch])
            for switch, features in target.features.items()
        }
        self._make_class_entries(stale | self._unmetered, target, forwarding, installed)
        self._make_label_entries(touched, forwarding)
        self._periphery.put(target, self._tables, has_prefixes=bool(self._with_prefixes))
        returns = [(s.src, v, s.tag, self._counter(s)) for v, s in self._classes.returns()]
        self._periphery.put_returns(target, self._tables, returns)
        self._tables = {switch: self._tables[switch] for switch in target.features}
        self._target = target._replace(previous={})
        revisions = ((switch, table.commit()) for switch, table in self._tables.items())
        return {switch: revision for switch, revision in revisions if revision}

    def _leftover(self, installed: Installed) -> dict[str, SwitchRules] | None:
        """Return what the switches hold beyond our rules, or None if one lacks any of them."""
        leftover: dict[str, SwitchRules] = {}
        for switch, held in installed.rules.items():
            ours = self._tables[switch].rules if switch in self._tables else {}
            if not ours:
                leftover[switch] = held
                continue
            keys = [key for key in differing_keys(held, ours) if held.get(key) != ours.get(key)]
            if any(key in ours for key in keys):
                return None
            leftover[switch] = {key: held[key] for key in keys}
        return leftover

    def _begin(
        self,
        target: Target,
        changes: Changes,
        installed: Installed,
        leftover: Mapping[str, SwitchRules],
    ) -> None:
        self._hops.wiring = target.wiring
        if self._target and changes.topology:
            unheld = {} if changes.gained else self._backups.unheld
            self._backups = Backups(self._hops, target.features, target.plan)
            self._backups.unheld |= unheld
        for switch, rules in leftover.items():
            if switch not in self._tables:
                self._tables[switch] = SwitchTable()
            self._tables[switch].begin(rules)
        dpids = target.wiring.dpids
        resting = {s: target.resting[dpid] for s, dpid in dpids.items() if dpid in target.resting}
        self._labels.begin(target.features, installed, leftover, resting)

    def _steer(self, steerings: Mapping[Place, Steering | None]) -> set[Place]:
        """Put these steerings on their hops, and return those whose entries must be made."""
        stale = set()
        for place, new in steerings.items():
            old = self._compiled.get(place)
            if old and new and new.acts_like(old.steering):
                continue
            self._with_prefixes.discard(place)
            if new:
                hops = [
                    self._hops.add(p, new.policy, new.visits.get(p), new.tag) for p in new.paths
                ]
                self._compiled[place] = _Compiled(new, tuple(hops), old.entries if old else ())
                self._with_prefixes.update([place] if new.prefixes else ())
                stale.add(place)
            elif old:
                self._tables[old.steering.src].replace(self._compiled.pop(place).entries, ())
                self._unmetered.discard(place)
            if old:
                self._hops.release(old.hops, old.steering.policy, old.steering.tag)
        self._hops.collect()
        return stale

    def _protect(self, target: Target, changes: Changes) -> set[Place]:
        """Find the backups that are due, and return the steerings that start with a changed one."""
        hops, lost = self._hops, changes.lost | self._owed
        # New hops never wait: a failure that is not known yet may already lie on their way.
        due, hops.unprotected = hops.unprotected, {}
        may_wait = target.paths_first and changes.only_lost_links and not target.plan.bypasses
        self._owed = lost if may_wait and not self._owed else frozenset()
        if changes.gained:
            due |= dict.fromkeys(self._backups.may_gain(changes.new_links))
        if lost and not self._owed:
            is_spared = lost.isdisjoint
            due |= dict.fromkeys([h for h in hops.primary if not is_spared(h.backup_crosses)])
            if changes.boxes:  # another box may now be the one that stands in
                due |= dict.fromkeys(hop for hop in hops.primary if hop.out and hop.out.is_box)
        changed = self._backups.protect(due)
        hops.collect()
        return {(hop.switch, tag) for hop in changed for tag in hop.tags}

    def _make_class_entries(
        self,
        places: Iterable[Place],
        target: Target,
        forwarding: Mapping[str, Forwarding],
        installed: Installed,
    ) -> None:
        ingresses: dict[str, Ingress] = {}
        self._unmetered = set()
        for place in sorted(places):
            steering, hops, old = self._compiled[place]
            switch, features = steering.src, target.features[steering.src]
            if switch not in ingresses:
                ingresses[switch] = Ingress(switch, features, forwarding[switch], installed)
            made = ingresses[switch].entries(steering, dict(zip(steering.paths, hops, strict=True)))
            entries = self._tables[switch].replace(old, made)
            self._compiled[place] = _Compiled(steering, hops, entries)
            has_meters = steering.limit is not None and features.meters >= CLASS_METERS.start
            if has_meters and not isinstance(entries[0], Meter):
                self._unmetered.add(place)

    def _make_label_entries(
        self, hops: Iterable[Hop], forwarding: Mapping[str, Forwarding]
    ) -> None:
        labelled = []
        for hop in hops:
            if hop.label:
                labelled.append(hop)
            elif hop.entries:
                hop.entries = self._tables[hop.switch].replace(hop.entries, ())
                self._looking_up.discard(hop)
        for hop in sorted(labelled, key=attrgetter("label")):
            if own := forwarding.get(hop.switch):
                hop.entries = own.table.replace(hop.entries, own.entries(hop))
            if hop.looks_up:
                self._looking_up.add(hop)

    def _counter(self, steering: Steering) -> Entry:
        entries = self._compiled[steering.src, steering.tag].entries
        return next(entry for entry in entries if isinstance(entry, FlowEntry))
