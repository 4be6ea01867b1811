"""Counters, demand estimates, links and hosts."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_sol.control.demand.counters import Rates, Reading
from ryu_sol.control.demand.estimator import Estimator
from ryu_sol.control.demand.tomogravity import tomogravity
from ryu_sol.control.discovery import hosts as host_limits
from ryu_sol.control.discovery.hosts import Hosts, Sighting
from ryu_sol.control.discovery.links import Links, Port, Probe, SwitchPort
from ryu_sol.dataplane.pipeline import class_tag
from ryu_sol.network.traffic import Match, Policy
from tests.dataplane.cases import network, plan

A, B = SwitchPort(1, 1), SwitchPort(2, 1)


def rate_after(*readings):
    rates = Rates()
    for reading in readings:
        rates.update({"port": Reading(*reading)})
    return rates.get("port")


@pytest.mark.parametrize(
    ("readings", "rate"),
    [
        ([(0, 0)], None),
        ([(0, 0), (1000, 2)], 4000),
        ([(2**32 - 400, 0), (600, 1)], 8000),
        ([(2**64 - 400, 0), (600, 1)], 8000),
        ([(5000, 0), (6000, 1), (10, 2)], 8000),
        ([(5000, 8), (6000, 9), (500, 0.5), (1500, 1.5)], 8000),
        ([(0, 0), (1000, 1), (1000, 1)], 8000),
        ([(2**64 - 1, 0), (2**64 - 1, 1)], None),
        ([(0, 0), (1100, 1), (2000, 2)], 8000),
        ([(0, 0), (1000, 1), (2000, 2), (2000, 3)], 0),
    ],
    ids=[
        *("once", "twice", "wrap32", "wrap64", "reset"),
        *("reinstalled", "stale", "unsupported", "jitter", "stopped"),
    ],
)
def test_a_counter_gives_its_rate(readings, rate):
    assert rate_after(*readings) == rate


@given(st.lists(st.tuples(st.integers(0, 2**64 - 1), st.integers(0, 99))))
def test_no_readings_give_a_negative_rate(readings):
    assert (rate_after(*readings) or 0) >= 0


def test_link_loads_correct_the_gravity_model():
    net = network("1-2 2-3 3-4", "1 2 3 4")
    routes = [route for route in plan(net).routes if route.traffic.src != route.traffic.dst]
    sent, received = {"1": 6, "2": 0, "3": 2, "4": 0}, {"1": 0, "2": 6, "3": 0, "4": 2}
    loads = dict.fromkeys(range(6), 0) | {
        net.arc_index["1-2", "1"]: 6,
        net.arc_index["3-4", "3"]: 2,
    }

    def estimate(loads):
        volumes = tomogravity(net, routes, sent, received, loads)
        return {
            r.traffic.name: round(v, 1) for r, v in zip(routes, volumes, strict=True) if v > 0.1
        }

    assert estimate({}) == {"1-2": 4.5, "1-4": 1.5, "3-2": 1.5, "3-4": 0.5}
    assert estimate(loads) == {"1-2": 6, "3-4": 2}


def estimated(policy, flow_bytes):
    """Return the volumes from switch 1, whose host sends 1 MB in a second."""
    net, estimator = network("1-2", "1 2"), Estimator()
    for now in (0, 1):
        moved, still = Reading(10**6 * now, now), Reading(0, now)
        estimator.ports_read(1, {1: (moved, still), 2: (still, moved)})
        estimator.ports_read(2, {1: (still, moved), 2: (moved, still)})
        estimator.classes_read(1, {tag: Reading(n * now, now) for tag, n in flow_bytes.items()})
    estimator.estimate(net, plan(net, [policy]))
    return [estimator.measured[name] for name in ("web:1-2", "1-2")]


WEB = Policy("web", Match(6, dst_port=80), stateful=True)


@pytest.mark.parametrize("lag", [0.6, 1, 2])
def test_flow_counters_tell_classes_apart_and_ports_correct_their_lag(lag):
    counted = {
        class_tag(WEB, 2): 5e5,
        class_tag(WEB, 2, True): 2.5e5,
        class_tag(Policy(), 2): 2.5e5,
    }
    assert estimated(WEB, {tag: n * lag for tag, n in counted.items()}) == pytest.approx([6e6, 2e6])


def test_flow_counters_that_never_move_are_not_believed():
    still = {class_tag(WEB, 2): 0, class_tag(Policy(), 2): 0}
    assert sum(estimated(WEB, still)) == pytest.approx(8e6, rel=0.01)


def two_ports(has_hosts=False):
    links = Links(lambda _: has_hosts)
    for dpid in (1, 2):
        links.set_ports(dpid, {1: Port(up=True)})
    return links


def test_a_link_needs_probes_both_ways():
    links = two_ports()
    links.due()
    links.heard(Probe(A), B)
    assert (links.cables, links.due()) == (set(), [Probe(B, full_size=True), Probe(B)])
    links.heard(Probe(B), A)
    assert links.cables == {(A, B)}


def test_hosts_that_carry_probes_between_their_ports_make_no_link():
    links = two_ports(has_hosts=True)
    for _ in range(20):
        links.tick()
    assert not (links.heard(Probe(A), B) or links.heard(Probe(B), A) or links.cables)


def test_links_that_are_told_replace_those_before():
    links = two_ports()
    links.told([(A, B)])
    assert links.cables == {(A, B)}
    links.told([])
    assert not (links.cables or links.is_edge(A))


def test_a_host_moves_unless_it_was_declared():
    hosts = Hosts()
    hosts.declare([Sighting("fixed", A, 0, ["10.0.0.1"], "server")])
    for at in (A, B):
        for mac in ("fixed", "laptop"):
            hosts.seen(mac, at, 1, "10.0.0.1")
    assert (hosts.by_mac["fixed"].at, hosts.by_mac["laptop"].at) == (A, B)
    assert hosts.owner("10.0.0.1", 1e6).mac == "fixed"


def test_we_answer_only_for_an_address_that_was_claimed_lately():
    hosts = Hosts()
    hosts.seen("router", A, 0, "10.0.0.1")
    hosts.seen("router", A, 0, "192.0.2.7", claim=False)
    assert hosts.owner("10.0.0.1", 30)
    assert not (hosts.owner("10.0.0.1", 90) or hosts.owner("192.0.2.7", 0))


def test_a_flood_of_addresses_is_bounded_and_displaces_no_one_else():
    hosts = Hosts()
    hosts.seen("honest", B, 0, "10.0.0.1")
    for n in range(3000):
        hosts.seen(f"mac{n % 1000}", A, 1, f"fd00::{n:x}")
        hosts.seen("mac0", A, 1, f"fd01::{n:x}")
    assert len(hosts.by_mac) == host_limits.MAX_HOSTS_PER_PORT + 1
    assert len(hosts.by_mac["mac0"].ips) == host_limits.MAX_ADDRESSES
    assert hosts.owner("10.0.0.1", 1).mac == "honest"
    assert hosts.seen("newcomer", A, 1000)
