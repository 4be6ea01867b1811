import random
from dataclasses import replace

import pytest

from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.replan.repair import Classes, Repairs
from ryu_sol.dataplane.steering import Steerer
from ryu_sol.model.repair import repaired
from ryu_sol.network.traffic import Match, Policy
from tests.control.simulation import Simulation
from tests.dataplane.cases import POLICIES, random_network, random_plan

LIMITED = [Policy("near", Match(dscp=1), max_latency=1.5), Policy("shy", Match(dscp=2), avoid="2")]


@pytest.mark.parametrize("seed", range(15))
def test_repairing_only_what_a_change_touches_equals_repairing_everything(seed):
    rng = random.Random(seed)
    whole, policies = random_network(rng), [*LIMITED, *POLICIES]
    plan, repairs, classes = random_plan(rng, whole, policies), Repairs(), Classes()
    for _ in range(10):
        links = [replace(k, latency=rng.random()) for k in whole.links if rng.random() < 0.8]
        hosts = [host for host in whole.hosts if rng.random() < 0.8]
        net = replace(whole, links=links if rng.random() < 0.7 else whole.links, hosts=hosts)
        wanted = (classes if rng.random() < 0.8 else Classes()).of(net, policies)
        expected, plan = repaired(plan, net, wanted), repairs.fitted(plan, net, wanted)
        assert plan == expected


def test_the_loop_steers_again_only_the_classes_that_a_change_touches(monkeypatch):
    sim = Simulation("1-2 2-3 3-4 4-5 1-5", "1 2 3 4 5")
    sim.solver = lambda request: None
    sim.run(3)
    steered, steer = [], Steerer.steerings

    def noting(steerer, route, opposite):
        steered.append(route.traffic.name)
        return steer(steerer, route, opposite)

    monkeypatch.setattr(Steerer, "steerings", noting)
    sim.loop.host_seen("02:00:00:00:00:99", SwitchPort(3, sim.hosts["h3"].port), sim.now)
    sim.run(0.5)
    assert steered == ["3-3"]
    sim.set("1-2", up=False)
    sim.run(0.5)
    assert steered[1:] == ["1-2", "1-3", "2-1", "2-5", "3-1", "5-2"]
    assert sim.unreachable() == []
