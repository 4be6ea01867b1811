"""Scaling demands that have no unit to a utilisation."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ryu_sol.errors import InputError
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import Settings
from ryu_sol.network.arrays import Floats
from ryu_sol.network.series import DemandSeries
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy, policy_shares, traffic_classes, with_default
from ryu_sol.planning import make_plan

log = logging.getLogger(__name__)

_GAP = 1e-3
"""Well inside the 1% to which the scaled demands are then planned."""
_MOST_SOLVES = 200
"""Measured series need a few dozen; one of pure noise could need a solve for every matrix."""
_ROWS_AT_ONCE = 4096
"""Bounds the memory of loading a routing with a long series."""


def factor_for(
    utilisation: float, network: Network, series: DemandSeries, policies: Sequence[Policy] = ()
) -> float:
    """Return the factor at which the best routing of the hardest matrix has this utilisation.

    The routing of one matrix bounds the optimum of every other from above, so only the matrices
    whose bound exceeds the highest optimum so far have to be solved.
    """
    if not utilisation:
        raise InputError("the utilisation must be more than zero")
    settings, highest = Settings(gap=_GAP, best_effort=True, idle_below=0), 0.0
    bounds, at = np.full(len(series), np.inf), int(series.totals.argmax())
    for _ in range(_MOST_SOLVES):
        demands = dict(zip(series.pairs, series.volumes[at].tolist(), strict=True))
        plan = make_plan("te", network, traffic_classes(demands, policies), settings=settings)
        highest = max(highest, plan.utilisation(network))
        bounds = np.minimum(bounds, _utilisations(plan, network, series, policies))
        if bounds[at := int(bounds.argmax())] <= highest * (1 + _GAP):
            break
    else:
        excess = 100 * (bounds[at] / highest - 1)
        log.warning("scaled by the hardest matrix found; another may be %.1f%% harder", excess)
    if not highest:
        raise InputError("the demands put no load on any link")
    return utilisation / highest


def _utilisations(
    plan: Plan, network: Network, series: DemandSeries, policies: Sequence[Policy]
) -> Floats:
    """Return the highest link utilisation under each matrix, on a plan's paths and fractions."""
    parts = policy_shares(with_default(policies))
    entries = []
    for place, (_, shares) in enumerate(plan.routes):
        policy, pair = divmod(place, len(series.pairs))
        entries += [
            (parts[policy] * fraction * factor / network.arcs[arc].capacity, pair, arc)
            for path, fraction in shares
            for arc, factor in path.arc_factors(network)
        ]
    values, pairs, arcs = np.array(entries).reshape(-1, 3).T
    shape = len(series.pairs), len(network.arcs)
    usage = sparse.csr_array((values, (pairs.astype(int), arcs.astype(int))), shape)
    blocks = (
        series.volumes[at : at + _ROWS_AT_ONCE] for at in range(0, len(series), _ROWS_AT_ONCE)
    )
    return np.concatenate([(block @ usage).max(axis=1, initial=0) for block in blocks])
