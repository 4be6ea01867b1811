"""OpenFlow rules as plain values, equal whether they were compiled or read back from a switch."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

COOKIE = 0x534F4C << 40
"""Marks our flows ("SOL")."""
COOKIE_PREFIX, COOKIE_MASK = 0x534F << 48, 0xFFFF << 48
"""What the cookies of flattened flows share with it. Flows with any other are never touched."""
OWN_IDS = range(0x5300_0000, 0x5400_0000)
"""Our group ids."""
BYPASS_IDS = OWN_IDS[len(OWN_IDS) // 2 :]
"""Those of the select groups that split bypasses, to which fast-failover groups lead."""
OWN_METERS = range(1000, 20_000)
"""Our meter ids; switches number meters from 1 to a small maximum, so these cannot be high."""

IN_PORT = 0xFFFF_FFF8
CONTROLLER = 0xFFFF_FFFD
ANY = 0xFFFF_FFFF
TAGGED = 0x1000
"""The bit of `vlan_vid` that says a tag is present."""

_TABLES_WITH_BYPASSES = 10
"""The pipeline's eight, and the two that divide bypasses."""

EXACT = -1
IPV4, IPV6, ARP, LLDP, VLAN = 0x0800, 0x86DD, 0x0806, 0x88CC, 0x8100
ICMP, TCP, UDP, SCTP, ICMPV6 = 1, 6, 17, 132, 58
NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT = 135, 136

# Prerequisites come first, which is the order that OpenFlow wants.
FIELD_BITS = {
    "in_port": 32, "metadata": 64, "reg0": 32, "eth_dst": 48, "eth_src": 48, "eth_type": 16,
    "vlan_vid": 13, "ip_dscp": 6, "ip_proto": 8, "ipv4_src": 32, "ipv4_dst": 32, "ipv6_src": 128,
    "ipv6_dst": 128, "tcp_src": 16, "tcp_dst": 16, "udp_src": 16, "udp_dst": 16, "sctp_src": 16,
    "sctp_dst": 16, "icmpv4_type": 8, "arp_tpa": 32, "icmpv6_type": 8, "ipv6_nd_target": 128,
}  # fmt: skip
_FIELD_ORDER = {name: place for place, name in enumerate(FIELD_BITS)}


class Field(NamedTuple):
    """A condition on a header; addresses are integers."""

    name: str
    value: int
    mask: int = EXACT


Fields = tuple[Field, ...]
Conditions = dict[str, int | tuple[int, int]]
"""The arguments of `fields`."""

MASKABLE = "eth_dst", "ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst"
"""The headers that we match in part. A switch that can do so matches `NAME/mask`."""


def matched_by(match: Fields) -> list[str]:
    """Return what a switch must be able to match for an entry."""
    masked = (f"{name}/mask" for name, _, mask in match if mask != EXACT and name in MASKABLE)
    return [*(field.name for field in match), *masked]


def fields(**conditions: int | tuple[int, int]) -> Fields:
    """Return a match in its one canonical form, from values and `(value, mask)` pairs."""
    match = []
    for name in sorted(conditions, key=_FIELD_ORDER.__getitem__):
        given = conditions[name]
        value, mask = given if isinstance(given, tuple) else (given, EXACT)
        if mask:
            whole = mask == (1 << FIELD_BITS[name]) - 1
            match.append(Field(name, value & mask, EXACT if whole else mask))
    return tuple(match)


class FlowAction(NamedTuple):
    """An action. Two are Open vSwitch's own.

    `hash` is its `multipath`, which puts a flow's slot in reg0, and `resubmit` searches a table.
    """

    kind: Literal[
        "output", "group", "push_vlan", "set_vlan", "pop_vlan", "set_eth_dst", "hash", "resubmit"
    ]
    value: int = 0


def hash_action(slots: int, basis: int = 0) -> FlowAction:
    """Return a `hash` action. Hashes with different 16-bit bases are independent."""
    return FlowAction("hash", basis << 16 | slots)


def hash_parts(value: int) -> tuple[int, int]:
    """Return the slots and the basis in the value of a `hash` action."""
    return value & 0xFFFF, value >> 16


FlowActions = tuple[FlowAction, ...]
Key = tuple[Any, ...]
TO_CONTROLLER = (FlowAction("output", CONTROLLER),)


class FlowEntry(NamedTuple):
    """A flow entry; with no actions and no `goto` it drops."""

    table: int
    priority: int
    match: Fields
    actions: FlowActions = ()
    goto: int | None = None
    metadata: tuple[int, int] | None = None
    """The value and mask to write."""
    meter: int | None = None
    cookie: int = COOKIE

    @property
    def key(self) -> Key:
        """What identifies it on a switch."""
        return "flow", self.table, self.priority, self.match

    def value_of(self, name: str) -> int | None:
        """Return the value that it matches in a field, if it looks at that field."""
        for field in self.match:
            if field.name == name:
                return field.value
        return None


