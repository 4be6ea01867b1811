"""Switches that cannot take their rules, which are set aside so that the others can."""

from collections.abc import Collection
from dataclasses import dataclass

from ryu_sol.control.changes import has_lost
from ryu_sol.control.journal import Journal
from ryu_sol.network.topology import Network

_FIRST_WAIT = 5.0
"""Seconds before a switch is tried again; by then old paths have drained and made room."""
_LONGEST_WAIT = 160.0
"""The wait doubles up to this, since each try may move traffic and costs the others a rollback."""
_FORGIVEN_AFTER = 3 * _LONGEST_WAIT


@dataclass
class _Record:
    failed_at: float
    wait: float = 0.0
    until: float | None = None
    """Set while the switch is left out."""


class Quarantine:
    """A switch in quarantine keeps its rules, and is routed round like an absent one."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._count = journal.counter(
            "switches_set_aside", "Times that a switch was routed round for not taking its rules"
        )
        self._records: dict[int, _Record] = {}
        self._observed = Network([], [])
        self.dpids: frozenset[int] = frozenset()
        """The switches that are left out now."""

    def failed(self, dpid: int, cause: str, now: float, holds_back: bool) -> None:
        """Note that a switch cannot take an update.

        Unless that `holds_back` a repair or a new host, it is forgiven once: the next plan may fit.
        """
        is_first = dpid not in self._records
        record = self._records.setdefault(dpid, _Record(now))
        record.failed_at = now
        if record.until is not None or (is_first and not holds_back):
            return
        record.wait = min(max(2 * record.wait, _FIRST_WAIT), _LONGEST_WAIT)
        record.until, self.dpids = now + record.wait, self.dpids | {dpid}
        self._count.add()
        notice = f"switch {dpid} keeps its old rules and is routed round: {cause}"
        self._journal.warn(f"quarantine {dpid}", notice)

    def review(self, observed: Network, routed: Network, bare: Collection[int], now: float) -> None:
        """Let back the switches that are due another try.

        `routed` is what the rules are for. One that is `bare` has yet to take its first entries.
        """
        before, self._observed = self._observed, observed
        if not self._records:
            return
        # Rules that stand still cannot get round a failure, so one is worth a try at once.
        is_urgent = before is not observed and has_lost(before, observed)
        in_use = {node.dpid for node in routed.nodes}
        present = {node.dpid for node in observed.nodes}
        for dpid, record in list(self._records.items()):
            if record.until is None:
                if dpid in in_use or dpid not in present:
                    self._journal.warn(f"quarantine {dpid}", None)
                if now > record.failed_at + _FORGIVEN_AFTER:
                    del self._records[dpid]
            elif dpid not in bare and (is_urgent or now >= record.until):
                record.until, self.dpids = None, self.dpids - {dpid}
