"""Keeps the switches carrying out a plan while the network changes under it."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from ryu_sol.control.changes import cut_off, has_lost
from ryu_sol.control.discovery.discovery import Discovery
from ryu_sol.control.executor import Executor, Job
from ryu_sol.control.install.drafting import CompileInput, Draft, Drafter, adopted
from ryu_sol.control.install.installer import Installer
from ryu_sol.control.install.quarantine import Quarantine
from ryu_sol.control.journal import Journal, Replan
from ryu_sol.control.replan.trigger import Proposal
from ryu_sol.dataplane.access import Access
from ryu_sol.dataplane.edge import ANY_SOURCE
from ryu_sol.dataplane.labels import NoRoomError
from ryu_sol.dataplane.rules import Features, Rules
from ryu_sol.errors import some
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network

NO_PLAN = Plan((), 0.0)
_RETRY_AFTER = 5.0
"""Seconds before a failed repair is tried again; by then old paths have drained and made room."""


@dataclass
class _Attempt:
    job: Job[Draft]
    inputs: CompileInput
    cause: str
    proposal: Proposal | None
    repairs: bool
    """Whether the rules were due to change even without the offer."""
    changes: int | None = None
    """Known once the update has begun."""


class Rollout:
    """Compiles a plan, hands its rules to the installer, and tries again if they fail.

    `plan` is in force on `network`. Both change only once the switches have confirmed.
    """

    def __init__(
        self,
        discovery: Discovery,
        installer: Installer,
        journal: Journal,
        quarantine: Quarantine,
        on_refusal: Callable[[float], None],
    ) -> None:
        self._quarantine, self._on_refusal = quarantine, on_refusal
        self._discovery, self._installer, self._journal = discovery, installer, journal
        self._replans = journal.counter("replans", "Plans and repairs put in force")
        self._unfit = journal.counter("updates_too_large", "Updates that a switch had no room for")
        self.plan = NO_PLAN
        self.network = Network([], [])
        self.access: Access | None = None
        self.dropped: dict[str, str] = {}
        """Why a class has no path, by name, less the classes between separate networks."""
        self.proposal: Proposal | None = None
        """A solved plan that waits to be installed."""
        self.solved = False
        """Whether a solve has given the plan its figures."""
        self.rounded: float | None = None
        """The plan's highest utilisation with its splits as the switches hold them."""
        self._drafter, self._cause = Drafter(), ""
        self._attempt: _Attempt | None = None
        self._adoption: tuple[Job[Plan], Network] | None = None
        self._due: float | None = None
        self._next_compile_at = 0.0
        self._needs_room = False
        self._unadmitted: list[str] = []

    @property
    def current(self) -> bool:
        """Whether the rules in force are those for the latest network."""
        return self._due is None and self._attempt is None

    @property
    def updating(self) -> bool:
        """Whether rules are being drafted or sent."""
        return self._attempt is not None

    @property
    def idle(self) -> bool:
        """Whether no plan is on its way to the switches, or being read from them."""
        return not (self.proposal or self._adoption or (self._attempt and self._attempt.proposal))

    @property
    def only_optimising(self) -> bool:
        """Whether the update under way is a better plan, which nothing else waits for."""
        return self._attempt is not None and not self._attempt.repairs

    def follow(self, network: Network, cause: str) -> None:
        """Ask for the rules to be fitted to a network that has changed."""
        # What only adds can wait as long as the last draft took, which leaves time for all else.
        urgent = has_lost(self.network, network)
        self._cause, self._due = cause or self._cause, 0.0 if urgent else self._next_compile_at
        self._installer.suspects = cut_off(self.network, network)

    def adopt(self, network: Network, executor: Executor) -> None:
        """Make the routes that the switches already hold the plan in force, once they are read."""
        held = dict(self._installer.installed), network, self._discovery.config.policies
        self._adoption = Job(partial(adopted, self.plan, *held), executor), network
        self._end_adoption()

    def begin(
        self,
        now: float,
        inputs: Callable[[], CompileInput],
        executor: Executor,
        take_proposal: bool,
    ) -> None:
        """Begin to draft the rules that are due, if the last update has ended."""
        self._end_adoption()
        self._needs_room &= self._installer.draining
        proposal = self.proposal if take_proposal and not self._needs_room else None
        due = self._due is not None and now >= self._due
        if self._installer.busy or self._attempt or self._adoption or not (proposal or due):
            return
        facts, plan = inputs(), proposal.plan if proposal else self.plan
        facts = facts._replace(movable=proposal.movable) if proposal else facts
        job = Job(partial(self._drafter.draft, plan, facts, is_repair=not proposal), executor)
        cause = (proposal and proposal.cause) or self._cause
        self._attempt = _Attempt(job, facts, cause, proposal, self._due is not None)
        self.proposal = None if proposal else self.proposal
        self._due, self._cause = None, ""

    def send(self, now: float) -> None:
        """Begin the update, once its draft is done."""
        attempt, installer = self._attempt, self._installer
        # A draft is compared with what the switches held when it began.
        installer.defers_clean = attempt is not None and not attempt.job.done
        if attempt is None or not attempt.job.done or attempt.changes is not None:
            return
        try:
            done = attempt.job.result()
        except NoRoomError as fault:
            if attempt.proposal and installer.draining:  # old paths are about to make room
                self.proposal, self._needs_room = self.proposal or attempt.proposal, True
            else:
                self._unfit.add()
                self._journal.warn("room", f"the rules do not fit, so the old ones stay: {fault}")
                if fault.switch is not None and not attempt.proposal:
                    dpid = attempt.inputs.network.node(fault.switch).dpid or 0
                    self._quarantine.failed(dpid, str(fault), now, holds_back=True)
            self._give_up(attempt, now)
        except Exception:
            self._give_up(attempt, now)
            raise
        else:
            if not done.rules.keys() <= installer.installed.keys():  # a switch has left meanwhile
                self.proposal = self.proposal or attempt.proposal
                self._attempt, self._due = None, 0.0
            elif not installer.busy:
                self._journal.warn("room", None)
                basis = attempt.inputs.installed
                attempt.changes = installer.install(done.rules, basis, done.update)

    def collect(self, now: float) -> bool:
        """Act on the outcome of an update; return whether a solved plan has come into force."""
        attempt, outcome = self._attempt, self._installer.outcome
        if attempt is None or attempt.changes is None or outcome == "pending":
            return False
        if outcome == "failed":
            self._give_up(attempt, now)
            return False
        self._put_in_force(attempt, attempt.changes, now)
        return attempt.proposal is not None

    def report(self, measured: Mapping[str, float]) -> None:
        """Warn of dropped classes; of those between separate networks only if they have traffic."""
        unrouted, notice = self.dropped, None
        if len(unrouted) < len(self.plan.unrouted):
            unrouted = unrouted | {
                n: why for n, why in self.plan.unrouted.items() if measured.get(n)
            }
        if unrouted:
            counted = "1 class is" if len(unrouted) == 1 else f"{len(unrouted)} classes are"
            notice = f"{counted} dropped ({next(iter(unrouted.values()))}): {some(list(unrouted))}"
        self._journal.warn("unrouted", notice)
        refused = some([name for name in self._unadmitted if measured.get(name)])
        notice = f"the plan admits none of {refused}, which is dropped" if refused else None
        self._journal.warn("unadmitted", notice, recurring=True)

    def _end_adoption(self) -> None:
        if self._adoption and self._adoption[0].done:
            (job, network), self._adoption = self._adoption, None
            self.plan, self.network = job.result(), network
            self._journal.say(f"adopted {len(self.plan.routes)} routes from the switches")

    def _dropped(self) -> dict[str, str]:
        unrouted, joined = self.plan.unrouted, self._discovery.islands.were_joined
        dpids = {node.id: node.dpid or 0 for node in self.network.nodes}
        return {
            traffic.name: unrouted[traffic.name]
            for traffic, shares in (self.plan.routes if unrouted else ())
            if not shares and traffic.name in unrouted
            if joined(dpids[traffic.src], dpids[traffic.dst])
        }

    def _give_up(self, attempt: _Attempt, now: float) -> None:
        if attempt.proposal:
            self._on_refusal(now)
        # The old plan may still need repair, and that must not wait behind a plan that is refused.
        if self._due is None and attempt.repairs:
            self._due = now if attempt.proposal else now + _RETRY_AFTER
        self._attempt, self._cause = None, self._cause or attempt.cause

    def _put_in_force(self, attempt: _Attempt, changes: int, now: float) -> None:
        done, proposal, cause = attempt.job.result(), attempt.proposal, attempt.cause
        self.plan, self.network, self._attempt = done.plan, attempt.inputs.network, None
        self._adoption = None  # it began from rules that this update has replaced
        self.access, self.dropped = attempt.inputs.access, self._dropped()
        self._journal.warn_each("bypass", done.warnings)
        self._journal.warn_each("sources", _unchecked_sources(done.rules, attempt.inputs.features))
        self._next_compile_at = now + done.seconds
        if done.owes_backups:
            self._due = 0.0
        if proposal or (cause and changes):
            self.rounded = done.rounded
        self.solved |= proposal is not None
        if proposal:  # a repair admits what the plan did
            pathless = (traffic.name for traffic, shares in self.plan.routes if not shares)
            self._unadmitted = [name for name in pathless if name not in self.plan.unrouted]
        is_new = proposal is not None and not proposal.is_kept
        if is_new or (cause and changes):
            seconds, gap = (done.plan.seconds, done.plan.gap) if is_new else (done.seconds, None)
            self._journal.replans.append(Replan(time.time(), cause, seconds, gap, changes))
            self._replans.add()
        if is_new and changes:
            planned = self.plan.utilisation(self.network)
            self._journal.say(
                f"new plan ({cause}): busiest link {planned:.0%} planned, "
                f"{self.rounded or 0:.0%} as installed; {changes} rules changed"
            )


def _unchecked_sources(rules: Rules, features: Mapping[int, Features]) -> dict[str, str]:
    """Return a warning for each switch that should check its hosts' addresses, and has no room."""
    cause = "has too many hosts to check their source addresses in its one table"
    mend = "`check_sources: false` in its profile accepts that"
    return {
        str(dpid): f"switch {dpid} {cause}; {mend}"
        for dpid, own in rules.items()
        if features[dpid].check_sources and own.get(ANY_SOURCE.key) == ANY_SOURCE
    }