class Bucket(NamedTuple):
    """A group's bucket; all buckets of a select group weigh the same."""

    actions: FlowActions
    watch_port: int = ANY


class Group(NamedTuple):
    """A select or fast-failover group."""

    id: int
    kind: Literal["select", "failover"]
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        """What identifies it on a switch."""
        return "group", self.id


_LEAST_BURST = {"kbps": 1100, "pktps": 64}
"""The kernel's meters drop any packet larger than the burst, and offloads make them 524 kbit."""


class Meter(NamedTuple):
    """Drops what exceeds a rate."""

    id: int
    rate: int
    unit: Literal["kbps", "pktps"]

    @property
    def key(self) -> Key:
        """What identifies it on a switch."""
        return "meter", self.id

    @property
    def burst(self) -> int:
        """A quarter of a second at its rate, and at least room for two packets."""
        return max(self.rate // 4, _LEAST_BURST[self.unit])


Entry = FlowEntry | Group | Meter
SwitchRules = Mapping[Key, Entry]
Rules = Mapping[int, SwitchRules]
"""Our entries on each switch, by dpid."""


def is_own(cookie: int) -> bool:
    """Return whether a flow with this cookie is ours."""
    return cookie & COOKIE_MASK == COOKIE_PREFIX


def keyed(entries: Iterable[Entry]) -> dict[Key, Entry]:
    """Return entries as one switch's rules."""
    return {entry.key: entry for entry in entries}


def flows_of(rules: SwitchRules, table: int | None = None) -> list[FlowEntry]:
    """Return a switch's flows, or those of one table."""
    return [e for e in rules.values() if isinstance(e, FlowEntry) and table in (None, e.table)]


def group_of(rules: SwitchRules, actions: FlowActions) -> Group | None:
    """Return the group that these actions end in, if they do and the switch has it."""
    found = actions and actions[-1].kind == "group" and rules.get(("group", actions[-1].value))
    return found if isinstance(found, Group) else None


class TableFeatures(NamedTuple):
    """What a switch says of one flow table, by OpenFlow's names. None is what it leaves unsaid."""

    id: int
    size: int | None = None
    metadata_match: int | None = None
    metadata_write: int | None = None
    instructions: frozenset[str] | None = None
    next_tables: frozenset[int] | None = None
    matches: frozenset[str] | None = None
    actions: frozenset[str] | None = None
    set_fields: frozenset[str] | None = None


@dataclass(frozen=True)
class Features:
    """What a switch offers. The defaults are plain OpenFlow 1.3 with no controller listening.

    An adapter reads them from the switch, and `profiles.fitted` makes them those to compile for.
    """

    select_groups: int = 2**24
    """How many it has whose buckets can push and set a VLAN tag; likewise `failover_groups`."""
    failover_groups: int = 2**24
    chaining: bool = True
    meters: int = 2**16
    """The highest meter id."""
    tables: int = 254
    table_size: int | None = None
    """How many flows it holds, where that is known."""
    hashing: bool = False
    """Whether it has Open vSwitch's `multipath` action and registers."""
    packet_in: bool = False
    """Whether our controller sees packets, and so answers ARP and learns hosts."""
    lacks: frozenset[str] = frozenset()
    """What it cannot do that even the single-table pipeline needs."""
    single_table: bool = False
    """Whether its rules are flattened into one table on their way to it."""
    first_table: int = 0
    labels: range = range(1, 4095)
    """The VLAN ids that may serve as labels."""
    in_port: bool = True
    """Whether it can send a packet back by the port that it came in on."""
    table_port: bool = True
    """Whether a packet-out can be sent through its flow tables."""
    stacks_tags: bool = False
    """Whether it can push our label over a host's own VLAN tag."""
    sets_macs: bool = True
    check_sources: bool = True
    """Whether it forwards only for known hosts on their own ports, at a cost in flat entries."""
    missing_matches: frozenset[str] = frozenset()
    """The header fields that it cannot match."""
    bundles: bool = True
    """Whether to use bundles if it has them."""
    multipart: bool = True
    """Whether it splits a reply that is too long for one message."""
    counter_interval: float = 0.0
    """The seconds between refreshes of its counters, where they are known to be slow."""
    description: str = ""
    table_features: tuple[TableFeatures, ...] = ()
    reasons: tuple[str, ...] = ()
    """Why it has its pipeline, and then why it goes without what it does."""

    @property
    def hashes_bypasses(self) -> bool:
        """Whether flow entries divide a bypass among its paths, and not a select group."""
        own_tables = not (self.single_table or self.first_table)
        return self.hashing and own_tables and self.tables >= _TABLES_WITH_BYPASSES

    @property
    def splits_bypasses(self) -> bool:
        """Whether it can divide a bypass among several paths."""
        return self.hashes_bypasses or (self.chaining and self.select_groups > 0)

    def can_match(self, *names: str) -> bool:
        """Return whether it can match all of these header fields."""
        return self.missing_matches.isdisjoint(names)
