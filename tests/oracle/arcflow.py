"""The applications as arc-flow programs in scipy, sharing nothing with the path model.

Each class has a flow on every arc for each stage of its chain, so no path is ever named.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Program:
    """A linear program whose variables are any hashable names, all non-negative."""

    def __init__(self):
        self.columns, self.binaries, self.rows = {}, set(), []

    def binary(self, *name):
        self.binaries.add(name)
        return name

    def add(self, terms, lower=-np.inf, upper=np.inf):
        self.rows.append(([(self._column(name), c) for name, c in terms], lower, upper))

    def minimum(self, terms):
        """Return the least value of a sum, or None if there is no solution."""
        terms = [(self._column(name), c) for name, c in terms]
        cost = np.zeros(len(self.columns))
        for column, coefficient in terms:
            cost[column] += coefficient
        entries = [(c, row, col) for row, (own, *_) in enumerate(self.rows) for col, c in own]
        values, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, (rows, columns)), (len(self.rows), len(cost)))
        _, lower, upper = zip(*self.rows, strict=True)
        binary = np.array([name in self.binaries for name in self.columns])
        result = milp(
            cost,
            constraints=LinearConstraint(matrix, lower, upper),
            integrality=binary,
            bounds=Bounds(0, np.where(binary, 1, np.inf)),
        )
        assert result.status in (0, 2), result.message
        return result.fun

    def _column(self, name):
        return self.columns.setdefault(name, len(self.columns))


class Flows(Program):
    """Every class's flow, as fractions of its volume; rates are in units of `unit`."""

    def __init__(self, network, classes, *, whole=True, stages=None):
        super().__init__()
        self.network, self.classes = network, classes
        self.unit = max(traffic.volume for traffic in classes) or 1
        self.on_arc, self.on_box = defaultdict(list), defaultdict(list)
        self.hops = []
        for traffic in classes:
            self._add_class(traffic, stages or self._chain(traffic))
            self.add([(("admitted", traffic.name), 1)], 1 if whole else 0, 1)

    def _chain(self, traffic):
        boxes = self.network.middleboxes
        return [
            [(box.name, box.switch, box.volume_factor) for box in boxes if service in box.services]
            for service in traffic.policy.chain
        ]

    def _add_class(self, traffic, stages):
        name, volume = traffic.name, traffic.volume / self.unit
        barred = set(traffic.policy.avoid) - {traffic.src, traffic.dst}
        balance, factors = defaultdict(list), {1.0}
        balance[0, 1.0, traffic.src].append((("admitted", name), 1))
        for stage, boxes in enumerate([*stages, ()]):
            for factor in factors:
                for arc in (arc for arc in self.network.arcs if arc.dst not in barred):
                    flow = ("flow", name, stage, factor, arc)
                    balance[stage, factor, arc.src].append((flow, -1))
                    balance[stage, factor, arc.dst].append((flow, 1))
                    self.on_arc[arc].append((flow, volume * factor))
                    self.hops.append((flow, volume))
                for box, switch, change in boxes:
                    visit = ("visit", name, stage, factor, box)
                    balance[stage, factor, switch].append((visit, -1))
                    balance[stage + 1, factor * change, switch].append((visit, 1))
                    self.on_box[box].append((visit, volume * factor * traffic.policy.cpu_cost))
            if stage < len(stages):
                factors = {factor * change for factor in factors for *_, change in boxes}
        for factor in factors:
            balance[len(stages), factor, traffic.dst].append((("delivered", name, factor), -1))
        for terms in balance.values():
            self.add(terms, 0, 0)

    def limit_links(self, scale=None):
        """Keep each arc within its capacity, times the variable `scale(arc)` if that is given."""
        for arc, load in self.on_arc.items():
            self._limit(load, arc.capacity, scale and scale(arc))

    def limit_boxes(self, boxes=None, scale=None):
        for box in self.network.middleboxes if boxes is None else boxes:
            if box.capacity is not None:
                self._limit(self.on_box[box.name], box.capacity, scale)

    def only_if(self, load, switch):
        for flow, _ in load:
            self.add([(flow, 1), (switch, -1)], upper=0)

    def _limit(self, load, capacity, scale):
        if scale:
            self.add([*load, (scale, -capacity / self.unit)], upper=0)
        else:
            self.add(load, upper=capacity / self.unit)

    def in_rates(self, value):
        return None if value is None else value * self.unit


