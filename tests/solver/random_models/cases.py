"""Random models on tiny networks, as plain data, and the `Model` that states each."""

import random
from dataclasses import dataclass, field
from itertools import combinations

import cvxpy as cp

from ryu_sol import ALLOCATE, Link, Middlebox, Model, Network, Node, PerClass, Policy, TrafficClass

CONVEX = {"norm", "squares", "delay", "utility", "balance", "piecewise"}
DESIGNS = ["all nodes", "all links", "all boxes", "some nodes", "some links", "some boxes"]
REWARD_ODDS = 0.02


@dataclass
class Case:
    """`templates` has the figure, or the classes, of each constraint that is stated."""

    network: Network
    classes: list
    unit: float
    """Rates are between 1 and 100 of this."""
    required: set
    templates: dict = field(default_factory=dict)
    objectives: list = field(default_factory=list)

    @property
    def is_convex(self):
        return bool(CONVEX & {*self.templates, *self.objectives})

    @property
    def has_binaries(self):
        stated = {*self.templates, *self.objectives}
        return bool(stated & {*DESIGNS, "rules", "single", "power"})


def draw_case(seed):
    draw = random.Random(seed)
    unit, design = draw.choice([1, 1e6, 1e9]), []
    if draw.random() < 0.25:
        design = draw.sample(DESIGNS[:3], draw.choice([1, 1, 2]))
        design[:1] = design[:1] if draw.random() < 0.6 else [draw.choice(DESIGNS[3:])]
    # Walks multiply with each stop and waypoint, and the reference lists them all.
    stops = draw.choice([0, 0, 1, 1 if any("some" in name for name in design) else 2])
    stops = max(stops, any("boxes" in name for name in design))
    network = _network(draw, unit, draw.randint(3, 4 if stops or design else 5), stops)
    classes = [_traffic(draw, network, unit, stops, n) for n in range(draw.randint(1, 4))]
    part = draw.choice([0, 0, 1, 1, 1, 0.5])
    case = Case(network, classes, unit, {c.name for c in classes if draw.random() < part})
    _draw_templates(draw, case, design)
    _draw_objectives(draw, case, design)
    _draw_rewards(draw, case)
    return case


def _network(draw, unit, size, stops):
    names = "abcde"[:size]
    ends = [(draw.choice(names[:at]), names[at]) for at in range(1, size)]
    ends += draw.sample(list(combinations(names, 2)), draw.randint(0, 2 if stops else 3))
    links = [
        Link(a, b, unit * draw.uniform(15, 100), latency=draw.randint(1, 9) / 1e3) for a, b in ends
    ]
    boxes = [
        Middlebox(
            f"m{number}",
            draw.choice([("fw",), ("fw", "ids"), ("fw", "ids")]),
            draw.choice(names),
            unit * draw.uniform(20, 150),
            volume_factor=draw.choice([1, 1, 1, 0.5, 1.5]),
        )
        for number in range(2 if stops else 0)
    ]
    return Network([Node(n, tcam=draw.choice([None, 1, 2, 3, 4])) for n in names], links, boxes)


def _traffic(draw, network, unit, stops, number):
    names = list(network.node_index)
    src, dst = draw.sample(names, 2) if draw.random() < 0.92 else [draw.choice(names)] * 2
    policy = Policy(
        f"p{number}",
        chain=("fw", "ids")[: draw.choice([stops, stops, 0])],
        avoid=(draw.choice(names),) * (draw.random() < 0.08),
        max_latency=draw.uniform(5, 25) / 1e3 if draw.random() < 0.08 else None,
        weight=draw.choice([1, 1, 2]),
        priority=draw.choice([1, 1, 1, 2]),
        cpu_cost=draw.choice([1, 1, 0.5]),
    )
    size = draw.choices([0, 1e-4, 1, 3], [1, 1, 14, 3])[0]
    return TrafficClass(src, dst, size * unit * draw.uniform(3, 35), policy, f"c{number}")


def _draw_templates(draw, case, design):
    names, total = [c.name for c in case.classes], sum(c.volume for c in case.classes)
    links, has_boxes = len(case.network.links), bool(case.network.middleboxes)

    def some():
        return set(names if draw.random() < 0.7 else draw.sample(names, 1))

    odds = {
        "bandwidth": (0.8, None),
        "cpu": (0.7 * has_boxes, None),
        "buffers": (0.08, draw.uniform(1, 3)),
        "switching": (0.08, case.unit * draw.uniform(30, 120)),
        "bought links": (0.08, total * draw.uniform(0.5, 3)),
        "bought boxes": (0.15 * has_boxes, total * draw.uniform(0.5, 2.5)),
        "rules": (0.15, None),
        "single": (0.12, some()),
        "change": (0.08, draw.uniform(0.05, 0.6)),
        "floor": (0.08, (draw.choice(names), draw.uniform(0.1, 0.9))),
        "norm": (0.05, draw.uniform(0.2, 1.2)),
        "node budget": (0.6 * any("nodes" in d for d in design), draw.randint(1, 3)),
        "link budget": (0.6 * any("links" in d for d in design), draw.randint(1, links)),
        "box budget": (0.6 * any("boxes" in d for d in design), 1),
    }
    case.templates = {name: own for name, (odd, own) in odds.items() if draw.random() < odd}
    case.templates |= {name: some() for name in design}


