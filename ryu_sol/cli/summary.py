"""A plan, as a person wants to read it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from ryu_sol.analysis.baselines import baselines
from ryu_sol.analysis.replay.routings import left_paths
from ryu_sol.cli.study import Study
from ryu_sol.cli.terminal import (
    Cell,
    count,
    facts,
    gauge,
    link_name,
    node_name,
    percent,
    say,
    table,
    title,
)
from ryu_sol.errors import some
from ryu_sol.model.plan import Plan, Route
from ryu_sol.network.topology import Network
from ryu_sol.network.units import format_rate

_OBJECTIVES = {
    "te": "highest link utilisation",
    "protect": "highest link utilisation right after a failure",
    "maxflow": "bit/s admitted",
    "maxflow fair": "least bit/s over weight in the highest tier",
    "elastictree": "power of what stays on",
    "panopticon": "bit/s × hops",
    "scaling": "bit/s at the busiest middlebox",
    "scaling fewest": "middleboxes that run",
    "offload": "highest utilisation of a local middlebox",
}
"""By the app, and the option that changes its objective."""
_SECOND_OBJECTIVES = {
    "simple": "highest link utilisation",
    "protect": "highest link utilisation with no failure",
}
_VERDICTS = {
    "optimal": "optimal",
    "feasible": "valid, not proven optimal",
    "time_limit": "the best found in the time limit",
    "solver_error": "the best found before the solver failed",
}
_UPGRADE = 0.1
"""The part by which a link's capacity is supposed to grow, to rank the links."""


class SeriesRow(NamedTuple):
    """The plan for one matrix of a series."""

    matrix: int
    time: str | None
    traffic: float
    objective: float
    gap: float | None
    moved: float | None
    utilisation: float
    ecmp: float
    shortest_path: float


def show_plan(study: Study, plan: Plan, top: int) -> None:
    """Print how good a plan is, how ordinary routing compares, and where the network is tight."""
    network, routes = study.network, list(plan.routes)
    title(plan.app, network)
    listed = replace(plan, routes=routes)  # so that each path is built from its arrays only once
    facts(_facts(listed, study))
    table(["Routing", "Busiest link", ""], _comparison(network, routes, plan.utilisation(network)))
    table(["Busiest links", ">Load", ">Capacity", "Utilisation"], _links(plan, network)[:top])
    table(
        ["Busiest middleboxes", ">Load", ">Capacity", "Utilisation"], _boxes(listed, network)[:top]
    )
    gain = f">Objective gain from {_UPGRADE:.0%} more, at most"
    table(["Best links to upgrade", ">Capacity", gain], _upgrades(plan, network)[:top])
    table(["Not routed", "Why"], list(plan.unrouted.items())[:top])


def series_rows(study: Study, plans: Sequence[Plan]) -> list[SeriesRow]:
    """Return a row for the plan of each matrix."""
    network, series, before = study.network, study.series, [study.previous]
    for plan in plans:
        before.append(plan if plan.routes else before[-1])
    return [
        SeriesRow(
            matrix=at + 1,
            time=series.times[at] if series.times else None,
            traffic=float(series.totals[at]),
            objective=plan.objective,
            gap=plan.gap,
            moved=_moved(plan, previous) if (previous := before[at]) else None,
            utilisation=plan.utilisation(network),
            **baselines(network, study.classes(series[at]))._asdict(),
        )
        for at, plan in enumerate(plans)
    ]


def show_series(app: str, network: Network, rows: Sequence[SeriesRow]) -> None:
    """Print a line for the plan of each matrix."""
    title(app, network)
    timed = rows[0].time is not None
    cells: list[list[Cell]] = [
        [
            str(row.matrix),
            *[row.time or ""] * timed,
            format_rate(row.traffic),
            f"{row.objective:.5g}",
            *map(percent, (row.gap, row.moved, row.ecmp)),
            gauge(row.utilisation),
        ]
        for row in rows
    ]
    figures = [">Traffic", ">Objective", ">Gap", ">Moved", ">ECMP", "Busiest link"]
    table([">Matrix", *["Time"] * timed, *figures], cells)
    peaks = [row.utilisation for row in rows if row.traffic] or [0.0]
    say(f"\nThe busiest link averages {percent(fmean(peaks))} and peaks at {percent(max(peaks))}.")


