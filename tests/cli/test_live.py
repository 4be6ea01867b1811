import re
import socket
from types import SimpleNamespace

import pytest

from ryu_sol.control.journal import Journal, Replan
from ryu_sol.control.status import Status
from ryu_sol.formats.scenario import Scenario
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Policy, TrafficClass
from ryu_sol.network.wiring import wired
from ryu_sol.web.server import start_server


@pytest.fixture(scope="module")
def url():
    """The real web server, over a controller that stands still."""
    box, policy = Middlebox("fw1", ("fw",), "2"), Policy("all", chain=("fw",))
    network = wired(Network([Node("1"), Node("2")], [Link("1", "2", 10e6)], [box]))
    share = Share(Path(("1", "2"), ("1-2",), (Stop(1, "fw1"),)), 1.0)
    status = Status(
        network,
        Plan([Route(TrafficClass("1", "2", 4e6, policy), (share,))], 0.4, 0.4, 0.0, "optimal"),
        app="simple",
        policies=[policy],
        warnings=["host [bold] moved"],
        replans=[Replan(0.0, "link 1-2 came up", 0.25, None, 12)],
    )
    loop = SimpleNamespace(status=lambda: status, journal=Journal())
    server = start_server(lambda: loop, Scenario.model_validate({"web": {"port": 0}}))
    yield server.url
    server.stop()


def test_status_shows_the_network_its_load_and_what_happened(sol, url):
    out = sol(f"status --url {url}").out
    assert "2 switches, 1 link, 2 hosts" in out
    assert re.search(r"planned +40\.0%", out)
    assert re.search(r"link 1-2 came up +0\.25 s +- +12", out)
    assert "host [bold] moved" in out
    assert sol(f"status --url {url} --json").json["app"] == "simple"


def test_trace_shows_paths_boxes_and_reasons(sol, url):
    out = sol(f"trace h1 10.0.0.2 --url {url}").out
    assert "100.0%  1 -> 2 [fw1]" in out
    assert "needs fw" in out
    refused = sol(f"trace h1 h2 --class al --url {url}")
    assert (refused.status, "did you mean 'all'" in refused.err) == (2, True)


def test_an_absent_controller_is_said_plainly(sol):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        result = sol(f"status --url 127.0.0.1:{silent.getsockname()[1]}")
    assert (result.status, "is it running?" in result.err) == (2, True)
