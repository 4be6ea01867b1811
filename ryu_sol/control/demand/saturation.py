"""Demand that the counters cannot show, because TCP offers only as much as it gets."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ryu_sol.model.plan import WHOLE, Route
from ryu_sol.network.topology import Network

_FULL = 0.92
"""The utilisation of a link that TCP fills: it backs off, and counters leave out some framing."""
HEADROOM = 1.5
"""A limited class is planned at this times its rate: enough to be given another path."""
_RELIEVED_HEADROOM = 1.1
"""Just enough that a class is not planned back onto a link that it would fill."""
_RELIEVED_AFTER = 3
"""Estimates in a row in which a class fills nothing, before it counts as having all it wants."""
_RATE_KEPT = 0.8
"""A class that falls below this part of its limited rate has less to send, so gets no headroom."""
_METER_TOLERANCE = 0.15
"""How near TCP comes to a meter's rate, either way: the meter drops bursts and has no queue."""
UNRESPONSIVE = 1.1
"""Traffic that offers a link this times its capacity does not back off, so none of it is hidden."""


class Saturation:
    """Finds the classes that a full link or meter limits, and gives them headroom in the plan.

    A class keeps some headroom for as long as it keeps its rate. Otherwise the plan that relieves
    it would be undone at once.
    """

    def __init__(self) -> None:
        self._rates: dict[str, float] = {}
        self._rounds_free: dict[str, int] = {}
        self.limited: set[str] = set()
        """The classes that fill a link or a meter in the latest estimate."""

    @property
    def lately_limited(self) -> list[str]:
        """The classes that get the whole `HEADROOM`."""
        return [name for name, free in self._rounds_free.items() if free < _RELIEVED_AFTER]

    def with_headroom(self, measured: Mapping[str, float]) -> dict[str, float]:
        """Return the volumes to plan for."""
        demand = dict(measured)
        for name, rate in self._rates.items():
            relieved = self._rounds_free[name] >= _RELIEVED_AFTER
            wanted = rate * (_RELIEVED_HEADROOM if relieved else HEADROOM)
            demand[name] = max(demand.get(name, 0.0), wanted)
        return demand

    def update(
        self,
        network: Network,
        routes: Sequence[Route],
        measured: Mapping[str, float],
        loads: Mapping[int, float],
    ) -> None:
        """Record a new estimate, with the bit/s on each arc by its index."""
        self.limited = limited = _limited(network, routes, measured, loads)
        rates = {n: r for n, r in self._rates.items() if measured.get(n, 0.0) > _RATE_KEPT * r}
        self._rates = rates | {name: max(measured[name], rates.get(name, 0.0)) for name in limited}
        free = self._rounds_free
        self._rounds_free = {name: 0 if name in limited else free[name] + 1 for name in self._rates}


def _limited(
    network: Network,
    routes: Sequence[Route],
    measured: Mapping[str, float],
    loads: Mapping[int, float],
) -> set[str]:
    full = {i for i, load in loads.items() if load > _FULL * network.arcs[i].capacity}
    offered: dict[int, float] = defaultdict(float)
    crossing, limited = [], set()
    for traffic, shares in routes:
        if not (rate := measured[traffic.name]):
            continue
        admitted = sum(share.fraction for share in shares)
        meter = traffic.volume * admitted
        if 0 < admitted < WHOLE and abs(rate - meter) < _METER_TOLERANCE * meter:
            limited.add(traffic.name)
        for path, fraction in shares if full else ():
            for arc in full.intersection(arc for arc, _ in path.arc_factors(network)):
                offered[arc] += rate * fraction / admitted
                crossing.append((traffic.name, arc, admitted < WHOLE))
    rationed = {arc for _, arc, is_metered in crossing if is_metered}
    for name, arc, is_metered in crossing:
        # A link that the plan fills on purpose holds back only what the plan has metered.
        hides = is_metered or arc not in rationed
        if hides and offered[arc] < UNRESPONSIVE * network.arcs[arc].capacity:
            limited.add(name)
    return limited
