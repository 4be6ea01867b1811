from dataclasses import replace

from ryu_sol import Link, Middlebox, Network, Node, Path, Plan, Policy, TrafficClass
from ryu_sol.model.plan import Route, Share
from ryu_sol.model.repair import repaired

NET = Network(
    [Node(name, label=name.upper()) for name in "abcdx"],
    [Link(*ends, 10, name=ends) for ends in ("ab", "bd", "ac", "cd", "ad", "dx")],
    [Middlebox("fw", "fw", "b")],
)
AD = TrafficClass("a", "d", 4)


def path(nodes):
    return Path(tuple(nodes), tuple(nodes[at : at + 2] for at in range(len(nodes) - 1)))


def plan_of(traffic, **fractions):
    shares = tuple(Share(path(nodes), fraction) for nodes, fraction in fractions.items())
    return Plan((Route(traffic, shares),), 0.0)


def test_an_untouched_route_is_kept_as_it_is():
    plan = plan_of(AD, abd=0.25, acd=0.75)
    assert repaired(plan, NET.without(links=["ad"])).routes[0] is plan.routes[0]


def test_a_broken_share_goes_to_the_other_paths_and_no_more_is_admitted():
    plan = plan_of(AD, abd=0.375, acd=0.125, ad=0.25)
    assert repaired(plan, NET.without(links=["bd"])) == plan_of(AD, ad=0.5, acd=0.25)


def test_a_class_with_no_path_left_takes_its_shortest_walk_unless_that_is_not_wanted():
    plan, damaged = plan_of(AD, abd=0.5), NET.without(nodes=["b"])
    assert repaired(plan, damaged) == plan_of(AD, ad=0.5)
    assert repaired(plan, damaged, reroute=False).unrouted == {"a-d": "none of its paths is left"}


def test_a_refused_class_stays_refused_and_an_unrouted_one_is_tried_again():
    assert repaired(plan_of(AD), NET) == plan_of(AD)
    assert repaired(replace(plan_of(AD), unrouted={"a-d": "cut"}), NET) == plan_of(AD, ad=1)


def test_a_path_that_breaks_its_policy_is_replaced():
    shy = replace(AD, policy=Policy(avoid=("B",)))
    assert repaired(plan_of(shy, abd=1), NET) == plan_of(shy, ad=1)
    chained = replace(AD, policy=Policy(chain=("fw",)))
    (route,) = repaired(plan_of(AD, ad=1), NET, [chained]).routes
    assert route.shares[0].path.middleboxes == ("fw",)
    closed = repaired(Plan((route,), 0.0), NET.without(middleboxes=["fw"]))
    assert closed.unrouted == {"a-d": "no instance of fw is up"}


def test_classes_of_a_failed_switch_are_left_out():
    assert not repaired(plan_of(TrafficClass("a", "x", 1), adx=1), NET.without(nodes=["x"])).routes
