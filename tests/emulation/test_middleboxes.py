"""Real boxes, with their stock settings, give the same verdicts in a chain as on a cable."""

import shutil
import socket
from contextlib import contextmanager
from itertools import permutations, product

import pytest

from ryu_sol.emulation.boxes import Box
from ryu_sol.emulation.connections import Attempt, verdicts
from ryu_sol.emulation.nodes import EndHost
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.emulation.scenarios import box_setups
from ryu_sol.formats.scenario import Scenario
from tests.emulation.helpers import (
    launch,
    network,
    running,
    wait_warned,
    warned,
)

HOSTS = "1 1 3"
INSIDE = ["10.0.0.1/32", "fd00::1/128"]
ROUTER = {"kind": "routed", "ip": ["10.0.0.250", "fd00::250"]}
KINDS = {
    "wire": {"two_ports": True},
    "loop": {},
    "bridge": {"kind": "bridge", "two_ports": True},
    "router": {**ROUTER, "two_ports": True},
    "stick": ROUTER,
    "bymac": {"kind": "routed", "mac": "02:ff:00:00:00:01"},
    "pbr": {**ROUTER, "two_ports": True},
}
"""Each box serves a class of its own: two neighbouring ports, of which it allows the first."""
PORTS = {name: 8000 + 10 * n for n, name in enumerate([*KINDS, "mixed", "sided", "gate"])}
ONLY_OUTWARDS = """table inet firewall {
  chain forward {
    type filter hook forward priority filter; policy drop;
    ct state established accept
    %s accept
  }
}"""


def box(name, number, two_ports=False, **keys):
    ports = {"in_port": 10 + 2 * number} | ({"out_port": 11 + 2 * number} if two_ports else {})
    allowed = {"allow": [PORTS.get(name, 0), PORTS["mixed"]]}
    return {"service": name, "switch": 1 + number % 3, **ports, "emulate": allowed, **keys}


def classes(name, chain):
    return {
        f"{name}{port}": {
            "match": {"ip_proto": "tcp", "dst_port": port},
            "chain": chain,
            "stateful": True,
        }
        for port in (PORTS[name], PORTS[name] + 1)
    }


@contextmanager
def emulated(keys):
    """Run `simple` on three switches in a line, with the boxes that a scenario describes."""
    keys = {"link_capacity": "1 Gbit/s", "probe_interval": 0.5, **keys}
    scenario = Scenario.model_validate(keys)
    topology = network("1-2 2-3", HOSTS, boxes=scenario.boxes())
    with running(topology, launch("simple", keys), boxes=box_setups(scenario)) as net:
        net.setups = box_setups(scenario)
        yield net


def boxes_of(net):
    return {box["name"]: box for box in net.controller.status()["middleboxes"]}


def wait_healthy(net, timeout=30):
    for name in net.boxes:
        wait_until(lambda n=name: boxes_of(net)[n]["health"] == "up", name, timeout, pause=0.2)
    net.controller.wait_settled()


def on_a_cable(net, name):
    """Return a client and a server with a copy of a box between them, and no switch."""
    described, mininet = net.network.middlebox(name), net.mininet
    copy = mininet.addHost(f"c{name}", cls=Box, sandbox=net.sandbox, box=described)
    ends = [
        mininet.addHost(f"{name}{n}", cls=EndHost, sandbox=net.sandbox, ips=ips)
        for n, ips in enumerate([("10.0.0.1", "fd00::1"), ("10.0.0.3", "fd00::3")])
    ]
    macs = [f"02:cc:00:00:00:0{side}" for side in (0, 1)]
    for side, host in enumerate(ends):
        names = {"intfName1": "eth0", "intfName2": f"eth{side}", "addr2": macs[side]}
        mininet.addLink(host, copy, 0, side, **names)
        by_router = [(ip, macs[side]) for ip in ends[1 - side].ips if described.kind == "routed"]
        host.configure(by_router)
    copy.configure(net.setups[name])
    for ip in ends[0].ips if described.kind == "routed" else ():
        copy.run("ip", "route", "replace", ip, "dev", "eth0")
    return ends, copy


