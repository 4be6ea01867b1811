"""The files in apps/ run live, as `ryu-manager path/to/file.py`."""

from pathlib import Path

from ryu_sol import Middlebox
from ryu_sol.emulation.sandbox import wait_until
from tests.emulation.helpers import launch, network

APPS = Path(__file__).parents[2] / "apps"


def wait_planned(net):
    wait_until(lambda: net.controller.status()["plan"], "a plan")
    net.controller.wait_settled()


def test_headroom_plans_and_forwards(start):
    net = start(network("1-2 2-3 1-3", hosts="1 3"), launch(str(APPS / "headroom.py")))
    net.wait_reachable()
    wait_planned(net)
    assert net.controller.status()["app"] == "headroom"
    assert net.ping("h1", "h2")


def test_merlin_takes_all_traffic_through_the_box(start):
    box = Middlebox("ids1", ["ids"], "2", in_port=10, out_port=11)
    described = {"service": "ids", "switch": 2, "in_port": 10, "out_port": 11}
    net = start(
        network("1-2 2-3 1-3", hosts="1 3", boxes=[box]),
        launch(str(APPS / "merlin.py"), {"middleboxes": {"ids1": described}}),
    )
    net.wait_reachable()
    wait_planned(net)
    before = net.boxes["ids1"].packets()
    with net.udp("h1", "h2", rate=500) as stream:
        wait_until(lambda: stream.received > 200, "datagrams")
    assert net.boxes["ids1"].packets() - before >= stream.received
