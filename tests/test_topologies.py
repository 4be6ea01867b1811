"""The example scenarios, and the networks that scenarios are emulated on."""

from pathlib import Path

import networkx as nx
import pytest

from ryu_sol.analysis.sweep import sweep
from ryu_sol.emulation.scenarios import prepare
from ryu_sol.errors import InputError
from ryu_sol.formats.scenario import Scenario, load_scenario
from ryu_sol.network.traffic import traffic_classes
from ryu_sol.network.wiring import wired
from ryu_sol.planning import load_recipe, make_plan

TOPOLOGIES = Path(__file__).parents[1] / "topologies"


def planned(app):
    scenario = load_scenario(TOPOLOGIES / f"{app}.yaml")
    assert scenario.app == app
    network = scenario.network()
    classes = traffic_classes(scenario.demand_series(network)[0], scenario.policies(network))
    return network, make_plan(load_recipe(app), network, classes, options=scenario.options)


def test_te_example_fills_its_busiest_link_to_70_percent():
    assert planned("te")[1].objective == pytest.approx(0.7, rel=0.01)


def test_protect_example_survives_the_failures_that_overload_te():
    network, plan = planned("protect")
    classes = [route.traffic for route in plan.routes]
    for app, worst in ("protect", 0.9), ("te", 1.2):
        impacts = sweep(app, network, classes, parts=["link"])
        assert max(i.immediate.utilisation for i in impacts) == pytest.approx(worst, rel=0.01)


@pytest.mark.parametrize(
    ("app", "megabits"),
    [("simple", [3, 3, 3, 3]), ("offload", [1.5, 4.5]), ("scaling", [0, 0, 4, 4])],
)
def test_examples_load_their_boxes_as_they_say(app, megabits):
    network, plan = planned(app)
    loads = sorted(load / 1e6 for load in plan.box_loads(network).values())
    assert loads == pytest.approx(megabits, abs=1.01 if app == "scaling" else 0.1)


def test_maxflow_example_fills_its_bottleneck():
    network, plan = planned("maxflow")
    assert plan.utilisation(network) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("app", ["elastictree", "panopticon"])
def test_examples_leave_switches_out(app):
    assert len(planned(app)[1].disabled_nodes) >= 4


def test_a_scenario_with_no_topology_gets_one_with_all_that_it_names():
    scenario = Scenario.model_validate(
        {
            "switches": {"0x10": {"label": "core"}},
            "middleboxes": {"fw": {"service": "fw", "switch": "core"}},
            "classes": {"web": {"match": {"dst_port": 80}, "chain": "fw", "avoid": 9}},
            "links": {"20:7-21:8": {"capacity": "3 Mbit/s"}},
        }
    )
    network, launch = prepare(scenario)
    assert {9, 16, 20, 21} < {node.dpid for node in network.nodes}
    assert network.middlebox("fw").switch == "16"
    link = network.link("20-21")
    assert (link.src_port, link.dst_port, link.capacity) == (7, 8, 3e6)
    assert nx.is_biconnected(nx.Graph((k.src, k.dst) for k in network.links))
    assert wired(Scenario.model_validate(launch.scenario).network()) == network


def test_added_hosts_leave_the_ports_that_the_controller_expects():
    given = {"topology": {"links": [[1, 2], [2, 3]]}, "hosts": {"h1": {"switch": 1}}}
    scenario = Scenario.model_validate({**given, "link_capacity": 1e6})
    network, _ = prepare(scenario)
    assert network.endpoints == ("1", "2", "3")
    assert len({host.name for host in network.hosts}) == 3
    assert network.links == wired(scenario.network()).links


def test_a_mistyped_app_is_refused_before_anything_starts():
    with pytest.raises(InputError, match="did you mean 'simple'"):
        prepare(Scenario(), "simpel")
