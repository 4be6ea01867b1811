"""Warning of overload as it is now. A solve's own figure includes headroom, and soon gets old."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ryu_sol.control.demand.saturation import UNRESPONSIVE
from ryu_sol.control.executor import Executor, Job
from ryu_sol.control.journal import Journal
from ryu_sol.control.replan.gain import FULL
from ryu_sol.control.replan.request import carrying
from ryu_sol.errors import some
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network

_ROUNDS = 3
"""Rounds of counters that an overload must last. A shorter one is a burst, or is soon relieved."""


class OverloadWatch:
    """Loads the routes in force with each estimate of demand."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._rounds = 0
        self._job: Job[dict[str, float]] | None = None
        self._by_hand = False

    def review(
        self,
        network: Network,
        plan: Plan,
        volumes: Mapping[str, float],
        by_hand: bool,
        executor: Executor,
    ) -> None:
        """Renew the warning. The volumes are measured, with no headroom, or were set `by_hand`.

        Work that goes to another thread is collected in a later round.
        """
        self._collect()
        if self._job is None:
            # TCP offers a full link a little more than it takes, which is no overload.
            link_limit = FULL if by_hand else UNRESPONSIVE
            work = partial(_overloaded, network, plan, volumes, link_limit)
            self._job, self._by_hand = Job(work, executor), by_hand
            self._collect()

    def _collect(self) -> None:
        job = self._job
        if job is None or not job.done:
            return
        self._job = None
        over = job.result()
        self._rounds = self._rounds + 1 if over else 0
        notice = None
        if self._rounds >= _ROUNDS:
            worst, *others = sorted(over, key=over.__getitem__, reverse=True)
            source = "the demands set by hand give" if self._by_hand else "traffic offers"
            notice = f"overload: {source} {worst} {over[worst]:.0%} of its capacity"
            notice += f"; also over capacity: {some(others)}" if others else ""
        self._journal.warn("overload", notice, recurring=True)


def _overloaded(
    network: Network, plan: Plan, volumes: Mapping[str, float], link_limit: float
) -> dict[str, float]:
    """Return the utilisation of each link and middlebox that these volumes overload."""
    busy = (carrying(r, volume) for r in plan.routes if (volume := volumes.get(r.traffic.name)))
    plan = replace(plan, routes=tuple(busy))
    over: dict[str, float] = {}
    for arc, load in zip(network.arcs, plan.arc_loads(network), strict=True):
        if load > link_limit * arc.capacity:
            name = f"link {arc.link}"
            over[name] = max(over.get(name, 0.0), load / arc.capacity)
    loads = plan.box_loads(network)
    for box in network.middleboxes:
        if box.capacity and loads[box.name] > FULL * box.capacity:
            over[f"middlebox {box.name}"] = loads[box.name] / box.capacity
    return over
