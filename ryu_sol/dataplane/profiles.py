"""Choosing a switch's pipeline, from what it says of itself and what the scenario says of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields as attributes
from dataclasses import replace
from typing import Any, NamedTuple

from ryu_sol.dataplane.pipeline import ALL_BITS, QUERY_FIELDS, Table
from ryu_sol.dataplane.policies import policy_flows
from ryu_sol.dataplane.rules import FIELD_BITS, MASKABLE, Features, TableFeatures, matched_by
from ryu_sol.network.traffic import Policy

_SETTABLE = {attribute.name for attribute in attributes(Features)} - {"table_features"}
_HEADERS = {*FIELD_BITS, *(f"{name}/mask" for name in MASKABLE)} - {"metadata", "reg0"}
_GROWING = Table.CLASS, Table.SPLIT, Table.LABEL
"""The tables whose size depends on the plan."""
_ALWAYS_MATCHED = {"in_port", "eth_src", "eth_dst", "eth_type", "vlan_vid"}
_ACTIONS = {
    "output": "output packets",
    "push_vlan": "push VLAN tags",
    "pop_vlan": "pop VLAN tags",
    "set_field": "rewrite headers",
}
_MATCHES = {
    Table.PORT: {"in_port", "eth_src", "eth_type", "vlan_vid"},
    Table.DESTINATION: {"in_port", "eth_dst", "metadata"},
    Table.CLASS: {"in_port", "metadata"},
    Table.SPLIT: {"metadata"},
    Table.LABEL: {"in_port", "vlan_vid"},
    Table.DELIVER: {"eth_dst"},
}
_GOTOS = {
    Table.PORT: (Table.DESTINATION, Table.LABEL),
    Table.DESTINATION: (Table.POLICY, Table.CLASS),
    Table.POLICY: (Table.CLASS,),
    Table.CLASS: (Table.SPLIT, Table.LABEL, Table.DELIVER),
    Table.SPLIT: (Table.LABEL, Table.DELIVER),
    Table.LABEL: (Table.DELIVER,),
}
_WRITES_METADATA = Table.PORT, Table.DESTINATION, Table.POLICY, Table.CLASS
_OUTPUT, _PUSH_VLAN, _POP_VLAN, _GROUP, _SET_FIELD = 0, 17, 18, 22, 25
"""OpenFlow's numbers for these types of action."""
_ONE_REPLY_FLOWS, _ONE_REPLY_SELECTS, _ONE_REPLY_FAILOVERS = 320, 10, 200
"""What surely fits a reply of 65,535 bytes: a flow takes up to 200, and a bucket about 56."""


class GroupType(NamedTuple):
    """What a switch says of one type of group."""

    most: int
    actions: int
    """A bit for each type of action that its buckets take. None at all says nothing."""

    def takes(self, *actions: int) -> bool:
        """Return whether its buckets can have these types of action."""
        return not self.actions or all(self.actions >> action & 1 for action in actions)


def with_groups(
    features: Features, select: GroupType, failover: GroupType, chaining: bool, liveness: bool
) -> Features:
    """Return a switch's features with the groups whose buckets can give a packet its label."""
    usable, reasons = [], []
    for name, kind in (("select", select), ("fast-failover", failover)):
        usable.append(kind.most if kind.takes(_OUTPUT, _PUSH_VLAN, _POP_VLAN, _SET_FIELD) else 0)
        if usable[-1]:
            chaining &= kind.takes(_GROUP)
        elif kind.most:
            reasons.append(f"the buckets of its {name} groups cannot change VLAN tags")
    if usable[0] and not liveness:
        reasons.append("its select groups go on using a bucket whose port is down")
    counts = replace(features, select_groups=usable[0], failover_groups=usable[1])
    return replace(counts, chaining=chaining, reasons=tuple(reasons))


