import random
from dataclasses import replace

import numpy as np
import pytest

from ryu_sol import Link, Middlebox, Network, Node, Plan, Policy, Route, Share, TrafficClass, sweep
from ryu_sol.analysis.immediate import FastFailover
from ryu_sol.analysis.outcome import failures
from ryu_sol.dataplane.compile import compile_rules
from tests.dataplane import cases


def square(**groups):
    """s reaches t directly or over a; the way round over b and c is narrow."""
    sizes = {"st": 10, "sa": 5, "at": 10, "sb": 2, "bc": 10, "ct": 10}
    links = [
        Link(*ends, size, risk_groups=[name for name, own in groups.items() if ends in own])
        for ends, size in sizes.items()
    ]
    return Network([Node(name) for name in "sabct"], links)


def direct(network):
    path = cases.Path(("s", "t"), ("s-t",))
    plan = Plan([Route(TrafficClass("s", "t", 4), (Share(path, 1.0),))], 0.4)
    return {i.name: i for i in sweep("te", network, [plan.routes[0].traffic], plan=plan)}


def test_the_backup_carries_what_the_unchanged_plan_would_lose():
    impact = direct(square())["s-t"]
    assert impact.before.lost == 4
    assert impact.immediate == (0.8, 0, 0, None)
    assert (impact.immediate.busiest_link, impact.immediate.busiest_from) == ("s-a", "s")
    assert impact.after.utilisation == pytest.approx(4 / 7, rel=0.01)


def test_a_risk_group_takes_down_a_link_and_its_backup_together():
    impact = direct(square(duct=["st", "at"]))["duct"]
    assert (impact.part, impact.immediate.lost, impact.after.lost) == ("risk_group", 4, 0)
    assert (impact.immediate.utilisation, impact.immediate.busiest_link) == (0.8, "s-a")
    assert (impact.after.utilisation, impact.after.busiest_link) == (2, "s-b")


def test_another_box_takes_over_at_its_own_cost_and_shrinks_the_traffic():
    boxes = [Middlebox(f"zip{n}", "zip", "1", 10, volume_factor=n / 4) for n in (1, 2)]
    net, policy = cases.network("1-2", "1 2", boxes), Policy(chain=("zip",), cpu_cost=2)
    route = Route(TrafficClass("1", "2", 4, policy), (Share(cases.path(net, "1 zip1 2"), 1.0),))
    loads, delivered = FastFailover(Plan([route], 0), net).loads(net.without(middleboxes=["zip1"]))
    assert (list(loads), delivered) == ([2, 0, 0, 8], 4)


def traced(rules, net, plan, damaged):
    """Return the arc loads and the bit/s delivered, from a packet of each class in the rules."""
    gone = [link for link in net.links if link not in damaged.links]
    down = {end for k in gone for end in ((k.src, k.src_port), (k.dst, k.dst_port))}
    down |= {
        (b.switch, p) for b in net.middleboxes if b not in damaged.middleboxes for p in b.ports
    }
    loads, delivered = np.zeros(len(net.arcs)), 0
    for traffic, _ in plan.routes:
        if traffic.src in damaged.node_index:
            hosts = (
                next(h for h in net.hosts if h.switch == at) for at in (traffic.src, traffic.dst)
            )
            trace = cases.send(rules, net, *hosts, *cases.KINDS[traffic.policy.name], down=down)
            delivered += traffic.volume * (trace.outcome == "delivered")
            for arc, _ in trace.path.arc_factors(net):
                loads[arc] += traffic.volume
    return loads, delivered


@pytest.mark.parametrize("seed", range(12))
def test_the_loads_are_those_of_packets_traced_through_the_compiled_rules(seed):
    net, policies = cases.random_network(random.Random(seed)), [cases.WEB, Policy()]
    plan = cases.plan(net, policies)
    plan = replace(plan, routes=[r for r in plan.routes if r.traffic.src != r.traffic.dst])
    rules, switches = compile_rules(plan, net, policies), FastFailover(plan, net)
    for failure in failures(net):
        damaged = failure.damaged(net)
        (loads, delivered), expected = switches.loads(damaged), traced(rules, net, plan, damaged)
        assert (list(loads[: len(net.arcs)]), delivered) == (list(expected[0]), expected[1]), (
            failure
        )
