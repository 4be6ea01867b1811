import numpy as np
import pytest

from ryu_sol import traffic_classes
from ryu_sol.network.generators import fat_tree, gravity
from ryu_sol.network.instance import Instance
from ryu_sol.network.routing import routed_loads
from ryu_sol.paths.ecmp import EqualCost
from ryu_sol.paths.layers import layered_graph
from ryu_sol.paths.policies import connected
from tests.oracle.samples import sample


@pytest.mark.parametrize("ecmp", [False, True])
@pytest.mark.parametrize("network", [fat_tree(6), sample(1, size=12)[0]], ids=["tree", "mesh"])
def test_the_paths_carry_every_class_with_the_loads_of_hop_by_hop_routing(network, ecmp):
    demands = gravity(network)
    instance = Instance(network, traffic_classes(demands))
    graph = layered_graph(instance, (), np.ones(instance.element_count, bool))
    routing = EqualCost(graph, instance, np.arange(len(demands)), instance.weight, ecmp=ecmp)
    paths, fractions = routing.paths()
    assert connected(paths).all()
    assert np.bincount(paths.owner, fractions) == pytest.approx(1)
    rates = paths.spread(fractions * instance.volume[paths.owner])
    loads = np.bincount(paths.steps, rates, instance.arc_count)
    assert loads == pytest.approx(routed_loads(network, demands, ecmp=ecmp))
