import json

import pytest

from ryu_sol.errors import InputError
from ryu_sol.formats.plans import load_plan, plan_text, save_plan
from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Link, Middlebox, Network, Node
from ryu_sol.network.traffic import Match, Policy, TrafficClass

NETWORK = Network(
    [Node(name) for name in "abc"],
    [Link("a", "b", 1), Link("a", "b", 2), Link("b", "c", 1), Link("c", "a", 1)],
    [Middlebox("fw1", ("fw",), "c")],
)
WEB = Policy("web", Match(6, dst_port=80), ("fw",), stateful=True, avoid=("x",))
DETOUR = Path(("a", "b", "c", "b"), ("a-b#2", "b-c", "b-c"), (Stop(2, "fw1"),))
PLAN = Plan(
    (
        Route(TrafficClass("a", "b", 0.1, WEB), (Share(DETOUR, 1 / 3),)),
        Route(TrafficClass("b", "a", 5.0, attrs={"cost": 2}), ()),
    ),
    objective=0.5,
    bound=0.49,
    gap=0.02,
    app="mine",
    disabled_links=("c-a",),
    allocations={"cpu": {"fw1": 3.0}},
    unrouted={"b-a": "no path"},
    link_prices={"b-c": 1e-9},
    warnings=("careful",),
)


def test_a_saved_plan_reloads_whole(tmp_path):
    save_plan(PLAN, NETWORK, tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == PLAN


def test_links_that_are_off_are_given_by_their_ends():
    assert json.loads(plan_text(PLAN, NETWORK))["disabled_links"] == [["c", "a"]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format":1', '"format":3', "has format 3, and this release reads up to 2"),
        ('"classes"', '"other"', "not a plan"),
        ('"volume":0.1,', "", "lacks 'volume'"),
        ('"volume":0.1', '"volume":NaN', "finite"),
        ('"stops":[2]', '"stops":[9]', "do not fit its nodes"),
        ('"objective":0.5', '"objective":"low"', "damaged"),
        ('"objective":0.5', '"objective":NaN', "finite"),
    ],
)
def test_a_damaged_plan_is_refused(old, new, message, saved):
    with pytest.raises(InputError, match=message):
        load_plan(saved(plan_text(PLAN, NETWORK).replace(old, new)))
