"""Middlebox health, drains, and policies that hold whatever happens, on simulated switches."""

import random
from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest

from ryu_sol.control.demand.counters import Reading
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.dataplane.boxes import alias
from ryu_sol.dataplane.pipeline import mac_number, mac_text
from ryu_sol.dataplane.rules import IPV4, TCP
from ryu_sol.dataplane.tracer import trace
from ryu_sol.errors import InputError
from tests.control.simulation import Simulation
from tests.control.test_loop import RING
from tests.dataplane.cases import keeps_chain

FW1 = {"service": "fw", "switch": 1, "in_port": 10, "out_port": 11}
FW2 = {"service": "fw", "switch": 4, "in_port": 10}
WEB = {"match": {"ip_proto": "tcp", "dst_port": 80}, "chain": ["fw"]}
ROUTER_MAC = "02:ff:00:00:00:01"


class WithBoxes(Simulation):
    """Boxes return what is in `passes`; h1 sends h2 a web packet in every step."""

    def __init__(self, *arguments, **scenario):
        self.passes = {name: {"arp", "packet", "traffic"} for name in scenario["middleboxes"]}
        self._packets = Counter()
        super().__init__(*arguments, **scenario)

    def health(self):
        return {each.box.name: each.health for each in self.loop.status().boxes}

    def met(self):
        """Return the boxes that web traffic is sent through; None stands for being dropped."""
        paths = (self.trace("h1", "h2", 80, flow) for flow in (0, 1))
        return {path and path.middleboxes for path in paths}

    def _step(self):
        super()._step()
        for at, box, packet, to_sender in self.loop.heartbeats_due():
            self.loop.box_sent(at)
            if self._through(box.name, beat := "packet" if packet else "arp"):
                mac = ROUTER_MAC if box.kind == "routed" else None
                self.loop.box_heard(at, "to_sender" if to_sender else beat, mac)
        path = self.trace("h1", "h2", 80, self.steps)
        for name in path.middleboxes if path else ():
            self._through(name, "traffic")

    def _through(self, name, what):
        box = self.network.middlebox(name)
        self._packets["tx", int(box.switch), box.ports[0]] += 1
        self._packets["rx", int(box.switch), box.ports[-1]] += what in self.passes[name]
        return what in self.passes[name]

    def _read_ports(self, dpid):
        ports = {
            n: [Reading(0, self.now, packets=self._packets[way, dpid, n]) for way in ("rx", "tx")]
            for n in self._ports(dpid)
        }
        self.loop.port_stats(dpid, ports, in_round=False)

    def _count(self, seconds):
        self.loop.counters_read(self.now)


def running(passes=None, fail_open=False, **boxes):
    classes = {"web": {**WEB, "fail_open": fail_open}}
    sim = WithBoxes(RING, "1 2", middleboxes=boxes or {"fw1": FW1, "fw2": FW2}, classes=classes)
    if passes is not None:
        sim.passes["fw1"] = set(passes)
    sim.run(5)
    assert sim.settle().met() == {("fw1",)}
    return sim


@pytest.mark.parametrize("phase", [0, 0.55])
@pytest.mark.parametrize("heartbeat", [True, False, {"ip_proto": "udp", "dst_port": 53}])
def test_a_hung_box_loses_its_traffic_within_four_probe_intervals(phase, heartbeat):
    sim = running(fw1={**FW1, "heartbeat": heartbeat}, fw2=FW2)
    assert (sim.health(), sim.loop.status().warnings) == ({"fw1": "up", "fw2": "up"}, [])
    sim.run(phase)
    sim.passes["fw1"] = set()
    assert sim.until(lambda: sim.met() == {("fw2",)}) <= 4
    assert sim.warned("middlebox fw1 has stopped")
    assert sim.loop.status().counts["middlebox_failures"] == 1


