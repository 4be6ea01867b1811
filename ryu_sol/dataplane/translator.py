"""Between the rules that the compiler makes and those that one switch holds.

The compiler, the installer and the estimator see the same tables on every switch. An adapter passes
what it sends and reads through a `Translator`, which moves the tables or flattens them.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from ryu_sol.dataplane.flatten import Flat, Flattener, overlap
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import (
    COOKIE,
    LLDP,
    Entry,
    Features,
    FlowActions,
    FlowEntry,
    Key,
    SwitchRules,
    fields,
    flows_of,
    keyed,
)
from ryu_sol.dataplane.tracer import applied_actions
from ryu_sol.dataplane.unflatten import cookie_of, unflatten
from ryu_sol.dataplane.update import Mod, Steps, applied
from ryu_sol.network.traffic import Policy

# Two entries that no packet matches and no switch holds. The compiler makes neither, so the next
# update deletes them, in the phase that turns packets onto its paths.
UNREAD = FlowEntry(Table.SLOT, 0xFFFF, fields(in_port=0))
"""Stands for the part of the flat entries that were found on a switch and cannot be read back."""
CHANGED = FlowEntry(Table.SLOT, 0xFFFE, fields(in_port=0))
"""Says that a switch holds something else than the translation of the other entries."""

_Sources = Mapping[Key, tuple[FlowEntry, ...]]


def translated(rules: SwitchRules, features: Features) -> SwitchRules:
    """Return the entries that a switch must hold for these rules."""
    return Translator(features).translation(rules)[0]


class Translator:
    """Keeps one switch's rules in both forms. Call `read` first."""

    def __init__(self, features: Features, policies: Sequence[Policy] = ()) -> None:
        self.features, self._policies = features, policies
        self.held: SwitchRules = {}
        """What the switch holds; not kept while `is_plain`."""
        self._rules: SwitchRules | None = None
        self._sources: _Sources = {}
        self._found: list[FlowEntry] = []
        self._flattener = Flattener(
            lambda flat: flat.flow._replace(table=features.first_table, cookie=cookie_of(flat))
        )
        self._pending: tuple[SwitchRules, SwitchRules, _Sources] | None = None
        self._is_plain = features.table_port and not (features.single_table or features.first_table)
        self._counts: Mapping[Key, int] | None = None
        self._totals: Counter[Key] = Counter()

    @property
    def is_plain(self) -> bool:
        """Whether the switch holds the rules just as they are."""
        return self._is_plain

    def translation(self, rules: SwitchRules) -> tuple[SwitchRules, _Sources]:
        """Return the entries to hold for some rules, and by key those that each stands for."""
        flows = [flow for flow in flows_of(rules) if flow not in (UNREAD, CHANGED)]
        if self.features.single_table:
            # Only rules from before a change of pipeline have a hash, and they are about to go.
            flats = self._flattener.flatten(keyed(flow for flow in flows if not _needs_hash(flow)))
        else:
            moved = (Flat(_moved(flow, self.features.first_table), (flow,)) for flow in flows)
            flats = {flat.flow.key: flat for flat in moved}
        held: dict[Key, Entry] = {key: flat.flow for key, flat in flats.items()}
        return held | keyed(_groups_and_meters(rules)), {k: f.sources for k, f in flats.items()}

    def read(self, held: SwitchRules) -> SwitchRules:
        """Return the rules that stand for what the switch is found to hold."""
        flows = flows_of(held)
        if self._rules is None:
            self._rules = self._first_reading(held)
            self.held, self._sources = self._expected(self._rules)
        if self._is_plain:
            return held
        if held != self.held:
            self._rules = keyed([*flows_of(self._rules), *_groups_and_meters(held)])
            if keyed(flows) != keyed(flows_of(self.held)):
                self._rules[CHANGED.key] = CHANGED
            self.held = held
        return self._rules

    def steps(self, steps: Steps) -> Steps:
        """Return what to send for these steps; call `confirmed` once the switch has taken it.

        In between, each packet is treated as before all of the steps, or as after them.
        """
        if self._is_plain:
            return steps
        rules = applied(self._rules or {}, steps)
        self._pending = rules, *self._expected(rules)
        others = [[mod for mod in step if not _is_flow(mod)] for step in steps]
        return _ordered(self.held, self._pending[1], others)

    def confirmed(self) -> None:
        """Note that the switch has taken the last `steps`."""
        if self._pending:
            (self._rules, self.held, self._sources), self._pending = self._pending, None

    def counted(self, counts: Mapping[Key, int]) -> Iterator[tuple[FlowEntry, int]]:
        """Take the bytes of each held entry, and yield those of the entries that they stand for.

        Growth is summed, so a total does not fall when one of the entries behind it goes.
        """
        before, self._counts = counts if self._counts is None else self._counts, counts
        totals: Counter[Key] = Counter()
        sources: dict[Key, FlowEntry] = {}
        for key, count in counts.items():
            last = before.get(key, 0)
            for flow in self._sources.get(key, ()):
                sources[flow.key] = flow
                totals[flow.key] += count - last if count >= last else count
        totals.update({key: self._totals[key] for key in sources})
        self._totals = totals
        return ((flow, totals[key]) for key, flow in sources.items())

    def summed(self, counts: Mapping[Key, int]) -> Counter[Key]:
        """Return the plain sums of some counts of held entries, by the entries they stand for."""
        sums: Counter[Key] = Counter()
        for key, count in counts.items():
            sums.update({flow.key: count for flow in self._sources.get(key, ())} if count else {})
        return sums

    def actions_for(self, packet: Mapping[str, int]) -> FlowActions:
        """Return what the held entries do to a packet, for a switch that cannot be asked to."""
        return applied_actions(self.held, dict(packet), self.features.first_table)

    def _first_reading(self, held: SwitchRules) -> SwitchRules:
        """The switch may have had another pipeline, or another first table, until now."""
        flows = flows_of(held)
        others = _groups_and_meters(held)
        if any(flow.cookie != COOKIE for flow in flows):
            self._is_plain, self._found = False, flows
            return keyed([*unflatten(held, self._policies), *others, UNREAD])
        first = min((flow.table for flow in flows), default=0)
        # If the lowest table takes no probes, it is not the first, and someone has emptied that.
        if not any(flow.table == first and flow.value_of("eth_type") == LLDP for flow in flows):
            first = min(first, self.features.first_table)
        self._is_plain &= not first
        return keyed([*(_moved(flow, -first) for flow in flows), *others])

    def _expected(self, rules: SwitchRules) -> tuple[SwitchRules, _Sources]:
        if self._is_plain:
            return {}, {}
        wanted, sources = self.translation(rules)
        if UNREAD.key not in rules or not self._found:
            return wanted, sources
        # Until then the entries that were found stay, and only new labels can be added to them.
        labelled = (f for f in flows_of(wanted) if Table.LABEL in (s.table for s in sources[f.key]))
        by_label = defaultdict(list)
        for flow in self._found:
            by_label[flow.value_of("vlan_vid")].append(flow.match)
        new = [
            flow
            for flow in labelled
            if (label := flow.value_of("vlan_vid"))
            and not any(overlap(match, flow.match) for match in by_label[label])
        ]
        top = max(flow.priority for flow in self._found)
        above = {old: top + n for n, old in enumerate(sorted({flow.priority for flow in new}), 1)}
        added = (flow._replace(priority=above[flow.priority]) for flow in new)
        return keyed([*_groups_and_meters(wanted), *added, *self._found]), {}


