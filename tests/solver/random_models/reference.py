"""A case as one plain formulation on all its paths. It shares no code with the solver.

Rates are in the case's unit. Convex terms beside binaries are solved by a plain branch and bound.
"""

import warnings
from itertools import product

import cvxpy as cp
import networkx as nx
import numpy as np

from ryu_sol import Path, Stop
from tests.solver.random_models.cases import CONVEX, convex_term


def walks(case, traffic):
    """Return a class's walks: simple paths from stop to stop, with one further turn if useful."""
    network, policy = case.network, traffic.policy
    barred = set(policy.avoid) - {traffic.src, traffic.dst}
    graph = nx.MultiGraph([(k.src, k.dst, k.name, {}) for k in network.links])
    graph.remove_nodes_from(barred)
    servers = [[b for b in network.middleboxes if s in b.services] for s in policy.chain]
    turns = [None]
    if any(traffic.name in case.templates.get(name, ()) for name in ("some nodes", "some links")):
        turns += product(range(len(servers) + 1), graph)
    found = {}
    for boxes, turn in product(product(*servers), turns):
        visits = [(box.switch, box.name) for box in boxes]
        if turn:
            visits.insert(turn[0], (turn[1], None))
        visits.append((traffic.dst, None))
        places = [traffic.src, *(place for place, _ in visits)]
        if barred & set(places):
            continue
        legs = [
            list(nx.all_simple_edge_paths(graph, *places[n : n + 2])) for n in range(len(visits))
        ]
        for chosen in product(*legs):
            nodes, links, stops = [traffic.src], [], []
            for leg, (_, box) in zip(chosen, visits, strict=True):
                nodes += [head for _, head, _ in leg]
                links += [name for *_, name in leg]
                stops += [Stop(len(links), box)] * bool(box)
            found[Path(tuple(nodes), tuple(links), tuple(stops))] = None
    return [path for path in found if path.latency(network) <= (policy.max_latency or np.inf)]


