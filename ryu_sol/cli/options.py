"""The arguments that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ryu_sol.recipes import NAMES


def option(metavar: str, meaning: str, *flags: str) -> Any:
    """Return the annotation of an option that takes a value."""
    return typer.Option(*flags, metavar=metavar, help=meaning, show_default=False)


AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Top = Annotated[int, typer.Option(metavar="N", min=0, help="Rows to show in each table.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on a Dask cluster.")]
LinkCapacity = Annotated[str | None, option("RATE", "For links that are given none.")]
Directed = Annotated[
    bool | None,
    typer.Option(
        "--directed/--undirected",
        help="Take each entry of the topology for one direction, or for both.",
        show_default=False,
    ),
]
NodeOrder = Annotated[
    str | None, option("FILE|A,B,...", "The node of each row of a matrix that names none.")
]
DemandUnit = Annotated[
    str | None, option("UNIT", "For demands that state none, such as Mbit/s or 100B/5min.")
]
Scale = Annotated[str | None, option("FACTOR", "Multiply all demands by this.", "--scale")]


@dataclass(frozen=True)
class Request:
    """What to plan. An option that is None is left to the scenario."""

    topology: Annotated[
        str,
        typer.Argument(
            metavar="TOPOLOGY", help="A topology file, a scenario, fattree:K or topohub:GROUP/NAME."
        ),
    ]
    demands: Annotated[
        str | None, option("FILE", "A file, gravity[:LOAD[:SEED]] or uniform[:LOAD].", "--demands")
    ] = None
    app: Annotated[
        str | None,
        option("NAME", f"{', '.join(NAMES)}, module:function or file.py[:function]. Default: te."),
    ] = None
    scenario: Annotated[Path | None, option("FILE", "Middleboxes, classes and settings.")] = None
    recipe_options: Annotated[
        list[str] | None, option("KEY=VALUE", "An option of the app; may be repeated.", "--option")
    ] = None
    link_capacity: LinkCapacity = None
    directed: Directed = None
    node_order: NodeOrder = None
    demand_unit: DemandUnit = None
    scale: Scale = None
    scale_to: Annotated[
        str | None,
        option("UTILISATION", "Scale demands until the best routing loads its busiest link so."),
    ] = None
    matrix: Annotated[
        str | None,
        option(
            "WHICH",
            "One plan for a series. A number: that matrix. peak, mean: each pair's. "
            "next: the matrix that will follow. all, worst: the best mean, or worst, over all.",
        ),
    ] = None
    previous: Annotated[Path | None, option("FILE", "A saved plan to stay close to.")] = None
    max_change: Annotated[
        str | None, option("FRACTION", "The most traffic that may leave the previous plan's paths.")
    ] = None
    gap: Annotated[
        str | None, option("FRACTION", "Stop when proven this near the optimum. Default: 1%.")
    ] = None
    time_limit: Annotated[str | None, option("TIME", "Take the best plan found by then.")] = None
    solver: Annotated[str | None, option("NAME", "An installed cvxpy solver.")] = None
    paths: Annotated[
        str | None,
        option("STRATEGY[:N]", "Fix N paths a class: shortest, random, least_overlap, or a file."),
    ] = None
    best_effort: Annotated[
        bool, typer.Option("--best-effort", help="Warn of what cannot be routed; do not fail.")
    ] = False


def takes_request(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of a Request in place of a command's first parameter."""
    shared = inspect.signature(Request).parameters
    parameters = [*shared.values(), *list(inspect.signature(command).parameters.values())[1:]]

    @wraps(command)
    def spliced(**given: Any) -> None:
        command(Request(**{name: given.pop(name) for name in shared}), **given)

    spliced.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spliced.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spliced
