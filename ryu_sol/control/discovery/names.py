"""Warns of the names in a scenario that match nothing in the live network."""

from ryu_sol.control.discovery.adoption import PATIENCE
from ryu_sol.control.discovery.config import FabricConfig
from ryu_sol.control.journal import Journal
from ryu_sol.formats.names import Place, unmatched
from ryu_sol.network.topology import Network


class UnmatchedNames:
    """A name that has matched once is no mistake, whatever fails afterwards."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._config: FabricConfig | None = None
        self._network: Network | None = None
        self._faults: dict[Place, str] | None = None
        self._due: float | None = None
        self._waits_until = 0.0

    def review(self, config: FabricConfig, network: Network, now: float) -> None:
        """Look again if anything has changed, and warn once the switches have had time to come."""
        if self._config is None:
            self._waits_until = now + PATIENCE
        if config is not self._config:
            # A topology's own names were checked against it when the scenario was loaded.
            self._config, self._network = config, None
            self._faults, self._due = {} if config.described.nodes else None, self._waits_until
        if network is not self._network and self._faults != {}:
            found = dict(unmatched(config.scenario, network))
            before = found if self._faults is None else self._faults
            self._faults = {place: fault for place, fault in found.items() if place in before}
            self._network, self._due = network, self._waits_until
        if self._due is not None and now >= self._due:
            notices = {
                ".".join(place): f"the scenario's {'.'.join(place)} matches nothing live: {fault}"
                for place, fault in (self._faults or {}).items()
            }
            self._due = None
            self._journal.warn_each("unmatched", notices)
