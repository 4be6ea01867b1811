"""The paper's names, used as its listings use them, against optima worked out by hand."""

import logging
import sys
import types

import networkx as nx
import pytest

from ryu_sol import InfeasibleError, InputError, NoPlanError, paper
from ryu_sol.dataplane.rules import Group
from ryu_sol.paper import (
    TBA,
    Path,
    Topology,
    TrafficClass,
    chooserand,
    controller,
    defaultLinkFuncNoNormalize,
    defaultLinkFunction,
    functools,
    generatePathsPerTrafficClass,
    getOptimization,
    hasMboxPredicate,
    kShortestPaths,
    maxAllFlow,
    minMaxLinkLoad,
    minRoutingCost,
    nullPredicate,
    useMboxModifier,
    waypointMboxPredicate,
)

FW_THEN_IDS = functools.partial(waypointMboxPredicate, order=("fw", "ids"))
TWO_BOXES = functools.partial(useMboxModifier, chainLength=2)


def topology(edges, kind=nx.Graph, **services):
    topo = Topology("test", kind(nx.Graph(edges)))
    for service, nodes in services.items():
        for node in nodes:
            topo.setServiceTypes(node, [*topo.getServiceTypes(node), service])
            topo.setMbox(node)
    return topo


def ladder(kind=nx.Graph):
    """Two ways from 0 to 5, each through a firewall and then an IDS."""
    edges = [(0, 1), (1, 2), (2, 5), (0, 3), (3, 4), (4, 5)]
    return topology(edges, kind, fw=[1, 3], ids=[2, 4])


def flows(*pairs, **extra):
    return [
        TrafficClass(n, "web", *pair, volFlows=10, volBytes=100, cpuCost=3, **extra)
        for n, pair in enumerate(pairs)
    ]


def routed(pptc):
    opt = getOptimization()
    opt.addDecisionVariables(pptc)
    opt.addAllocateFlowConstraint(pptc)
    opt.addRouteAllConstraint(pptc)
    return opt


def balanced_chain(topo, classes, rules=100):
    cpu = {1: 100, 2: 100, 3: 50, 4: 50}

    def share_of_cpu(node, tc, path, resource):
        return tc.volFlows * tc.cpuCost / cpu[node] if node in cpu else None

    pptc = generatePathsPerTrafficClass(topo, classes, FW_THEN_IDS, 10, 1000, TWO_BOXES)
    pptc = chooserand(pptc, 5)
    opt = routed(pptc)
    opt.addBinaryVariables(pptc, topo, ["path", "node"])
    links = dict.fromkeys(topo.links(), 1000)
    opt.addLinkCapacityConstraint(pptc, "bandwidth", links, defaultLinkFuncNoNormalize)
    opt.addNodeCapacityConstraint(pptc, "cpu", dict.fromkeys(topo.nodes(), 1), share_of_cpu)
    tables = dict.fromkeys(topo.nodes(), rules)
    opt.addNodeCapacityPerPathConstraint(pptc, "tcam", tables, lambda *_: 1)
    opt.setPredefinedObjective("minmaxnodeload", "cpu")
    opt.solve()
    return opt


def test_the_star_import_brings_functools_and_the_bare_names_of_the_snippets():
    names = {}
    exec("from ryu_sol.paper import *", names)
    assert {"functools", "minMaxLinkLoad", "TBA", "defaultLinkFunction", "controller"} < set(names)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_a_chain_is_balanced_in_proportion_to_cpu(kind):
    classes = flows((0, 5))
    opt = balanced_chain(ladder(kind), classes)
    assert opt.getSolvedObjective() == pytest.approx(0.2, rel=0.01)
    shares = {
        (tuple(path.getNodes()), tuple(path.useMBoxes)): path.getFlowFraction()
        for path in opt.getPathFractions()[classes[0]]
    }
    expected = {((0, 1, 2, 5), (1, 2)): 2 / 3, ((0, 3, 4, 5), (3, 4)): 1 / 3}
    assert shares == pytest.approx(expected, rel=0.03)


