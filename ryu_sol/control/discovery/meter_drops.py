"""Counting what the switches' meters drop, and naming the port or class that it came from."""

from collections.abc import Mapping

from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.edge import CLASS_METERS, PORT_METERS, PUNTS_PER_SECOND
from ryu_sol.dataplane.multicast import storm_port
from ryu_sol.dataplane.pipeline import EGRESS_BITS, Table, class_tag, egress_tag
from ryu_sol.dataplane.rules import SwitchRules, flows_of
from ryu_sol.errors import some
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.network.units import format_rate


class MeterDrops:
    """Keeps the last reading of every meter."""

    def __init__(self, discovery: Discovery, journal: Journal) -> None:
        self._discovery = discovery
        self._storms = journal.counter("storm_drops", "Multicast frames beyond the storm limit")
        self._punts = journal.counter(
            "packet_in_drops", "Frames for the controller that a switch's meter dropped"
        )
        self._unadmitted = journal.counter(
            "class_drops", "Packets beyond the rate that the plan admits for their class"
        )
        self._last: dict[int, Mapping[int, int]] = {}

    def read(self, dpid: int, dropped: Mapping[int, int], rules: SwitchRules) -> None:
        """Count and warn of what a switch's meters have dropped since they were last read."""
        before, self._last[dpid] = self._last.get(dpid), dropped
        if before is None:
            return
        of_classes = {}
        for meter, total in dropped.items():
            earlier = before.get(meter, 0)
            packets = total - earlier if total >= earlier else total
            if packets and meter in CLASS_METERS:
                of_classes[meter] = packets
            elif packets:
                self._report_port(dpid, meter, packets)
        if of_classes:
            self._report_classes(dpid, of_classes, rules)

    def _report_port(self, dpid: int, meter: int, packets: int) -> None:
        config, port_name = self._discovery.config, self._discovery.port_name
        if port := storm_port(meter):
            counter, limit = self._storms, format_rate(config.scenario.storm_limit)
            sender = port_name(SwitchPort(dpid, port))
            cause = f"{sender} sends more multicast and broadcast than the storm_limit of {limit}"
        elif meter in PORT_METERS[2:]:
            counter, port = self._punts, PORT_METERS.index(meter) - 1
            sender = port_name(SwitchPort(dpid, port))
            cause = f"{sender} sends the controller more than {PUNTS_PER_SECOND} frames a second"
        else:  # the meter is shared, so only the frames that get through can name their port
            counter, port = self._punts, 0
            cause = f"ports of switch {config.node(dpid).id} together send the controller too much"
        counter.warn(f"{dpid}:{port}", f"{cause}; the rest is dropped", packets)

    def _report_classes(self, dpid: int, packets: Mapping[int, int], rules: SwitchRules) -> None:
        config, names = self._discovery.config, set[str]()
        egresses = {egress_tag(other): other for other in self._discovery.switches}
        for flow in flows_of(rules, Table.CLASS):
            tag = flow.value_of("metadata") or 0
            if flow.meter in packets and (egress := egresses.get(tag & EGRESS_BITS)) is not None:
                names.update(
                    TrafficClass(config.node(dpid).id, config.node(egress).id, 0.0, policy).name
                    for policy in config.policies
                    if tag in (class_tag(policy, egress), class_tag(policy, egress, reply=True))
                )
        classes = some(sorted(names)) or f"a class from switch {config.node(dpid).id}"
        notice = f"the plan admits only part of {classes}; the rest is dropped"
        self._unadmitted.warn(dpid, notice, sum(packets.values()))