class Reference:
    """The variables, constraints and objectives of a case; every objective is to be minimised."""

    def __init__(self, case, previous=None, extra=()):
        self.case, network, unit = case, case.network, case.unit
        listed = [(c, p) for c in case.classes for p in walks(case, c)]
        self.paths = list(dict.fromkeys([*listed, *extra]))
        self.routable = [any(own is c for own, _ in self.paths) for c in case.classes]
        self.x = cp.Variable(len(self.paths) + 1, bounds=[0, 1])  # the last stands for no path
        self.boxes = [box.name for box in network.middleboxes]
        self.places = [*network.node_index, *self.boxes, *(link.name for link in network.links)]
        self.count = len(self.paths) + 1 + len(self.places)
        self.binaries = cp.Variable(self.count, boolean=case.has_binaries and not case.is_convex)
        self.y, self.on = self.binaries[: self.x.size], self.binaries[self.x.size :]
        self.owner = self.table(lambda c, _, own: c is own, case.classes)
        self.volume = np.array([c.volume / unit for c in case.classes])
        self.rate = self.volume @ self.owner
        self.allocation = self.owner @ self.x
        arcs = self.table(
            lambda _, p, at: total(p.arc_factors(network), at), range(len(network.arcs))
        )
        self.arc_load = (arcs * self.rate) @ self.x
        work = self.table(
            lambda c, p, b: c.policy.cpu_cost * total(p.box_factors(network), b), self.boxes
        )
        self.box_load = (work * self.rate) @ self.x if self.boxes else None
        self.of_link = (
            np.array([[a.link == k.name for a in network.arcs] for k in network.links]) * 1.0
        )
        self.capacity = cp.Parameter(
            len(network.arcs), value=[a.capacity / unit for a in network.arcs]
        )
        self.utilisation = self.of_link @ self.arc_load / [k.capacity / unit for k in network.links]
        self.crosses = self.table(lambda _, p, node: node in p.nodes, network.node_index)
        self.arcs, self.previous = arcs, previous
        self.bought = {"fibre": cp.Variable(len(network.links), nonneg=True)}
        self.bought["cores"] = cp.Variable(len(self.boxes) or 1, nonneg=True)
        self.constraints = list(self._constraints())

    def table(self, entry, rows):
        """Return a matrix with these rows, and a column for each path."""
        cells = [[*(float(entry(c, p, row)) for c, p in self.paths), 0] for row in rows]
        return np.array(cells).reshape(-1, len(self.paths) + 1)

    def _constraints(self):
        case, stated, x = self.case, self.case.templates, self.x
        yield from (self.binaries >= 0, self.binaries <= 1, self.allocation <= 1)
        yield x <= self.y
        for at, traffic in enumerate(case.classes):
            if traffic.name in case.required and (traffic.volume or self.routable[at]):
                yield self.allocation[at] >= 1
            if traffic.name in stated.get("single", ()):
                yield self.owner[at] @ self.y <= 1
            if stated.get("floor", [None])[0] == traffic.name:
                yield self.allocation[at] >= stated["floor"][1]
        yield from self._capacities()
        yield from self._design()
        if "change" in stated:
            yield self.objective("least change") <= stated["change"]
        if "least load" in stated:
            yield self.utilisation[0] >= stated["least load"]
        if "norm" in stated:
            yield convex_term("norm", self.utilisation, None) <= stated["norm"]

    def _capacities(self):
        stated, network, unit = self.case.templates, self.case.network, self.case.unit
        if "bandwidth" in stated:
            yield self.arc_load <= self.capacity
        if "cpu" in stated:
            yield self.box_load <= [box.capacity / unit for box in network.middleboxes]
        if "buffers" in stated:
            yield self.arcs @ self.x <= stated["buffers"]
        if "switching" in stated:
            yield (self.crosses * self.rate) @ self.x <= stated["switching"] / unit
        if "bought links" in stated:
            yield self.arc_load <= self.of_link.T @ self.bought["fibre"]
            yield cp.sum(self.bought["fibre"]) <= stated["bought links"] / unit
        if "bought boxes" in stated:
            budget, cores = stated["bought boxes"] / unit, self.bought["cores"]
            yield from (self.box_load <= cores, cp.sum(cores) <= budget)
            yield cores <= budget * self.on[[self.places.index(box) for box in self.boxes]]
        for crossing, node in zip(self.crosses, network.nodes, strict=True):
            if "rules" in stated and node.tcam is not None:
                yield crossing @ self.y <= node.tcam

    def _design(self):
        stated, network = self.case.templates, self.case.network
        kinds = {
            "nodes": ("node budget", network.node_index, lambda path: path.nodes),
            "boxes": ("box budget", self.boxes, lambda path: path.middleboxes),
            "links": ("link budget", [k.name for k in network.links], lambda path: path.links),
        }
        for kind, (budget, names, parts) in kinds.items():
            passes = self.table(lambda _, p, place, parts=parts: place in parts(p), self.places)
            if budget in stated:
                yield np.isin(self.places, list(names)) @ self.on <= stated[budget]
            for at, traffic in enumerate(self.case.classes):
                own = self.owner[at]
                if traffic.name in stated.get(f"all {kind}", ()):
                    yield (passes * own) @ self.x <= self.on
                if traffic.name in stated.get(f"some {kind}", ()):
                    bound = own * (passes.any(axis=0) | (kind != "links"))
                    yield cp.multiply(bound, self.x) <= passes.T @ self.on

    def objective(self, name):
        """Return an objective in the case's unit of rate."""
        network, unit = self.case.network, self.case.unit
        if name in CONVEX:
            return convex_term(name, self.utilisation, self.allocation)
        hops, latency = self.table(
            lambda _, p, cost: cost(p), [hop_count, lambda p: p.latency(network)]
        )
        limits = [box.capacity / unit for box in network.middleboxes]
        costs = [0.25 if "-" in place else 1 for place in self.places]
        return {
            "link load": lambda: cp.max(self.arc_load / self.capacity.value),
            "node load": lambda: cp.max(self.box_load / limits),
            "hops": lambda: (hops * self.rate) @ self.x,
            "latency": lambda: 1e3 * (latency * self.rate) @ self.x,
            "latency a class": lambda: 1e3 * latency @ self.x,
            "least change": self._change,
            "power": lambda: costs @ self.on,
            "most load": lambda: -self.utilisation[0],
            "flow": lambda: -self.volume @ self.allocation,
            "classes": lambda: -cp.sum(self.allocation),
        }[name]()

    def _change(self):
        before = {(c.name, p): part for c, shares in self.previous.routes for p, part in shares}
        old = np.array([*(before.get((c.name, p), 0) for c, p in self.paths), 0])
        kept = np.flatnonzero(old)
        moved = self.rate[kept] @ cp.pos(old[kept] - self.x[kept]) if len(kept) else cp.Constant(0)
        return moved / (self.volume.sum() or 1)

    def fair_levels(self):
        """Yield the rates over weight of each priority, from the highest."""
        classes = self.case.classes
        counted = [at for at, c in enumerate(classes) if c.volume and self.routable[at]]
        for priority in sorted({classes[at].policy.priority for at in counted}, reverse=True):
            own = [at for at in counted if classes[at].policy.priority == priority]
            weights = [classes[at].policy.weight for at in own]
            yield cp.multiply(self.volume[own] / weights, self.allocation[own])

    def load(self, plan):
        """Give the variables their values in a plan."""
        parts = {(c.name, path): part for c, shares in plan.routes for path, part in shares}
        self.x.value = np.array([*(parts.get((c.name, p), 0) for c, p in self.paths), 0]).clip(0, 1)
        on = np.isin(self.places, [*plan.disabled_nodes, *plan.disabled_links], invert=True)
        self.binaries.value = np.append(self.x.value > 0, on) * 1.0
        links = [link.name for link in self.case.network.links]
        for resource, places in (("fibre", links), ("cores", self.boxes or [""])):
            given = plan.allocations.get(resource, {})
            self.bought[resource].value = [given.get(p, 0) / self.case.unit for p in places]

    def minimum(self, objective, held=(), known=np.inf):
        """Return the least value within the constraints and these further ones; inf if none.

        `known` is the value of one solution, so that branch and bound need only look for better.
        """
        constraints = [*self.constraints, *held]
        value = solved(cp.Problem(cp.Minimize(objective), constraints))
        if value < np.inf and self.case.has_binaries and self.case.is_convex:
            return self._branch(objective, constraints, known)
        return value

    def _branch(self, objective, constraints, best):
        value = solved(cp.Problem(cp.Minimize(objective), constraints))
        if value >= best - 1e-7:
            return best
        x, on, y = self.x.value, self.on.value, self.y.value
        if not any(name in self.case.templates for name in ("rules", "single")):
            x = np.zeros(len(x))
        doubt = np.append(np.where(x > 1e-7, np.minimum(x, 1 - y), 0), np.minimum(on, 1 - on))
        doubt[len(x) :] *= self._contested()
        if doubt.max() < 1e-6:
            return value
        at = int(np.argmax(doubt + (np.arange(self.count) >= len(x)) * (doubt > 1e-6)))
        for side in (1, 0):
            best = self._branch(objective, [*constraints, self.binaries[at] == side], best)
        return best

    def _contested(self):
        """Return the places that are needed and that cost. Any other is off, or on, for free."""
        stated, network = {*self.case.templates, *self.case.objectives}, self.case.network
        kinds = [
            (len(network.nodes), {"all nodes", "some nodes"}, "node budget"),
            (len(self.boxes), {"all boxes", "some boxes", "bought boxes"}, "box budget"),
            (len(network.links), {"all links", "some links"}, "link budget"),
        ]
        flags = [bool(stated & needs and stated & {"power", budget}) for _, needs, budget in kinds]
        return np.repeat(flags, [count for count, *_ in kinds])


class Unsolved(Exception):
    """The reference's own solver failed."""


def solved(problem):
    tight = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9}
    attempts = [("CLARABEL", {}), ("CLARABEL", {"max_step_fraction": 0.7})]
    attempts += [("CLARABEL", {"static_regularization_constant": 1e-7}), ("SCS", {"eps": 1e-8})]
    if problem.is_lp():
        attempts = [("HIGHS", {"mip_rel_gap": 0, "presolve": "off", **tight}), ("HIGHS", {})]
    for solver, options in attempts:
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(solver, ignore_dpp=True, warm_start=False, **options)
        except (cp.SolverError, ValueError):
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return problem.value
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return np.inf
    raise Unsolved


def total(pairs, wanted):
    return sum(factor for key, factor in pairs if key == wanted)


def hop_count(path):
    return len(path.links)