@pytest.fixture(scope="module")
def firewalls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    (folder / "bridge.nft").write_text(
        ONLY_OUTWARDS.replace("inet", "bridge").replace("ct state established", "ether type arp")
        % 'iifname "eth0" tcp flags & (syn | ack) == syn accept\n tcp flags & ack == ack'
    )
    (folder / "router.nft").write_text(ONLY_OUTWARDS % 'iifname "eth0"')
    boxes = {name: box(name, n, **keys) for n, (name, keys) in enumerate(KINDS.items())}
    sided = {"two_ports": True, "inside": INSIDE}
    boxes["sided"] = box("sided", 7, kind="bridge", **sided)
    boxes["sided"]["emulate"] = {"nftables": str(folder / "bridge.nft")}
    boxes["gate"] = box("gate", 8, **ROUTER, **sided)
    boxes["gate"]["emulate"] = {"nftables": str(folder / "router.nft")}
    chains = {name: [name] for name in boxes} | {"mixed": ["bridge", "stick", "wire", "bridge"]}
    policies = {k: v for name, chain in chains.items() for k, v in classes(name, chain).items()}
    with emulated({"middleboxes": boxes, "classes": policies}) as net:
        for gateway in ("169.254.0.1", "fe80::1"):  # which no host is
            route = f"route replace default via {gateway} dev eth1 onlink".split()
            net.boxes["pbr"].run("ip", "-6" if ":" in gateway else "-4", *route)
        net.wait_reachable()
        net.wait_reachable(ipv6=True)
        wait_healthy(net)
        yield net


def allowed_and_forbidden(name, pairs):
    ports = PORTS[name], PORTS[name] + 1
    return [Attempt(*pair, *rest) for pair in pairs for rest in product(ports, (False, True))]


@pytest.mark.parametrize("name", [*KINDS, "mixed"])
def test_a_firewall_gives_all_pairs_the_verdicts_that_it_gives_on_a_cable(firewalls, name):
    net = firewalls
    in_chain = allowed_and_forbidden(name, permutations(net.hosts.values(), 2))
    on_cable = allowed_and_forbidden(name, [on_a_cable(net, name)[0]]) if name in CABLED else []
    found = verdicts([*on_cable, *in_chain], timeout=2.5)
    assert found == ["answered", "answered", "blocked", "blocked"] * (len(found) // 4)


CABLED = "wire", "bridge", "router"
"""The boxes with two ports. The others have the same rule set."""


@pytest.mark.parametrize("name", ["sided", "gate"])
def test_a_firewall_with_an_inside_lets_connections_out_and_none_in(firewalls, name):
    h1, h2, h3 = firewalls.hosts.values()
    pairs = [(h1, h2), (h1, h3), (h2, h1), (h3, h1), (h2, h3)]
    attempts = [Attempt(*pair, PORTS[name], ipv6) for pair in pairs for ipv6 in (False, True)]
    assert verdicts(attempts, timeout=2.5) == ["answered"] * 4 + ["blocked"] * 6


def test_working_boxes_raise_no_warning_and_show_what_they_dropped(firewalls):
    h1, _, h3 = firewalls.hosts.values()
    names = [*KINDS, "sided", "gate"]
    verdicts([each for name in names for each in allowed_and_forbidden(name, [(h1, h3)])], 1)

    def counted():
        boxes = boxes_of(firewalls)
        return all(boxes[name]["packets_in"] > boxes[name]["packets_out"] > 0 for name in KINDS)

    wait_until(counted, "the packets of each box to be counted", pause=0.2)
    assert {box["unmatched"] for box in boxes_of(firewalls).values()} == {0}
    assert not [w for w in firewalls.controller.status()["warnings"] if "middlebox" in w]


def test_addresses_resolve_when_everything_must_cross_a_router():
    boxes = {"stick": box("stick", 1, **ROUTER, emulate={"allow": ["icmp"]})}
    keys = {"middleboxes": boxes, "classes": {"rest": {"chain": "stick", "stateful": True}}}
    with emulated(keys) as net:
        for _ in range(2):  # the second time, the switches know the hosts and carry the answers
            net.wait_reachable(size=1500)
            net.wait_reachable(ipv6=True, size=1500)
            for host in net.hosts.values():
                host.run("ip", "neighbour", "flush", "all")
        assert net.request("h1", "h3", 22) == "blocked"
        net.controller.wait_settled()
        before = {switch: net.rules(switch) for switch in net.switches}
        net.controller.restart()
        wait_healthy(net)
        assert {switch: net.rules(switch) for switch in net.switches} == before


DENYING = """table bridge deny {
  chain forward {
    type filter hook forward priority filter; policy drop;
  }
}"""
REWRITING = """table inet mangle {
  chain forward {
    type filter hook forward priority mangle;
    udp dport 5000 ip dscp set 0 accept
    udp dport 5001 udp dport set 6001 accept
  }
}"""


def test_boxes_that_rewrite_or_deny_everything_fail_closed_and_are_named(tmp_path):
    (tmp_path / "rewrite.nft").write_text(REWRITING)
    (tmp_path / "deny.nft").write_text(DENYING)
    boxes = {
        name: box(name, n, two_ports=True, emulate={"nftables": str(tmp_path / f"{name}.nft")})
        for n, name in enumerate(["rewrite", "deny"])
    }
    boxes["ids"] = box("ids", 2, emulate={})
    udp = {"ip_proto": "udp"}
    policies = {
        "marked": {"match": {**udp, "dst_port": 5000, "dscp": 10}, "chain": "rewrite"},
        "moved": {"match": {**udp, "dst_port": 5001}, "chain": ["rewrite", "ids"]},
        "denied": {"match": {**udp, "dst_port": 5002}, "chain": "deny", "fail_open": True},
    }
    with emulated({"middleboxes": boxes, "classes": policies, "interval": 0.5}) as net:
        net.wait_reachable()
        net.controller.wait_settled()
        h1, _, h3 = net.hosts.values()
        with net.tap("h3") as tap, h1.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 10 << 2)
            for port in [5000, 5001, 5002] * 20:
                sender.sendto(b"x", (h3.address(), port))

            wait_until(lambda: boxes_of(net)["rewrite"]["unmatched"] == 20, "the count", pause=0.2)
            wait_warned(net, "deny is given traffic and returns none")
            assert warned(net, "middlebox rewrite returns packets that fit no class")
            sender.sendto(b"x", (h3.address(), 5002))
            assert boxes_of(net)["deny"]["health"] == "unproven"
        datagrams = [f.data for f in tap.frames if f.outgoing and f.ethertype == 0x0800]
        assert [(d[15], int.from_bytes(d[36:38])) for d in datagrams] == [(0, 5000)] * 20


