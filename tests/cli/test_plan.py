import json
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest

from ryu_sol.formats.reading import read_topology
from ryu_sol.formats.saved_paths import save_paths
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.paths.generation import generate_paths

PLAN = "plan net.csv --demands tm.csv"
CHAINED = """
middleboxes: {fw1: {service: fw, switch: b, capacity: 8M}}
classes: {all: {chain: [fw]}}
"""


def test_json_has_the_documented_shape(sol):
    result = sol(f"{PLAN} --json")
    plan, half = result.json, pytest.approx(0.5, rel=0.01)
    assert (result.status, result.err) == (0, "")
    assert (plan["format"], plan["app"], plan["status"]) == (1, "te", "optimal")
    assert plan["bound"] - 1e-9 <= 0.6 <= plan["objective"] + 1e-9 <= 0.607
    assert plan["disabled_nodes"] == plan["disabled_links"] == []
    [entry] = plan["classes"]
    assert [entry[key] for key in ("name", "src", "dst", "volume")] == ["a-c", "a", "c", 12e6]
    paths = sorted((p["nodes"], p["fraction"], p["middleboxes"]) for p in entry["paths"])
    assert paths == [(["a", "b", "c"], half, []), (["a", "c"], half, [])]


def test_the_summary_compares_with_ordinary_routing_and_names_the_bottleneck(sol):
    out = sol(f"{PLAN} --gap 0.01%").out
    assert re.search(r"ECMP +120\.0%.*50\.0% lower", out)
    assert re.search(r"a -> c +6 Mbit/s +10 Mbit/s +60\.0%", out)
    assert re.search(r"(?s)Best links to upgrade.*a - c +10 Mbit/s +0\.03", out)


def test_what_a_recipe_or_its_solver_prints_stays_off_standard_output(sol):
    Path("noisy.py").write_text(
        "import ctypes\nfrom ryu_sol.recipes.te import te\nprint('loading')\n"
        "def recipe(network, classes, *, word='none'):\n"
        "    ctypes.CDLL(None).puts(word.encode())\n    return te(network, classes)\n"
    )
    result = sol(f"{PLAN} --app noisy.py --option word=solving --json")
    assert result.json["objective"] == pytest.approx(0.6, rel=0.01)
    assert result.err.split() == ["loading", "solving"]


def test_each_assumption_is_said_once_on_standard_error(sol):
    Path("bare.csv").write_text("a,b\nb,c\n")
    result = sol("plan bare.csv --json")
    assert len(result.json["classes"]) == 6
    assert [line.count("assuming") for line in result.err.splitlines()] == [1, 1]


def test_no_feasible_plan_is_status_1_unless_best_effort(sol):
    Path("chain.yaml").write_text(CHAINED)
    command = f"{PLAN} --scenario chain.yaml --app simple"
    refused, tried = sol(f"{command} --json -o plan.json"), sol(f"{command} --best-effort")
    assert (refused.status, refused.out, Path("plan.json").exists()) == (1, "", False)
    assert "fw1" in refused.err
    assert tried.status == 0
    assert re.search(r"fw1 +12 Mbit/s +8 Mbit/s +150\.0%", tried.out)


def test_a_scenario_can_stand_for_the_topology(sol):
    Path("all.yaml").write_text("topology: net.csv\ndemands: [[a, c, 30M]]\napp: maxflow")
    out = sol("plan all.yaml").out
    assert "20 Mbit/s (66.7%)" in out
    assert "lower" not in out
    assert sol("plan all.yaml --app te --demands tm.csv --json").json["objective"] < 0.61


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan absent.csv", "absent.csv: No such file"),
        ("plan fattree:3", "even k"),
        (f"{PLAN} --app simpel", "did you mean 'simple'"),
        (f"{PLAN} --app elastictree --option margn=0.1", "did you mean 'margin'"),
        (f"{PLAN} --gap wide", "--gap: 'wide' is not a fraction"),
        (f"{PLAN} --solver NONESUCH", "NONESUCH"),
        (f"{PLAN} --matrix 2", "from 1 to 1"),
        (f"{PLAN} --paths shortest:0", "number of paths"),
        (f"{PLAN} --max-change 5%", "--previous"),
        (f"{PLAN} --previous tm.csv", "tm.csv"),
        (f"{PLAN} -o tm.csv", "is an input too"),
        (f"{PLAN} -o absent/plan.json", "no folder absent"),
        (f"{PLAN} --demand tm.csv", "--demands"),
    ],
)
def test_bad_input_is_status_2_with_a_message_and_no_traceback(arguments, message, sol):
    result = sol(f"{arguments} --json")
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert "Traceback" not in result.err


