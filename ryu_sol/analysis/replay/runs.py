"""One scheme over some consecutive matrices: the piece of a replay that a process takes on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ryu_sol.analysis.failures import remaining
from ryu_sol.analysis.outcome import ROUNDING, Failure
from ryu_sol.analysis.replay.outages import damaged
from ryu_sol.analysis.replay.routings import HopByHop, OnPaths, congested
from ryu_sol.analysis.replay.schemes import Scheme
from ryu_sol.errors import NoPlanError
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.network.forecast import next_matrices
from ryu_sol.network.series import Pair
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Demands, Policy, TrafficClass, traffic_classes
from ryu_sol.planning import make_plan

OPTIMUM_GAP = 1e-3
"""The optimum is what every ratio divides by, so it is proven closer than a plan usually is."""
_NO_PLAN = Plan((), 0.0)


class Known(NamedTuple):
    """What a planner knows: some rows of the series, oldest first, and what was down then."""

    rows: tuple[int, ...]
    down: frozenset[Failure]


class Step(NamedTuple):
    """A row of the series, what is down during it, and what its plan was made from."""

    row: int
    down: frozenset[Failure]
    known: Known


class Run(NamedTuple):
    """The steps to measure, and the volumes of every row that they need."""

    scheme: Scheme
    steps: Sequence[Step]
    volumes: Mapping[int, Floats]
    lead_in: Step | None
    """The step before the first, which gives the routing that traffic moves from."""


class Measured(NamedTuple):
    """How a routing carried one matrix."""

    utilisation: float
    loss: float
    stretch: float
    moved: float
    unplanned: float
    busiest_link: str | None
    error: str


class RunResult(NamedTuple):
    """A run's measurements, and the loads of its most utilised step by link and source node."""

    measured: list[Measured]
    worst_loads: dict[tuple[str, str], float]


@dataclass(frozen=True)
class Runner:
    """What all runs of a replay share."""

    network: Network
    pairs: Sequence[Pair]
    policies: Sequence[Policy]
    settings: Settings

    def __call__(self, run: Run) -> RunResult:
        """Return the measurements of a run's steps."""
        result, highest = RunResult([], {}), -1.0
        for step, (state, routing, moved, error) in self._routings(run):
            measured, loads = state.measured(routing, run.volumes[step.row], moved, error)
            result.measured.append(measured)
            if measured.utilisation > highest:
                highest, arcs = measured.utilisation, routing.network.arcs
                by_arc = {
                    (a.link, a.src): load for a, load in zip(arcs, loads.tolist(), strict=True)
                }
                result = result._replace(worst_loads=by_arc)
        return result

    def _routings(
        self, run: Run
    ) -> Iterator[tuple[Step, tuple["_State", OnPaths | HopByHop, Floats | None, str]]]:
        scheme, plan, error = run.scheme, run.scheme.plan or _NO_PLAN, ""
        routing: OnPaths | HopByHop | None = None
        last: Step | None = None
        for step in [run.lead_in, *run.steps] if run.lead_in else run.steps:
            new_network = last is None or step.down != last.down
            new_plan = bool(step.known.rows) and (last is None or step.known != last.known)
            if new_network:
                state = _State(damaged(self.network, step.down), self.pairs, self.policies)
            if new_plan:
                try:
                    plan, error = self._plan(run, step.known, plan), ""
                except NoPlanError as fault:
                    error = str(fault)
            moved = None
            if new_network or new_plan:
                routing, moved = state.routing(scheme, plan, routing)
            assert routing
            if step is not run.lead_in:
                yield step, (state, routing, moved, error)
            last = step

    def _plan(self, run: Run, known: Known, previous: Plan) -> Plan:
        network, scheme = damaged(self.network, known.down), run.scheme
        past = [self._demands(run.volumes[row], network) for row in known.rows]
        # A ratio must not depend on the unit of the demands, so no load counts as idle.
        settings = replace(self.settings, best_effort=True, idle_below=0, progress=None)
        if scheme.kind == "optimal":
            gap = min(settings.gap, OPTIMUM_GAP)
            settings = replace(settings, gap=gap, max_change=None, time_limit=None)
        matrices = next_matrices(past) if scheme.kind == "history" and any(past) else None
        return make_plan(
            scheme.recipe,
            network,
            traffic_classes(matrices.mean() if matrices else past[-1], self.policies),
            options=scheme.options,
            settings=settings,
            previous=None if previous is _NO_PLAN else previous,
            matrices=matrices,
        )

    def _demands(self, volumes: Floats, network: Network) -> Demands:
        up, rates = network.node_index, zip(self.pairs, volumes.tolist(), strict=True)
        return {pair: rate for pair, rate in rates if rate and pair[0] in up and pair[1] in up}


class _State:
    """The network while some parts are down, and the classes that still have both their ends."""

    def __init__(self, network: Network, pairs: Sequence[Pair], policies: Sequence[Policy]) -> None:
        self._network = network
        every = traffic_classes(dict.fromkeys(pairs, 1.0), policies)
        self._classes: list[TrafficClass] = remaining(every, network)
        column = {pair: place for place, pair in enumerate(pairs)}
        self._columns = np.array([column[c.src, c.dst] for c in self._classes], int)
        self._shares = np.array([traffic.volume for traffic in self._classes], float)
        self._fewest_hops = HopByHop.fewest_hops(network, self._classes)
        self._capacities = np.array([arc.capacity for arc in network.arcs], float)

    def routing(
        self, scheme: Scheme, plan: Plan, earlier: OnPaths | HopByHop | None
    ) -> tuple[OnPaths | HopByHop, Floats | None]:
        """Return a scheme's routing, and the part of each class that it moves."""
        if scheme.kind in ("ecmp", "shortest"):
            by_hop = HopByHop(self._network, self._classes, ecmp=scheme.kind == "ecmp")
            return by_hop, by_hop.moved_from(earlier) if isinstance(earlier, HopByHop) else None
        on_paths = OnPaths(plan, self._network, self._classes)
        return on_paths, on_paths.moved_from(earlier) if isinstance(earlier, OnPaths) else None

    def measured(
        self, routing: OnPaths | HopByHop, row: Floats, moved: Floats | None, error: str
    ) -> tuple[Measured, Floats]:
        """Return how a routing carries a row of the series, and the load offered to each arc."""
        volumes, total = row[self._columns] * self._shares, float(row.sum())
        loads, routed = routing.flow(volumes, np.ones(len(self._capacities)))
        utilisations = loads / self._capacities
        peak = float(utilisations.max(initial=0))
        delivered = congested(routing, volumes, loads).delivered if peak > 1 else routed
        loss, least = 1 - float(delivered.sum()) / total, float(routed @ self._fewest_hops)
        unplanned = volumes[routing.unplanned].sum() if isinstance(routing, OnPaths) else 0.0
        shifted = 0.0 if moved is None else float(volumes @ moved) / total
        return Measured(
            utilisation=peak,
            loss=loss if loss > ROUNDING else 0.0,
            stretch=float(loads.sum()) / least if least else 1.0,
            moved=shifted if shifted > ROUNDING else 0.0,
            unplanned=float(unplanned) / total,
            busiest_link=self._network.arcs[int(utilisations.argmax())].link if peak else None,
            error=error,
        ), loads
