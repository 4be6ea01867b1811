"""Drives the control loop from OpenDaylight's stores."""

import threading
import time
from collections.abc import Callable, Collection, Mapping

from ryu_sol.control.actions import Action, ReadRules, RunHook, Solve
from ryu_sol.control.demand.counters import by_source_entry, by_subject
from ryu_sol.control.loop import Loop
from ryu_sol.control.workers.hook import run_hook
from ryu_sol.control.workers.solver_process import SolverProcess
from ryu_sol.dataplane.translator import Translator
from ryu_sol.errors import InputError
from ryu_sol.odl.bodies import NO_HASHING
from ryu_sol.odl.inventory import Switch, Topology
from ryu_sol.odl.restconf import OdlError
from ryu_sol.odl.stores import Stores

_PAUSE = 0.05
_EMPTY = "OpenDaylight shows no switches; are they connected, and is openflowplugin installed?"
_NO_HOSTS = (
    "no two hosts are known; run OpenDaylight's host tracker, "
    "or give each host its switch, port, mac and ip under `hosts` in the scenario"
)


class Adapter:
    """One thread does everything; `lock` lets a web server look on."""

    def __init__(self, loop: Loop, stores: Stores, solver: SolverProcess) -> None:
        scenario = loop.scenario
        if scenario.power_down_ports or scenario.role != "single":
            key = "power_down_ports" if scenario.power_down_ports else "role"
            raise InputError(f"{scenario.file}: {key} needs OpenFlow itself; use ryu-manager")
        profiles = scenario.profile, *(own.profile for own in scenario.switches.values())
        if any(profile and profile.hashing for profile in profiles):
            raise InputError(f"{scenario.file}: {NO_HASHING}")
        self.loop, self._stores, self._solver = loop, stores, solver
        self.lock = threading.Lock()
        self._next_look = 0.0
        self._counted: object = None
        self._counted_at = time.monotonic()
        self._counter_rounds = 0
        self._refused: set[int] = set()
        self._unanswered: list[Action] = []

    def run(self, stop: threading.Event) -> None:
        """Keep going until told to stop; while OpenDaylight fails, the rules stay as they are."""
        while not stop.is_set():
            try:
                self.step()
                fault = None
            except OdlError as error:
                fault = f"{error}; the rules stay as they are"
            except InputError:
                raise
            except Exception as error:  # a bug, or a document of a shape that we do not know
                fault = "the last step failed; the rules stay as they are"
                with self.lock:
                    self.loop.journal.fault(error)
            with self.lock:
                self.loop.journal.warn("odl", fault)
                self.loop.journal.expire(time.monotonic())  # a step that fails does not poll
            stop.wait(self.loop.scenario.interval if fault else 0)

    def run_once(self) -> None:
        """Measure, plan and install once; raise if that does not come about."""
        loop, patience = self.loop, self._stores.patience
        self.step()
        if not loop.view.switches:
            raise OdlError("; ".join(loop.journal.warnings.values()))
        # Discovery and the host tracker may only start to work with our first rules.
        self._step_until(self._knows_enough, patience)
        if len(loop.view.network.hosts) < 2:
            raise OdlError(_NO_HOSTS)
        rounds = self._counter_rounds
        self._step_until(lambda: self._counter_rounds >= rounds + 2, patience)
        loop.replan()
        if not self._step_until(lambda: loop.settled, 10 * patience):
            raise OdlError("the network kept changing, and no plan came to rest; run it again")

    def step(self) -> None:
        """Look at the network if it is time to, and do what the loop then asks."""
        self._carry_out(self._unanswered)
        self._unanswered = []
        if time.monotonic() >= self._next_look:
            self._look()
            self._next_look = time.monotonic() + self.loop.scenario.interval
        with self.lock:
            actions = self.loop.poll(time.monotonic())
        for action in actions:
            if isinstance(action, Solve):
                solved = self._solver.solve(action)
                with self.lock:
                    self.loop.solved(solved, time.monotonic())
            elif isinstance(action, RunHook):
                fault = run_hook(action.command, self.loop.scenario.file.parent)
                with self.lock:
                    self.loop.hook_ended(action.box, fault, time.monotonic())
        # Reads are kept until they succeed, since the installer waits for them.
        self._unanswered += [action for action in actions if isinstance(action, ReadRules)]
        writes = [action for action in actions if not isinstance(action, ReadRules)]
        self._carry_out(writes)
        if not actions:
            time.sleep(_PAUSE)

    def _carry_out(self, actions: Collection[Action]) -> None:
        for dpid in self._stores.carry_out(actions, self.loop):
            with self.lock:
                self.loop.datapath_disconnect(dpid, time.monotonic())

    def _step_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """After a failure, let the old rules be put back before raising."""
        deadline, loop = time.monotonic() + seconds, self.loop
        while not done() and time.monotonic() < deadline:
            self.step()
            for topic in loop.journal.warnings.keys() & {"update", "solve", "room"}:
                fault, until = loop.journal.warnings[topic], time.monotonic() + 3 * seconds
                while not loop.view.rules_settled and time.monotonic() < until:
                    self._carry_out(self._unanswered)
                    self._unanswered = []
                    self._carry_out(loop.poll_rollback(time.monotonic()))
                    time.sleep(_PAUSE)
                raise OdlError(fault)
        return done()

    def _knows_enough(self) -> bool:
        loop = self.loop
        whole = len(loop.view.network.hosts) > 1 and loop.view.fully_routed
        return whole and loop.ready and not loop.view.updating

    def _look(self) -> None:
        switches, topology, loop = self._stores.switches(), self._stores.topology(), self.loop
        with self.lock:
            loop.journal.warn("empty", None if switches else _EMPTY)
        if not switches:  # more likely a restart of OpenDaylight than the end of the network
            return
        allowed = {d: s for d, s in switches.items() if not loop.view.refusal(d, s.features)}
        new = allowed.keys() - loop.view.installed.keys()
        translators = self._stores.translators
        for dpid in new:
            usable = loop.view.usable(dpid, switches[dpid].features)
            translators[dpid] = Translator(usable, loop.view.policies)
        held = self._stores.aligned(new) if new else {}
        with self.lock:
            now = time.monotonic()
            for dpid in loop.view.switches.keys() - switches.keys():
                loop.datapath_disconnect(dpid, now)
            for dpid in self._refused - switches.keys():
                loop.journal.warn(f"refused {dpid}", None)
            self._refused = switches.keys() - allowed.keys()
            for dpid, switch in switches.items():
                if dpid in held or dpid not in allowed:
                    loop.datapath_connect(
                        dpid, switch.features, switch.ports, held.get(dpid, {}), now
                    )
                elif dpid not in new:
                    loop.port_status(dpid, switch.ports)
                    if translators[dpid].read(switch.rules) != loop.view.installed[dpid]:
                        self._unanswered += loop.audit(dpid)
            self._take_topology(topology, now)
            self._take_counters(allowed, now)

    def _take_topology(self, topology: Topology, now: float) -> None:
        loop, view = self.loop, self.loop.view
        loop.probe_tick()
        # All links gone while their ports are up means that discovery stopped, not the links.
        loop.links_reported(topology.cables or view.cables)
        stopped = view.cables and not topology.cables
        notice = "OpenDaylight's topology has no links; keeping those whose ports are up"
        self.loop.journal.warn("links", notice if stopped else None)
        for host in topology.hosts:
            for ip in host.ips or (None,):
                loop.host_seen(host.mac, host.at, now, ip)
        self.loop.journal.warn("hosts", _NO_HOSTS if len(view.network.hosts) < 2 else None)

    def _take_flow_counters(self, dpid: int, switch: Switch) -> None:
        translator = self._stores.translators[dpid]
        counts = by_subject(by_source_entry(translator, switch.flow_counters))
        self.loop.flow_stats(dpid, counts.classes, counts.hosts)
        self.loop.unmatched_stats(dpid, counts.unmatched)
        if translator.features.single_table:
            self.loop.entries_held(dpid, len(switch.rules))

    def _take_counters(self, switches: Mapping[int, Switch], now: float) -> None:
        loop = self.loop
        counted = {dpid: switch.port_counters for dpid, switch in switches.items()}
        if counted != self._counted:
            self._counted, self._counted_at = counted, now
            self._counter_rounds += 1
            for dpid, switch in switches.items():
                loop.port_stats(dpid, switch.port_counters)
                self._take_flow_counters(dpid, switch)
            loop.counters_read(now)
        age = now - self._counted_at
        notice = f"OpenDaylight's counters are {age:.0f} s old; planning for the last demand seen"
        loop.journal.warn("counters", notice if age > self._stores.patience / 2 else None)
