"""Takes switches from the rules that they have to those that they should have, phase by phase."""

from collections import Counter
from collections.abc import Collection
from typing import Literal

from ryu_sol.control.actions import Action, Disconnect, ReadRules, Send
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.rules import Key, Rules, SwitchRules
from ryu_sol.dataplane.update import Mod, Phase, Update, applied, plan_update

_NONE: Rules = {}
_NO_UPDATE = Update({}, {}, {})
_DRAIN = 2.0
"""How long packets may still be on a path that no ingress uses."""
_STALL = 3.0
_SECONDS_PER_CHANGE = 0.005
_SUSPICION = 6
"""How much sooner a switch that has just lost all its links is given up on."""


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
        self.revision = 0
        """Changes whenever `in_force` does."""
        self.observing = False
        """Whether to take the rules that are found on switches as right."""
        self.suspects: Collection[int] = ()
        """Switches that are probably dead, though their connections have not closed."""
        self._target: Rules = {}
        self._phases: list[Phase] = []
        self._waiting: dict[int, Send] = {}
        self._polled = self._waited = self._allowed = 0.0
        self._unsure: set[int] = set()
        self._reading: dict[int, int] = {}
        self._sends: Counter[int] = Counter()
        self._retired: dict[tuple[int, Key], float] = {}
        self._unused: list[tuple[int, Key]] = []
        self._drained_at = 0.0
        self._drifted = self._restoring = False
        self._not_before = 0.0

    @property
    def busy(self) -> bool:
        """Whether `install` must wait."""
        return bool(self._phases or self._waiting or self._unsure)

    @property
    def draining(self) -> bool:
        """Whether old rules are still to be removed."""
        return bool(self._retired)

    @property
    def settled(self) -> bool:
        """Whether the switches hold the rules in force and nothing else of ours."""
        return not (self.busy or self._retired or self._drifted)

    def connected(self, dpid: int, rules: SwitchRules) -> None:
        """Take a switch with what it holds. One that we knew is given back its rules."""
        self.installed[dpid] = rules
        if self.observing or dpid not in self.in_force:
            self.in_force[dpid] = rules
        self._drifted |= self.in_force[dpid] != rules
        self.revision += 1

    def disconnected(self, dpid: int) -> None:
        """Let a switch go."""
        if self.installed.pop(dpid, None) is None:
            return
        if dpid in self._waiting or any(dpid in phase for phase in self._phases):
            self._abandon(dpid, "it disconnected")
        self._unsure.discard(dpid)
        self._reading.pop(dpid, None)

    def forget(self, dpid: int) -> None:
        """Stop keeping the rules of a switch that has left."""
        self.in_force.pop(dpid, None)

    def install(self, target: Rules, basis: Rules = _NONE, update: Update = _NO_UPDATE) -> int:
        """Begin an update of the switches in `target`; return the number of changes.

        An `update` that was worked out from `basis` is used for the switches that still hold that.
        """
        self.outcome, self._restoring = "pending", False
        changed = {d: own for d, own in target.items() if basis.get(d) is not self.installed[d]}
        phases = (
            {d: steps for d, steps in known.items() if d in target and d not in changed} | dict(new)
            for known, new in zip(update, plan_update(self.installed, changed), strict=True)
        )
        return self._begin(target, Update(*phases))

    def acknowledged(self, dpid: int) -> None:
        """Take a switch's word that a `Send` is done."""
        if send := self._waiting.pop(dpid, None):
            self.installed[dpid] = applied(self.installed[dpid], send.steps)
            self._journal.counts["rule_changes"] += sum(map(len, send.steps))

    def refused(self, dpid: int, cause: str) -> None:
        """Give up the update, and find out what the switch has taken of it."""
        if dpid in self._waiting:
            if self._restoring:  # even the old rules are refused; do not hammer the switch
                self._not_before = self._polled + self._patience
            self._abandon(dpid, cause)
            self._unsure.add(dpid)

    def audit(self, dpid: int) -> list[ReadRules]:
        """Return the request that checks a switch's rules, if now is a time for it."""
        if dpid in self._waiting or dpid in self._reading or dpid not in self.installed:
            return []
        self._reading[dpid] = self._sends[dpid]
        return [ReadRules(dpid)]

    def rules_read(self, dpid: int, rules: SwitchRules) -> None:
        """Take the answer to a `ReadRules`; one that crossed an update is out of date."""
        if self._reading.pop(dpid, None) != self._sends[dpid] or self._phases:
            return
        if rules != self.installed[dpid]:
            if dpid not in self._unsure and not self.observing:
                self._journal.say(f"switch {dpid}'s rules were changed from outside; restoring")
            self.connected(dpid, rules)
        self._unsure.discard(dpid)

    def poll(self, now: float) -> list[Action]:
        """Return what to do next."""
        # Time for which the controller itself was held up is not the switches' fault.
        self._waited += min(now - self._polled, self._patience / 10)
        self._polled = now
        if stalled := self._stalled():
            for dpid in stalled:
                self._abandon(dpid, "it did not confirm its rules in time")
                self.disconnected(dpid)
            return [Disconnect(dpid) for dpid in stalled]
        if self._waiting:
            return []
        if self._unsure:
            reads: list[Action] = [read for dpid in self._unsure for read in self.audit(dpid)]
            if reads:
                self._waited, self._allowed = 0.0, 3 * self._patience
            return reads
        if self._drifted and not self._phases and now >= self._not_before:
            target = {dpid: self.in_force[dpid] for dpid in self.installed}
            self._begin(target, plan_update(self.installed, target))
            self._restoring = True
        return self._advance(now)

    def _stalled(self) -> list[int]:
        silent = list(self._waiting or self._unsure & self._reading.keys())
        if not silent or self._waited < self._patience / _SUSPICION:
            return []
        suspected = all(dpid in self.suspects for dpid in silent)
        return silent if suspected or self._waited > self._allowed else []

    def _abandon(self, dpid: int, cause: str) -> None:
        self._waiting.pop(dpid, None)
        self._journal.counts["update_failures"] += 1
        notice = f"switch {dpid} failed an update, so the old rules stay: {cause}"
        self._journal.warn("update", notice)
        self._phases, self._target, self._drifted = [], {}, True
        if self.outcome == "pending":
            self.outcome = "failed"

    def _begin(self, target: Rules, update: Update) -> int:
        # The empty phase at the end is where the update counts as done.
        self._target, self._phases = target, [update.prepare, update.switch, {}]
        self._drifted &= not self.installed.keys() <= target.keys()
        self._unused = [(dpid, change.entry.key) for dpid, change in _changes(update.clean)]
        return update.size - sum(key in self._retired for key in self._unused)

    def _advance(self, now: float) -> list[Action]:
        while self._phases:
            if phase := self._phases.pop(0):
                return self._send(phase)
            if not self._phases:
                self._commit(now)
        if not self._retired or now < self._drained_at or self._drifted:
            return []
        ripe = {key for key, drained in self._retired.items() if now >= drained}
        self._retire({key: drained for key, drained in self._retired.items() if key not in ripe})
        kept = {
            dpid: {key: e for key, e in self.installed[dpid].items() if (dpid, key) not in ripe}
            for dpid in {dpid for dpid, _ in ripe} & self.installed.keys()
        }
        return self._send(plan_update(self.installed, kept).clean)

    def _commit(self, now: float) -> None:
        self.in_force.update(self._target)
        self.revision += 1
        unused = [*self._unused, *(key for key in self._retired if key[0] not in self._target)]
        self._retire({key: self._retired.get(key, now + _DRAIN) for key in unused})
        if self.outcome == "pending":
            self.outcome = "done"
            self._journal.warn("update", None)

    def _retire(self, drained_at: dict[tuple[int, Key], float]) -> None:
        self._retired, self._drained_at = drained_at, min(drained_at.values(), default=0.0)

    def _send(self, phase: Phase) -> list[Action]:
        self._waiting = {dpid: Send(dpid, steps) for dpid, steps in phase.items()}
        self._sends.update(phase.keys())
        self._waited = 0.0
        self._allowed = self._patience + _SECONDS_PER_CHANGE * len(_changes(phase))
        return list(self._waiting.values())


def _changes(phase: Phase) -> list[tuple[int, Mod]]:
    return [(dpid, change) for dpid, steps in phase.items() for step in steps for change in step]
