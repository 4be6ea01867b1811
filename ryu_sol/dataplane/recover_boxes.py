"""Which middleboxes know a stateful class's connections, when its installed path is broken."""

from collections.abc import Collection
from functools import cached_property

from ryu_sol.dataplane.installed import Installed, internal_ports
from ryu_sol.dataplane.pipeline import Side, class_tag, return_tag
from ryu_sol.dataplane.policies import has_own_replies
from ryu_sol.dataplane.wiring import Exit
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Host, Middlebox
from ryu_sol.network.traffic import Policy


class FormerBoxes:
    """Reads them from the rules of both directions, which cross the same boxes."""

    def __init__(self, installed: Installed) -> None:
        self._wiring = wiring = installed.wiring
        rules = {wiring.dpids[switch]: own for switch, own in installed.rules.items()}
        self._installed = _PastBreaks(rules, wiring)

    def of(self, src: str, dst: str, policy: Policy, host: Host, end: Side) -> set[str]:
        """Return the boxes of a class's packets that have `host` at one end.

        They are those that packets or replies still reach. For any other service, they are those
        whose switches still have entries for what they return of both.
        """
        dpids, boxes = self._wiring.dpids, self._wiring.network.middleboxes
        tags = class_tag(policy, dpids[dst]), class_tag(policy, dpids[src], has_own_replies(policy))
        there = self._installed.paths(src, tags[0], host, end)
        back = self._installed.paths(dst, tags[1], host, "dst" if end == "src" else "src")
        reached = {name for path in (*there, *back) if path for name in path.middleboxes}
        served = {service for box in boxes if box.name in reached for service in box.services}
        others = (box for box in boxes if served.isdisjoint(box.services))
        return reached | {box.name for box in others if self._returns(box, tags)}

    def _returns(self, box: Middlebox, tags: Collection[int]) -> bool:
        returned = (return_tag(tag, box.ports[0], 0) for tag in tags)
        return all(self._installed.counter(box.switch, tag) for tag in returned)


class _PastBreaks(Installed):
    """Follows a broken path as far as the rules show where it led. A lost link has no name."""

    def _broken_off(self, so_far: Path) -> Path:
        return so_far

    def _exit(self, switch: str, port: int) -> Exit | None:
        return super()._exit(switch, port) or self._lost_link(switch, port)

    def _lost_link(self, switch: str, port: int) -> Exit | None:
        """Return where a port led, if just one other port has lost its link too."""
        ends = self._unlinked_ports
        if len(ends) != 2 or (switch, port) not in ends:
            return None
        return Exit(port, "", False, *(ends - {(switch, port)}).pop())

    @cached_property
    def _unlinked_ports(self) -> set[tuple[str, int]]:
        taking = {(at, port) for at, own in self.rules.items() for port in internal_ports(own)}
        exits = (out for own in self.wiring.exits.values() for out in own.values())
        return taking - {(out.arrives_at, out.arrives_on) for out in exits}
