"""Networks small enough to solve by hand."""

from ryu_sol.model.model import Model
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Policy, TrafficClass

FW = Policy("web", chain=("fw",))


def network(*links, boxes=()):
    """Return the network of links given as ("ab", capacity) or ("ab", capacity, latency)."""
    made = [Link(*ends, rate, latency=sum(delay)) for ends, rate, *delay in links]
    return Network([Node(n) for n in sorted({*"".join(k[0] for k in links)})], made, boxes)


def triangle(boxes=()):
    """From a to c: directly at 10 bit/s and 5 s, or by way of b at 30 bit/s and 2 s."""
    return network(("ac", 10, 5), ("ab", 30, 1), ("bc", 30, 1), boxes=boxes)


def firewalled(near=10, far=30):
    """The triangle, with one firewall on the direct path and one on the detour."""
    return triangle([Middlebox("near", ("fw",), "a", near), Middlebox("far", ("fw",), "b", far)])


def path(nodes):
    return Path(
        tuple(nodes), tuple("-".join(sorted(nodes[n : n + 2])) for n in range(len(nodes) - 1))
    )


def routing(net, *classes, paths=None):
    """Return a model that routes everything; a bare number is that volume from a to c."""
    listed = [c if isinstance(c, TrafficClass) else TrafficClass("a", "c", c) for c in classes]
    model = Model(net, listed, paths)
    model.route_all()
    return model


def split(plan, index=0):
    """Return a class's fractions, by the nodes of each path."""
    return {"".join(own.nodes): round(part, 5) for own, part in plan.routes[index].shares}


def rates(plan):
    return [traffic.volume * sum(s.fraction for s in shares) for traffic, shares in plan.routes]
