"""Reading a flattened switch back, after a restart.

A flat entry no longer shows which tables it came from, nor the metadata that named its class. Its
cookie says so, in the 48 bits after `COOKIE_PREFIX`. What can be read back is part of what was
flattened: the hosts, the labels, the multicast tree and each class's way on.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from ryu_sol.dataplane.boxes import returning_flow
from ryu_sol.dataplane.edge import destination_flow
from ryu_sol.dataplane.flatten import Flat
from ryu_sol.dataplane.pipeline import (
    ALL_BITS,
    EGRESS_BITS,
    MULTICAST,
    PREFIX,
    RETURNED,
    SELECT,
    Table,
    class_priority,
    policy_tag,
)
from ryu_sol.dataplane.rules import (
    COOKIE_PREFIX,
    EXACT,
    FIELD_BITS,
    Field,
    FlowActions,
    FlowEntry,
    SwitchRules,
    fields,
    flows_of,
    group_of,
)
from ryu_sol.network.traffic import Policy

_SHAPE_AT = 44
_DIGEST_AT, _DIGEST_FROM = 32, 52
"""A class's tag has 64 bits. A cookie keeps the low 32 and the top 12, which tell the policy."""
_METADATA = (), (Field("metadata", MULTICAST, EGRESS_BITS),)
"""What an entry may ask of the metadata, and still be described in full."""


class _Shape(IntEnum):
    """What the rest of a cookie describes."""

    NOTHING = 0
    LAST = 1
    """The last entry on the way, as a `_Last`."""
    SENDS = 2
    """A class, by its tag, whose own entry sends it on."""
    DELIVERS = 3
    """A class that ends at this switch."""
    # 4 would begin like the cookie of entries that are not flattened.
    RETURNS = 5
    """A box's port, by the entry's priority and the low bits of the metadata that it writes."""
    SPLITS = 8
    """A class's entry in the split table, plus a bit for each of the three kinds of address."""


_BY_MAC, _BY_SOURCE, _BY_DESTINATION = 1, 2, 4
_ADDRESSES = {
    "eth_src": _BY_MAC,
    "ipv4_src": _BY_SOURCE,
    "ipv6_src": _BY_SOURCE,
    "ipv4_dst": _BY_DESTINATION,
    "ipv6_dst": _BY_DESTINATION,
}


class _Last(NamedTuple):
    """Enough to cut one entry out of a flat one."""

    table: int
    priority: int
    goto: int
    own_fields: int
    """A bit for each of the flat entry's fields."""
    earlier_actions: int
    metadata: int
    """Its place in `_METADATA`."""
    is_metered: int


_WIDTHS = _Last(4, 16, 4, 12, 4, 2, 1)


def cookie_of(flat: Flat) -> int:
    """Return the cookie by which `unflatten` knows a flat entry."""
    last, described = flat.sources[-1], 0
    tag = next((_tag(flow) for flow in flat.sources if flow.table == Table.CLASS), None)
    if tag is not None and tag & EGRESS_BITS != MULTICAST:
        if shape := _class_shape(flat):
            described = shape << _SHAPE_AT | tag >> _DIGEST_FROM << _DIGEST_AT | tag & EGRESS_BITS
    elif last.table == Table.PORT and last.metadata:
        low = last.metadata[0] & EGRESS_BITS
        if last == _return_port(flat.flow, last.priority, low):
            described = _Shape.RETURNS << _SHAPE_AT | last.priority << _DIGEST_AT | low
    elif cut := _cut(flat.flow, last):
        for value, width in zip(cut, _WIDTHS, strict=True):
            described = described << width | value
        described |= _Shape.LAST << _SHAPE_AT
    return COOKIE_PREFIX | described


def unflatten(held: SwitchRules, policies: Sequence[Policy]) -> Iterator[FlowEntry]:
    """Yield the entries that a switch's flat ones show. Classes of other policies are left out."""
    known, came_by_port = _by_digest(policies), {}
    for flow in sorted(flows_of(held), key=lambda flow: _parts(flow)[0] != _Shape.RETURNS):
        shape, digest, low = _parts(flow)
        port, mac = flow.value_of("in_port"), flow.value_of("eth_dst")
        if shape == _Shape.RETURNS:
            came_by_port[port] = RETURNED | low
            yield _return_port(flow, digest, low)
        elif shape == _Shape.LAST:
            yield _last_entry(flow)
        elif shape and len(high := known.get(digest, ())) == 1:
            yield from _class_entries(flow, shape, high[0] | low, held)
            if mac is not None and not high[0] & RETURNED:
                yield destination_flow(mac, low)
            elif mac is not None and port in came_by_port:
                yield returning_flow(came_by_port[port], mac, RETURNED | low)


def _parts(flat: FlowEntry) -> tuple[int, int, int]:
    """Return a cookie's shape, its next 12 bits, and its last 32."""
    cookie = flat.cookie
    return cookie >> _SHAPE_AT & 0xF, cookie >> _DIGEST_AT & 0xFFF, cookie & EGRESS_BITS