def _facts(plan: Plan, study: Study) -> Iterator[tuple[str, str]]:
    network, previous = study.network, study.previous
    yield "Objective", f"{plan.objective:.5g} ({_meaning(plan, study)})"
    yield "Status", f"{_verdict(plan)}; solved in {plan.seconds:.2f} s"
    for number, (value, _, gap) in enumerate(plan.objectives[1:], 2):
        meaning = _SECOND_OBJECTIVES.get(plan.app) if number == 2 else None
        proof = "no bound" if gap is None else f"gap {gap:.2%}"
        yield f"Objective {number}", f"{value:.5g}, {proof}" + (f" ({meaning})" if meaning else "")
    offered, carried = _volumes(plan.routes)
    paths = sum(len(route.shares) for route in plan.routes)
    spread = f"{count(len(plan.routes), 'class')} on {count(paths, 'path')}"
    yield "Traffic", f"{format_rate(offered)} in {spread}"
    if carried < offered:
        yield "Carried", f"{format_rate(carried)} ({percent(carried / offered)})"
    if previous:
        yield "Moved", f"{percent(_moved(plan, previous))} of the traffic left its previous paths"
    if plan.app == "panopticon":
        upgraded = [node.id for node in network.nodes if node.id not in plan.disabled_nodes]
        yield "Upgraded", _nodes(network, upgraded)
    elif plan.disabled_nodes:
        yield "Nodes off", _nodes(network, plan.disabled_nodes)
    if off := plan.disabled_links:
        yield "Links off", f"{count(len(off), 'link')}: {some(off, 8)}"
    if plan.values:
        yield "Variables", some([f"{name} = {value:.5g}" for name, value in plan.values.items()], 8)


def _nodes(network: Network, names: Sequence[str]) -> str:
    return f"{count(len(names), 'node')}: {some([node_name(network, name) for name in names], 8)}"


def _meaning(plan: Plan, study: Study) -> str:
    if plan.app == "simple":
        chained = any(traffic.policy.chain for traffic, _ in plan.routes)
        return f"highest {'middlebox' if chained else 'link'} utilisation"
    variant = [plan.app, *(option for option in ("fair", "fewest") if study.options.get(option))]
    return _OBJECTIVES.get(" ".join(variant), "minimised" if plan.sense == "min" else "maximised")


def _verdict(plan: Plan) -> str:
    if plan.bound is None or plan.gap is None:
        return _VERDICTS[plan.status]
    scope = "" if plan.bound_scope == "all" else " for the paths generated"
    return f"{_VERDICTS[plan.status]}, gap {plan.gap:.2%} to a bound of {plan.bound:.5g}{scope}"


def _moved(plan: Plan, previous: Plan) -> float:
    """Return the part of the traffic that is no longer on the paths that it had."""
    left = left_paths(previous.routes, routes := list(plan.routes))
    total = sum(traffic.volume for traffic, _ in routes)
    return sum(traffic.volume * left[traffic.name] for traffic, _ in routes) / (total or 1)


def _comparison(network: Network, routes: Sequence[Route], planned: float) -> Iterator[list[Cell]]:
    """A plan that turns traffic away has not gained on routing that carries it all."""
    ordinary = baselines(network, [route.traffic for route in routes])
    offered, carried = _volumes(routes)
    yield ["this plan", gauge(planned), ""]
    for name, usual in (("ECMP", ordinary.ecmp), ("shortest paths", ordinary.shortest_path)):
        gain = 1 - planned / usual if usual and carried == offered else 0.0
        yield [name, gauge(usual), f"the plan's is {gain:.1%} lower" if gain > 5e-4 else ""]


def _volumes(routes: Sequence[Route]) -> tuple[float, float]:
    """Return the bit/s offered and carried, which are equal if they differ only by rounding."""
    offered = sum(traffic.volume for traffic, _ in routes)
    carried = sum(traffic.volume * share.fraction for traffic, shares in routes for share in shares)
    return offered, carried if carried < offered * (1 - 1e-6) else offered


def _links(plan: Plan, network: Network) -> list[list[Cell]]:
    loads = zip(plan.arc_loads(network), network.arcs, strict=True)
    return _ranked(
        [(link_name(network, arc.link, arc.src), load, arc.capacity) for load, arc in loads]
    )


def _boxes(plan: Plan, network: Network) -> list[list[Cell]]:
    capacities = {box.name: box.capacity for box in network.middleboxes}
    capacities.update(plan.allocations.get("cpu", {}))
    loads = plan.box_loads(network).items()
    return _ranked([(name, load, capacities.get(name)) for name, load in loads])


def _ranked(parts: list[tuple[str, float, float | None]]) -> list[list[Cell]]:
    parts.sort(key=lambda part: (round(part[1] / part[2], 6) if part[2] else 0, part[1]))
    return [
        [name, format_rate(load), format_rate(limit), gauge(load / limit)]
        if limit
        else [name, format_rate(load), "-", ""]
        for name, load, limit in reversed(parts)
        if load
    ]


def _upgrades(plan: Plan, network: Network) -> list[list[Cell]]:
    gains = [
        (price * _UPGRADE * network.link(name).capacity, network.link(name))
        for name, price in plan.link_prices.items()
    ]
    worthwhile = 1e-4 * abs(plan.objective)
    return [
        [link_name(network, link.name), format_rate(link.capacity), f"{gain:.3g}"]
        for gain, link in sorted(gains, key=lambda pair: -pair[0])
        if gain > worthwhile
    ]