SURICATA = """%YAML 1.1
---
include: /etc/suricata/suricata.yaml
af-packet:
  - {interface: eth0, copy-iface: eth1, copy-mode: ips, cluster-id: 98, threads: 1}
  - {interface: eth1, copy-iface: eth0, copy-mode: ips, cluster-id: 97, threads: 1}
"""
DROP = 'drop http any any -> any any (http.uri; content:"/forbidden"; sid:1;)\n'


@pytest.mark.skipif(not shutil.which("suricata"), reason="Suricata is not installed")
def test_a_firewall_and_suricata_in_one_chain(tmp_path):
    (tmp_path / "inline.yaml").write_text(SURICATA)
    (tmp_path / "drop.rules").write_text(DROP)
    command = (
        f"cd $(mktemp -d -p {tmp_path}) && exec suricata --af-packet -l . -c ../inline.yaml "
        "-S ../drop.rules --set unix-command.enabled=no"
    )
    boxes = {
        "fw": box("fw", 0, **KINDS["bridge"], emulate={"allow": [80]}),
        "ids": box("ids", 1, two_ports=True, emulate={"command": command}),
    }
    chained = {"match": {"ip_proto": "tcp"}, "chain": ["fw", "ids"], "stateful": True}
    with emulated({"middleboxes": boxes, "classes": {"tcp": chained}}) as net:
        cable, copy = on_a_cable(net, "ids")
        net.wait_reachable()
        net.wait_reachable(ipv6=True)
        wait_healthy(net, timeout=90)
        wait_until(lambda: "Engine started" in copy.log(), "Suricata to start", timeout=90)
        pairs = [cable, *permutations(net.hosts.values(), 2)]
        requests = product(pairs, (False, True), ("/", "/forbidden"))
        found = verdicts([Attempt(*pair, 80, *rest) for pair, *rest in requests], timeout=4)
        assert found == ["answered", "blocked"] * 2 * len(pairs)
        assert net.request("h1", "h3", 22) == "blocked"
