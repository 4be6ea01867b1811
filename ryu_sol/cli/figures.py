"""What goes into the CSV files and plots of `plan` and `whatif`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ryu_sol.analysis.failures import remaining
from ryu_sol.analysis.maps import loads_of, plot_maps
from ryu_sol.analysis.outcome import Failure, Outcome
from ryu_sol.analysis.plots import plot_distribution, plot_series
from ryu_sol.analysis.replay.routings import HopByHop
from ryu_sol.analysis.sweep import MOMENTS, Impact
from ryu_sol.cli.outputs import UTILISATION, Outputs
from ryu_sol.cli.study import Study
from ryu_sol.cli.summary import SeriesRow
from ryu_sol.formats.export import LOAD_COLUMNS, load_rows, write_csv
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network
from ryu_sol.planning import make_plan

_OUTCOME_FIELDS = (*Outcome._fields, "busiest_link", "busiest_from")


def write_plan(outputs: Outputs, network: Network, plan: Plan) -> None:
    """Write the load of each link direction, and compare it with that of ordinary routing."""
    if outputs.csv:
        write_csv(outputs.csv, LOAD_COLUMNS, load_rows(plan, network))
    for file in filter(None, (outputs.plot, outputs.map)):
        plot_maps(file, network, {f"{plan.app} on {network.name}": loads_of(plan, network)})
    if outputs.cdf:
        classes = [traffic for traffic, _ in plan.routes]
        volumes, whole = np.array([c.volume for c in classes]), np.ones(len(network.arcs))
        loads = {plan.app: np.array(plan.arc_loads(network))}
        for name, ecmp in (("ecmp", True), ("shortest", False)):
            loads[name] = HopByHop(network, classes, ecmp).flow(volumes, whole).loads
        capacities = [arc.capacity for arc in network.arcs]
        curves = {name: (100 * each / capacities).tolist() for name, each in loads.items()}
        plot_distribution(outputs.cdf, curves, "Utilisation (%)", "link directions")


def write_series(
    outputs: Outputs, network: Network, plans: Sequence[Plan], rows: Sequence[SeriesRow]
) -> None:
    """Write the figures of each matrix, and draw the network under the hardest."""
    if outputs.csv:
        write_csv(outputs.csv, SeriesRow._fields, rows)
    columns = {plans[0].app: "utilisation", "ecmp": "ecmp", "shortest": "shortest_path"}
    curves = {
        name: [100 * getattr(row, column) if row.traffic else math.nan for row in rows]
        for name, column in columns.items()
    }
    if outputs.plot:
        times = [row.time for row in rows if row.time is not None]
        plot_series(outputs.plot, curves, UTILISATION, [row.matrix for row in rows], times)
    if outputs.cdf:
        plot_distribution(outputs.cdf, curves, UTILISATION, "matrices")
    if outputs.map:
        worst = max(rows, key=lambda row: row.utilisation)
        plan = plans[worst.matrix - 1]
        title = f"{plan.app} at {worst.time or f'matrix {worst.matrix}'}"
        plot_maps(outputs.map, network, {title: loads_of(plan, network)})


def write_failures(outputs: Outputs, study: Study, plan: Plan, impacts: Sequence[Impact]) -> None:
    """Write the outcomes of each failure, and draw the network before and after the worst."""
    if outputs.csv:
        columns = [f"{when}_{field}" for when in MOMENTS for field in _OUTCOME_FIELDS]
        write_csv(outputs.csv, ["part", "name", *columns, "error"], map(_failure_row, impacts))
    curves = {
        name: [100 * o.utilisation if (o := getattr(i, when)) else math.nan for i in impacts]
        for name, when in (("at once, on backups", "immediate"), ("after re-planning", "after"))
    }
    if outputs.plot:
        at_once, after = (np.nan_to_num(values, nan=-1) for values in curves.values())
        order = np.lexsort((-after, -at_once)).tolist()
        ranked = {name: [values[at] for at in order] for name, values in curves.items()}
        ranked["intact"] = [100 * plan.utilisation(study.network)] * len(order)
        numbers = range(1, len(order) + 1)
        plot_series(outputs.plot, ranked, UTILISATION, numbers, called="Failure, worst first")
    if outputs.cdf:
        plot_distribution(outputs.cdf, curves, UTILISATION, "failures")
    if outputs.map:
        panels = {"intact": loads_of(plan, study.network)}
        if replanned := [(i.after.utilisation, i.part, i.name) for i in impacts if i.after]:
            worst = Failure(*max(replanned)[1:])
            network = worst.damaged(study.network)
            title = f"re-planned without {worst.part.replace('_', ' ')} {worst.name}"
            panels[title] = loads_of(_replanned(study, plan, network), network)
        plot_maps(outputs.map, study.network, panels)


def _failure_row(impact: Impact) -> list[object]:
    outcomes = (getattr(impact, when) for when in MOMENTS)
    figures = (each and getattr(each, field) for each in outcomes for field in _OUTCOME_FIELDS)
    return [impact.part, impact.name, *figures, impact.error]


def _replanned(study: Study, plan: Plan, network: Network) -> Plan:
    classes = remaining([traffic for traffic, _ in plan.routes], network)
    settings = replace(study.settings, best_effort=True)
    return make_plan(
        study.recipe, network, classes, options=study.options, settings=settings, previous=plan
    )