def test_a_box_comes_back_after_a_hold_down_that_grows_with_each_failure():
    sim, waits = running(), []
    for _ in range(2):
        working, sim.passes["fw1"] = sim.passes["fw1"], set()
        sim.until(lambda: sim.health()["fw1"] == "down")
        sim.passes["fw1"] = working
        sim.until(lambda: sim.health()["fw1"] == "hold-down")
        waits.append(sim.until(lambda: sim.health()["fw1"] == "up" or sim.met() != {("fw2",)}))
    assert waits == pytest.approx([5, 10], abs=0.5)
    assert not sim.settle().loop.status().warnings


@pytest.mark.parametrize(("fail_open", "met"), [(False, None), (True, ())])
def test_with_no_instance_left_a_class_is_dropped_or_skips_the_service(fail_open, met):
    sim = running(fail_open=fail_open, fw1=FW1)
    working, sim.passes["fw1"] = sim.passes["fw1"], set()
    assert sim.until(lambda: sim.met() == {met}) <= 4
    sim.passes["fw1"] = working
    assert sim.until(lambda: sim.met() == {("fw1",)}) <= 1.5


def test_a_warning_names_the_port_of_a_box_that_is_down_or_mistyped():
    sim = running()
    sim.set("fw2", up=False)
    sim.loop.reload(sim.scenario(middleboxes={"fw1": {**FW1, "out_port": 13}, "fw2": FW2}))
    sim.run(1)
    assert sim.warned("fw1 (port 13 of switch 1 does not exist), fw2 (port 10 of switch 4 is down)")


def test_a_box_that_is_put_on_the_port_of_a_link_is_warned_of():
    sim = running()
    link = sim.network.link("3-4")
    mistyped = {"fw1": FW1, "fw2": {**FW2, "in_port": link.dst_port}}
    sim.loop.reload(sim.scenario(middleboxes=mistyped))
    sim.until(lambda: sim.warned(f"fw2 on port {link.dst_port} of switch 4, but that is cabled to"))
    sim.loop.reload(sim.scenario(middleboxes={"fw1": FW1, "fw2": FW2}))
    sim.until(lambda: not sim.warned("is cabled to"), seconds=35)


@pytest.mark.parametrize("passes", [(), ("arp",)])
def test_a_box_that_returns_no_traffic_is_warned_of_and_never_skipped(passes):
    sim = running(passes, fail_open=True)
    sim.run(20)
    assert sim.met() == {("fw1",)}
    assert sim.warned("middlebox fw1 is given traffic and returns none")
    sim.passes["fw1"].add("traffic")
    sim.until(lambda: not sim.loop.status().warnings, seconds=5)


@pytest.mark.parametrize("heartbeat", [True, False])
def test_a_firewall_that_begins_to_deny_everything_is_never_skipped(heartbeat):
    sim = running(fail_open=True, fw1={**FW1, "heartbeat": heartbeat})
    sim.passes["fw1"] = {"arp"}
    for _ in range(20):
        sim.run(0.5)
        assert sim.met() == {("fw1",)}
    assert sim.health() == {"fw1": "stalled"}


def test_traffic_that_returns_keeps_a_box_up_though_it_loses_every_heartbeat():
    sim = running(fail_open=True)
    sim.passes["fw1"] = {"traffic"}
    sim.run(20)
    assert (sim.met(), sim.loop.status().counts["middlebox_failures"]) == ({("fw1",)}, 0)


@pytest.mark.parametrize("passed", [("arp", "packet", "traffic"), ("arp", "traffic")])
def test_a_router_that_answers_arp_but_stops_forwarding_loses_its_traffic(passed):
    sim = running(
        passed, fw1={**FW1, "kind": "routed", "mac": ROUTER_MAC, "ip": "10.0.0.9"}, fw2=FW2
    )
    sim.passes["fw1"] = {"arp"}
    assert sim.until(lambda: sim.met() == {("fw2",)}) <= 4


def test_the_counts_leave_out_heartbeats():
    sim = running()
    busy, idle = sim.loop.status().boxes
    assert busy.packets_in == pytest.approx(busy.packets_out, abs=2)
    assert (busy.packets_out > 50, idle.packets_in, idle.packets_out) == (True, 0, 0)


