"""A chain through a stock Linux bridge with nftables, in a user's own Mininet."""

from tests.kernel.commands import mn, ryu_manager

TOPOLOGY = """
from mininet.topo import Topo

class Firewalled(Topo):
    def build(self):
        s1, s2, s3 = (self.addSwitch(f"s{n}") for n in (1, 2, 3))
        self.addLink(self.addHost("h1"), s1)
        self.addLink(self.addHost("h2"), s3)
        self.addLink(s1, s2)
        self.addLink(s2, s3)
        self.addHost("wall", ip=None)
        self.addLink("wall", s2, port2=10)
        self.addLink("wall", s2, port2=11)

topos = {"firewalled": Firewalled}
"""
RULES = """
table inet firewall {
  chain forward {
    type filter hook forward priority filter; policy drop;
    ct state established,related accept
    tcp dport 80 accept
  }
}
"""
BRIDGE = (
    "modprobe br_netfilter",
    "ip link add br0 type bridge",
    "ip link set wall-eth0 master br0",
    "ip link set wall-eth1 master br0",
    "ip link set br0 up",
)
SCENARIO = {
    "middleboxes": {
        "wall": {"service": "fw", "switch": 2, "in_port": 10, "out_port": 11, "kind": "bridge"}
    },
    "classes": {"tcp": {"match": {"ip_proto": "tcp"}, "chain": ["fw"], "stateful": True}},
}


def test_an_allowed_connection_gets_through_and_a_forbidden_one_does_not(tmp_path):
    (tmp_path / "topology.py").write_text(TOPOLOGY)
    (tmp_path / "rules.nft").write_text(RULES)
    with (
        ryu_manager("simple", tmp_path, SCENARIO),
        mn(f"--custom {tmp_path}/topology.py --topo firewalled") as prompt,
    ):
        for command in (f"nft -f {tmp_path}/rules.nft", *BRIDGE):
            assert not prompt.type(f"wall {command}").strip()
        prompt.wait_discovered()
        assert " 0% packet loss" in prompt.type("h1 ping -c 1 -W 60 h2")
        assert prompt.tcp("h1", "h2", port=80) > 1e6
        prompt.start_server("h2", 22)
        forbidden = "h1 iperf3 -c h2 -p 22 -t 1 --connect-timeout 10000"
        assert "timed out" in prompt.type(forbidden)
        prompt.type("wall nft add rule inet firewall forward tcp dport 22 accept")
        assert "receiver" in prompt.type(forbidden)
