"""How far all demand can grow before some link or middlebox is full."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ryu_sol.analysis.outcome import ROUNDING, Failure
from ryu_sol.analysis.sweep import Impact, carried
from ryu_sol.formats.reading import read_classes, read_topology
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import DEFAULT_SETTINGS, Settings
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass


class Factor(NamedTuple):
    """A factor on all demand that fits. It is infinite where the traffic loads nothing."""

    factor: float
    bound: float | None = None
    """No routing fits more."""
    failure: Failure | None = None
    """The failure that sets it; None where none is worse than the intact network."""


class Growth(NamedTuple):
    """How far demand can grow. Traffic that a failure cuts off is left out under that failure."""

    intact: Factor
    """With the best routing."""
    after: Factor
    """With the best routing after the worst failure."""
    immediate: Factor | None
    """With the plan as it is, on its backups right after the worst failure."""


def growth(
    network: Network | Any,
    classes: Sequence[TrafficClass] | Any,
    impacts: Sequence[Impact] = (),
    *,
    plan: Plan | None = None,
    settings: Settings = DEFAULT_SETTINGS,
) -> Growth:
    """Return the growth that fits intact, and under the failures that `sweep` gave `impacts` for.

    `intact` and `after` speak of the network and the classes' policies, whatever the recipe.
    Given the `plan` that was swept, most failures need no further solve.
    """
    from ryu_sol.solver.capacity.concurrent_flow import ConcurrentFlow, capacities_of  # slow

    def best(flow: ConcurrentFlow, failure: Failure | None, enough: float = 0.0) -> Factor:
        capacities = capacities_of(flow.instance.network)
        found = flow.solve(capacities, settings, settings.deadline(), enough)
        return Factor(_reciprocal(found.utilisation), _reciprocal(found.bound), failure)

    network = read_topology(network)
    classes = read_classes(classes, network)
    whole = ConcurrentFlow(network, classes, plan)
    worst = intact = best(whole, None)
    routes_all = plan is not None and carried(plan) >= whole.carried * (1 - ROUNDING)
    # The likely worst come first, so that the others need only be shown to be no worse.
    for impact in sorted(impacts, key=_replanned_peak, reverse=True):
        failure, after = Failure(impact.part, impact.name), impact.after
        if routes_all and after and not after.lost and after.peak * worst.factor <= 1:
            continue
        flow = ConcurrentFlow(failure.damaged(network), classes, whole.plan)
        found = best(flow, failure, enough=1 / worst.factor)
        bound = min(found.bound or math.inf, worst.bound or math.inf)
        worst = (found if found.factor < worst.factor else worst)._replace(bound=bound)
    return Growth(intact, worst, _on_backups(impacts))


def _on_backups(impacts: Sequence[Impact]) -> Factor | None:
    peaks = {Failure(i.part, i.name): i.immediate.peak for i in impacts if i.immediate}
    worst = max(peaks, key=peaks.__getitem__, default=None)
    return worst and Factor(_reciprocal(peaks[worst]), failure=worst)


def _replanned_peak(impact: Impact) -> float:
    return impact.after.peak if impact.after else math.inf


def _reciprocal(utilisation: float) -> float:
    return 1 / utilisation if utilisation > 0 else math.inf
