"""Which stateful classes must keep their middleboxes, since those hold their connections' state."""

from collections.abc import Sequence
from typing import NamedTuple

from ryu_sol.control.actions import Solve
from ryu_sol.control.demand.estimator import noise_in
from ryu_sol.control.journal import Journal
from ryu_sol.control.replan.symmetry import is_shared_alike, with_opposites
from ryu_sol.dataplane.policies import is_pinned
from ryu_sol.errors import some
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass

_BY_HAND = "asked for", "demands set"
"""After these causes the operator wants the best plan, whatever it moves."""


class Affinity(NamedTuple):
    """What earlier solves have placed.

    A class keeps its boxes once it has had any traffic. It is placed anew when it first has enough
    to plan for, and a service is shared out anew when it gains an instance.
    """

    used: frozenset[str] = frozenset()
    loaded: frozenset[str] = frozenset()
    boxes: frozenset[tuple[str, float | None]] = frozenset()
    """The name and capacity of each box that the last solve could use."""
    is_adopted: bool = False
    """Whether an earlier controller placed the classes, and nothing is known of their past."""

    def holds(self, traffic: TrafficClass) -> bool:
        """Return whether a class may have connections, even if it is idle now."""
        return traffic.name in self.used or (self.is_adopted and is_pinned(traffic.policy))

    def applied(self, solve: Solve) -> Solve:
        """Return a solve that says which classes are to keep their boxes, and for what services."""
        classes, network = _stateful(solve.classes), solve.network
        if not classes or (solve.previous and _turns_parts_off(solve.previous)):
            return solve
        if self.is_adopted:
            return solve._replace(staying=frozenset(traffic.name for traffic in classes))
        newly_loaded = _loaded(classes, network) - self.loaded
        new_boxes = (b for b in network.middleboxes if (b.name, b.capacity) not in self.boxes)
        return solve._replace(
            staying=(self.used | _used(classes)) - newly_loaded,
            rebalanced=frozenset(service for box in new_boxes for service in box.services),
        )

    def after(self, solve: Solve) -> "Affinity":
        """Return what is placed once a solve has given a plan."""
        classes = _stateful(solve.classes)
        return Affinity(
            self.used | _used(classes) | solve.staying,
            self.loaded | _loaded(classes, solve.network),
            frozenset((box.name, box.capacity) for box in solve.network.middleboxes),
        )


class Placement:
    """Keeps the affinity from one solve to the next, and tells of the classes that plans move."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._affinity = journal, Affinity()
        self._moves = journal.counter(
            "stateful_moves", "Stateful classes that a plan moved to other middleboxes"
        )

    def adopt(self) -> None:
        """Take the routes in force for those of an earlier controller."""
        self._affinity = self._affinity._replace(is_adopted=True)

    def affinity(self, cause: str) -> Affinity | None:
        """Return what a solve with this cause must allow for."""
        return None if cause in _BY_HAND else self._affinity

    def solved(self, solve: Solve, plan: Plan, is_relief: bool) -> frozenset[str]:
        """Take the plan that a solve puts in force; return the classes whose hosts may move."""
        self._affinity = self._affinity.after(solve)
        changed = _reshared(solve.previous, plan) if solve.previous else []
        if moved := [traffic.name for traffic in changed if traffic.volume]:
            self._moves.add(len(moved))
            why = ", to relieve a busy link or box" if is_relief else ""
            self._journal.say(
                f"moving {some(moved)} to other middleboxes{why}; connections may break"
            )
        free = {traffic.name for traffic in _stateful(solve.classes)} - solve.staying
        return frozenset(free.union(traffic.name for traffic in changed))


def _reshared(old: Plan, new: Plan) -> list[TrafficClass]:
    """Return the stateful classes that the new plan shares out otherwise among the boxes."""
    before = {route.traffic.name: route for route in old.routes if is_pinned(route.traffic.policy)}
    return [
        route.traffic
        for route in (new.routes if before else ())
        if (was := before.get(route.traffic.name)) and was.shares and route.shares
        if not is_shared_alike(was, route)
    ]


def _stateful(classes: Sequence[TrafficClass]) -> list[TrafficClass]:
    return [traffic for traffic in classes if is_pinned(traffic.policy)]


def _used(classes: Sequence[TrafficClass]) -> frozenset[str]:
    """Return the classes with traffic, and those whose boxes the opposite direction shares."""
    return with_opposites([traffic for traffic in classes if traffic.volume], classes)


def _loaded(classes: Sequence[TrafficClass], network: Network) -> frozenset[str]:
    noise = noise_in(network)
    return frozenset(traffic.name for traffic in classes if traffic.volume > noise)


def _turns_parts_off(plan: Plan) -> bool:
    """Moving classes together is the very job of such an application."""
    return bool(plan.disabled_nodes or plan.disabled_links or plan.allocations)
