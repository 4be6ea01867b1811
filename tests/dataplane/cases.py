"""Networks, plans and packets for data-plane tests, made with no solver."""

import random
from dataclasses import replace
from ipaddress import ip_address
from itertools import product

from ryu_sol.dataplane.pipeline import mac_number
from ryu_sol.dataplane.rules import IPV4, IPV6, TCP, UDP, Features
from ryu_sol.dataplane.tracer import trace
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Host, Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Match, Policy, TrafficClass, with_default
from ryu_sol.network.wiring import wired
from ryu_sol.paths.walks import Walks

OPEN_VSWITCH = Features(hashing=True, packet_in=True)
FEATURES = [
    OPEN_VSWITCH,
    Features(),
    Features(chaining=False),
    Features(select_groups=0, failover_groups=0, meters=0),
]
WEB = Policy("web", Match(TCP, dst_port=80), ("fw", "ids"))
POLICIES = [
    WEB,
    Policy("ssh", Match(TCP, dst_port=22), ("fw",), stateful=True),
    Policy("udp", Match(UDP), ("ids",), stateful=True),
    Policy(),
]
BOX_KINDS = ["wire", "wire", "tagged", "bridge", "routed", "sided"]
KINDS = {"web": (TCP, 80), "ssh": (TCP, 22), "udp": (UDP, 53), "default": (TCP, 443)}


def network(links, hosts, boxes=()):
    """Return a wired network from `"1-2 2-3"`, with hosts h1, h2... on the switches in `"1 3"`."""
    ends = [link.split("-") for link in links.split()]
    nodes = [Node(i) for i in sorted({end for pair in ends for end in pair}, key=int)]
    attached = [Host(f"h{n}", at) for n, at in enumerate(hosts.split(), 1)]
    return wired(Network(nodes, [Link(*pair, 10e9) for pair in ends], boxes, attached))


def path(net, text):
    """Return the path written as `"1 2 fw 3"`."""
    nodes, links, stops = [], [], []
    for word in text.split():
        if not word.isdigit():
            stops.append(Stop(len(links), word))
            continue
        if nodes:
            links.append(next(a.link for a in net.arcs if (a.src, a.dst) == (nodes[-1], word)))
        nodes.append(word)
    return Path(tuple(nodes), tuple(links), tuple(stops))


def plan(net, policies=(), volume=1e6, **given):
    """Return a plan of shortest walks, but for the splits given as `web={"1 fw 2": 0.5, ...}`."""
    walks, routes = Walks(net), []
    for policy, src, dst in product(with_default(policies), net.endpoints, net.endpoints):
        split = [Share(path(net, text), part) for text, part in given.get(policy.name, {}).items()]
        shares = [s for s in split if (s.path.nodes[0], s.path.nodes[-1]) == (src, dst)]
        if not shares and (walk := walks.under(policy, src, dst)):
            shares = [Share(walk, 1.0)]
        routes.append(Route(TrafficClass(src, dst, volume, policy), tuple(shares)))
    return Plan(routes, 0.0)


def of_kind(box, kind):
    """Return a box as one of `BOX_KINDS`."""
    two_ports = {"out_port": box.in_port + 1}
    macs = f"02:ff:00:00:00:{box.in_port:02x}", f"02:ff:00:00:01:{box.in_port:02x}"
    keys = {
        "wire": {},
        "tagged": {"tagged": True},
        "bridge": {"kind": "bridge", **two_ports},
        "routed": {"kind": "routed", "macs": macs},
        "sided": {"inside": ("10.0.0.0/31", "fd00::/127"), **two_ports},
    }
    return replace(box, **keys[kind])


def random_network(rng: random.Random, kinds=BOX_KINDS):
    """Return a small connected network with parallel links and boxes on one port and on two."""
    ids = [str(n) for n in range(1, rng.randint(3, 6) + 1)]
    links = [f"{rng.choice(ids[:n])}-{ids[n]}" for n in range(1, len(ids))]
    links += ["-".join(rng.sample(ids, 2)) for _ in range(rng.randint(0, 5))]
    boxes = [
        Middlebox(f"box{n}", services, rng.choice(ids), in_port=20 + 2 * n)
        for n, services in enumerate(["fw", "ids", "fw", rng.choice(["ids", ("fw", "ids")])])
    ]
    boxes = [replace(b, out_port=b.in_port + 1) if rng.random() < 0.5 else b for b in boxes]
    hosts = rng.choices(ids[:3], k=rng.randint(2, 4))
    boxes = [of_kind(box, rng.choice(kinds)) for box in boxes]
    return network(" ".join(links), " ".join(hosts), boxes)


def random_plan(rng: random.Random, net, policies=POLICIES):
    """Return a plan that splits each class over up to three walks, some of it metered."""
    detours = [
        Walks(replace(net, links=[replace(k, latency=rng.random() ** 3) for k in net.links]))
        for _ in range(3)
    ]
    routes = []
    for policy, src, dst in product(policies, net.endpoints, net.endpoints):
        paths = []
        for walks in rng.sample(detours, rng.randint(1, 3)):
            stages = tuple((rng.choice(boxes),) for boxes in walks.stages(policy))
            paths.append(walks.find(src, dst, stages, by_latency=True))
        weights = [rng.uniform(0.1, 1) for _ in paths]
        whole = sum(weights) * rng.choice([1, 1, 1, 2])
        shares = tuple(Share(p, weight / whole) for p, weight in zip(paths, weights, strict=True))
        routes.append(Route(TrafficClass(src, dst, 1e8, policy), shares))
    return Plan(routes, 0.0)


def packet(src, dst, proto=TCP, dst_port=443, src_port=40_000, version=4, **overrides):
    """Return the headers of a packet from one host to another."""
    ips = [next(a for a in map(ip_address, h.ips) if a.version == version) for h in (src, dst)]
    headers = {
        "in_port": src.port,
        "eth_src": mac_number(src.mac),
        "eth_dst": mac_number(dst.mac),
        "eth_type": IPV4 if version == 4 else IPV6,
        "ip_proto": proto,
        f"ipv{version}_src": int(ips[0]),
        f"ipv{version}_dst": int(ips[1]),
    }
    if transport := {TCP: "tcp", UDP: "udp"}.get(proto):
        headers |= {f"{transport}_src": src_port, f"{transport}_dst": dst_port}
    return headers | overrides


def send(rules, net, src, dst, *headers, flow_hash=0, down=(), **named):
    """Trace a packet between hosts, given as values or by name."""
    by_name = {host.name: host for host in net.hosts}
    src, dst = by_name.get(src, src), by_name.get(dst, dst)
    sent = packet(src, dst, *headers, **named)
    return trace(rules, Wiring(net), src.switch, sent, flow_hash, down)


def keeps_chain(net, policy, boxes):
    """Return whether these boxes give a chain's services in order, and no box is spare."""
    at = 0
    for service in policy.chain:
        while at < len(boxes) and service not in net.middlebox(boxes[at]).services:
            at += 1
        if at == len(boxes):
            return False
    return len(boxes) <= len(policy.chain)
