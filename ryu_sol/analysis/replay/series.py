"""Dividing a replay into runs, and joining their results into scores."""

import logging
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ryu_sol.analysis.outcome import Failure
from ryu_sol.analysis.replay.outages import Outage, outage_of
from ryu_sol.analysis.replay.runs import Known, Run, Runner, RunResult, Step
from ryu_sol.analysis.replay.schemes import DEFAULT_SCHEMES, Scheme, scheme_of
from ryu_sol.errors import InputError
from ryu_sol.formats.reading import read_series, read_topology
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.forecast import HISTORY
from ryu_sol.network.series import DemandSeries
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy
from ryu_sol.paths.executors import OnProgress, run_each
from ryu_sol.planning import Recipe

log = logging.getLogger(__name__)

_PLANS_A_RUN = 24
"""A run makes one plan more than it scores, to start from; this keeps that to 4% of its work."""


class Score(NamedTuple):
    """How one scheme carried one matrix. Parts of the traffic are fractions of 1."""

    matrix: int
    """Its number in the series, from 1."""
    time: str | None
    scheme: str
    traffic: float
    """The matrix's bit/s."""
    utilisation: float
    """The load offered to the busiest link direction, over its capacity."""
    ratio: float
    """That, over the least that any routing of this matrix can have."""
    loss: float
    """The part with no route, not admitted, or dropped by overloaded links."""
    stretch: float
    """The load on all links, over what paths of fewest hops would put there."""
    moved: float
    """The part that left its paths since the last matrix that was scored."""
    unplanned: float
    """The part between pairs that the plan did not know, which took the shortest path."""
    busiest_link: str | None
    failed: tuple[str, ...]
    error: str
    """Why there is no new plan, so that the one before is still in force."""


@dataclass(frozen=True)
class Replay:
    """The result of a replay."""

    scores: list[Score]
    """By matrix, and then by scheme."""
    _worst_loads: dict[str, dict[tuple[str, str], float]] = field(repr=False)
    """By scheme, the loads at its highest utilisation, by link and the node that it leaves."""

    def of(self, scheme: str) -> list[Score]:
        """Return the scores of one scheme."""
        return [score for score in self.scores if score.scheme == scheme]

    def summary(self) -> dict[str, dict[str, dict[str, float]]]:
        """Return the `mean`, `p95` and `worst` of each measure, by scheme."""
        return {
            scheme: {
                measure: _statistics([getattr(score, measure) for score in self.of(scheme)])
                for measure in ("utilisation", "ratio", "loss", "stretch", "moved")
            }
            for scheme in self._worst_loads
        }


