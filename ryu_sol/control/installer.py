"""Takes switches from the rules that they have to those that they should have, phase by phase."""

from collections import Counter
from typing import Literal

from ryu_sol.control.actions import Action, Disconnect, ReadRules, Send
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.rules import Key, Rules, SwitchRules
from ryu_sol.dataplane.update import Change, Phase, applied, plan_update

_DRAIN = 2.0
"""How long packets may still be on a path that no ingress uses."""
_STALL = 3.0
_SECONDS_PER_CHANGE = 0.005


class Installer:
    """If a switch refuses, stalls or leaves midway, the rules from before are put back."""

    def __init__(self, journal: Journal, patience: float = _STALL) -> None:
        self._journal, self._patience = journal, patience
        self.installed: dict[int, SwitchRules] = {}
        """What each connected switch holds, old paths that are still draining included."""
        self.in_force: dict[int, SwitchRules] = {}
        """What each switch should hold, as of the last update that went through."""
        self.outcome: Literal["pending", "done", "failed"] = "done"
        """What came of the last `install`."""
        self._target: Rules = {}
        self._phases: list[Phase] = []
        self._waiting: dict[int, Send] = {}
        self._deadline = 0.0
        self._unsure: set[int] = set()
        self._reading: dict[int, int] = {}
        self._sends: Counter[int] = Counter()
        self._retired: dict[tuple[int, Key], float] = {}
        self._drifted = False
        self._not_before = 0.0

    @property
    def busy(self) -> bool:
        """Whether `install` must wait."""
        return bool(self._phases or self._waiting or self._unsure)

    @property
    def settled(self) -> bool:
        """Whether the switches hold the rules in force and nothing else of ours."""
        return not (self.busy or self._retired or self._drifted)

    def known(self) -> Rules:
        """Return all rules whose labels and ids are spoken for, also on switches that lost them."""
        return {
            dpid: {**self.in_force.get(dpid, {}), **self.installed.get(dpid, {})}
            for dpid in self.in_force.keys() | self.installed.keys()
        }

    def connected(self, dpid: int, rules: SwitchRules) -> None:
        """Take a switch with what it holds. One that we knew is given back its rules."""
        self.installed[dpid] = rules
        self._drifted |= self.in_force.setdefault(dpid, rules) != rules

    def disconnected(self, dpid: int) -> None:
        """Let a switch go."""
        if self.installed.pop(dpid, None) is None:
            return
        if dpid in self._waiting or any(dpid in phase for phase in self._phases):
            self.refused(dpid, "it disconnected")
        self._unsure.discard(dpid)
        self._reading.pop(dpid, None)

    def install(self, target: Rules) -> int:
        """Begin an update of the switches in `target`; return the number of changes."""
        self.outcome = "pending"
        return self._begin(target)

    def acknowledged(self, dpid: int) -> None:
        """Take a switch's word that a `Send` is done."""
        if send := self._waiting.pop(dpid, None):
            self.installed[dpid] = applied(self.installed[dpid], send.steps)
            self._journal.counts["rule_changes"] += sum(map(len, send.steps))

    def refused(self, dpid: int, cause: str) -> None:
        """Give up the update, and find out what the switch has taken of it."""
        self._waiting.pop(dpid, None)
        self._journal.counts["update_failures"] += 1
        self._journal.warn(
            "update", f"switch {dpid} failed an update, so the old rules stay: {cause}"
        )
        self._unsure.add(dpid)
        self._phases, self._target, self._drifted = [], {}, True
        if self.outcome == "pending":
            self.outcome = "failed"
        else:  # even the old rules are refused; do not hammer the switch
            self._not_before = self._deadline

    def audit(self, dpid: int) -> list[ReadRules]:
        """Return the request that checks a switch's rules, if now is a time for it."""
        if dpid in self._waiting or dpid in self._reading or dpid not in self.installed:
            return []
        self._reading[dpid] = self._sends[dpid]
        return [ReadRules(dpid)]

    def rules_read(self, dpid: int, rules: SwitchRules) -> None:
        """Take the answer to a `ReadRules`; one that crossed an update is out of date."""
        if self._reading.pop(dpid, None) != self._sends[dpid] or (
            self._phases and dpid in self.installed
        ):
            return
        if dpid not in self._unsure and rules != self.installed[dpid]:
            self._journal.say(
                f"the rules of switch {dpid} were changed from outside; restoring them"
            )
            self._drifted = True
        self.installed[dpid] = rules
        self._unsure.discard(dpid)

    def poll(self, now: float) -> list[Action]:
        """Return what to do next."""
        if (self._waiting or self._unsure & self._reading.keys()) and now > self._deadline:
            stalled = list(self._waiting or self._unsure)
            for dpid in stalled:
                self.refused(dpid, "it did not confirm its rules in time")
                self.disconnected(dpid)
            return [Disconnect(dpid) for dpid in stalled]
        if self._waiting:
            return []
        if self._unsure:
            reads: list[Action] = [read for dpid in self._unsure for read in self.audit(dpid)]
            self._deadline = now + 3 * self._patience if reads else self._deadline
            return reads
        if self._drifted and not self._phases and now >= self._not_before:
            self._begin({dpid: self.in_force[dpid] for dpid in self.installed})
        return self._advance(now)

    def _begin(self, target: Rules) -> int:
        update = plan_update(self.installed, target)
        # The empty phase at the end is where the update counts as done.
        self._target, self._phases = target, [update.prepare, update.switch, {}]
        self._drifted &= not self.installed.keys() <= target.keys()
        draining = sum((d, c.entry.key) in self._retired for d, c in _changes(update.clean))
        return update.size - draining

    def _advance(self, now: float) -> list[Action]:
        while self._phases:
            if phase := self._phases.pop(0):
                return self._send(phase, now)
            if not self._phases:
                self._commit(now)
        ripe = {key for key, since in self._retired.items() if now - since >= _DRAIN}
        if not ripe or self._drifted:
            return []
        self._retired = {key: since for key, since in self._retired.items() if key not in ripe}
        kept = {
            dpid: {key: e for key, e in self.installed[dpid].items() if (dpid, key) not in ripe}
            for dpid in {dpid for dpid, _ in ripe} & self.installed.keys()
        }
        return self._send(plan_update(self.installed, kept).clean, now)

    def _commit(self, now: float) -> None:
        self.in_force.update(self._target)
        self._retired = {
            (dpid, key): self._retired.get((dpid, key), now)
            for dpid, rules in self.installed.items()
            for key in rules.keys() - self.in_force[dpid].keys()
        }
        if self.outcome == "pending":
            self.outcome = "done"
            self._journal.warn("update", None)

    def _send(self, phase: Phase, now: float) -> list[Action]:
        self._waiting = {dpid: Send(dpid, steps) for dpid, steps in phase.items()}
        self._sends.update(phase.keys())
        self._deadline = now + self._patience + _SECONDS_PER_CHANGE * len(_changes(phase))
        return list(self._waiting.values())


def _changes(phase: Phase) -> list[tuple[int, Change]]:
    return [(dpid, change) for dpid, steps in phase.items() for step in steps for change in step]