def test_the_rule_limit_binds_without_the_path_disable_call():
    assert balanced_chain(ladder(), flows((0, 5)), rules=1).getSolvedObjective() == pytest.approx(
        0.3
    )


def test_a_class_with_no_loop_free_path_through_its_chain_gets_walks():
    classes = flows((5, 0))
    for path in balanced_chain(ladder(), classes).getPathFractions()[classes[0]]:
        assert len(set(path)) < len(path) <= 10
        assert path.useMBoxes[0] in (1, 3) and path.useMBoxes[1] in (2, 4)


@pytest.mark.parametrize(("kind", "listed"), [(nx.Graph, 1), (nx.DiGraph, 2)])
def test_power_is_the_sum_over_nodes_and_links_as_listed(kind, listed):
    topo = topology([(0, 1), (1, 2), (0, 3), (3, 4), (4, 2)], kind)
    classes = flows((0, 2), (2, 0))
    pptc = generatePathsPerTrafficClass(topo, classes, nullPredicate, 10, 1000)
    opt = routed(pptc)
    opt.addBinaryVariables(pptc, topo, ["path", "node", "edge"])
    opt.addRequireAllNodesConstraint(classes)
    opt.addRequireAllEdgesConstraint(pptc)
    opt.addPathDisableConstraint(classes)
    opt.defineVar("nodes", {opt.bn(node): 9 if node == 1 else 2 for node in topo.nodes()})
    opt.defineVar("links", {opt.be(u, v): 1 for u, v in topo.links()})
    opt.setObjectiveCoeff({"nodes": 0.75, "links": 0.25}, "min")
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(0.75 * 8 + 0.25 * 3 * listed)
    values = opt.getAllVariableValues()
    assert (values["nodes"], values[opt.bn(1)], values[opt.be((4, 3))]) == (8, 0, 1)


@pytest.mark.parametrize("modifier", [None, useMboxModifier])
def test_capacity_goes_to_the_enabled_nodes_within_a_fractional_budget(modifier):
    topo = topology(nx.cycle_graph(5).edges, nf=range(5))
    classes = flows((0, 2), (1, 3), (4, 2))
    pptc = generatePathsPerTrafficClass(topo, classes, hasMboxPredicate, 10, 1000, modifier)
    opt = routed(pptc)
    unsized = dict.fromkeys(topo.nodes(), "TBA")
    opt.addNodeCapacityConstraint(
        pptc, "cpu", unsized, lambda n, tc, p, r: tc.volFlows * tc.cpuCost
    )
    opt.addRequireSomeNodesConstraint(pptc)
    opt.addBudgetConstraint(topo, lambda node: 1, topo.getNumNodes() / 2)
    opt.setPredefinedObjective("minmaxnodeload", resource="cpu")
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(45, rel=0.01)
    off = [node for node in topo.nodes() if not opt.getVariableValue(opt.bn(node))]
    assert [opt.getVariableValue(opt.nc(node, "cpu")) for node in off] == [0, 0, 0]


def triangle(classes):
    topo = topology([(1, 2), (2, 3), (1, 3)])
    return getOptimization(generatePathsPerTrafficClass(topo, classes))


def test_calls_need_no_pptc_and_an_undirected_capacity_holds_both_ways():
    opt = triangle(classes := flows((3, 1)))
    opt.addAllocateFlowConstraint()
    opt.addLinkCapacityConstraint("bandwidth", {(1, 2): 10, (1, 3): 20}, defaultLinkFunction)
    opt.setPredefinedObjective(maxAllFlow)
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(0.3)
    assert opt.getVariableValue(opt.al(classes[0])) == pytest.approx(0.3)
    assert opt.getVariableValue(opt.el((2, 1), "bandwidth")) == pytest.approx(10)


def test_a_later_objective_replaces_the_earlier_and_constraints_can_follow_a_solve():
    opt = triangle(classes := flows((1, 3)))
    opt.addRouteAllConstraint()
    opt.setPredefinedObjective(minRoutingCost, lambda path: 1 if 2 in path else 7)
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(1)
    opt.setPredefinedObjective(minMaxLinkLoad)
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(50, rel=0.01)
    opt.addEnforceSinglePath(classes)
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(100)