def _return_port(flat: FlowEntry, priority: int, low: int) -> FlowEntry:
    written = RETURNED | low, ALL_BITS
    return FlowEntry(Table.PORT, priority, flat.match, (), Table.DESTINATION, written)


def _by_digest(policies: Iterable[Policy]) -> Mapping[int, Sequence[int]]:
    known = defaultdict(list)
    for tag in {policy_tag(policy, reply) for policy in policies for reply in (False, True)}:
        for high in (tag, tag | RETURNED):
            known[high >> _DIGEST_FROM].append(high)
    return known


def _tag(flow: FlowEntry) -> int | None:
    """Return the metadata of an entry that matches just that."""
    is_exact = len(flow.match) == 1 and flow.match[0].mask == EXACT
    return flow.value_of("metadata") if is_exact else None


def _cut(flat: FlowEntry, last: FlowEntry) -> _Last | None:
    metadata = tuple(field for field in last.match if field.name == "metadata")
    headers = set(last.match) - set(metadata)
    if last.metadata or metadata not in _METADATA or not headers.issubset(flat.match):
        return None
    cut = _Last(
        last.table,
        last.priority,
        last.goto or 0,
        sum(1 << place for place, field in enumerate(flat.match) if field in headers),
        len(flat.actions) - len(last.actions),
        _METADATA.index(metadata),
        last.meter is not None,
    )
    return cut if all(v < 1 << width for v, width in zip(cut, _WIDTHS, strict=True)) else None


def _last_entry(flat: FlowEntry) -> FlowEntry:
    values, rest = list[int](), flat.cookie
    for width in reversed(_WIDTHS):
        rest, value = divmod(rest, 1 << width)
        values.insert(0, value)
    cut = _Last(*values)
    own = [field for place, field in enumerate(flat.match) if cut.own_fields >> place & 1]
    own += _METADATA[cut.metadata % len(_METADATA)]
    return FlowEntry(
        cut.table,
        cut.priority,
        fields(**{name: (value, mask) for name, value, mask in own}),
        flat.actions[cut.earlier_actions :],
        cut.goto or None,
        meter=flat.meter if cut.is_metered else None,
    )


def _class_shape(flat: Flat) -> int:
    steps = {flow.table: flow for flow in flat.sources}
    if any(flow.actions for table, flow in steps.items() if table < Table.CLASS):
        return _Shape.NOTHING
    split, label = steps.get(Table.SPLIT), steps.get(Table.LABEL)
    if label and any(field.name in _ADDRESSES for field in label.match):
        return _Shape.NOTHING  # its addresses would be taken for those of the split
    sending = split or steps[Table.CLASS]
    if _sent(flat.flow.actions) != (sending.actions, sending.goto):
        return _Shape.DELIVERS if not split and sending.goto == Table.DELIVER else _Shape.NOTHING
    if split:
        return _Shape.SPLITS + sum(_ADDRESSES.get(field.name, 0) for field in split.match)
    return _Shape.SENDS


def _sent(actions: FlowActions) -> tuple[FlowActions, int | None]:
    """Return a class's own actions and `goto`. A label that is popped at once was looked up."""
    if [action.kind for action in actions[:3]] == ["push_vlan", "set_vlan", "pop_vlan"]:
        return actions[:2], Table.LABEL
    return actions, None


def _class_entries(flat: FlowEntry, shape: int, tag: int, held: SwitchRules) -> Iterator[FlowEntry]:
    counter = FlowEntry(Table.CLASS, class_priority(tag), fields(metadata=tag), meter=flat.meter)
    if shape == _Shape.SENDS:
        actions, goto = _sent(flat.actions)
        yield counter._replace(actions=actions, goto=goto)
    elif shape == _Shape.DELIVERS:
        yield counter._replace(goto=Table.DELIVER)
    else:
        yield counter._replace(goto=Table.SPLIT)
        yield _split_entry(flat, shape - _Shape.SPLITS, tag, held)


def _split_entry(flat: FlowEntry, looks_at: int, tag: int, held: SwitchRules) -> FlowEntry:
    """A prefix comes back no wider than its policy's, which is all of it that packets can match."""
    own = {n: (v, mask) for n, v, mask in flat.match if _ADDRESSES.get(n, 0) & looks_at}
    group = group_of(held, flat.actions)
    priority = SELECT if group and group.kind == "select" else PREFIX
    for name, (_, mask) in list(own.items()):
        if name == "eth_src":
            priority += 1
        else:
            priority += 1 + (FIELD_BITS[name] if mask == EXACT else mask.bit_count())
            own["eth_type"] = flat.value_of("eth_type") or 0, EXACT
    return FlowEntry(Table.SPLIT, priority, fields(metadata=tag, **own), *_sent(flat.actions))
