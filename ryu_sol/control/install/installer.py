"""The state machine that takes switches from the rules they hold to the rules they should hold.

    IDLE → QUEUED → PREPARE → SWITCH → IDLE    an update, which is committed when SWITCH ends
    IDLE → CLEAN → IDLE                        later, once the old paths have drained
    any → ABORT → IDLE                         a switch refused, stalled or left

A phase ends when every switch has confirmed its part. After ABORT, or whenever a switch is found to
hold something else, a rollback to the last committed rules runs as an update of its own.
"""

from collections import Counter
from collections.abc import Collection
from enum import Enum, auto
from typing import Literal, NamedTuple

from ryu_sol.control.actions import Action, Disconnect, ReadRules, Send
from ryu_sol.control.install.timers import CachedDrops, RestingLabels, RetiredRules, Watchdog
from ryu_sol.control.journal import Journal
from ryu_sol.dataplane.differences import Draining
from ryu_sol.dataplane.pipeline import Table
from ryu_sol.dataplane.rules import TAGGED, FlowEntry, Rules, SwitchRules, keyed
from ryu_sol.dataplane.update import Phase, Steps, Update, applied, plan_update

DEFAULT_PATIENCE = 3.0
"""Seconds for a switch to confirm a small update: many round trips, even on a busy machine."""
_FLAT_MODS = 2000
"""Allowed for on a single-table switch, where one of our mods may stand for most of its table."""
_NO_RULES: Rules = {}
_NO_UPDATE = Update({}, {}, {})


class State(Enum):
    """The phase that the installer is in."""

    IDLE = auto()
    QUEUED = auto()
    """An update has been accepted, and nothing of it is sent yet."""
    PREPARE = auto()
    """The switches are adding entries that no packet reaches yet."""
    SWITCH = auto()
    """The ingress switches are turning packets onto the new paths."""
    CLEAN = auto()
    """The switches are deleting the entries of old paths."""
    ABORT = auto()
    """Waiting for the last answers to a failed update, and reading what it left behind."""


class _Transaction(NamedTuple):
    target: Rules
    update: Update
    is_rollback: bool = False


