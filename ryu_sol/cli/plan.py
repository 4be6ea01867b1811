"""`ryu-sol plan`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, Request, Top, option, takes_request
from ryu_sol.errors import InputError, NoPlanError
from ryu_sol.formats.plans import plan_text
from ryu_sol.formats.text import check_writable, write_text
from ryu_sol.model.plan import Plan

if TYPE_CHECKING:
    from ryu_sol.cli.study import Study


@takes_request
def plan(
    request: Request,
    as_json: AsJson = False,
    output: Annotated[Path | None, option("FILE", "Save the plan.", "--output", "-o")] = None,
    html: Annotated[Path | None, option("FILE", "Write a self-contained report.")] = None,
    top: Top = 5,
) -> None:
    """Optimise routing for a topology and its demands."""
    from ryu_sol.cli.study import load_study

    files = [file for file in (output, html) if file]
    for file in files:
        check_writable(file, inputs=(request.topology, request.demands, request.scenario))
    study = load_study(request)
    if len(study.series) > 1:
        if files:
            raise InputError(f"{files[0]} takes one plan; choose the demands with --matrix")
        _plan_series(study, as_json)
        return
    made = study.solve(study.series[0])
    text = plan_text(made, study.network) if as_json or output else ""
    if output:
        write_text(output, text)
    if html:
        from ryu_sol.web.report import render_report

        write_text(html, render_report(study.network, made))
    if as_json:
        sys.stdout.write(text)
    else:
        from ryu_sol.cli.summary import show_plan

        show_plan(study, made, top)


def _plan_series(study: "Study", as_json: bool) -> None:
    """Plan each matrix in turn, staying close to the plan before it."""
    from ryu_sol.cli import summary

    plans: list[Plan] = []
    with terminal.working("planning", len(study.series)) as update:
        for number, demands in enumerate(study.series, 1):
            try:
                plans.append(study.plan(demands, plans[-1] if plans else study.previous))
            except NoPlanError as fault:
                raise NoPlanError(f"matrix {number}: {fault}") from None
            update(completed=number)
    if as_json:
        print("[", ",".join(plan_text(made, study.network) for made in plans), "]", sep="\n")
    else:
        summary.show_series(study, plans)
