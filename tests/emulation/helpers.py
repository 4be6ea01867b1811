"""Shorthand for emulation tests."""

import os
from contextlib import contextmanager

from ryu_sol.emulation.controller import Launch
from ryu_sol.emulation.running import emulate
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Host, Link, Network, Node
from tests.emulation import imitation

TOKEN = "token-for-tests"
RUNNING = []
IMITATED = {"*": model} if (model := os.environ.get("RYU_SOL_IMITATE")) else {}
"""The models of `programs/lesser_switch.py` that switches pass for, unless a test says which."""


def network(links, hosts=None, capacity=10e9, boxes=()):
    """Return a network from `"1-2 2-3"`, with hosts h1, h2... on the switches in `"1 3"`.

    By default every switch has a host and the links are not shaped.
    """
    ends = [link.split("-") for link in links.split()]
    ids = sorted({end for pair in ends for end in pair}, key=int)
    attached = [Host(f"h{n}", at) for n, at in enumerate(hosts.split() if hosts else ids, 1)]
    return Network([Node(i) for i in ids], [Link(*e, capacity) for e in ends], boxes, attached)


def launch(app="te", scenario=None, env=None, **options):
    """Return a launch whose API takes commands."""
    return Launch(app, scenario, env={"RYU_SOL_TOKEN": TOKEN, **(env or {})}, **options)


@contextmanager
def running(topology, *launches, wait=True, imitate=None, **options):
    """Emulate a network; with a controller and `wait`, until that has discovered all of it."""
    models = (IMITATED if imitate is None else imitate) if launches else {}
    connect = options.pop("connect", True)
    with emulate(topology, *launches, connect=connect and not models, **options) as net:
        RUNNING.append(net)
        try:
            if models:
                imitation.interpose(net, models)
                net.connect([controller.target for controller in net.controllers if connect])
            if launches and wait:
                net.wait_discovered()
            yield net
            if models and imitate is None:
                assert imitation.refusals(net) == [], "a switch was asked for what it lacks"
        except Exception as fault:
            for controller in net.controllers:
                fault.add_note(f"The controller's log:\n{controller.log()[-20_000:]}")
            raise
        finally:
            RUNNING.remove(net)


def route(net):
    """Return the switches of the first path that plain traffic takes from switch 1 to switch 3."""
    classes = net.controller.get("plan", src="1", dst="3")["classes"]
    paths = next((c["paths"] for c in classes if c["name"] == "1-3"), [])
    return paths[0]["nodes"] if paths else None


def keep_to_shortest_paths(net):
    """Set every demand to zero, so that no test's traffic decides the routes of the next."""
    net.controller.post("demands", {"demands": []})


def warned(net, words):
    """Return the standing warning that has these words, if there is one."""
    return next((w for w in net.controller.status().get("warnings", ()) if words in w), None)


def wait_warned(net, words, timeout=20):
    return wait_until(lambda: warned(net, words), f"a warning of {words!r}", timeout)
