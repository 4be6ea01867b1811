"""`ryu-sol plan`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, Request, Top, option, takes_request
from ryu_sol.cli.outputs import Csv, Outputs, Plot, PlotCdf, PlotMap
from ryu_sol.errors import InputError, NoPlanError
from ryu_sol.formats.export import PATH_COLUMNS, path_rows, write_csv
from ryu_sol.formats.plans import plan_text
from ryu_sol.formats.text import write_text
from ryu_sol.model.plan import Plan

if TYPE_CHECKING:
    from ryu_sol.cli.study import Study

Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show each round of the solve.")]


@takes_request
def plan(
    request: Request,
    as_json: AsJson = False,
    output: Annotated[Path | None, option("FILE", "Save the plan.", "--output", "-o")] = None,
    html: Annotated[Path | None, option("FILE", "Write a self-contained report.")] = None,
    csv: Csv = None,
    paths_csv: Annotated[Path | None, option("FILE", "Write each class's paths as CSV.")] = None,
    plot: Plot = None,
    plot_cdf: PlotCdf = None,
    plot_map: PlotMap = None,
    top: Top = 5,
    verbose: Verbose = False,
) -> None:
    """Optimise routing for a topology and its demands."""
    from ryu_sol.cli.study import load_study

    shown = terminal.solver_log_shown() if verbose else nullcontext()
    files = [file for file in (output, html, paths_csv) if file]
    outputs = Outputs(csv, plot, plot_cdf, plot_map)
    outputs.check(request, *files)
    study = load_study(request)
    if len(study.series) > 1:
        if files:
            raise InputError(f"{files[0]} takes one plan; choose the demands with --matrix")
        with shown:
            _plan_series(study, as_json, outputs)
        return
    with shown:
        made = study.solve(study.series[0])
    text = plan_text(made, study.network) if as_json or output else ""
    if output:
        write_text(output, text)
    if html:
        from ryu_sol.web.report import render_report

        write_text(html, render_report(study.network, made))
    if paths_csv:
        write_csv(paths_csv, PATH_COLUMNS, path_rows(made))
    if outputs:
        from ryu_sol.cli.figures import write_plan

        write_plan(outputs, study.network, made)
    if as_json:
        sys.stdout.write(text)
    else:
        from ryu_sol.cli.summary import show_plan

        show_plan(study, made, top)


def _plan_series(study: "Study", as_json: bool, outputs: Outputs) -> None:
    """Plan each matrix in turn, staying close to the plan before it."""
    from ryu_sol.cli import summary

    plans: list[Plan] = []
    previous = study.previous
    with terminal.working("planning", len(study.series)) as update:
        for number, demands in enumerate(study.series, 1):
            try:
                plans.append(study.plan(demands, previous))
            except NoPlanError as fault:
                raise NoPlanError(f"matrix {number}: {fault}") from None
            previous = plans[-1] if demands else previous  # an empty interval changes no routes
            update(completed=number)
    rows = summary.series_rows(study, plans) if outputs or not as_json else []
    if outputs:
        from ryu_sol.cli.figures import write_series

        write_series(outputs, study.network, plans, rows)
    if as_json:
        print("[", ",".join(plan_text(made, study.network) for made in plans), "]", sep="\n")
    else:
        summary.show_series(plans[0].app, study.network, rows)
