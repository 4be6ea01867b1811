"""Reading and changing one switch. Each call waits for the switch, in the caller's green thread."""

import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

from ryu_sol.control.demand.counters import Counted, Reading, by_source_entry
from ryu_sol.control.discovery.links import Port
from ryu_sol.dataplane.rules import (
    COOKIE_MASK,
    COOKIE_PREFIX,
    Entry,
    Features,
    FlowAction,
    FlowEntry,
    Meter,
    SwitchRules,
    keyed,
)
from ryu_sol.dataplane.translator import Translator
from ryu_sol.dataplane.update import Mod, Steps
from ryu_sol.network.traffic import Policy
from ryu_sol.openflow import decode, frames
from ryu_sol.openflow.channel import Channel, RefusedError
from ryu_sol.openflow.encode import (
    Message,
    in_bundle,
    message,
    mod_message,
    packet_out,
    ports_per_packet_out,
)
from ryu_sol.openflow.features import OPEN_VSWITCH, read_features
from ryu_sol.openflow.inband import InBandCheck
from ryu_sol.openflow.runtime import hub, ofp

_BUNDLE = 0x534F4C
_WHOLE = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED
_PORT_STATS = message("OFPPortStatsRequest", 0, ofp.OFPP_ANY)
_SAME_ROUND = 0.05
"""Seconds for which one reading of a single table serves all the tables that it stands for."""


