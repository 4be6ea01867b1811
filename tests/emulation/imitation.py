"""Puts `programs/lesser_switch.py` between the switches of an emulation and its controllers."""

import json
import sys
from pathlib import Path

from ryu_sol.emulation.sandbox import wait_until

PROGRAM = Path(__file__).parent / "programs" / "lesser_switch.py"
LOG = "/run/imitation.log"
PORT_OFFSET = 100


def interpose(net, models):
    """Make `models`, by dpid or `*`, what the controllers see of switches that connect later."""
    log = net.sandbox.path(LOG)
    with log.open("ab") as output:
        for controller in net.controllers:
            port = int(controller.target.rpartition(":")[2])
            argv = [sys.executable, PROGRAM, port + PORT_OFFSET, port, json.dumps(models)]
            net.sandbox.popen(argv, stdout=output, stderr=output)
            controller.target = f"tcp:127.0.0.1:{port + PORT_OFFSET}"
    wait_until(lambda: log.read_text().count("listening") == len(net.controllers), "the proxies")


def refusals(net):
    """Return what the imitations have refused, and any fault of their own."""
    lines = net.sandbox.path(LOG).read_text().splitlines()
    return [line for line in lines if line != "listening"]
