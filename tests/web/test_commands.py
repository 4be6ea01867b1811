import pytest
from pytest import approx

from tests.web.serving import BEARER, serving, square


@pytest.fixture
def live():
    simulation = square()
    with serving(simulation) as api:

        def command(route, body=None):
            answer = api.post(route, body)
            assert (answer.status, answer.json) == (202, {"accepted": True})
            simulation.settle()

        yield simulation, api, command


def demand(**changed):
    return {"demands": [{"src": 1, "dst": 3, "volume": 1e6, **changed}]}


def test_replan_solves_at_once(live):
    simulation, api, command = live
    before = len(simulation.solves)
    command("replan")
    assert len(simulation.solves) == before + 1
    assert api.get("status")["replans"][-1]["cause"] == "asked for"


def test_demands_stand_in_for_the_estimate_until_they_are_taken_back(live):
    _, api, command = live
    rows = [{"src": 3, "dst": "1", "volume": volume} for volume in ("10 Mbit/s", 2e6)]
    command("demands", {"demands": rows})
    assert api.get("demands")["matrix"] == [[0, 0], [12e6, 0]]
    assert api.get("status")["plan"]["objective"] == approx(0.6, rel=0.02)
    assert "set by hand" in api.get("status")["warnings"][0]
    command("demands", {"demands": None})
    assert api.get("status")["plan"]["objective"] == approx(0.4, rel=0.05)
    assert api.get("status")["warnings"] == []


@pytest.mark.parametrize(
    ("kind", "name", "listed", "parts"),
    [
        ("link", "1-2", {"links": ["1:2-2:1"], "switches": []}, "links"),
        ("switch", 2, {"links": [], "switches": ["2"]}, "nodes"),
    ],
)
def test_a_drained_part_carries_nothing_until_it_is_undrained(live, kind, name, listed, parts):
    simulation, api, command = live
    command("drain", {kind: name})
    assert {path.nodes for path in simulation.paths("h1", "h2")} == {("1", "4", "3")}
    assert api.get("status")["drained"] == listed
    assert [part["state"] for part in api.get("topology")[parts]].count("drained") == 1
    refusal = api.post("drain", {"link": "3-4"})
    assert refusal.status == 400
    assert "would cut hosts off" in refusal.json["error"]
    command("undrain", {kind: name})
    simulation.until(lambda: len(simulation.paths("h1", "h2")) == 2)
    assert api.get("status")["drained"] == {"links": [], "switches": []}


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [
        ("replan", "{", "not valid JSON"),
        ("replan", b"\xff\xfe\xff", "not valid JSON"),
        pytest.param("replan", "[" * 20_000, "not valid JSON", id="deep"),
        ("replan", "[]", "JSON object"),
        ("replan", {"now": True}, "'now'"),
        ("drain", {}, "either a link or a switch"),
        ("drain", {"link": "1-2", "switch": 2}, "either a link or a switch"),
        ("drain", {"lnik": "1-2"}, "did you mean 'link'"),
        ("drain", {"link": "1-3"}, "1-3"),
        ("undrain", {"switch": [9]}, "9"),
        ("demands", {}, "or null"),
        ("demands", {"demands": [[1, 3, 5]]}, "or null"),
        ("demands", {"demands": [{"src": 1, "dst": 3}]}, "no volume"),
        ("demands", demand(src=9), "9"),
        ("demands", demand(src={}), "{}"),
        ("demands", demand(dst=2), "no known host"),
        ("demands", demand(volume=-1), "-1"),
        ("demands", demand(volume="fast"), "fast"),
        ("demands", demand(volume=None), "None"),
        ("demands", demand(volume=[1]), "[1]"),
        ("demands", demand(volume=float("nan")), "nan"),
        ("demands", demand(volume=10**400), ""),
        ("demands", demand(**{"class": "video"}), "video"),
    ],
)
def test_a_bad_body_is_told_why_and_changes_nothing(api, route, body, words):
    expected = api.get("status")
    expected["counters"]["api_refusals"] = expected["counters"].get("api_refusals", 0) + 1
    answer = api.post(route, body)
    assert answer.status == 400
    assert words in answer.json["error"]
    assert api.get("status") == expected


@pytest.mark.parametrize(
    ("length", "status"), [(str(2**30), 413), ("9" * 5000, 413), ("-1", 400)], ids=range(3)
)
def test_a_body_of_an_impossible_length_is_not_read(api, length, status):
    assert api.post("replan", headers={**BEARER, "Content-Length": length}).status == status