def fitted(said: Features, profile: Mapping[str, Any], policies: Sequence[Policy]) -> Features:
    """Return the features to compile for. If `lacks` has anything, the switch cannot be used.

    `profile` is what `Scenario.profile_of` gives.
    """
    tables = {t.id: t for t in said.table_features} if profile.get("table_features", True) else {}
    first = profile.get("first_table", min(tables, default=0))
    if not tables:
        tables = {n: TableFeatures(n) for n in range(first, first + said.tables)}
    matched = {name for flow in policy_flows(policies) for name in matched_by(flow.match)}
    pipeline, obstacles = profile.get("pipeline", "auto"), list(_obstacles(tables, first, matched))
    single = pipeline == "single" or (pipeline == "auto" and bool(obstacles))
    used = [tables[n] for n in range(first, first + (1 if single else len(Table))) if n in tables]
    if pipeline != "auto":
        reason = "its profile says so"
    else:
        reason = obstacles[0] if obstacles else "it has the tables and the metadata for that"
    given = {name: value for name, value in profile.items() if name in _SETTABLE}
    given["missing_matches"] = frozenset(given.get("missing_matches", ())) | _unmatched(used)
    features = replace(_within(said, used, single), **given)
    features = replace(features, single_table=single, first_table=first)
    if single:  # a flat entry can neither use a register nor look under a tag
        features = replace(features, hashing=False, stacks_tags=False)
    if not features.multipart:
        features = _for_one_reply(features)
    lacks = {*said.lacks, *_lacks(features, used)}
    needed = {*_ALWAYS_MATCHED, *matched, *(() if features.packet_in else QUERY_FIELDS)}
    # Of several tables each needs only its own fields, and `obstacles` has looked at those.
    missing = features.missing_matches if single else profile.get("missing_matches", ())
    lacks.update(f"match {name}" for name in needed.intersection(missing))
    if obstacles and not single:
        lacks.add(f"run the multi-table pipeline that its profile asks for: {obstacles[0]}")
    return replace(features, lacks=frozenset(lacks), reasons=(reason, *said.reasons))


def missing_feature(features: Features) -> str | None:
    """Return what keeps a fitted switch from running any pipeline."""
    return "; ".join(f"it cannot {what}" for what in sorted(features.lacks)) or None


def _obstacles(tables: Mapping[int, TableFeatures], first: int, matched: set[str]) -> Iterator[str]:
    """Yield what keeps a switch from running the multi-table pipeline."""
    if (count := sum(first + table in tables for table in Table)) < len(Table):
        yield f"it has {count} of the {len(Table)} flow tables from table {first} on"
        return
    for role in Table:
        table, name = tables[first + role], f"table {first + role}"
        if role in _WRITES_METADATA and not (
            _has(table.instructions, "write_metadata") and table.metadata_write in (None, ALL_BITS)
        ):
            yield f"{name} cannot write 64 bits of metadata"
        needed = matched if role == Table.POLICY else _MATCHES.get(role, set())
        if "metadata" in needed and table.metadata_match not in (None, ALL_BITS):
            yield f"{name} cannot match 64 bits of metadata"
        yield from (
            f"{name} cannot match {f}" for f in sorted(needed) if not _has(table.matches, f)
        )
        for later in _GOTOS.get(role, ()):
            if not (
                _has(table.instructions, "goto_table") and _has(table.next_tables, first + later)
            ):
                yield f"{name} cannot pass packets to table {first + later}"
        if role in _GROWING:
            yield from (f"{name} cannot {what}" for what in _missing_actions(table))


def _within(said: Features, used: Sequence[TableFeatures], single: bool) -> Features:
    """Return a switch's features, less what the tables in use rule out."""
    growing = [t for place, t in enumerate(used) if single or place in _GROWING]
    sizes = [size for size in (said.table_size, *(table.size for table in growing)) if size]
    features = replace(
        said,
        table_size=min(sizes, default=None),
        sets_macs=said.sets_macs and all(_has(table.set_fields, "eth_dst") for table in used),
        meters=said.meters if all(_has(table.instructions, "meter") for table in used) else 0,
    )
    if not all(_has(table.actions, "group") for table in growing):
        features = replace(features, select_groups=0, failover_groups=0)
    # No switch can say that it lacks these two ports, and those that need one table often do.
    return replace(features, in_port=False, table_port=False) if single else features


def _for_one_reply(features: Features) -> Features:
    return replace(
        features,
        table_size=min(features.table_size or _ONE_REPLY_FLOWS, _ONE_REPLY_FLOWS),
        select_groups=min(features.select_groups, _ONE_REPLY_SELECTS),
        failover_groups=min(features.failover_groups, _ONE_REPLY_FAILOVERS),
    )


def _unmatched(used: Sequence[TableFeatures]) -> frozenset[str]:
    return frozenset(name for name in _HEADERS for table in used if not _has(table.matches, name))


def _lacks(features: Features, used: Sequence[TableFeatures]) -> Iterator[str]:
    if not used:
        yield f"take flow entries in table {features.first_table}"
    elif features.single_table:
        yield from _missing_actions(used[0])


def _missing_actions(table: TableFeatures) -> Iterator[str]:
    if not _has(table.instructions, "apply_actions"):
        yield "apply actions at once"
    yield from (what for action, what in _ACTIONS.items() if not _has(table.actions, action))
    if not _has(table.set_fields, "vlan_vid"):
        yield "rewrite VLAN ids"


def _has(offered: frozenset[Any] | None, wanted: object) -> bool:
    """What a switch leaves unsaid, it is taken to have."""
    return offered is None or wanted in offered