def test_what_fits_no_class_is_counted_and_the_warning_names_the_cure():
    sim = running()
    for count in (0, 3, 7):
        sim.loop.unmatched_stats(1, {10: 0, 11: count})
    assert (
        sim.loop.status().boxes[0].unmatched == sim.loop.status().counts["returns_unmatched"] == 7
    )
    assert sim.warned("middlebox fw1 returns packets that fit no class")
    assert sim.warned("`tagged: true`")
    sim.restart()
    sim.loop.unmatched_stats(1, {10: 0, 11: 7})
    assert not sim.warned("fit no class")


def test_a_restart_takes_a_routers_address_from_the_rules_and_changes_none():
    sim = running(fw1={**FW1, "kind": "routed", "mac": ROUTER_MAC}, fw2=FW2)
    sim.keys["middleboxes"]["fw1"] = {**FW1, "kind": "routed", "ip": "10.0.0.9"}
    sim.passes["fw1"], before = {"traffic"}, sim.changes
    sim.restart()
    sim.run(20)
    assert sim.changes == before


def test_a_restart_gives_a_hung_box_no_traffic_until_it_works():
    sim = running()
    working, sim.passes["fw1"] = sim.passes["fw1"], set()
    sim.until(lambda: sim.met() == {("fw2",)})
    sim.settle().restart()
    sim.run(20)
    assert (sim.met(), sim.health()["fw1"]) == ({("fw2",)}, "stalled")
    sim.passes["fw1"] = working
    sim.until(lambda: sim.health()["fw1"] == "up")


def test_a_host_cannot_take_the_alias_of_another_as_its_address():
    sim = running(fw1={**FW1, "kind": "bridge"})
    sly = mac_text(alias(mac_number(sim.hosts["h2"].mac), 0))
    assert not sim.loop.host_seen(sly, SwitchPort(1, 1), sim.now)
    assert sim.warned(f"{sly} on port 1 of switch 1 is ignored")


def test_a_drained_box_gets_no_traffic_unless_it_becomes_the_last():
    sim = running(fail_open=True)
    sim.loop.drain(middlebox="fw1")
    assert sim.settle().met() == {("fw2",)}
    for name, fault in (("fw2", "no instance of fw"), ("fw3", "unknown middlebox 'fw3'")):
        with pytest.raises(InputError, match=fault):
            sim.loop.drain(middlebox=name)
    sim.restart()
    sim.run(20)
    assert (sim.met(), sim.loop.status().drained_middleboxes) == ({("fw2",)}, ["fw1"])
    sim.passes["fw2"] = set()
    sim.until(lambda: sim.met() == {("fw1",)})
    assert sim.settle().warned("the drain of fw1 is suspended")


def test_names_that_match_nothing_live_are_reported():
    classes = {"web": {**WEB, "chain": ["fv"], "fail_open": True, "avoid": [3, 77]}}
    sim = Simulation(RING, "1 2", middleboxes={"fw1": FW1}, classes=classes, links={"1-4": {}})
    sim.run(20)
    for words in ("classes.web matches nothing live", "'77'", "link '1-4'", "skips fv"):
        assert sim.warned(words)
    with pytest.raises(InputError, match="no live switch is called 'core'"):
        sim.loop.reload(sim.scenario(classes={"web": {"avoid": "core"}}))
    sim.loop.reload(sim.scenario(classes={"web": WEB}, links={}))
    assert not sim.settle().loop.status().warnings


def sent(sim, port, rng):
    """Yield where each pair's packets go, whether or not they arrive."""
    down = [(str(dpid), number) for dpid, number in sim.down]
    for a, b in permutations(sim.hosts.values(), 2):
        packet = {"in_port": a.port, "eth_src": mac_number(a.mac), "eth_dst": mac_number(b.mac)}
        packet |= {"eth_type": IPV4, "ip_proto": TCP, "tcp_dst": port}
        yield a, b, trace(sim.rules, sim.fabric, a.switch, packet, rng.randrange(2**16), down)


