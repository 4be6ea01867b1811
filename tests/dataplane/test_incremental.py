"""Compiling only what a change touches gives the very rules that compiling everything does."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from ryu_sol.control.replan.repair import Classes, Repairs
from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.compile import Compiler, compile_rules
from ryu_sol.dataplane.differences import Draining
from ryu_sol.dataplane.incremental import Compilation
from ryu_sol.dataplane.update import applied, plan_update
from ryu_sol.model.plan import Bypass, Share
from ryu_sol.network.topology import Host, Middlebox
from ryu_sol.network.traffic import Match, Policy
from ryu_sol.network.wiring import wired
from ryu_sol.paths.walks import Walks
from tests.dataplane.cases import (
    FEATURES,
    OPEN_VSWITCH,
    POLICIES,
    network,
    plan,
    random_network,
    random_plan,
)

MORE_POLICIES = [Policy("shy", Match(dscp=2), avoid="2"), *POLICIES[:-1], Policy("all", chain="fw")]
SHORT_OF_ROOM = replace(FEATURES[1], select_groups=2, meters=2001)


class Changing:
    """A network whose parts come and go, with the rules that its switches hold."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        net = random_network(rng)
        more = [Host(f"late{n}", rng.choice(net.nodes).id) for n in range(2)]
        self.whole = wired(replace(net, hosts=[*net.hosts, *more]))
        self.policies = rng.sample((MORE_POLICIES if seed % 2 else POLICIES)[:-1], 2)
        self.policies.append((MORE_POLICIES if seed % 4 == 1 else POLICIES)[-1])
        self.features = rng.choice([*FEATURES, OPEN_VSWITCH, SHORT_OF_ROOM])
        self.away = {"late0", "late1"}
        self.plan, self.held, self.vlans = None, {}, {}
        self._classes, self._repairs = Classes(), Repairs()

    def change(self):
        """Return the arguments of a compile after one more change."""
        rng, whole = self.rng, self.whole
        kind = rng.choice(
            [whole.links] * 3 + [whole.hosts] * 2 + [whole.middleboxes, whole.nodes, ()]
        )
        if kind:
            part = rng.choice(kind)
            self.away ^= {part.id if kind is whole.nodes else part.name}
        net = self._network()
        if self.plan is None or not kind:
            self.plan = self._solved()
        if rng.random() < 0.8:  # else the compiler is left to drop the broken paths
            self.plan = self._repairs.fitted(self.plan, net, self._classes.of(net, self.policies))
        self.vlans = self.vlans | {rng.choice(whole.hosts).mac: frozenset(rng.sample([0, 5, 6], 1))}
        ports = {
            n.dpid: frozenset(h.port for h in net.hosts if h.switch == n.id) for n in net.nodes
        }
        access = Access(ports, {}, self.vlans, 1e7) if self.features.packet_in else None
        volumes = {host.name: rng.choice([1e6, 5e6]) for host in net.hosts}
        resting = {node.dpid: {rng.randint(3, 30)} for node in net.nodes}
        return self.plan, net, self.policies, self.features, self.held, volumes, access, resting

    def install(self, rules):
        """Carry out an update; old paths often have not drained when the next change comes."""
        held = {dpid: self.held.get(dpid, {}) for dpid in rules}
        for phase in plan_update(held, rules)[: self.rng.choice([2, 3])]:
            held |= {dpid: applied(held[dpid], steps) for dpid, steps in phase.items()}
        for dpid, own in held.items():
            retired = {key: entry for key, entry in own.items() if key not in rules[dpid]}
            forms = [own, Draining(rules[dpid], retired)] if retired else [rules[dpid]]
            assert own == forms[-1]
            held[dpid] = self.rng.choice(forms)
        self.held = held

    def _network(self):
        whole, away = self.whole, self.away
        links, boxes = (
            {part.name for part in parts} & away for parts in (whole.links, whole.middleboxes)
        )
        net = whole.without(whole.node_index.keys() & away, links, boxes)
        return replace(net, hosts=[host for host in net.hosts if host.name not in away])

    def _solved(self):
        solved, walks = random_plan(self.rng, self.whole, self.policies), Walks(self.whole)
        bypasses = []
        for arc in self.whole.arcs if self.rng.random() < 0.3 else ():
            shunned = ((), (self.rng.choice(self.whole.nodes).id,))
            ways = {walks.find(arc.src, arc.dst, (), avoid, arc.link) for avoid in shunned} - {None}
            shares = tuple(Share(way, 1 / len(ways)) for way in sorted(ways))
            bypasses.append(Bypass(arc.link, arc.src, (), shares))
        return replace(solved, bypasses=tuple(bypasses))