class Switch(Channel):
    """A connected switch. Its callers see the compiler's tables, whatever it holds for them."""

    def __init__(self, datapath: Any, tables: int) -> None:
        super().__init__(datapath)
        self.offered = Features(tables=tables)
        """What it says of itself."""
        self.features = self.offered
        """What is used of it."""
        self.has_bundles = False
        self.translator = Translator(self.features)
        self.in_band = InBandCheck()
        self._changing = hub.Semaphore()
        self._counted: Counted = []
        self._counted_at = 0.0

    def examine(
        self, fit: Callable[[Features], Features] = lambda f: f, policies: Sequence[Policy] = ()
    ) -> None:
        """Find out what it offers, and set it up. `fit` says what to use of that."""
        self.offered = read_features(self, self.offered.tables)
        self.features = fit(self.offered)
        self.translator = Translator(self.features, policies)
        self._ask_for_packets()
        self.has_bundles = False
        if self.features.bundles:
            self._discard_bundle()  # one may be left from before we last stood by
            self.has_bundles = self._accepts(_bundle(ofp.ONF_BCT_OPEN_REQUEST))
            self._discard_bundle()

    def refit(self, features: Features) -> bool:
        """Use other features of it; return False if that takes a new connection."""
        fixed = attrgetter("single_table", "first_table", "table_port", "bundles")
        if can := fixed(features) == fixed(self.features):
            self.features = features
        return can

    def ports(self) -> dict[int, Port]:
        """Return its ports as last reported."""
        return decode.ports(self.datapath.ports.values())

    def rules(self) -> SwitchRules:
        """Return the entries of ours that it holds."""
        if self.translator.is_plain:
            return self.translator.read(self._held())
        with self._changing:
            return self.translator.read(self._held())

    def flows(self, table: int) -> Iterator[tuple[FlowEntry, Reading]]:
        """Yield our flows in one table, with their counters."""
        if self.translator.is_plain:
            return self._held_flows(table)
        if time.monotonic() > self._counted_at + _SAME_ROUND:
            self._counted = by_source_entry(self.translator, list(self._held_flows()))
            self._counted_at = time.monotonic()
        return (counted for counted in self._counted if counted[0].table == table)

    def port_counters(self) -> dict[int, tuple[Reading, Reading]]:
        """Return the bytes that each port has received and sent."""
        return decode.port_counters(self.ask(_PORT_STATS), time.monotonic())

    def apply(self, steps: Steps) -> None:
        """Make changes, all at once if it has bundles; the first that it refuses is raised."""
        with self._changing:
            steps = self.translator.steps(steps)
            if self.has_bundles:
                self._apply_at_once([mod for step in steps for mod in step])
            else:
                for step in steps:
                    self._apply_step(step)
            self.translator.confirmed()

    def send_frame(self, data: bytes, ports: Sequence[int], in_port: int) -> None:
        """Send a frame from some ports, or through the tables if the port is TABLE."""
        actions = tuple(FlowAction("output", port) for port in ports)
        if ofp.OFPP_TABLE in ports and not self.features.table_port:
            if frame := frames.parse(data):
                self.post(packet_out(data, self._actions_for(frame, in_port), in_port))
            return
        most = ports_per_packet_out(data)
        for start in range(0, len(actions), most):
            self.post(packet_out(data, actions[start : start + most], in_port))

    def check_in_band(self) -> bool:
        """Go on looking for in-band control, and return whether it has been found."""
        local = self.datapath.ports.get(ofp.OFPP_LOCAL)
        if local and OPEN_VSWITCH in self.offered.description:
            through_tables = (FlowAction("output", ofp.OFPP_TABLE),)
            for frame in self.in_band.next_round(bytes.fromhex(local.hw_addr.replace(":", ""))):
                self.post(packet_out(frame, through_tables))
        return self.in_band.is_on

    def set_port(self, number: int, up: bool) -> None:
        """Set a port up or down."""
        if port := self.datapath.ports.get(number):
            down = ofp.OFPPC_PORT_DOWN
            request = message("OFPPortMod", number, port.hw_addr, 0 if up else down, down)
            self._confirm(request)

    def _ask_for_packets(self) -> None:
        """On a connection that it accepted, Open vSwitch sends no packet-in until it is told to."""
        with suppress(RefusedError):
            config = self.ask(message("OFPGetConfigRequest"))[0]
            flags, size = struct.unpack_from("!HH", config, ofp.OFP_HEADER_SIZE)
            self._confirm(message("OFPSetConfig", flags, size or ofp.OFPCML_NO_BUFFER))

    def _held(self) -> SwitchRules:
        entries: list[Entry] = [flow for flow, _ in self._held_flows()]
        offered, used = self.offered, self.features
        for request, read, has, needs in (
            ("OFPGroupDescStatsRequest", decode.groups, _has_groups(offered), _has_groups(used)),
            ("OFPMeterConfigStatsRequest", decode.meters, offered.meters, used.meters),
        ):
            try:  # what is no longer used may still have to be deleted
                entries += read(self.ask(message(request))) if has or needs else ()
            except RefusedError:
                if needs:
                    raise
        return keyed(entries)

    def _held_flows(self, table: int = ofp.OFPTT_ALL) -> Iterator[tuple[FlowEntry, Reading]]:
        ours = {"cookie": COOKIE_PREFIX, "cookie_mask": COOKIE_MASK}
        replies = self.ask(message("OFPFlowStatsRequest", 0, table, **ours))
        now = time.monotonic()
        for reply in replies:
            yield from decode.counted_flows([reply], now)
            hub.sleep(0)

    def _actions_for(self, frame: frames.Frame, in_port: int) -> tuple[FlowAction, ...]:
        macs = {"eth_dst": frame.data[:6], "eth_src": frame.data[6:12]}
        packet = {name: int.from_bytes(mac) for name, mac in macs.items()}
        return self.translator.actions_for({**frame.headers, **packet, "in_port": in_port})

    def _apply_at_once(self, mods: Sequence[Mod]) -> None:
        # Meters cannot go in a bundle, and must be there for as long as flows use them.
        meters = [mod for mod in mods if isinstance(mod.entry, Meter)]
        self._apply_step([mod for mod in meters if mod.verb != "delete"])
        self._apply_bundle([mod for mod in mods if not isinstance(mod.entry, Meter)])
        self._apply_step([mod for mod in meters if mod.verb == "delete"])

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


def _has_groups(features: Features) -> bool:
    return bool(features.select_groups or features.failover_groups)