class Installer:
    """Runs one update at a time, on all switches or on none."""

    def __init__(self, journal: Journal, patience: float = DEFAULT_PATIENCE) -> None:
        self._journal, self._watchdog = journal, Watchdog(patience)
        self._confirmed = journal.counter("rule_changes", "Rule changes that switches confirmed")
        self._failures = journal.counter(
            "update_failures", "Updates that a switch refused, stalled on or left"
        )
        self._tampered = journal.counter(
            "rules_restored", "Times that a switch's rules were found changed from outside"
        )
        self.state = State.IDLE
        self.installed: dict[int, SwitchRules] = {}
        """What each connected switch holds, old paths that are still draining included.

        An update shows here once it has been committed or aborted.
        """
        self.in_force: dict[int, SwitchRules] = {}
        """What each switch should hold, as of the last committed update."""
        self.outcome: Literal["pending", "done", "failed"] = "done"
        """What came of the last `install`."""
        self.revision = 0
        """Changes whenever `in_force` does."""
        self.observing = False
        """Whether to take the rules that are found on switches as right."""
        self.suspects: Collection[int] = ()
        """Switches that are probably dead, though their connections have not closed."""
        self._hung_up_on: set[int] = set()
        """Since the last update that succeeded. One that is here again was slow, and not dead."""
        self.flattened: set[int] = set()
        """The switches that have a single table."""
        self.defers_clean = False
        """Whether old paths must stay for now, since an update is being worked out from them."""
        self.resting = RestingLabels()
        self._cached_drops = CachedDrops()
        self._switch_at: float | None = None
        """When the switch phase may begin; known once the prepare phase has been confirmed."""
        self._transaction = _Transaction({}, _NO_UPDATE)
        self._retired = RetiredRules()
        self._unconfirmed: dict[int, Send] = {}
        self._taken: dict[int, Steps] = {}
        """What each switch has confirmed of the update under way."""
        self._rejoined: set[int] = set()
        """Switches that have connected since that update was queued, and so are not part of it."""
        self._unknown: set[int] = set()
        """Switches that refused part of a `Send`, and so must be read."""
        self._sends: Counter[int] = Counter()
        self._reading: dict[int, int] = {}
        """For each switch being read, how many `Send`s it had had when it was asked."""
        self._needs_rollback = False
        self._rollback_at = 0.0

    @property
    def busy(self) -> bool:
        """Whether `install` must wait."""
        return self._in_update or bool(self._unconfirmed or self._unknown)

    @property
    def draining(self) -> bool:
        """Whether old rules are still to be removed."""
        return bool(self._retired)

    @property
    def settled(self) -> bool:
        """Whether the switches hold the rules in force and nothing else of ours."""
        return not (self.busy or self._retired or self._needs_rollback)

    def connected(self, dpid: int, rules: SwitchRules) -> None:
        """Record what a switch holds. One that we knew before is given back its rules."""
        self.installed[dpid] = rules
        self._rejoined.add(dpid)
        self._retired.forget(dpid)  # the rollback finds what is still there
        if self.observing or dpid not in self.in_force:
            self.in_force[dpid] = rules
        self._needs_rollback |= self.in_force[dpid] != rules
        self.revision += 1

    def disconnected(self, dpid: int) -> None:
        """Stop waiting for a switch, and abort an update that still needs it."""
        if self.installed.pop(dpid, None) is None:
            return
        self._taken.pop(dpid, None)
        self._retired.forget(dpid)
        update = self._transaction.update
        unsent = {State.QUEUED: (update.prepare, update.switch), State.PREPARE: (update.switch,)}
        if any(dpid in phase for phase in (self._unconfirmed, *unsent.get(self.state, ()))):
            self._abort(dpid, "it disconnected")
        self._unknown.discard(dpid)
        self._reading.pop(dpid, None)

    def forget(self, dpid: int) -> None:
        """Stop keeping the rules of a switch that has left for good."""
        self.in_force.pop(dpid, None)

    def install(self, target: Rules, basis: Rules = _NO_RULES, update: Update = _NO_UPDATE) -> int:
        """Queue an update of the switches in `target`, and return its number of mods.

        `update` may give the way from `basis` to `target`, worked out ahead in another thread. It
        is used for the switches that still hold `basis`.
        """
        self.outcome = "pending"
        changed = {d: own for d, own in target.items() if basis.get(d) is not self.installed[d]}
        phases = (
            {d: steps for d, steps in known.items() if d in target and d not in changed} | dict(new)
            for known, new in zip(update, plan_update(self.installed, changed), strict=True)
        )
        whole = Update(*phases)
        self._queue(_Transaction(target, whole))
        return whole.size - self._retired.count_in(whole.clean)

    def acknowledged(self, dpid: int) -> None:
        """Record that a switch has carried out its `Send`."""
        if not (send := self._unconfirmed.pop(dpid, None)):
            return
        held, mods = self.installed[dpid], sum(map(len, send.steps))
        self._confirmed.add(mods)
        if self._in_update:
            self._taken[dpid] = [*self._taken.get(dpid, ()), *send.steps]
            return
        # Also after an abort: another switch may have failed the clean phase.
        self.resting.add(dpid, _deleted_labels(send.steps), self._watchdog.now)
        self._cached_drops.note(dpid, send.steps, self._watchdog.now)
        is_clean = self.state is State.CLEAN and len(held) - mods == len(self.in_force[dpid])
        self.installed[dpid] = self.in_force[dpid] if is_clean else applied(held, send.steps)

    def refused(self, dpid: int, cause: str, at_fault: bool = False) -> None:
        """Abort the update, and find out how much of it the switch has applied.

        A switch that is `at_fault` for refusing even its old rules is left with what it has.
        """
        if dpid in self._unconfirmed:
            self._abort(dpid, cause)
            self._unknown.add(dpid)
            if self._transaction.is_rollback:  # even the old rules are refused; do not hammer it
                self._rollback_at = self._watchdog.now + self._watchdog.patience
                if at_fault:
                    self.in_force[dpid] = self.installed[dpid]

    def audit(self, dpid: int) -> list[ReadRules]:
        """Return the action that reads a switch's rules, unless it is busy with another."""
        if dpid in self._unconfirmed or dpid in self._reading or dpid not in self.installed:
            return []
        self._reading[dpid] = self._sends[dpid]
        return [ReadRules(dpid)]

    def rules_read(self, dpid: int, rules: SwitchRules) -> None:
        """Record the answer to a `ReadRules`, unless an update has made it out of date."""
        if self._reading.pop(dpid, None) != self._sends[dpid] or self._in_update:
            return
        if rules != self.installed[dpid]:
            if dpid not in self._unknown and not self.observing:
                self._tampered.add()
                self._journal.say(f"switch {dpid}'s rules were changed from outside; restoring")
            self.connected(dpid, rules)
        self._unknown.discard(dpid)

    def poll(self, now: float) -> list[Action]:
        """Go on to the next phase if this one has ended, and return what to do."""
        self._watchdog.advance(now)
        silent = list(self._unconfirmed or self._unknown & self._reading.keys())
        seem_dead = all(dpid in self.suspects and dpid not in self._hung_up_on for dpid in silent)
        if silent and self._watchdog.expired(seem_dead):
            self._hung_up_on.update(silent)
            for dpid in silent:
                self._abort(dpid, "it did not confirm its rules in time")
                self.disconnected(dpid)
            return [Disconnect(dpid) for dpid in silent]
        if self._unconfirmed:
            return []
        if self._unknown:
            reads: list[Action] = [read for dpid in self._unknown for read in self.audit(dpid)]
            if reads:
                self._watchdog.await_read()
            return reads
        return self._next_phase(now)

    @property
    def _in_update(self) -> bool:
        return self.state in (State.QUEUED, State.PREPARE, State.SWITCH)

    def _next_phase(self, now: float) -> list[Action]:
        """Pass through the phases that have nothing to send, up to the first that has."""
        if not self._in_update and self._needs_rollback and now >= self._rollback_at:
            target = {dpid: self.in_force[dpid] for dpid in self.installed}
            self._queue(_Transaction(target, plan_update(self.installed, target), is_rollback=True))
        update = self._transaction.update
        if self.state is State.QUEUED and (sends := self._enter(State.PREPARE, update.prepare)):
            return sends
        if self.state is State.PREPARE:
            if self._switch_at is None:
                self._switch_at = now + self._cached_drops.delay_after(update.prepare, now)
            if now < self._switch_at:
                return []
            if sends := self._enter(State.SWITCH, update.switch):
                return sends
        if self.state is State.SWITCH:
            self._commit(now)
        self.state = State.IDLE
        if self._needs_rollback or self.defers_clean:
            return []
        drained = self._retired.pop_drained(now)
        return self._enter(State.CLEAN, drained) if drained else []

    def _queue(self, transaction: _Transaction) -> None:
        self.state, self._transaction = State.QUEUED, transaction
        self._switch_at = None
        self._rejoined.clear()
        self._needs_rollback &= not self.installed.keys() <= transaction.target.keys()

    def _enter(self, state: State, phase: Phase) -> list[Action]:
        self.state = state
        self._unconfirmed = {dpid: Send(dpid, steps) for dpid, steps in phase.items()}
        self._sends.update(phase.keys())
        is_flat = not self.flattened.isdisjoint(phase)
        self._watchdog.await_mods(Update(phase, {}, {}).size + _FLAT_MODS * is_flat)
        return list(self._unconfirmed.values())

    def _commit(self, now: float) -> None:
        target, update, _ = self._transaction
        self.in_force.update(target)
        for dpid, rules in target.items():
            if dpid in self._rejoined:
                self._needs_rollback |= self.installed.get(dpid, rules) != rules
            elif dpid in self.installed:
                deletes = update.clean.get(dpid, ())
                retired = keyed(mod.entry for step in deletes for mod in step)
                self.installed[dpid] = Draining(rules, retired) if retired else rules
                self._retired.replace(dpid, deletes, now)
        self._taken.clear()
        self.revision += 1
        if self.outcome == "pending":
            self.outcome = "done"
            self._hung_up_on.clear()
            self._journal.warn("update", None)

    def _abort(self, dpid: int, cause: str) -> None:
        self._unconfirmed.pop(dpid, None)
        while self._taken:
            other, steps = self._taken.popitem()
            self.installed[other] = applied(self.installed[other], steps)
        self._failures.add()
        notice = f"switch {dpid} failed an update, so the old rules stay: {cause}"
        self._journal.warn("update", notice)
        self.state, self._needs_rollback = State.ABORT, True
        if self.outcome == "pending":
            self.outcome = "failed"


def _deleted_labels(steps: Steps) -> set[int]:
    table = Table.LABEL
    return {
        (entry.value_of("vlan_vid") or 0) & ~TAGGED
        for step in steps
        for verb, entry in step
        if verb == "delete" and isinstance(entry, FlowEntry) and entry.table == table
    }
