"""`ryu-sol whatif`."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, Request, Scheduler, Top, option, takes_request
from ryu_sol.cli.outputs import Csv, Outputs, Plot, PlotCdf, PlotMap
from ryu_sol.cli.terminal import count, link_name, node_name, percent
from ryu_sol.network.topology import Network
from ryu_sol.network.units import FULL, format_rate

if TYPE_CHECKING:
    from ryu_sol.analysis.growth import Factor, Growth
    from ryu_sol.analysis.outcome import Outcome
    from ryu_sol.analysis.sweep import Impact


@takes_request
def whatif(
    request: Request,
    parts: Annotated[
        list[str] | None,
        option("KIND", "Only each link, switch, middlebox or risk_group.", "--fail"),
    ] = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    csv: Csv = None,
    plot: Plot = None,
    plot_cdf: PlotCdf = None,
    plot_map: PlotMap = None,
    top: Top = 15,
) -> None:
    """Rank every single failure, on the switches' backups and after re-planning."""
    from ryu_sol.analysis.growth import growth
    from ryu_sol.analysis.outcome import PARTS
    from ryu_sol.analysis.sweep import outcome_of, sweep
    from ryu_sol.cli.study import load_study
    from ryu_sol.paths.executors import cluster

    outputs = Outputs(csv, plot, plot_cdf, plot_map)
    outputs.check(request)
    study = load_study(request)
    network, demands = study.network, study.one_matrix()
    if study.matrices:
        terminal.complain("note", "the plan is for several matrices; failures meet their mean")
    with cluster(scheduler) if scheduler else nullcontext() as executor:
        plan = study.solve(demands)
        with terminal.working("failures") as update:
            impacts = sweep(
                study.recipe if request.paths else study.app,
                network,
                study.classes(demands),
                options=study.options,
                settings=study.settings,
                plan=plan,
                parts=parts or PARTS,
                executor=executor,
                progress=lambda done, total: update(completed=done, total=total),
            )
    with terminal.working("growth"):
        factors = growth(
            network, study.classes(demands), impacts, plan=plan, settings=study.settings
        )
    if outputs:
        from ryu_sol.cli.figures import write_failures

        with terminal.working("writing"):
            write_failures(outputs, study, plan, impacts)
    intact = outcome_of(plan, network)
    if as_json:
        failures = [_document(impact) for impact in impacts]
        summary = {"format": 1, "app": plan.app, "intact": intact._all_fields()}
        room = {when: _factor_document(factor) for when, factor in factors._asdict().items()}
        terminal.print_json(summary | {"growth": room, "failures": failures})
        return
    terminal.title(plan.app, network)
    busiest = f"busiest link at {percent(intact.utilisation)}: {_busiest(network, intact)}"
    terminal.facts([("Intact", busiest), *_tally(impacts), *_room(factors, network)])
    _show(impacts[:top], network)
    say_left_out(len(impacts) - top)


def say_left_out(failures: int) -> None:
    """Say how many failures did not fit in a table, if any."""
    if failures > 0:
        terminal.say(f"... and {count(failures, 'milder failure')} (see --top)", "dim")


def _document(impact: "Impact") -> dict[str, Any]:
    from ryu_sol.analysis.sweep import MOMENTS

    outcomes = {when: getattr(impact, when) for when in MOMENTS}
    return impact._asdict() | {when: each and each._all_fields() for when, each in outcomes.items()}


def _factor_document(found: "Factor | None") -> dict[str, Any] | None:
    if found is None or math.isinf(found.factor):
        return None
    bound = None if found.bound == math.inf else found.bound
    return {
        "factor": found.factor,
        "bound": bound,
        "failure": found.failure and found.failure._asdict(),
    }


def _room(factors: "Growth", network: Network) -> list[tuple[str, str]]:
    times = (
        ("intact", factors.intact),
        ("re-planned after the worst failure", factors.after),
        ("on backups after the worst failure", factors.immediate),
    )
    lines = [
        f"{found.factor:.3g} times the demand {when}"
        + (f": {failure_name(network, *found.failure)}" if found.failure else "")
        for when, found in times
        if found and math.isfinite(found.factor)
    ]
    return list(zip(("Room for", "", ""), lines, strict=False))


def _tally(impacts: Sequence["Impact"]) -> list[tuple[str, str]]:
    def harm(outcomes: list["Outcome"]) -> str:
        losing = sum(outcome.lost > 0 for outcome in outcomes)
        over = sum(outcome.peak > FULL for outcome in outcomes)
        return f"of {count(len(outcomes), 'failure')}, {losing} lose traffic and {over} overload"

    return [
        ("At once, on backups", harm([impact.immediate for impact in impacts if impact.immediate])),
        ("After re-planning", harm([impact.after for impact in impacts if impact.after])),
    ]


def _show(impacts: Sequence["Impact"], network: Network) -> None:
    with_boxes = any(box.capacity for box in network.middleboxes)

    def figures(outcome: "Outcome | None") -> list[terminal.Cell]:
        if outcome is None:
            return ["no plan", *[""] * (1 + with_boxes)]
        loads = [outcome.utilisation, outcome.box_utilisation][: 1 + with_boxes]
        lost = format_rate(outcome.lost) if outcome.lost else "-"
        return [lost, *(terminal.gauge(load, width=0) for load in loads)]

    def row(impact: "Impact") -> list[terminal.Cell]:
        outcomes = impact.immediate, impact.after
        return [
            failure_name(network, impact.part, impact.name),
            *(cell for outcome in outcomes for cell in figures(outcome)),
            *(_busiest(network, outcome) for outcome in outcomes),
        ]

    kinds, times = ["Lost", "Top link", "Top box"][: 2 + with_boxes], ("immediate", "after")
    header = ["Failure", *(f">{kind}\n{when}" for when in times for kind in kinds)]
    terminal.table([*header, *(f"Busiest link\n{when}" for when in times)], map(row, impacts))
    unplanned = ([failure_name(network, i.part, i.name), i.error] for i in impacts if i.error)
    terminal.table(["No plan after", "Why"], unplanned)


def failure_name(network: Network, part: str, name: str) -> str:
    """Return what to call a failure in a table."""
    namer = {"link": link_name, "switch": node_name}.get(part)
    return f"{part.replace('_', ' ')} {namer(network, name) if namer else name}"


def _busiest(network: Network, outcome: "Outcome | None") -> str:
    if outcome is None or outcome.busiest_link is None:
        return "-"
    return link_name(network, outcome.busiest_link, outcome.busiest_from)
