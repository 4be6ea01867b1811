"""Switches that have lost their control channel, but may well still forward."""

from collections.abc import Collection

from ryu_sol.dataplane.pipeline import EGRESS_BITS, Table, egress_tag
from ryu_sol.dataplane.rules import Entry, Flow, Rules, SwitchRules, flows_of

ABSENCE = 300.0
"""How long a silent switch's hosts keep their routes."""


def sparing(new: Rules, old: Rules, absent: Collection[int]) -> Rules:
    """Return the new rules with those old ones that absent switches may still depend on.

    Traffic is routed round an absent switch where it can be. Where it cannot, the old path is a
    better bet than a rule that drops, and that path's labels must then stay.
    """
    if not absent:
        return new
    egresses = {egress_tag(dpid) for dpid in absent}
    return {dpid: _merged(rules, old.get(dpid, {}), egresses) for dpid, rules in new.items()}


def _merged(new: SwitchRules, old: SwitchRules, egresses: set[int]) -> SwitchRules:
    classes = {flow.value_of("metadata"): flow for flow in flows_of(new, Table.CLASS)}
    dropped = {tag for tag, flow in classes.items() if not flow.actions and flow.goto is None}

    def overrides(entry: Entry) -> bool:
        if not isinstance(entry, Flow) or not Table.CLASS <= entry.table <= Table.SLOT:
            return False
        tag = entry.value_of("metadata") or 0
        return tag in dropped or tag & EGRESS_BITS in egresses

    def lingers(entry: Entry) -> bool:
        if not isinstance(entry, Flow) or Table.LABEL in (entry.table, entry.goto):
            return True
        return entry.table == Table.DESTINATION and (entry.metadata or (None,))[0] in egresses

    return {
        **{key: entry for key, entry in old.items() if lingers(entry)},
        **new,
        **{key: entry for key, entry in old.items() if overrides(entry)},
    }
