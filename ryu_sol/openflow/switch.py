"""Reading and changing one switch. Each call waits for the switch, in the caller's green thread."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.discovery.links import Port
from ryu_sol.dataplane.rules import COOKIE, Entry, Features, FlowEntry, Meter, SwitchRules, keyed
from ryu_sol.dataplane.update import Mod, Steps
from ryu_sol.openflow import decode
from ryu_sol.openflow.channel import Channel, RefusedError
from ryu_sol.openflow.encode import ALL_BITS, Message, in_bundle, message, mod_message
from ryu_sol.openflow.features import read_features
from ryu_sol.openflow.runtime import hub, ofp

_BUNDLE = 0x534F4C
_WHOLE = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED
_PORT_STATS = message("OFPPortStatsRequest", 0, ofp.OFPP_ANY)


class Switch(Channel):
    """A connected switch."""

    def __init__(self, datapath: Any, tables: int) -> None:
        super().__init__(datapath)
        self.features = Features(tables=tables)
        self.has_bundles = False
        self._changing = hub.Semaphore()

    def examine(self) -> None:
        """Find out `features` and `has_bundles`."""
        self.features = read_features(self, self.features.tables)
        self._discard_bundle()  # one may be left from before we last stood by
        self.has_bundles = self._accepts(_bundle(ofp.ONF_BCT_OPEN_REQUEST))
        self._discard_bundle()

    def ports(self) -> dict[int, Port]:
        """Return its ports as last reported."""
        return decode.ports(self.datapath.ports.values())

    def rules(self) -> SwitchRules:
        """Return the entries of ours that it holds."""
        entries: list[Entry] = [flow for flow, _ in self.flows()]
        if self.features.select_groups or self.features.failover_groups:
            entries += decode.groups(self.ask(message("OFPGroupDescStatsRequest")))
        if self.features.meters:
            entries += decode.meters(self.ask(message("OFPMeterConfigStatsRequest")))
        return keyed(entries)

    def flows(self, table: int = ofp.OFPTT_ALL) -> Iterator[tuple[FlowEntry, Reading]]:
        """Yield our flows with their counters."""
        request = message("OFPFlowStatsRequest", 0, table, cookie=COOKIE, cookie_mask=ALL_BITS)
        replies, now = self.ask(request), time.monotonic()
        for reply in replies:
            yield from decode.counted_flows([reply], now)
            hub.sleep(0)

    def port_counters(self) -> dict[int, tuple[Reading, Reading]]:
        """Return the bytes that each port has received and sent."""
        return decode.port_counters(self.ask(_PORT_STATS), time.monotonic())

    def apply(self, steps: Steps) -> None:
        """Make changes, all at once if it has bundles; the first that it refuses is raised."""
        with self._changing:
            if not self.has_bundles:
                for step in steps:
                    self._apply_step(step)
                return
            mods = [mod for step in steps for mod in step]
            # Meters cannot go in a bundle, and must be there for as long as flows use them.
            meters = [mod for mod in mods if isinstance(mod.entry, Meter)]
            self._apply_step([mod for mod in meters if mod.verb != "delete"])
            self._apply_bundle([c for c in mods if not isinstance(c.entry, Meter)])
            self._apply_step([mod for mod in meters if mod.verb == "delete"])

    def set_port(self, number: int, up: bool) -> None:
        """Set a port up or down."""
        if port := self.datapath.ports.get(number):
            down = ofp.OFPPC_PORT_DOWN
            request = message("OFPPortMod", number, port.hw_addr, 0 if up else down, down)
            self._confirm(request)

    def _apply_step(self, mods: Sequence[Mod]) -> None:
        if mods:
            with self.exchange() as exchange:
                self.send(exchange, mods, lambda mod, _: mod_message(mod))
                self.finish(exchange)

    def _apply_bundle(self, mods: Sequence[Mod]) -> None:
        if not mods:
            return
        with self.exchange() as exchange:
            self.send(exchange, [_bundle(ofp.ONF_BCT_OPEN_REQUEST)], lambda opening, _: opening)
            self.send(exchange, mods, _bundled)
            try:
                self.finish(exchange)  # a commit would go through without what was refused
            except RefusedError:
                self._discard_bundle()
                raise
            self.finish(exchange, _bundle(ofp.ONF_BCT_COMMIT_REQUEST))

    def _discard_bundle(self) -> None:
        self._accepts(_bundle(ofp.ONF_BCT_DISCARD_REQUEST))

    def _accepts(self, request: Message) -> bool:
        try:
            return bool(self._confirm(request)[:-1])
        except RefusedError:
            return False

    def _confirm(self, request: Message) -> list[bytes]:
        """Return the answers to a request that may get none, and to the barrier after it."""
        with self.exchange() as exchange:
            self.send(exchange, [request], lambda sent, _: sent)
            return self.finish(exchange)


def _bundle(verb: int) -> Message:
    return message("ONFBundleCtrlMsg", _BUNDLE, verb, _WHOLE, [])


def _bundled(mod: Mod, xid: int) -> Message:
    return in_bundle(mod_message(mod), xid, _BUNDLE, _WHOLE)
