from dataclasses import replace

import pytest

from ryu_sol import (
    InfeasibleError,
    InputError,
    Link,
    Middlebox,
    Network,
    Node,
    Policy,
    Settings,
    TrafficClass,
    load_recipe,
    make_plan,
)
from ryu_sol.analysis.failures import on_paths, react
from ryu_sol.analysis.sweep import sweep
from ryu_sol.paths.generation import generate_paths
from ryu_sol.paths.selection import select_paths

TE, EXACT = load_recipe("te"), Settings(gap=1e-6)
NETWORK = Network(
    [Node(name) for name in "sabct"],
    [Link(*ends, 10) for ends in ("st", "sa", "at", "sb", "bc", "ct")],
)
CLASSES = [TrafficClass("s", "t", 6)]
GENERATED = generate_paths(NETWORK, CLASSES)
TWO_SHORTEST = select_paths(GENERATED, 2)


def reaction(*lost, **keywords):
    plan = make_plan(on_paths(TE, TWO_SHORTEST), NETWORK, CLASSES, settings=EXACT)
    found = react(TE, NETWORK.without(links=lost), CLASSES, plan, settings=EXACT, **keywords)
    return round(found.plan.objective, 4), found.reselected


def test_the_surviving_paths_are_kept_while_they_do_well_enough():
    assert reaction("b-c") == (0.3, False)
    assert reaction("s-t", tolerance=1.5) == (0.6, False)
    assert reaction("s-t", selected=GENERATED) == (0.3, False)


@pytest.mark.parametrize("generated", [GENERATED, None])
def test_paths_are_chosen_again_if_the_rest_are_much_worse_or_gone(generated):
    assert reaction("s-t", generated=generated, count=2) == (0.3, True)
    assert reaction("s-t", "s-a", generated=generated) == (0.6, True)


def test_a_cut_off_class_is_an_error():
    with pytest.raises(InfeasibleError, match="s-t"):
        reaction("s-t", "s-a", "s-b")


def test_a_sweep_tells_each_failure_s_effect_and_ranks_the_worst_first():
    impacts = sweep(TE, NETWORK, CLASSES, settings=EXACT)
    assert len(impacts) == 11
    assert [(i.part, i.name, i.after.lost) for i in impacts[:2]] == [
        ("switch", "s", 6),
        ("switch", "t", 6),
    ]
    for impact in impacts[2:]:
        assert impact.before[:3] == pytest.approx((0.3, 0, 0), abs=1e-4)
        assert impact.after[:4] == pytest.approx((0.3, 0, 0, 0.3), abs=1e-4)


def test_re_planning_recovers_what_an_unchanged_plan_loses():
    plan = make_plan(on_paths(TE, select_paths(GENERATED, 1)), NETWORK, CLASSES)
    worst = sweep(TE, NETWORK, CLASSES, plan=plan, parts=["link"], settings=EXACT)[0]
    assert (worst.name, worst.before.lost, worst.after.lost) == ("s-t", 6, 0)


def test_losing_a_box_loads_its_twin_and_losing_the_last_drops_the_class():
    boxes = [Middlebox(name, name[:2], "a", 8) for name in ("fw1", "fw2", "id")]
    classes = [TrafficClass("s", "t", 6, Policy(chain=("fw", "id")))]
    last, twin, _ = sweep(
        "simple", replace(NETWORK, middleboxes=boxes), classes, parts=["middlebox"]
    )
    assert (last.name, last.before.lost, last.after.lost) == ("id", 6, 6)
    assert (twin.after.box_utilisation, twin.after.lost) == pytest.approx((0.75, 0))


def test_a_re_plan_that_fails_is_reported_and_the_sweep_goes_on():
    def needs_link(network, classes):
        network.link("b-c")
        return TE(network, classes)

    failed, *others = sweep(needs_link, NETWORK, CLASSES, parts=["link"])
    assert (failed.name, failed.after) == ("b-c", None) and "unknown link" in failed.error
    assert all(impact.after for impact in others)
    with pytest.raises(InputError, match="did you mean 'link'"):
        sweep(TE, NETWORK, CLASSES, parts=["links"])
