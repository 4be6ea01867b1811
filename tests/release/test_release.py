import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ryu_sol
from tests.release.surface import surface

HERE = Path(__file__).parent


def test_nothing_that_was_released_is_gone():
    released = set((HERE / "released.txt").read_text().splitlines())
    assert sorted(released - set(surface())) == []


def test_type_checkers_see_exactly_the_exports():
    stub = Path(ryu_sol.__file__).with_suffix(".pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == sorted(ryu_sol.__all__)


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("ryu_sol", "numpy ryu os_ken eventlet cvxpy"), ("ryu_sol.apps.simple", "cvxpy")],
)
def test_imports_stay_light(module, unwanted):
    argv = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = subprocess.run(argv, capture_output=True, text=True, check=True)
    assert module in loaded.stdout.split()
    assert not set(unwanted.split()) & set(loaded.stdout.split())


def test_stored_files_of_format_1_open_whole():
    scenario = ryu_sol.load_scenario(HERE / "scenario-1.yaml")
    network = scenario.network()
    assert [link.capacity for link in network.links] == [1e7, 1e7, 2e7]
    through_fw = ryu_sol.Path(("a", "b", "c"), ("a-b", "b-c"), (ryu_sol.Stop(1, "fw1"),))

    plan = ryu_sol.load_plan(HERE / "plan-1.json")
    web, rest = plan.routes
    assert (web.traffic.policy, rest.traffic.policy) == scenario.policies()
    assert web.shares[0].path == through_fw
    assert [share.fraction for share in web.shares] == pytest.approx([0.5, 0.25, 0.25])
    assert (plan.app, plan.status, plan.objective) == ("simple", "optimal", pytest.approx(0.04))

    paths = ryu_sol.load_paths(HERE / "paths-1.json", network)
    assert [path.nodes for path in paths["a-c"]] == [("a", "c"), ("a", "b", "c")]


def test_a_plan_of_format_2_opens_with_its_bypasses(tmp_path):
    plan = ryu_sol.load_plan(HERE / "plan-2.json")
    assert [own.value for own in plan.objectives] == pytest.approx([0.9, 0.6], rel=0.01)
    assert len(plan.bypasses) == 10
    link, src, avoid, shares = plan.bypasses[0]
    assert (link, src, avoid) == ("1-2", "1", ())
    ways = {path.links: fraction for path, fraction in shares}
    assert ways == pytest.approx({("1-3", "3-2"): 0.5, ("1-4", "4-2"): 0.5})

    ryu_sol.save_plan(plan, ryu_sol.Network([], []), tmp_path / "again.json")
    assert ryu_sol.load_plan(tmp_path / "again.json") == plan
    assert json.loads((tmp_path / "again.json").read_text())["format"] == 2


def test_a_plan_with_no_bypasses_is_written_for_readers_of_format_1(tmp_path):
    first = json.loads((HERE / "plan-1.json").read_text())
    plan = ryu_sol.load_plan(HERE / "plan-1.json")
    ryu_sol.save_plan(plan, ryu_sol.Network([], []), tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert {key: again[key] for key in first} == first


def test_the_results_of_sweep_unpack_and_are_made_as_in_the_first_release():
    network = ryu_sol.load_scenario(HERE / "scenario-1.yaml").network()
    impact = ryu_sol.sweep("te", network, [ryu_sol.TrafficClass("a", "c", 3e6)], parts=["link"])[0]
    part, name, before, after, error = impact
    utilisation, box_utilisation, lost, objective = after
    assert (part, name, error) == ("link", "a-c", "")
    assert (utilisation, box_utilisation, lost, objective) == pytest.approx((0.3, 0, 0, 0.3))
    assert type(impact)(part, name, before, after) == impact == type(impact)(**impact._asdict())
    assert type(after)._make(after) == after == (utilisation, box_utilisation, lost, objective)

    for copy in (pickle.loads(pickle.dumps(impact)), impact._replace(error="none")):
        assert copy.immediate.utilisation == pytest.approx(0.3)
        assert (copy.after.busiest_link, copy.after.busiest_from) == ("a-b", "a")


def test_an_application_still_subclasses_solapp_and_sets_its_recipe():
    """In a process of its own, since loading Ryu patches the standard library."""
    program = "from ryu_sol.openflow import SolApp as A; print(A.recipe, A.OFP_VERSIONS)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "None [4]\n", done.stderr
