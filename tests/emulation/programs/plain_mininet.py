"""A user's own Mininet script: stock parts, and one pingall as soon as the switches connect."""

import os
import runpy
import sys
from functools import partial
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topolib import TorusTopo, TreeTopo

shapes = runpy.run_path(str(Path(__file__).parents[3] / "mininet" / "topologies.py"))["topos"]
shapes |= {"tree": partial(TreeTopo, depth=3, fanout=2), "torus": partial(TorusTopo, 3, 3)}
topology = shapes[sys.argv[1]]()
if sys.argv[1] == "tree":
    for number, name in enumerate(topology.switches()):
        topology.nodeInfo(name)["dpid"] = f"{0xFEDC_BA98_7654_3210 - number:016x}"
Mininet.inited = True  # or it would raise limits for the whole machine
net = Mininet(topology, partial(OVSSwitch, datapath="user", batch=True), controller=None)
net.addController(RemoteController("c0", ip="127.0.0.1", port=6653))
net.start()
net.waitConnected(timeout=20, delay=0.01)
print(net.pingAll(), flush=True)
os._exit(0)  # the sandbox cleans up
