"""The rules that divide a bypass among its paths, behind a fast-failover group.

A plain switch does that with a select group. Open vSwitch's select groups do not hash UDP ports,
so there the bucket resubmits the packet, under the label of its hop, to two tables of flow entries.
"""

import zlib
from collections.abc import Collection, Iterator, Mapping

from ryu_sol.dataplane.pipeline import BYPASS_HASH_TABLE, BYPASS_SLOT_TABLE, SLOTS
from ryu_sol.dataplane.rules import (
    IN_PORT,
    TAGGED,
    Bucket,
    FlowAction,
    FlowEntry,
    fields,
    hash_action,
)
from ryu_sol.dataplane.splitting import assign_slots, slot_counts, slot_patterns

_BASES = 0xFFFF
"""The hash bases other than 0, which is that of the split at an ingress."""


def split_slots(split: Mapping[Bucket, int]) -> tuple[Bucket, ...]:
    """Return the buckets of a select group.

    A switch may hash here just as the ingress did. That chose the path by the low bits of the
    slot, so unbroken runs of slots, which follow the high bits, divide each path's packets anew.
    """
    return tuple(bucket for bucket, slots in slot_counts(split).items() for _ in range(slots))


def split_flows(
    switch: str, label: int, split: Mapping[Bucket, int], in_ports: Collection[int]
) -> Iterator[FlowEntry]:
    """Yield the entries that divide the packets of one label, which come in on these ports."""
    basis = zlib.crc32(f"bypass {switch}".encode()) % _BASES + 1
    yield FlowEntry(BYPASS_HASH_TABLE, 1, (), (hash_action(SLOTS, basis),), BYPASS_SLOT_TABLE)
    for low_bits, length, (actions, port) in slot_patterns(assign_slots(split)):
        priority, slots = 1 + 2 * length, (low_bits, (1 << length) - 1)
        match = fields(vlan_vid=TAGGED | label, reg0=slots)
        yield FlowEntry(BYPASS_SLOT_TABLE, priority, match, actions)
        if port in in_ports:
            match = fields(in_port=port, vlan_vid=TAGGED | label, reg0=slots)
            back = *actions[:-1], FlowAction("output", IN_PORT)
            yield FlowEntry(BYPASS_SLOT_TABLE, priority + 1, match, back)
