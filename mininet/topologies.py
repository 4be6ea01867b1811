"""Topologies for your own Mininet. They need nothing from ryu_sol.

    ryu-manager ryu_sol.apps.te
    sudo mn --custom mininet/topologies.py --topo twopaths --controller remote --link tc,bw=10

Every port reports 10 Gbit/s however it is shaped, so give the controller a scenario that says
`link_capacity: 10 Mbit/s`.
"""

from itertools import combinations

from mininet.topo import Topo

UNSHAPED = {"bw": None}


class Numbered(Topo):
    """Switches s1, s2 and so on, whose numbers are their dpids."""

    def wire(self, links, hosts_on):
        for number in sorted({end for link in links for end in link}):
            self.addSwitch(f"s{number}")
        for host, switch in enumerate(hosts_on, 1):
            self.addLink(self.addHost(f"h{host}"), f"s{switch}", **UNSHAPED)
        for src, dst in links:
            self.addLink(f"s{src}", f"s{dst}")


class TwoPaths(Numbered):
    """Two hosts, joined by a path of one link and a path of three."""

    def build(self):
        self.wire([(1, 2), (1, 3), (3, 4), (4, 2)], hosts_on=[1, 2])


class Mesh(Numbered):
    """Switches with a host each and a link to every other; the first two have a second link."""

    def build(self, size=4):
        switches = range(1, size + 1)
        self.wire([*combinations(switches, 2), (1, 2)], hosts_on=switches)


class LeafSpine(Numbered):
    """Leaves with a host each, and a link to every spine."""

    def build(self, leaves=4, spines=2):
        low, high = range(1, leaves + 1), range(leaves + 1, leaves + spines + 1)
        self.wire([(leaf, spine) for leaf in low for spine in high], hosts_on=low)


topos = {"twopaths": TwoPaths, "mesh": Mesh, "leafspine": LeafSpine}