def _groups_and_meters(rules: SwitchRules) -> list[Entry]:
    return [entry for entry in rules.values() if not isinstance(entry, FlowEntry)]


def _moved(flow: FlowEntry, by: int) -> FlowEntry:
    return flow._replace(table=flow.table + by, goto=flow.goto and flow.goto + by)


def _needs_hash(flow: FlowEntry) -> bool:
    return any(action.kind == "hash" for action in flow.actions)


def _is_flow(mod: Mod) -> bool:
    return isinstance(mod.entry, FlowEntry)


def _ordered(old: SwitchRules, new: SwitchRules, others: Steps) -> Steps:
    """Return the mods of flow entries, after those that add groups and meters and before the rest.

    Adding from the top and deleting from the bottom leaves each packet with its old best match or
    its new one, never a third.
    """
    turns: dict[tuple[int, int, int], list[Mod]] = defaultdict(list)
    for key, flow in new.items():
        if (before := old.get(key)) is not flow and before != flow and isinstance(flow, FlowEntry):
            # Only an add can change a cookie; it replaces the entry in one step.
            keeps = isinstance(before, FlowEntry) and before.cookie == flow.cookie
            turns[0, -flow.table, -flow.priority].append(Mod("modify" if keeps else "add", flow))
    for key, flow in old.items():
        if key not in new and isinstance(flow, FlowEntry):
            turns[1, flow.table, flow.priority].append(Mod("delete", flow))
    is_multi = len({turn[1] for turn in turns if turn[0] == 0}) > 1
    flows: list[list[Mod]] = [[]]
    for turn in sorted(turns):
        # Nothing below an entry depends on its actions, only on its being there.
        follows_modifies = turn[0] == 0 and all(mod.verb == "modify" for mod in flows[-1])
        flows += [] if follows_modifies and not is_multi else [[]]
        flows[-1] += turns[turn]
    steps = [
        *([mod for mod in step if mod.verb != "delete"] for step in others),
        *flows,
        *([mod for mod in step if mod.verb == "delete"] for step in others),
    ]
    return [step for step in steps if step]