def test_a_saved_plan_limits_the_next_one(sol):
    Path("light.csv").write_text("a,c,1M\n")
    assert sol("plan net.csv --demands light.csv --paths shortest:1 -o old.json").status == 0
    result = sol(f"{PLAN} --previous old.json --max-change 25% --gap 0.01% -o new.json")
    assert json.loads(Path("new.json").read_text())["objective"] == pytest.approx(0.9, rel=1e-3)
    assert "25.0% of the traffic" in result.out


def test_saved_paths_fix_what_a_plan_may_use(sol):
    network = read_topology("net.csv")
    save_paths(generate_paths(network, [TrafficClass("a", "c", 1)], limit=1), network, "paths.json")
    plan = sol(f"{PLAN} --paths paths.json --json").json
    assert (plan["objective"], plan["bound_scope"]) == (pytest.approx(1.2), "generated")
    assert sol("check paths.json --topology net.csv --json").json[0]["paths"] == 1


def test_a_series_is_planned_in_turn_or_reduced_to_one_matrix(sol):
    Path("day.csv").write_text("time,src,dst,volume\n1,a,c,4M\n2,a,c,12M\n")
    command = "plan net.csv --demands day.csv"
    objectives = [plan["objective"] for plan in sol(f"{command} --json").json]
    assert objectives == pytest.approx([0.2, 0.6], rel=0.011)
    assert "peaks at 60" in sol(command).out
    chosen = [sol(f"{command} --matrix {which} --json").json for which in (1, "mean", "peak")]
    assert [plan["classes"][0]["volume"] for plan in chosen] == [4e6, 8e6, 12e6]


def test_one_routing_serves_a_whole_series_or_what_follows_it(sol):
    Path("day.csv").write_text("time,src,dst,volume\n1,a,c,4M\n1,c,a,1M\n2,a,c,12M\n")
    command = "plan net.csv --demands day.csv --json --matrix"
    assert sol(f"{command} all").json["objective"] == pytest.approx(0.4, rel=0.011)
    assert sol(f"{command} worst").json["objective"] == pytest.approx(0.6, rel=0.011)
    following = sol(f"{command} next").json
    routed = {(own["src"], own["dst"]) for own in following["classes"] if own["paths"]}
    assert (following["status"], routed) == ("optimal", {("a", "c"), ("c", "a")})


def test_names_stay_text_in_the_terminal_and_the_report(sol):
    Path("odd.csv").write_text("src,dst,capacity\n[red]:smile:\x1b[2J,</script><b>,1G\n")
    out = sol("plan odd.csv --html report.html").out
    assert r"[red]:smile:\x1b[2J" in out
    assert "\x1b" not in out
    assert "</script><b>" not in Path("report.html").read_text()


def test_a_public_instance_is_planned_to_its_known_optimum(sol, data_dir):
    graph = data_dir / "repetita" / "Dfn.graph"
    plan = sol(f"plan {graph} --demands {graph.with_suffix('.demands')} --json").json
    rows = [line.split() for line in graph.read_text().splitlines() if line.startswith("edge")]
    loads = Counter()
    for entry in plan["classes"]:
        for path in entry["paths"]:
            loads.update(dict.fromkeys(pairwise(path["nodes"]), entry["volume"] * path["fraction"]))
    highest = max(loads[src, dst] / (1000 * float(rate)) for _, src, dst, _, rate, _ in rows)
    assert plan["objective"] == pytest.approx(highest)
    assert highest == pytest.approx(0.89996, rel=0.011)


def test_an_assumed_matrix_leaves_room_for_chains(sol, tmp_path):
    scenario = tmp_path / "thin.yaml"
    scenario.write_text(
        "topology: {links: [[a, b, 10M], [b, c, 10M], [c, d, 10M]]}\n"
        "middleboxes: {fw: {service: fw, switch: a, capacity: 1M}}\n"
        "classes: {all: {chain: [fw]}}\n"
    )
    assert sol(f"plan {scenario} --app simple --json").json["objective"] == pytest.approx(0.5)
