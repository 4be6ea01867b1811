"""The tables that a packet passes, and the metadata that it carries between them."""

import zlib
from collections.abc import Iterable
from enum import IntEnum
from functools import cache, lru_cache
from typing import Literal

from ryu_sol.dataplane.rules import TAGGED, Fields, FlowEntry, fields
from ryu_sol.network.traffic import Policy


class Table(IntEnum):
    """In the order that packets meet them."""

    PORT = 0
    """Tells labelled packets from those of known hosts."""
    DESTINATION = 1
    """Finds the egress switch by MAC."""
    POLICY = 2
    CLASS = 3
    """One flow, and so one counter, for each traffic class."""
    SPLIT = 4
    SLOT = 5
    """Spreads UDP on Open vSwitch."""
    LABEL = 6
    DELIVER = 7


BYPASS_HASH_TABLE, BYPASS_SLOT_TABLE = 8, 9
"""Two further tables, only on Open vSwitch and only for the packets of a bypass that is split."""

SLOTS = 64
"""The most buckets of a select group. Open vSwitch is only even over a power of two."""

SELECT, HASH, PREFIX = 1, 2, 3
"""Priorities in the split table; a prefix has the last, plus one, plus its length."""

ARRIVED = 1
ARRIVED_BY_BACKUP = 2
"""Backups end in a label of their own and get no backups themselves, so they cannot loop.

These are the two labels under the default range; under another they are its first two.
"""

ENTERED = 4096
"""From here on, numbers stand in a label's place where a path enters an untagged middlebox."""
ENTRY_PRIORITY, LOOKUP_PRIORITY = 50, 200
"""In the label table: of the entries that enter such a box, and of those that do so by address."""

TREE_PRIORITY = 210
"""Tells the multicast tree's entries in the label table from those of paths."""

BYPASS_PLANE = 1
"""Two hops with the same port and next label still need a label each if their backups differ.

They are then in different *planes*, which the priority of a label's entry records. Paths are in
plane 0 and bypasses in this one. Under a plan with bypasses, each `avoid` has a further plane.
"""
_AVOID_PLANES = range(BYPASS_PLANE + 1, (ENTRY_PRIORITY - 1) // 2)

Side = Literal["src", "dst"]

QUERY_FIELDS = "arp_tpa", "icmpv6_type", "ipv6_nd_target"
"""What tells the address that an ARP request or a neighbour solicitation asks for."""

EGRESS_BITS = 0xFFFF_FFFF
POLICY_BITS = 0x7FFF_FFFF << 32
_REPLY_BIT = 1 << 62
RETURNED = 1 << 63
"""Marks a packet that an untagged middlebox has returned."""
ALL_BITS = 2**64 - 1
_RETURN_PRIORITY = 250
MULTICAST = EGRESS_BITS
"""Stands in the place of the egress, for a frame that goes to many."""


def egress_tag(dpid: int) -> int:
    """Return the metadata that stands for an egress switch."""
    return dpid if dpid < MULTICAST else zlib.crc32(dpid.to_bytes(8))


@lru_cache(maxsize=1024)
def policy_tag(policy: Policy, reply: bool = False) -> int:
    """Return the metadata that stands for a policy, or for the replies to a stateful one.

    It depends on no order and no history, so it is the same after a restart. It does depend on the
    chain, so that rules for an old chain are never taken for those of a new one.
    """
    digest = zlib.crc32(repr((policy.name, policy.chain)).encode()) >> 2
    return digest << 32 | _REPLY_BIT * reply


def class_tag(policy: Policy, egress_dpid: int, reply: bool = False) -> int:
    """Return the metadata that a class's packets have in the class table."""
    return policy_tag(policy, reply) | egress_tag(egress_dpid)


def return_tag(tag: int, in_port: int, visit: int) -> int:
    """Return what a class's metadata is on its return from the untagged box on a port."""
    return RETURNED | tag ^ zlib.crc32(in_port.to_bytes(4) + visit.to_bytes(2))


def is_return(flow: FlowEntry) -> bool:
    """Return whether an entry is only for what untagged boxes return."""
    written = flow.metadata[0] if flow.metadata else 0
    return bool((written | (flow.value_of("metadata") or 0)) & RETURNED)


def class_priority(tag: int) -> int:
    """Return the priority of a class's entry. A return leaves room for looser matches below."""
    return _RETURN_PRIORITY if tag & RETURNED else 1


def planes_of(policies: Iterable[Policy]) -> dict[tuple[str, ...], int]:
    """Return the plane for each `avoid`. Beyond the last plane, several share one."""
    avoids = {policy.avoid: tuple(sorted(set(policy.avoid))) for policy in policies if policy.avoid}
    ranked = sorted(set(avoids.values()))
    return {
        avoid: _AVOID_PLANES[min(ranked.index(names), len(_AVOID_PLANES) - 1)]
        for avoid, names in avoids.items()
    }


@cache
def label_match(label: int) -> Fields:
    """Return what matches the packets that have a label."""
    return fields(vlan_vid=TAGGED | label)


def label_priority(plane: int) -> int:
    """Return the priority of a label's entry. The one above is for those that also match a port."""
    return 1 + 2 * plane


def plane_of(flow: FlowEntry) -> int:
    """Return the plane of an entry in the label table."""
    return (flow.priority - 1) // 2 if flow.priority < ENTRY_PRIORITY else 0


def entered(visit: int, by_backup: bool = False) -> int:
    """Return what stands in a label's place where a path enters an untagged box."""
    return ENTERED + 2 * visit + by_backup


def entry_priority(label: int) -> int:
    """Return the priority that records, in a switch's rules, how a path has `entered` a box.

    The one above it is for the same label's entries that also match a port.
    """
    return ENTRY_PRIORITY + 2 * (label - ENTERED)


def mac_number(mac: str) -> int:
    """Return a MAC address as rules hold it."""
    return int(mac.replace(":", ""), 16)


def mac_text(number: int) -> str:
    """Return a MAC address as people write it."""
    return number.to_bytes(6).hex(":")
