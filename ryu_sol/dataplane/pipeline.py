"""The tables that a packet passes, and the metadata that it carries between them."""

import zlib
from enum import IntEnum
from functools import lru_cache
from typing import Literal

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


SLOTS = 64
"""The most buckets of a select group. Open vSwitch is only even over a power of two."""

SELECT, HASH, PREFIX = 1, 2, 3
"""Priorities in the split table; a prefix has the last, plus one, plus its length."""

ARRIVED = 1
ARRIVED_BY_BACKUP = 2
"""Backups end in a label of their own and get no backups themselves, so they cannot loop.

These are the two labels under the default range; under another they are its first two.
"""

Side = Literal["src", "dst"]

QUERY_FIELDS = "arp_tpa", "icmpv6_type", "ipv6_nd_target"
"""What tells the address that an ARP request or a neighbour solicitation asks for."""

EGRESS_BITS = 0xFFFF_FFFF
POLICY_BITS = EGRESS_BITS << 32
_REPLY_BIT = 1 << 62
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


def mac_number(mac: str) -> int:
    """Return a MAC address as rules hold it."""
    return int(mac.replace(":", ""), 16)


def mac_text(number: int) -> str:
    """Return a MAC address as people write it."""
    return number.to_bytes(6).hex(":")