def _draw_objectives(draw, case, design):
    optional = len(case.required) < len(case.classes)
    odds = {
        "link load": 3,
        "node load": 3 * bool(case.network.middleboxes),
        "hops": 1,
        "latency": 2,
        "latency a class": 0.5,
        "least change": 0.5,
        "power": 6 * bool(design),
        "squares": 0.6,
        "delay": 0.3,
        "balance": 0.2,
        "piecewise": 0.2,
    }
    admitting = {"flow": 3, "classes": 1, "fair": 3, "utility": 0.6}
    count = draw.choices([0, 1, 2, 3], [1, 14, 8, 3])[0]
    for number in range(count):
        own = admitting if optional and not number and draw.random() < 0.9 else odds
        own = own | (admitting if optional and number else {})
        case.objectives.append(draw.choices(list(own), list(own.values()))[0])
    case.objectives = list(dict.fromkeys(case.objectives))


def _draw_rewards(draw, case):
    """Sometimes add a linear term that is better met by more load on the first link."""
    if draw.random() < REWARD_ODDS:
        case.templates["least load"] = draw.uniform(0.05, 0.5)
    if draw.random() < REWARD_ODDS:
        case.objectives.insert(draw.randint(0, len(case.objectives)), "most load")


def convex_term(name, utilisations, allocations):
    """Return the function to minimise, of each link's two-way load over capacity."""
    if name == "utility":
        return -cp.sum(cp.log(allocations + 0.05))
    if name == "piecewise":
        return cp.max(utilisations) + cp.sum(cp.pos(utilisations - 0.3))
    if name == "delay":
        return cp.sum(cp.exp(utilisations))
    if name == "balance":  # not monotone: it can reward load
        return cp.sum_squares(utilisations - 0.1) + 0.01
    return cp.norm(utilisations) if name == "norm" else cp.sum_squares(utilisations)


def build(case):
    """Return the case, stated through the public interface."""
    model, network = Model(case.network, case.classes), case.network
    model.allocate_flow()
    model.route_all(case.required)
    model.link_capacity(enforce="bandwidth" in case.templates)
    model.node_capacity(enforce="cpu" in case.templates)

    def term(name):
        return lambda v: convex_term(
            name,
            cp.hstack([v[model.link_load(k.name)] / k.capacity for k in network.links]),
            cp.hstack([v[model.allocation(c)] for c in case.classes]),
        )

    def bought(declare, resource, budget):
        declare(resource, ALLOCATE)
        model.capacity_budget(resource, budget)

    boxes, links = [box.name for box in network.middleboxes], [k.name for k in network.links]
    first_link = {model.link_load(links[0]): 1 / network.links[0].capacity}
    templates = {
        "buffers": lambda n: model.link_capacity("buffers", dict.fromkeys(links, n), PerClass(one)),
        "switching": lambda rate: model.node_capacity(
            "switching", dict.fromkeys(network.node_index, rate), switches=True
        ),
        "bought links": lambda budget: bought(model.link_capacity, "fibre", budget),
        "bought boxes": lambda budget: bought(model.node_capacity, "cores", budget),
        "rules": lambda _: model.node_capacity_per_path(),
        "single": model.single_path,
        "change": model.bound_change,
        "floor": lambda own: model.constrain({model.allocation(own[0]): 1}, lower=own[1]),
        "least load": lambda least: model.constrain(first_link, lower=least),
        "norm": lambda most: model.subject_to(lambda v: [term("norm")(v) <= most]),
        "all nodes": model.require_all_nodes,
        "all links": model.require_all_links,
        "all boxes": lambda own: model.require_all_nodes(own, middleboxes=True),
        "some nodes": model.require_some_nodes,
        "some links": model.require_some_links,
        "some boxes": lambda own: model.require_some_nodes(own, middleboxes=True),
        "node budget": model.node_budget,
        "link budget": model.link_budget,
        "box budget": lambda count: model.node_budget(count, dict.fromkeys(boxes, 1)),
    }
    for name, figure in case.templates.items():
        if name in templates:
            templates[name](figure)
    power = {model.node_on(name): 1 for name in (*network.node_index, *boxes)}
    power |= {model.link_on(name): 0.25 for name in links}
    objectives = {
        "link load": model.min_max_link_load,
        "node load": model.min_max_node_load,
        "hops": model.min_routing_cost,
        "latency": lambda: model.min_routing_cost("latency"),
        "latency a class": lambda: model.min_routing_cost("latency", by_volume=False),
        "least change": model.min_change,
        "power": lambda: model.minimise(power),
        "most load": lambda: model.maximise(first_link),
        "flow": model.max_flow,
        "classes": lambda: model.max_flow(by_volume=False),
        "fair": model.max_min_fairness,
    }
    for name in case.objectives:
        objectives[name]() if name in objectives else model.minimise(term(name))
    return model


def one(_):
    return 1
