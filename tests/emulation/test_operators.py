"""What an operator relies on, on real Open vSwitch."""

from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.openflow.runtime import NAME
from tests.emulation.helpers import (
    launch,
    network,
    route,
    wait_warned,
)

SCENARIO = {"interval": 0.5, "link_capacity": "1 Gbit/s"}
LEARNING_SWITCH = """
from ryu_sol.openflow.runtime import App, handler, ofp, ofp_event, parser

class Hub(App):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def packet_in_handler(self, event):
        packet, flood = event.msg, [parser.OFPActionOutput(ofp.OFPP_FLOOD)]
        if packet.data[12:14] != b"\\x88\\xcc":
            where = ofp.OFP_NO_BUFFER, packet.match["in_port"]
            out = parser.OFPPacketOut(packet.datapath, *where, flood, packet.data)
            packet.datapath.send_msg(out)
"""


def test_a_drain_and_demands_set_by_hand_survive_a_takeover_and_a_restart(start):
    roles = [launch("te", {**SCENARIO, "role": role}) for role in ("active", "standby")]
    net = start(network("1-2 2-3 1-3", "1 3"), *roles)
    active, standby = net.controllers
    net.wait_reachable()
    active.post("drain", {"link": "1-3"})
    active.post("demands", {"demands": [{"src": 1, "dst": 3, "volume": 123e6}]})
    wait_until(lambda: route(net) == ["1", "2", "3"], "the drain")
    active.wait_settled()
    stream, before = net.udp("h1", "h2", 200, size=1000), net.carried("1-3")[0]

    def has_adopted(controller):
        status = controller.status()
        return status.get("role") == "active" and status["settled"] and status["links"] == 3

    def check(controller):
        wait_until(lambda: has_adopted(controller), "the controller to take over", 60)
        assert controller.status()["drained"]["links"] == ["1:3-3:3"]
        assert controller.get("demands")["matrix"] == [[0, 123e6], [0, 0]]
        stream.wait_received()

    active.kill()
    check(standby)
    standby.kill()
    active.start()
    check(active)
    assert stream.stop().lost == 0
    assert net.carried("1-3")[0] - before < 1000 * stream.sent / 20


def test_another_app_that_floods_is_named(start, tmp_path):
    other = "ryu.app.simple_switch_13"
    if NAME != "ryu":  # os-ken ships no such app
        (other := tmp_path / "simple_switch_13.py").write_text(LEARNING_SWITCH)
    net = start(network("1-2"), launch("te", SCENARIO, flags=[str(other)]))
    net.ping("h1", "h2")
    wait_warned(net, "simple_switch_13 floods")
    assert net.controller.status()["counters"]["foreign_floods"] > 0