def te(network, classes):
    flows = Flows(network, classes)
    flows.limit_links(lambda arc: "peak")
    return flows.minimum([("peak", 1)])


def maxflow(network, classes):
    flows = Flows(network, classes, whole=False)
    flows.limit_links()
    flows.limit_boxes()
    admitted = [(("admitted", c.name), -c.volume / flows.unit) for c in classes]
    return -flows.in_rates(flows.minimum(admitted))


def fair_rates(network, classes):
    """Return each class's rate by progressive filling, one class and one program at a time."""
    flows, rates = Flows(network, classes, whole=False), {}
    flows.limit_links()
    flows.limit_boxes()

    def most(traffic, rivals):
        """The highest level that `traffic` reaches while each rival has that level or all."""
        low, high = 0.0, traffic.volume / traffic.policy.weight
        for level in (high, *[None] * 16):
            level = level or (low + high) / 2
            kept = len(flows.rows)
            for each in rivals:
                least = min(1, level * each.policy.weight / each.volume)
                flows.add([(("admitted", each.name), 1)], least)
            low, high = (low, level) if flows.minimum([]) is None else (level, high)
            del flows.rows[kept:]
            if low == high:
                break
        return low

    def headroom(traffic, rivals, level):
        kept = len(flows.rows)
        for each in rivals:
            flows.add(
                [(("admitted", each.name), 1)], min(1, level * each.policy.weight / each.volume)
            )
        best = -flows.minimum([(("admitted", traffic.name), -1)])
        del flows.rows[kept:]
        return best * traffic.volume / traffic.policy.weight - level

    for priority in sorted({c.policy.priority for c in classes}, reverse=True):
        rising = [c for c in classes if c.policy.priority == priority]
        while rising:
            level = most(max(rising, key=lambda c: c.volume / c.policy.weight), rising)
            stuck = min(rising, key=lambda c: headroom(c, rising, level))
            rates[stuck.name] = min(stuck.volume, level * stuck.policy.weight)
            flows.add(
                [(("admitted", stuck.name), 1)], rates[stuck.name] / stuck.volume * (1 - 1e-6)
            )
            rising.remove(stuck)
    return rates


def simple(network, classes):
    """With no rule limit, which arc flows cannot count."""
    flows = Flows(network, classes)
    flows.limit_links()
    flows.limit_boxes()
    flows.limit_boxes(scale="peak")
    return flows.minimum([("peak", 1)])


def offload(network, classes):
    flows = Flows(network, classes)
    flows.limit_links()
    flows.limit_boxes()
    flows.limit_boxes([box for box in network.middleboxes if not box.remote], "peak")
    return flows.minimum([("peak", 1)])


def elastictree(network, classes):
    flows = Flows(network, classes)
    flows.limit_links(lambda arc: flows.binary("link", arc.link))
    flows.limit_boxes()
    for arc, load in flows.on_arc.items():
        flows.only_if(load, flows.binary("link", arc.link))
        for end in (arc.src, arc.dst):
            flows.only_if([(("link", arc.link), 1)], flows.binary("node", end))
    for traffic in classes:
        flows.add([(flows.binary("node", traffic.src), 1)], 1)
    power = [(flows.binary("node", node.id), node.power) for node in network.nodes]
    power += [(flows.binary("link", link.name), link.power) for link in network.links]
    return flows.minimum(power)


def _anywhere(network):
    return [[(node.id, node.id, 1.0) for node in network.nodes]]


def _place(flows, places, budget):
    for place in places:
        flows.only_if(flows.on_box[place], flows.binary("on", place))
    flows.add([(flows.binary("on", place), 1) for place in places], upper=budget)


def panopticon(network, classes, budget):
    flows = Flows(network, classes, stages=_anywhere(network))
    flows.limit_links()
    _place(flows, network.node_index, budget)
    return flows.in_rates(flows.minimum(flows.hops))


def scaling(network, classes, budget):
    boxes = [box.name for box in network.middleboxes]
    flows = Flows(network, classes, stages=None if boxes else _anywhere(network))
    flows.limit_links()
    flows.limit_boxes()
    _place(flows, boxes or network.node_index, budget)
    for load in flows.on_box.values():
        flows.add([*load, ("peak", -1)], upper=0)
    return flows.in_rates(flows.minimum([("peak", 1)]))