@pytest.mark.parametrize("seed", range(4))
def test_through_any_failures_and_updates_no_packet_crosses_avoid_or_misses_a_service(seed):
    rng = random.Random(seed)
    kinds = [{}, {"tagged": True}, {"kind": "bridge"}, {"kind": "routed", "mac": ROUTER_MAC}]
    boxes = {
        f"{service}{n}": {"service": service, "switch": rng.randint(1, 6), "capacity": "4M"}
        | {"in_port": 10 + 2 * n, "out_port": 11 + 2 * n, **rng.choice(kinds)}
        for n, service in enumerate(["fw", "ids"] * 2)
    }
    avoided = rng.choice("234")
    guarded = {**WEB, "chain": ["fw", "ids"], "avoid": "unsafe", "stateful": seed % 3 == 0}
    sim = WithBoxes(
        "1-2 2-3 3-4 4-5 5-6 6-1 1-4 2-5 3-6",
        "1 5 2",
        app="simple",
        middleboxes=boxes,
        switches={avoided: {"label": "unsafe"}},
        classes={"web": guarded},
    ).settle()
    policy, outcomes = sim.loop.view.policies[0], Counter()

    def check():
        for a, b, went in sent(sim, 80, rng):
            outcomes[went.outcome] += 1
            assert went.outcome != "looped"
            assert avoided not in set(went.path.nodes) - {a.switch, b.switch}
            if went.outcome == "delivered":
                assert keeps_chain(sim.network, policy, went.path.middleboxes)

    sim.watch, parts, failed = check, [*(link.name for link in sim.network.links), *boxes], []
    for _ in range(10):
        chance = rng.random()
        if chance < 0.45:
            failed.append(rng.choice(parts))
            sim.down |= sim.ends(failed[-1])
            check()  # the backups, before the controller knows
            sim.set(failed[-1], up=False)
        elif chance < 0.7 and failed:
            sim.set(failed.pop(rng.randrange(len(failed))), up=True)
        elif chance < 0.8:
            name = rng.choice(list(boxes))
            sim.passes[name] = set() if sim.passes[name] else {"arp", "packet", "traffic"}
        else:
            src, dst = rng.sample("152", 2)
            traffic = next(c for c in sim.loop.core.scope.classes if c.name == f"web:{src}-{dst}")
            sim.loop.set_demands([replace(traffic, volume=rng.uniform(1e6, 7e6))])
        sim.run(rng.choice([0.05, 0.5, 3.5]))
    assert outcomes["delivered"] > 50


def test_a_reload_that_reorders_a_chain_lets_no_packet_through_half_of_each():
    boxes = {"fw1": FW1, "ids1": {**FW2, "service": "ids"}}
    sim = WithBoxes(
        RING, "1 2", middleboxes=boxes, classes={"web": {**WEB, "chain": ["fw", "ids"]}}
    )
    sim.settle()
    rng, seen = random.Random(0), set()
    sim.watch = lambda: seen.update(
        went.path.middleboxes for *_, went in sent(sim, 80, rng) if went.outcome != "dropped"
    )
    sim.loop.reload(sim.scenario(classes={"web": {**WEB, "chain": ["ids", "fw"]}}))
    assert sim.warned("the chain of web changes")
    assert sim.until(lambda: sim.met() == {("ids1", "fw1")}) < 2
    assert (sim.warned("changes"), sim.loop.status().counts["chain_changes"]) == (False, 1)
    assert seen <= {("fw1", "ids1"), ("ids1", "fw1")}


def test_a_reload_that_only_lengthens_a_chain_drops_nothing():
    boxes = {"fw1": FW1, "ids1": {**FW2, "service": "ids"}}
    sim = WithBoxes(RING, "1 2", middleboxes=boxes, classes={"web": WEB}).settle()
    seen = set()
    sim.watch = lambda: seen.update(sim.met())
    sim.loop.reload(sim.scenario(classes={"web": {**WEB, "chain": ["fw", "ids"]}}))
    assert sim.settle().met() == {("fw1", "ids1")}
    assert seen == {("fw1",), ("fw1", "ids1")}
