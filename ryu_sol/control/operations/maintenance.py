"""Carries out the operator's drains and demands, and takes over those of an earlier controller."""

from collections.abc import Mapping, Sequence

from ryu_sol.control.journal import LINGER, Journal
from ryu_sol.control.operations.drains import Part
from ryu_sol.control.operations.overrides import Overrides, overrides_in
from ryu_sol.dataplane.rules import Rules, SwitchRules
from ryu_sol.errors import InputError, some
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import Policy


class Maintenance:
    """Holds the `overrides` in force, and tells the operator what becomes of them."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._refused = journal.counter(
            "drains_refused", "Drains that would have cut something off"
        )
        self.overrides = Overrides()
        self._reported: object = None

    def drain(
        self,
        network: Network,
        policies: Sequence[Policy],
        part: Part,
        drain: bool,
        boxes: Sequence[str],
        known: Network,
    ) -> None:
        """Drain a part, or put it back in use.

        A part that is down may be named too: `boxes` are all that the scenario has, and `known`
        has every switch and link that has been seen.
        """
        before = self.overrides.drained
        after = before.changed(known, part, drain, boxes)
        if drain and (harm := after.harm(before, network, policies)):
            self._refused.add()
            raise InputError(f"draining {part} would {harm}")
        self.overrides = self.overrides.changed(after, self.overrides.demands)
        self._journal.say(f"{part} is {'drained' if drain else 'back in use'}")

    def set_demands(self, demands: Mapping[str, float] | None) -> None:
        """Plan for these bit/s by class name; None goes back to the estimate."""
        self.overrides = self.overrides.changed(self.overrides.drained, demands)

    def adopt(self, dpid: int, rules: SwitchRules) -> bool:
        """Use the overrides that a switch holds if they are newer than ours, and say whether so."""
        try:
            found = overrides_in(rules)
        except ValueError as fault:
            notice = f"the drains and demands stored on switch {dpid} are ignored: {fault}"
            self._journal.warn(f"unreadable {dpid}", notice, lasts=LINGER)
            return False
        if found is None or found.generation <= self.overrides.generation:
            return False
        self.overrides = found
        if drained := found.drained.names:
            self._journal.say(f"adopted the drain of {some(drained)} from switch {dpid}")
        return True

    def report(self, network: Network, in_force: Rules, revision: int) -> None:
        """Renew the warnings, once the rules in force (at `revision`) are up to date."""
        overrides, warn = self.overrides, self._journal.warn
        if self._reported == (state := (overrides.generation, revision)):
            return
        self._reported = state
        notice = "no switch has room for the drains and hand-set demands; a restart would lose them"
        warn("unsaved", None if overrides.is_empty or overrides.is_stored(in_force) else notice)
        drained = sorted(overrides.drained.links | overrides.drained.switches)
        notice = f"the drain of {some(drained)} is suspended, since it would now cut hosts off"
        warn("drain", notice if overrides.drained.is_suspended(network) else None)
        used = sorted(overrides.drained.middleboxes & {box.name for box in network.middleboxes})
        notice = f"the drain of {some(used)} is suspended, since no other instance is left"
        warn("drain middleboxes", notice if used else None)
