"""`ryu-sol whatif`."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, Request, Top, option, takes_request
from ryu_sol.cli.terminal import count, link_name, node_name, percent
from ryu_sol.network.topology import Network
from ryu_sol.network.units import format_rate

if TYPE_CHECKING:
    from ryu_sol.analysis.sweep import Impact, Outcome

_FULL = 1.0005


@takes_request
def whatif(
    request: Request,
    parts: Annotated[
        list[str] | None, option("KIND", "Only each link, switch or middlebox.", "--fail")
    ] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on a Dask cluster.")] = None,
    as_json: AsJson = False,
    top: Top = 15,
) -> None:
    """Rank every single failure, before and after re-planning."""
    from ryu_sol.analysis.sweep import PARTS, sweep
    from ryu_sol.cli.study import load_study
    from ryu_sol.paths.executors import cluster

    study = load_study(request)
    network, demands = study.network, study.one_matrix()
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
    intact = {"objective": plan.objective, "utilisation": plan.utilisation(network)}
    if as_json:
        failures = [_document(impact) for impact in impacts]
        terminal.print_json({"format": 1, "app": plan.app, "intact": intact, "failures": failures})
        return
    terminal.title(plan.app, network)
    terminal.facts(
        [("Intact", f"busiest link at {percent(intact['utilisation'])}"), *_tally(impacts)]
    )
    _show(impacts[:top], network)
    if len(impacts) > top:
        terminal.say(f"... and {count(len(impacts) - top, 'milder failure')} (see --top)", "dim")


def _document(impact: "Impact") -> dict[str, Any]:
    after = impact.after and impact.after._asdict()
    return impact._asdict() | {"before": impact.before._asdict(), "after": after}


def _tally(impacts: Sequence["Impact"]) -> list[tuple[str, str]]:
    def harm(outcomes: list["Outcome"]) -> str:
        losing = sum(outcome.lost > 0 for outcome in outcomes)
        over = sum(max(each.utilisation, each.box_utilisation) > _FULL for each in outcomes)
        return f"of {count(len(outcomes), 'failure')}, {losing} lose traffic and {over} overload"

    return [
        ("Before re-planning", harm([impact.before for impact in impacts])),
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

    def name(impact: "Impact") -> str:
        namer = {"link": link_name, "switch": node_name}.get(impact.part)
        return f"{impact.part} {namer(network, impact.name) if namer else impact.name}"

    kinds = ["Lost", "Top link", "Top box"][: 2 + with_boxes]
    header = ["Failure", *(f">{kind}\n{when}" for when in ("before", "after") for kind in kinds)]
    terminal.table(header, ([name(i), *figures(i.before), *figures(i.after)] for i in impacts))
    terminal.table(["No plan after", "Why"], ([name(i), i.error] for i in impacts if i.error))
