import subprocess
import sys

import pytest

from ryu_sol.errors import InputError
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.planning import load_recipe, make_plan, score
from ryu_sol.recipes import NAMES
from ryu_sol.recipes.maxflow import maxflow
from ryu_sol.recipes.te import te
from tests.solver.networks import triangle

CLASSES = [TrafficClass("a", "c", 20)]
FASTEST = """
from ryu_sol.model.model import Model
def fastest(network, classes):
    model = Model(network, classes)
    model.route_all()
    model.min_routing_cost("latency")
    return model
"""


@pytest.mark.parametrize("name", NAMES)
def test_every_built_in_recipe_loads(name):
    assert load_recipe(name).__name__ == name


@pytest.mark.parametrize(
    ("ending", "suffix"),
    [("", ":fastest"), ("recipe = fastest", ""), ("class App:\n    recipe = fastest", "")],
)
def test_a_recipe_loads_from_a_file(tmp_path, ending, suffix):
    (tmp_path / "mine.py").write_text(FASTEST + ending)
    plan = make_plan(load_recipe(f"{tmp_path}/mine.py{suffix}"), triangle(), CLASSES)
    assert (plan.app, plan.objective) == ("fastest", pytest.approx(40))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("maxflo", "did you mean 'maxflow'"),
        ("ryu_sol.recipes.te:tee", "did you mean 'te'"),
        ("missing.py", "cannot load missing.py"),
        ("ryu_sol.recipes:NAMES", "not a function"),
    ],
)
def test_a_wrong_app_is_named(spec, message):
    with pytest.raises(InputError, match=message):
        load_recipe(spec)


@pytest.mark.parametrize(
    ("recipe", "options", "message"),
    [
        (maxflow, {"fiar": True}, "did you mean 'fair'"),
        (maxflow, {"fair": "no"}, "true or false"),
        (lambda network, classes: None, {}, "must return a Model"),
    ],
)
def test_a_wrong_call_is_named(recipe, options, message):
    with pytest.raises(InputError, match=message):
        make_plan(recipe, triangle(), CLASSES, options=options)


def test_score_is_the_objective_of_keeping_a_plan_while_it_stays_valid():
    plan, doubled = make_plan(te, triangle(), CLASSES), [TrafficClass("a", "c", 40)]
    assert score(te(triangle(), doubled), plan) == pytest.approx(1)
    assert score(te(triangle(), [*CLASSES, TrafficClass("b", "c", 1)]), plan) is None
    assert score(te(triangle().without(links=["a-c"]), CLASSES), plan) is None
    assert score(maxflow(triangle(), doubled), plan) == pytest.approx(40)
    assert score(maxflow(triangle(), [TrafficClass("a", "c", 41)]), plan) is None


def test_stating_a_problem_does_not_load_cvxpy():
    code = (
        "import sys, ryu_sol.planning as p; p.load_recipe('te'); sys.exit('cvxpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
