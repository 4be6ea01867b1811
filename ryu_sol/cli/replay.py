"""`ryu-sol replay`."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from ryu_sol.cli import terminal
from ryu_sol.cli.options import AsJson, Request, Scheduler, option, takes_request
from ryu_sol.cli.outputs import UTILISATION, Csv, Outputs, Plot, PlotCdf, PlotMap
from ryu_sol.cli.terminal import count, percent
from ryu_sol.errors import InputError, unknown
from ryu_sol.network.topology import Network

if TYPE_CHECKING:
    from ryu_sol.analysis.replay.series import Replay

_MEASURES = {
    "utilisation": (UTILISATION, 100),
    "ratio": ("Utilisation over the optimum", 1),
    "loss": ("Traffic lost (%)", 100),
    "stretch": ("Path stretch", 1),
    "moved": ("Traffic moved (%)", 100),
}
"""The label of each on an axis, and what to multiply it by there."""
_SCHEMES = (
    "ecmp, shortest, optimal, last, history, first, APP@last, APP@history, APP@first or plan:FILE;"
    " may be repeated. Default: ecmp, shortest, last, history and optimal."
)
_FAILURES = (
    "A link, switch, middlebox or risk group, or random[:LINKS[:SEED]], that is down during these"
    " matrices; may be repeated."
)


def _number(meaning: str, least: int = 1) -> object:
    return typer.Option(metavar="N", min=least, help=meaning)


@takes_request
def replay(
    request: Request,
    schemes: Annotated[list[str] | None, option("NAME", _SCHEMES, "--scheme")] = None,
    lag: Annotated[int, _number("Plan from what was known this many matrices before.", 0)] = 1,
    period: Annotated[int, _number("Re-plan once in this many matrices.")] = 1,
    history: Annotated[int, _number("The most matrices that history plans from.")] = 48,
    failures: Annotated[list[str] | None, option("PART[@N[-M]]", _FAILURES, "--fail")] = None,
    first: Annotated[int | None, _number("The first matrix to score, from 1.")] = None,
    last: Annotated[int | None, _number("The last matrix to score.")] = None,
    every: Annotated[int, _number("Score only one in this many matrices.")] = 1,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    csv: Csv = None,
    plot: Plot = None,
    plot_cdf: PlotCdf = None,
    plot_map: PlotMap = None,
    measure: Annotated[
        str | None, option("NAME", f"What the plots show: {', '.join(_MEASURES)}.")
    ] = None,
) -> None:
    """Compare ways of routing over a series of matrices."""
    from ryu_sol.analysis.replay import series
    from ryu_sol.analysis.replay.schemes import DEFAULT_SCHEMES
    from ryu_sol.cli.study import load_study
    from ryu_sol.paths.executors import cluster

    named = schemes or list(DEFAULT_SCHEMES)
    outputs = Outputs(csv, plot, plot_cdf, plot_map)
    outputs.check(request, read=tuple(name.removeprefix("plan:") for name in named))
    if measure and measure not in _MEASURES:
        raise InputError(f"{unknown('measure', measure, _MEASURES)} (use {', '.join(_MEASURES)})")
    if request.matrix or request.previous:
        raise InputError(
            "replay takes --first and --last for --matrix, and plan:FILE for --previous"
        )
    study = load_study(request)
    pool = cluster(scheduler) if scheduler else nullcontext()
    with pool as executor, terminal.working("replaying") as update:
        done = series.replay(
            study.network,
            study.series,
            named,
            app=study.recipe if request.paths else study.app,
            options=study.options,
            policies=study.policies,
            settings=study.settings,
            lag=lag,
            period=period,
            history=history,
            failures=failures or (),
            first=first,
            last=last,
            every=every,
            executor=executor,
            progress=lambda completed, total: update(completed=completed, total=total),
        )
    _write(outputs, done, study.network, measure)
    if as_json:
        scores = [score._asdict() for score in done.scores]
        terminal.print_json({"format": 1, "summary": done.summary(), "scores": scores})
    else:
        _show(done, study.network)


def _show(done: "Replay", network: Network) -> None:
    summary, ends = done.summary(), (done.scores[0], done.scores[-1])
    terminal.title("replay", network)
    scored = len(done.scores) // len(summary)
    span = " to ".join(f"{s.matrix} ({s.time})" if s.time else str(s.matrix) for s in ends)
    facts = [("Matrices", f"{scored:,}, from {span}")]
    if failing := len({score.matrix for score in done.scores if score.failed}):
        facts.append(("Failures", f"during {count(failing, 'interval')}"))
    terminal.facts(facts)
    columns = [
        *(("Busiest link", "utilisation", statistic) for statistic in ("mean", "worst")),
        *(("Over optimum", "ratio", statistic) for statistic in ("mean", "p95", "worst")),
        *((measure.title(), measure, "mean") for measure in ("loss", "stretch", "moved")),
    ]

    def cell(value: float, measure: str) -> str:
        if measure in ("ratio", "stretch"):
            return f"{value:.3f}"
        return f"{100 * value:.2g}%" if 0 < value < 0.001 else percent(value)

    titles = [title for title, _, _ in columns]
    header = [
        f">{title if titles.index(title) == at else ''}\n{statistic}"
        for at, (title, _, statistic) in enumerate(columns)
    ]
    rows = (
        [name, *(cell(own[measure][statistic], measure) for _, measure, statistic in columns)]
        for name, own in summary.items()
    )
    terminal.table(["Scheme", *header], rows)


def _write(outputs: Outputs, done: "Replay", network: Network, measure: str | None) -> None:
    from ryu_sol.analysis.maps import plot_maps
    from ryu_sol.analysis.plots import plot_distribution, plot_series
    from ryu_sol.formats.export import write_csv

    by_scheme = {name: done.of(name) for name in done._worst_loads}

    def curves(shown: str) -> dict[str, list[float]]:
        factor = _MEASURES[shown][1]
        return {name: [factor * getattr(s, shown) for s in own] for name, own in by_scheme.items()}

    if outputs.csv:
        rows = (score._replace(failed=(" ".join(score.failed),)) for score in done.scores)
        write_csv(outputs.csv, done.scores[0]._fields, rows)
    if outputs.plot:
        shown, scores = measure or "utilisation", next(iter(by_scheme.values()))
        numbers, times = [s.matrix for s in scores], [s.time for s in scores if s.time is not None]
        plot_series(outputs.plot, curves(shown), _MEASURES[shown][0], numbers, times)
    if outputs.cdf:
        shown = measure or "ratio"
        plot_distribution(outputs.cdf, curves(shown), _MEASURES[shown][0], "matrices")
    if outputs.map:
        worst = (max(own, key=lambda score: score.utilisation) for own in by_scheme.values())
        panels = {f"{s.scheme}, matrix {s.matrix}": done._worst_loads[s.scheme] for s in worst}
        plot_maps(outputs.map, network, panels)
