"""Drains and hand-set demands, and the copy of them that the switches keep.

The switches are all that a restarted controller and a standby on another machine have in common
with their predecessor. So the overrides are stored there, as flow entries that no traffic matches:
lowest priority, an experimental EtherType, and four bytes of data in each destination address.
"""

import json
import time
import zlib
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property

from ryu_sol.control.operations.drains import Drained
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import (
    Features,
    FlowEntry,
    Rules,
    SwitchRules,
    fields,
    flows_of,
    keyed,
)

STORE = 0x88B5
"""IEEE's first local experimental EtherType."""
_FORMAT = 1
_CHUNK = 4
"""Bytes of data in an entry. The other two bytes of the address number the entries."""
_MOST_ENTRIES = 2**16
_FEW_ENTRIES, _COPIES = 200, 3
"""Up to so many entries go to every switch. More, as for a large matrix, go to so many switches."""
_TABLE_SHARE = 0.1
"""The part of a switch's flow table that they may take; routes need the rest."""


@dataclass(frozen=True)
class Overrides:
    """What the operator has set through the API."""

    drained: Drained = field(default_factory=Drained)
    demands: Mapping[str, float] | None = None
    """The bit/s to plan for by class name, or None to plan for the estimate."""
    generation: int = 0
    """Rises with each change, so that a switch that missed one cannot bring an old state back."""

    def changed(self, drained: Drained, demands: Mapping[str, float] | None) -> "Overrides":
        """Return the next generation. The clock puts it after those that we have not seen, too."""
        generation = max(self.generation + 1, int(time.time()))
        return replace(self, drained=drained, demands=demands, generation=generation)

    @property
    def is_empty(self) -> bool:
        """Whether nothing is overridden."""
        return self.demands is None and self.drained == Drained()

    @cached_property
    def entries(self) -> SwitchRules:
        """The flow entries that hold it; none if it was never set, or is too large."""
        drained = map(sorted, astuple(self.drained))
        document = json.dumps(
            [_FORMAT, self.generation, *drained, self.demands], separators=(",", ":")
        )
        data = zlib.compress(document.encode())
        if not self.generation or len(data) > _CHUNK * _MOST_ENTRIES:
            return {}
        addresses = (
            number.to_bytes(2) + data[start : start + _CHUNK].ljust(_CHUNK, b"\0")
            for number, start in enumerate(range(0, len(data), _CHUNK))
        )
        matches = (fields(eth_dst=int.from_bytes(mac), eth_type=STORE) for mac in addresses)
        return keyed(FlowEntry(Table.PORT, 0, match) for match in matches)

    def stored_in(self, rules: Rules, features: Mapping[int, Features]) -> Rules:
        """Return these rules with `entries` added, on the switches that have room."""
        if not (entries := self.entries):
            return rules
        roomy = [d for d in sorted(rules) if _has_room(rules[d], features[d], len(entries))]
        holders = roomy if len(entries) <= _FEW_ENTRIES else roomy[:_COPIES]
        return {**rules, **{dpid: {**rules[dpid], **entries} for dpid in holders}}

    def is_stored(self, rules: Rules) -> bool:
        """Return whether some switch holds all of it."""
        return bool(self.entries) and any(
            self.entries.keys() <= own.keys() for own in rules.values()
        )


def overrides_in(rules: SwitchRules) -> Overrides | None:
    """Return what a switch holds, if anything. Raise ValueError if that cannot be read."""
    flows = (f for f in flows_of(rules, Table.PORT) if f.value_of("eth_type") == STORE)
    addresses = sorted(flow.value_of("eth_dst") or 0 for flow in flows if flow.priority == 0)
    if not addresses:
        return None
    try:
        data = zlib.decompress(b"".join(mac.to_bytes(6)[-_CHUNK:] for mac in addresses))
    except zlib.error:
        raise ValueError("some of their entries are missing or changed") from None
    version, *parts = json.loads(data)
    if version != _FORMAT:
        raise ValueError(f"they are in format {version}, from a later version of ryu_sol")
    generation, *drained, demands = parts
    return Overrides(Drained(*map(frozenset, drained)), demands, generation)


def _has_room(rules: SwitchRules, features: Features, entries: int) -> bool:
    size = features.table_size
    # While it changes, a switch holds the old entries and the new.
    return size is None or entries <= min(_TABLE_SHARE * size, (size - len(rules)) / 2)
