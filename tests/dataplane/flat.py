"""Networks of switches with mixed pipelines, for the tests of flattening."""

from dataclasses import replace
from itertools import permutations, product

from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.rules import Features
from tests.dataplane import cases

SINGLE = Features(packet_in=True, single_table=True, table_port=False)
BAREST = replace(SINGLE, select_groups=0, failover_groups=0, meters=0, in_port=False)
TRUSTING = replace(SINGLE, chaining=False, in_port=False, check_sources=False)
KINDS = [BAREST, SINGLE, TRUSTING, cases.OPEN_VSWITCH]


def mixed_network(rng):
    """Return a network and its switches' features. The first host's switch has one table."""
    net = cases.random_network(rng)
    features = {node.dpid: rng.choice(KINDS) for node in net.nodes}
    features[net.node(net.hosts[0].switch).dpid] = rng.choice(KINDS[:-1])
    return net, features


def compiled(rng, net, features, previous=None, plan=None):
    """Return the rules that a controller would install for a plan, by default a random one."""
    ports = {n.dpid: frozenset(h.port for h in net.hosts if h.switch == n.id) for n in net.nodes}
    plan, access = plan or cases.random_plan(rng, net), Access(ports, {}, {}, 1e7)
    return compile_rules(plan, net, cases.POLICIES, features, previous, access=access)


def probes(rng, net):
    """Return a switch, a packet and a hash for each kind of packet between each two hosts."""
    pairs = product(permutations(net.hosts, 2), cases.KINDS.values())
    return [
        (src.switch, cases.packet(src, dst, *kind, version=rng.choice([4, 6])), rng.randrange(64))
        for (src, dst), kind in pairs
    ]
