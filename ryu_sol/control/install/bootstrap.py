"""Gives new switches what discovery needs, and changes nothing else."""

from collections.abc import Mapping

from ryu_sol.control.install.installer import Installer
from ryu_sol.dataplane.edge import base_entries
from ryu_sol.dataplane.rules import LLDP, Entry, Features, FlowEntry, keyed

_RETRY_AFTER, _LONGEST_WAIT = 5.0, 60.0
"""Seconds between tries on a switch that refuses, which grow: each holds up all other updates."""


class Bootstrap:
    """Installs the base entries, which send probes and unknown hosts' frames to the controller.

    New switches get them in one update. If that fails, each switch gets an update of its own, so
    that one which refuses them cannot keep them from the others.
    """

    def __init__(self, installer: Installer) -> None:
        self._installer = installer
        self._checked = -1
        self._tried: dict[int, float] = {}
        self._first_tried: dict[int, float] = {}

    @property
    def bare(self) -> frozenset[int]:
        """The switches that still lack the base entries."""
        return frozenset(self._tried)

    def poll(self, switches: Mapping[int, Features], now: float) -> None:
        """Begin an update of the switches that lack the base entries."""
        installer = self._installer
        if installer.busy or self._checked == installer.revision:
            return
        bare = {}
        for dpid, features in switches.items():
            held = installer.in_force[dpid]
            base = keyed(filter(self._is_wanted, base_entries(features)))
            if not base.keys() <= held.keys():
                bare[dpid] = {**base, **held}
        self._tried = {d: at for d, at in self._tried.items() if d in bare}
        if not bare:
            self._checked = installer.revision
        elif target := {dpid: rules for dpid, rules in bare.items() if dpid not in self._tried}:
            self._tried |= dict.fromkeys(target, now)
            self._first_tried |= dict.fromkeys(target, now)
            installer.install(target)
        elif now >= self._tried[dpid := min(self._tried, key=self._tried.__getitem__)]:
            waited = now - self._first_tried[dpid]
            self._tried[dpid] = now + min(max(waited, _RETRY_AFTER), _LONGEST_WAIT)
            installer.install({dpid: bare[dpid]})

    def _is_wanted(self, entry: Entry) -> bool:
        """An observer takes only probes, and leaves all other packets to whoever forwards them."""
        takes_traffic = isinstance(entry, FlowEntry) and entry.value_of("eth_type") != LLDP
        return not (self._installer.observing and takes_traffic)
