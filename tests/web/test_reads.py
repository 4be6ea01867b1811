import re

import pytest
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from tests.control.simulation import Simulation
from tests.web.serving import MARKUP, serving, square

USED = {("1", "2"), ("2", "3"), ("1", "4"), ("4", "3")}


def samples(api):
    families = text_string_to_metric_families(api.ask("GET", "/metrics").text)
    return {
        (sample.name.removeprefix("ryu_sol_"), *dict(sorted(sample.labels.items())).values()): (
            sample.value
        )
        for family in families
        for sample in family.samples
    }


def test_status_gives_the_headline_figures(api, still):
    status = api.get("status")
    expected = {"app": "te", "role": "single", "ready": True, "settled": True, "warnings": []}
    assert (expected | {"switches": 4, "links": 4, "hosts": 2}).items() <= status.items()
    assert status["plan"]["objective"] == approx(0.4, rel=0.05)
    kinds = ("measured", "planned", "installed")
    assert status["utilisation"] == approx(dict.fromkeys(kinds, 0.4), rel=0.15)
    assert status["rules"] == sum(map(len, still.rules.values()))
    assert status["replans"][-1].keys() == {"time", "cause", "seconds", "gap", "rules_changed"}


def test_topology_gives_each_part_and_the_load_in_each_direction(api, still):
    topology = api.get("topology")
    assert [(n["id"], n["hosts"], n["rules"]) for n in topology["nodes"]] == [
        (str(dpid), dpid % 2, len(rules)) for dpid, rules in still.rules.items()
    ]
    ways = [way for link in topology["links"] for way in link["directions"]]
    assert len(ways) == 8
    for way in ways:
        load = approx(4e6 if (way["src"], way["dst"]) in USED else 0, rel=0.15)
        assert (way["capacity"], way["planned"], way["measured"]) == (10e6, load, load)
    assert [(box["name"], box["switch"]) for box in topology["middleboxes"]] == [("fw1", "2")]
    assert {host["mac"] for host in topology["hosts"]} == {h.mac for h in still.hosts.values()}


def test_a_row_of_demands_is_what_one_switch_sends(api):
    matrix = [[0, approx(8e6, rel=0.02)], [0, 0]]
    assert api.get("demands") == {"nodes": ["1", "3"], "matrix": matrix}


def test_the_plan_can_be_narrowed_to_a_pair(api):
    assert len(api.get("plan")["classes"]) == api.get("status")["classes"] > 1
    [entry] = api.get("plan?src=1&dst=3")["classes"]
    split = {"".join(path["nodes"]): path["fraction"] for path in entry["paths"]}
    assert split == approx({"123": 0.5, "143": 0.5}, abs=0.02)


def test_events_are_the_journal_s(api, still):
    events = api.get("events")["events"]
    assert events
    assert [(e["time"], e["level"], e["message"]) for e in events] == [*still.loop.journal.events]


def test_trace_takes_switches_addresses_and_macs(api, still):
    traced = api.get("trace?src=1&dst=3")
    [entry] = traced["classes"]
    assert entry["measured"] == approx(8e6, rel=0.02)
    assert "split over 2 paths" in entry["why"][-1]
    assert api.get(f"trace?src={still.hosts['h1'].ips[0]}&dst={still.hosts['h2'].mac}") == traced


@pytest.mark.parametrize(
    ("route", "status", "words"),
    [
        ("trace?src=1", 400, "give src and dst"),
        ("trace?src=1&dst=nowhere", 400, "nowhere"),
        ("trace?src=1&dst=2", 400, "no hosts are known"),
        ("trace?src=1&dst=3&class=video", 400, "video"),
        ("plan?src=9", 400, "'9'"),
        ("statsu", 404, "did you mean '/api/v1/status'"),
        ("replan", 405, "does not take GET"),
    ],
)
def test_a_wrong_request_is_told_why(api, route, status, words):
    answer = api.ask("GET", f"/api/v1/{route}")
    assert answer.status == status
    assert words in answer.json["error"]


def test_metrics_agree_with_the_network(api, still):
    found = samples(api)
    assert [found[name,] for name in ("ready", "switches", "links", "hosts")] == [1, 4, 4, 2]
    assert found["demand_bits_per_second",] == approx(8e6, rel=0.02)
    assert found["link_utilisation_ratio", "2", "measured", "1:2-2:1", "1"] == approx(0.4, rel=0.15)
    assert found["link_utilisation_ratio", "1", "planned", "1:2-2:1", "2"] == 0
    assert found["middlebox_bits_per_second", "planned", "fw1"] == 0
    assert found["rules", "1"] == len(still.rules[1])
    assert found["solves_total",] == len(still.solves)
    assert found["rule_changes_total",] == still.changes


def test_odd_names_survive_in_metrics():
    name = f'{MARKUP}\\"'
    boxes = {name: {"service": "fw", "switch": 2, "in_port": 10}}
    with serving(square(middleboxes=boxes)) as api:
        assert ("middlebox_bits_per_second", "planned", name) in samples(api)


def test_the_page_and_all_that_it_loads_are_served(api):
    page = api.ask("GET", "/")
    assert page.headers["Content-Type"].startswith("text/html")
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
    files = re.findall(r'(?:src|href)="(\w+\.\w+)"', page.text)
    assert len(files) > 3
    assert {api.ask("GET", f"/{file}").status for file in files} == {200}
    assert api.ask("GET", "/../site.py").status == 404


def test_every_route_answers_before_any_switch_connects():
    empty = Simulation("1-2", "1 2")
    empty.restart(connect=[])
    with serving(empty) as api:
        assert api.ask("GET", "/health").json == {"status": "ok", "ready": False, "role": "single"}
        assert api.get("status")["plan"] is None
        assert api.get("topology")["nodes"] == api.get("demands")["nodes"] == []
        assert api.get("plan")["classes"] == []
        assert samples(api)["ready",] == 0


def test_a_link_or_switch_that_is_gone_is_shown_as_down_until_it_is_back():
    sim = square()
    with serving(sim) as api:
        sim.set("1-2", up=False)
        sim.set("2-3", up=False)
        sim.disconnect(2)
        sim.settle()
        assert api.get("status")["down"] == {"links": ["1:2-2:1", "2:2-3:2"], "switches": ["2"]}
        down = api.get("topology")["down"]
        assert [(link["src"], link["dst"]) for link in down["links"]] == [("1", "2"), ("2", "3")]
        assert [node["id"] for node in down["nodes"]] == ["2"]
        assert samples(api)["link_down", "1:2-2:1"] == samples(api)["switch_down", "2"] == 1
        sim.connect(2)
        sim.set("1-2", up=True)
        sim.run(3)
        assert api.get("status")["down"] == {"links": ["2:2-3:2"], "switches": []}