def replay(
    network: Network | Any,
    series: DemandSeries | Any,
    schemes: Iterable[str | Plan] = DEFAULT_SCHEMES,
    *,
    app: Recipe | str = "te",
    options: Mapping[str, Any] | None = None,
    policies: Sequence[Policy] = (),
    settings: Settings = DEFAULT_SETTINGS,
    lag: int = 1,
    period: int = 1,
    history: int = HISTORY,
    failures: Iterable[str] = (),
    first: int | None = None,
    last: int | None = None,
    every: int = 1,
    executor: Executor | None = None,
    progress: OnProgress | None = None,
) -> Replay:
    """Score each scheme on every `every`-th matrix from `first` to `last`, counted from 1.

    A plan is made every `period` matrices, from what was known `lag` matrices before: that matrix
    or the `history` up to it, and the failures then. `series` is whatever `read_series` takes.
    """
    if lag < 0 or min(period, history, every) < 1:
        raise InputError("the lag must be 0 or more, and the period, history and step 1 or more")
    if history > HISTORY:
        log.warning("only the last %d matrices shape a forecast; older ones add pairs", HISTORY)
    network = read_topology(network)
    series = read_series(series, network)
    asked = _distinct([scheme_of(spec, network, app, options or {}) for spec in schemes])
    outages = [outage_of(spec, network, len(series)) for spec in failures]
    timing = _Timing(series, outages, lag, period, history)
    rows = timing.rows(first, last, every, any(scheme.needs_past for scheme in asked))
    optimal = Scheme("optimal", "optimal")
    run = [optimal, *(scheme for scheme in asked if scheme.kind != "optimal")]
    # A limit on change ties each plan to all that came before it.
    length = _PLANS_A_RUN * max(1, period // every) if settings.max_change is None else len(rows)
    runs = [
        timing.run(scheme, rows, at, at + length)
        for at in range(0, len(rows), length)
        for scheme in run
    ]
    if progress:
        progress(0, len(runs))
    results = run_each(Runner(network, series.pairs, policies, settings), runs, executor, progress)
    by_scheme = {scheme.name: results[place :: len(run)] for place, scheme in enumerate(run)}
    worst = {s.name: max(by_scheme[s.name], key=_peak).worst_loads for s in asked}
    done = Replay(list(_scores(timing, rows, list(worst), by_scheme)), worst)
    _note_gaps_in_plans(done)
    return done


class _Timing:
    """What each scheme knows at each matrix."""

    def __init__(
        self, series: DemandSeries, outages: Sequence[Outage], lag: int, period: int, history: int
    ) -> None:
        self.series, self._outages = series, outages
        self._lag, self._period, self._history = lag, period, history
        self._filled: list[int] = np.flatnonzero(series.totals).tolist()

    def rows(self, first: int | None, last: int | None, every: int, needs_past: bool) -> list[int]:
        """Return the rows to score: those with traffic, and with a past if any scheme needs one."""
        if not self._filled:
            raise InputError("the series has no traffic")
        count, earliest = len(self.series), self._filled[0] + self._lag if needs_past else 0
        if earliest >= count:
            cause = f"a lag of {self._lag} leaves none of the {count} matrices to score"
            raise InputError(f"{cause}; give a longer series, or a lag of 0")
        first, last = earliest + 1 if first is None else first, count if last is None else last
        if not earliest < first <= last <= count:
            raise InputError(f"the matrices to score must be within {earliest + 1} to {count}")
        wanted = range(first - 1, last, every)
        if not (rows := [row for row in wanted if self.series.totals[row]]):
            raise InputError("the matrices to score are all empty")
        if len(rows) < len(wanted):
            log.warning("empty matrices are not scored: %d", len(wanted) - len(rows))
        return rows

    def down(self, row: int) -> frozenset[Failure]:
        """Return what is down during a row."""
        return frozenset(part for outage in self._outages for part in outage.at(row + 1))

    def run(self, scheme: Scheme, rows: Sequence[int], start: int, end: int) -> Run:
        """Return the run of a scheme over `rows[start:end]`."""
        steps = [
            Step(row, self.down(row), self._known(scheme, row, rows[0]))
            for row in rows[max(0, start - 1) : end]
        ]
        needed = {row for step in steps for row in (step.row, *step.known.rows)}
        volumes = {row: self.series.volumes[row] for row in needed}
        return Run(scheme, steps[bool(start) :], volumes, steps[0] if start else None)

    def _known(self, scheme: Scheme, row: int, first: int) -> Known:
        if scheme.kind == "optimal":
            return Known((row,), self.down(row))
        if not scheme.needs_past:
            return Known((), frozenset())
        planned = first if scheme.kind == "first" else row - (row - first) % self._period
        end = bisect_right(self._filled, planned - self._lag)
        depth = self._history if scheme.kind == "history" else 1
        past = tuple(self._filled[max(0, end - depth) : end])
        return Known(past, self.down(planned - self._lag))


def _distinct(schemes: list[Scheme]) -> list[Scheme]:
    names = [scheme.name for scheme in schemes]
    if not names or len(set(names)) < len(names):
        raise InputError(f"name one or more schemes, each once; these are {names}")
    return schemes


def _peak(result: RunResult) -> float:
    return max(measured.utilisation for measured in result.measured)


def _scores(
    timing: _Timing,
    rows: Sequence[int],
    names: Sequence[str],
    results: Mapping[str, list[RunResult]],
) -> Iterator[Score]:
    measured = {name: [m for r in own for m in r.measured] for name, own in results.items()}
    series = timing.series
    for place, row in enumerate(rows):
        time, best = series.times[row] if series.times else None, measured["optimal"][place]
        failed = tuple(f"{part}:{name}" for part, name in sorted(timing.down(row)))
        if best.error:
            raise InputError(f"matrix {row + 1} has no optimum to compare with: {best.error}")
        for name in names:
            own = measured[name][place]
            ratio = own.utilisation / best.utilisation if best.utilisation else 1.0
            traffic = float(series.totals[row])
            yield Score(row + 1, time, name, traffic, ratio=ratio, failed=failed, **own._asdict())


def _statistics(values: Sequence[float]) -> dict[str, float]:
    mean, high = float(np.mean(values)), float(np.percentile(values, 95))
    return {"mean": mean, "p95": high, "worst": max(values)}


def _note_gaps_in_plans(done: Replay) -> None:
    for name in done._worst_loads:
        scores = done.of(name)
        if errors := [score for score in scores if score.error]:
            log.warning(
                "%s had no new plan for %d matrices, and kept the one before; at matrix %d: %s",
                *(name, len(errors), errors[0].matrix, errors[0].error),
            )
        if most := max(score.unplanned for score in scores):
            log.warning(
                "%s: pairs that were not in its plan took the shortest path, with up to %.2g%% of"
                " the traffic",
                *(name, 100 * most),
            )
