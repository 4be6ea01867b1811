"""The options that say how to read files, and that `check` reads them as `plan` does."""

from pathlib import Path

import pytest


def planned_volume(done):
    return sum(traffic["volume"] for traffic in done.json["classes"])


@pytest.mark.parametrize(
    ("options", "volume"),
    [
        ("--scale 1e3", 3e3),
        ("--scale 8/3", 8),
        ("--demand-unit Mbit/s", 3e6),
        ("--demand-unit 100B/5min", 8),
        ("--demand-unit GB/h --scale 3", 2e7),
    ],
)
def test_demands_with_no_unit_can_be_given_one(options, volume, sol):
    Path("bare.txt").write_text("0 0 3\n0 0 0\n0 0 0\n")
    checked = sol(f"check bare.txt --topology net.csv --json {options}").json[0]["volume"]
    planned = planned_volume(sol(f"plan net.csv --demands bare.txt --json {options}"))
    assert checked == planned == pytest.approx(volume)


def test_a_unit_that_the_file_states_wins_over_the_option(sol):
    done = sol("check tm.csv --json --demand-unit kbit/s")
    assert (done.json[0]["volume"], "not using --demand-unit" in done.err) == (12e6, True)


def test_scale_to_sets_the_utilisation_of_the_best_plan(sol):
    done = sol("plan net.csv --demands tm.csv --scale-to 90% --json")
    assert planned_volume(done) == pytest.approx(18e6, rel=2e-3)
    assert "multiplying the demands by 1.4" in done.err or "by 1.5" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--demand-unit GB", "'GB' is not a unit of rate"),
        ("--scale 0", "--scale: the factor must be more than zero"),
        ("--scale 1e308", "largest scaled demand is inf"),
        ("--scale 2 --scale-to 1", "not both"),
        ("--node-order a,b,x", "unknown node 'x'"),
    ],
)
def test_a_wrong_option_is_named(options, message, sol):
    done = sol(f"plan net.csv --demands tm.csv {options}")
    assert (done.status, message in done.err) == (2, True)


def test_the_order_of_rows_and_the_direction_of_links_can_be_given(sol):
    Path("arcs.csv").write_text("src,dst,capacity\na,b,10\nb,a,10\nb,c,10\n")
    Path("bare.txt").write_text("0 0 3\n0 0 0\n0 0 0\n")
    Path("order").write_text("c\nb\na\n")
    assert sol("check arcs.csv --directed --json").json[0]["capacity"] == 30
    assert sol("plan arcs.csv --demands bare.txt --directed").status == 0
    assert sol("plan arcs.csv --demands bare.txt --directed --node-order order").status == 1


@pytest.mark.parametrize(
    "text",
    [
        "src,dst,bandwidth\na,c,5\n",
        "a,c,5\n",
        '{"a->c": 2, "b->c": 3}',
        "src,dst,volume (GB)\na,c,5\n",
        "src,dst,packets\na,c,5\n",
        "a,x,5\n",
        "a,c\n",
        "folder",
        "gravity:40%",
    ],
)
def test_check_and_plan_agree_on_demands(text, sol):
    Path("folder").mkdir()
    Path("folder/1").write_text("a,c,5\n")
    Path("given").write_text(text)
    spec = text if text in ("folder", "gravity:40%") else "given"
    [checked] = sol(f"check {spec} --topology net.csv --json").json
    planned = sol(f"plan net.csv --demands {spec} --json")
    volume = pytest.approx(planned_volume(planned)) if planned.status == 0 else None
    assert checked.get("volume") == volume


def test_check_takes_a_scenario_for_the_topology_as_plan_does(sol):
    Path("lab.yaml").write_text("topology: net.csv")
    assert sol("check tm.csv --topology lab.yaml --json").json[0]["pairs"] == 1


def test_capacities_that_are_not_a_mapping_are_bad_input(sol):
    Path("own.py").write_text(
        "from ryu_sol import Model\n"
        "def recipe(network, classes):\n"
        "    Model(network, classes).link_capacity(capacities=[1, 2])\n"
    )
    done = sol("plan net.csv --app own.py")
    assert (done.status, "give a mapping" in done.err) == (2, True)


@pytest.mark.parametrize(("which", "volume"), [("peak", 12e6), ("mean", 8e6), ("2", 4e6)])
def test_the_unit_holds_for_whichever_matrix_is_chosen(which, volume, sol):
    Path("day.csv").write_text("time,src,dst,volume\n1,a,c,12\n2,a,c,4\n")
    done = sol(f"plan net.csv --demands day.csv --demand-unit Mbit/s --matrix {which} --json")
    assert planned_volume(done) == volume


def test_demands_that_seem_to_lack_their_unit_are_noted(sol):
    Path("bare.csv").write_text("src,dst,volume\na,c,12\n")
    assert "come to only 12 bit/s" in sol("plan net.csv --demands bare.csv").err
    assert sol("plan net.csv --demands bare.csv --demand-unit bit/s").err == ""