def steps_of(update):
    """The mods of one step may come in any order."""
    return [{dpid: list(map(Counter, own)) for dpid, own in phase.items()} for phase in update]


@pytest.fixture
def fresh_starts(monkeypatch):
    starts, start = [], Compilation.__init__
    monkeypatch.setattr(Compilation, "__init__", lambda *a: starts.append(1) or start(*a))
    return starts


@pytest.mark.parametrize("seed", range(16))
def test_after_any_changes_the_rules_equal_those_of_a_full_compile(seed, fresh_starts):
    changing, compiler, steps = Changing(seed), Compiler(), 12
    for _ in range(steps):
        arguments = changing.change()
        rules = compile_rules(*arguments, compiler=compiler, paths_first=seed % 3 > 0)
        if compiler.owes_backups:
            changing.install(rules)
            arguments = *arguments[:4], changing.held, *arguments[5:]
            rules = compile_rules(*arguments, compiler=compiler, paths_first=True)
        assert plan_update(compile_rules(*arguments), rules) == ({}, {}, {})
        known, sought = (plan_update(changing.held, rules, k) for k in (compiler.revisions, None))
        assert steps_of(known) == steps_of(sought)
        changing.install(rules)
    assert len(fresh_starts) <= steps + 3, "all but a few compiles build on the last"


@pytest.mark.parametrize("seed", range(4))
def test_on_a_wide_network_links_that_come_and_go_give_the_rules_of_a_full_compile(seed):
    """Only here are most backups too far from a new link to be worked out again."""
    rng, ids = random.Random(seed), [str(n) for n in range(1, 17)]
    ends = [*zip(ids, ids[1:] + ids[:1], strict=True), *(rng.sample(ids, 2) for _ in range(7))]
    boxes = [
        Middlebox(f"fw{n}", "fw", rng.choice(ids), in_port=20 + n, tagged=n == seed) for n in (0, 1)
    ]
    whole = network(" ".join(map("-".join, ends)), " ".join(rng.sample(ids, 6)), boxes)
    policies = [
        Policy("web", Match(dscp=1), "fw"),
        Policy("shy", Match(dscp=2), avoid="2"),
        Policy(),
    ]
    compiler, classes, repairs = Compiler(), Classes(), Repairs()
    planned, rules, down = plan(whole, policies), {}, set()
    for _ in range(12):
        down ^= {rng.choice(sorted(down) if len(down) > 2 else [k.name for k in whole.links])}
        net = whole.without(links=down)
        planned = repairs.fitted(planned, net, classes.of(net, policies))
        given = planned, net, policies, OPEN_VSWITCH, rules
        rules = compile_rules(*given, compiler=compiler)
        assert rules == compile_rules(*given)


def test_rules_that_were_not_installed_are_not_built_on():
    net, compiler = network("1-2 2-3 1-3", "1 2 3"), Compiler()
    first = compile_rules(plan(net), net, compiler=compiler)
    cut = net.without(links=["1-3"])
    compile_rules(plan(cut), cut, previous=first, compiler=compiler)
    assert compile_rules(plan(net), net, previous=first, compiler=compiler) == first


def test_a_change_leaves_the_other_switches_rules_the_same_objects():
    net, compiler = network("1-2 2-3 3-4", "1 2 1"), Compiler()
    early = replace(net, hosts=net.hosts[:2])
    before = compile_rules(planned := plan(net), early, compiler=compiler)
    after = compile_rules(planned, net, previous=before, compiler=compiler)
    assert [dpid for dpid in after if after[dpid] is not before[dpid]] == [1, 2]