def test_path_variables_can_be_bounded_and_optimised():
    (traffic,) = classes = flows((1, 3))
    pptc = generatePathsPerTrafficClass(topology([(1, 2), (2, 3), (1, 3)]), classes)
    opt, (direct, detour) = routed(pptc), pptc[traffic]
    opt.defineVar("direct", {opt.xp(traffic, direct): 1}, 0, 0.25)
    opt.setObjective({"direct": 1, opt.bp(detour): -0.1}, "max")
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(0.15)


def test_paths_made_by_hand_bear_node_costs_everywhere_and_a_capacity_budget_binds():
    topo, (traffic,) = topology([(1, 2), (2, 3)]), flows((1, 3))
    opt = getOptimization(topo, {traffic: [Path([1, 2, 3])]})
    opt.addAllocateFlowConstraint()
    opt.addNodeCapacityConstraint("cpu", {1: TBA, 2: TBA}, lambda *_: 10)
    opt.addCapacityBudgetConstraint("cpu", [1, 2], 5)
    opt.setPredefinedObjective("maxAllFlow")
    opt.solve()
    assert opt.getSolvedObjective() == pytest.approx(0.25)


def test_the_cutoff_counts_nodes_and_predicates_may_be_by_class_or_of_the_path_alone():
    topo, (one, two) = topology(nx.complete_graph(5).edges), flows((0, 1), (0, 1))
    pptc = generatePathsPerTrafficClass(topo, [one, two], {two: lambda path: 4 in path}, 3)
    assert list(map(len, pptc[one])) == [2, 3, 3, 3]
    assert pptc[two] == [Path([0, 4, 1])]
    assert kShortestPaths(pptc, 1)[one] == [Path([0, 1])]


def test_mistakes_are_named():
    opt = triangle(flows((1, 3)))
    with pytest.raises(NoPlanError, match="solve"):
        opt.getSolvedObjective()
    with pytest.raises(InputError, match="minmaxlinkload"):
        opt.setPredefinedObjective("minmaxlinkloads")
    with pytest.raises(InputError, match="addDecisionVariables"):
        getOptimization().solve()
    with pytest.raises(InputError, match="unknown node '9'"):
        triangle(flows((1, 9)))
    opt.addRouteAllConstraint()
    opt.addLinkCapacityConstraint("bandwidth", {(1, 2): 10, (1, 3): 20})
    with pytest.raises(InfeasibleError, match="bandwidth"):
        opt.solve()


def test_routes_are_compiled_and_kept_where_no_controller_is_named(monkeypatch, caplog):
    monkeypatch.delenv("RYU_SOL_ODL_URL", raising=False)
    monkeypatch.setitem(sys.modules, "ryu_sol.odl.push", None)
    classes = flows((0, 5), (0, 5), srcIPPrefix="10.1.0.0/16")
    sdn = controller()
    routes = sdn.getRoutes(balanced_chain(ladder(), classes).getPathFractions())
    with caplog.at_level(logging.WARNING):
        assert sdn.pushRoutes(routes) is False
    assert "nothing was sent" in caplog.text and sdn.routes is routes
    assert len(routes) == 6
    assert any(isinstance(entry, Group) and entry.kind == "select" for entry in routes[1].values())
    ((merged, shares),) = routes.plan.routes
    assert (merged.volume, merged.policy.match.src_ip) == (200, "10.1.0.0/16")
    assert sum(share.fraction for share in shares) == pytest.approx(1)


def test_routes_go_to_the_url_given(monkeypatch):
    sent = []
    push = types.SimpleNamespace(push_plan=lambda *arguments: sent.append(arguments))
    monkeypatch.setitem(sys.modules, "ryu_sol.odl.push", push)
    monkeypatch.setenv("RYU_SOL_ODL_URL", "http://odl.invalid")
    sdn = paper.controller()
    routes = sdn.getRoutes(balanced_chain(ladder(), flows((0, 5))).getPathFractions())
    assert sdn.pushRoutes(routes)
    assert sent == [("http://odl.invalid", routes.plan, routes.network, routes.policies)]
