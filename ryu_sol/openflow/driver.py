"""Runs a `Loop` against switches: tells it what they say, and carries out what it asks."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from ryu_sol.control.actions import Action, Disconnect, ReadRules, RunHook, Send, SetPort, Solve
from ryu_sol.control.demand.counters import by_subject
from ryu_sol.control.discovery.links import SwitchPort
from ryu_sol.control.discovery.probing import TICKS_PER_INTERVAL
from ryu_sol.control.loop import Loop
from ryu_sol.control.workers.hook import run_hook
from ryu_sol.control.workers.solver_process import SolverProcess
from ryu_sol.dataplane.ovs import entry_text
from ryu_sol.dataplane.pipeline import PREFIX, Table
from ryu_sol.dataplane.rules import flows_of
from ryu_sol.dataplane.update import Mod
from ryu_sol.openflow import inband
from ryu_sol.openflow.boxes import BoxPorts
from ryu_sol.openflow.channel import BARRIER, GoneError, RefusedError
from ryu_sol.openflow.edge import Edge, Output
from ryu_sol.openflow.meters import meter_drops
from ryu_sol.openflow.probes import ControlDelays, Probes, is_lldp
from ryu_sol.openflow.roles import BEAT
from ryu_sol.openflow.runtime import hub
from ryu_sol.openflow.switch import Switch

log = logging.getLogger("ryu_sol")

_POLL = 0.05
"""Seconds between polls when nothing happens; the loop's shortest timer is 0.2 s."""
_STANDS_BY_WITHIN = 3 * BEAT
"""Seconds in which a leader that has been replaced finds that out, and closes its driver."""
_AUDIT_ROUND = 4.0
"""Seconds in which every switch's rules are read back, if they are few."""
_AUDITED_PER_SECOND = 4000
"""Slows the audit of large tables, since parsing the answers takes the processor."""


class Driver:
    """Lives for as long as this controller leads. Waiting is done in green threads."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        self._edge, self._probes, self._solver = Edge(loop), Probes(), SolverProcess()
        self._boxes = BoxPorts(loop)
        self._switches: dict[int, Switch] = {}
        self._delays = ControlDelays()
        self._unsent = loop.journal.counter(
            "packets_unsent", "Probes and frames that a slow switch was not sent"
        )
        self._reading_ports: set[Switch] = set()
        self._threads: set[Any] = set()
        self._news = hub.Event()
        self._solver.start()
        for work in (self._poll, self._tick, self._count, self._audit):
            self._spawn(self._repeat, work)

    def close(self) -> None:
        """Stop, and leave the switches as they are."""
        for thread in list(self._threads):
            hub.kill(thread)
        self._solver.stop()

    def attach(self, switch: Switch) -> None:
        """Take a switch, or look again at whether to."""
        self._spawn(self._attach, switch)

    def detach(self, switch: Switch) -> None:
        """Let a switch go."""
        if self._is_attached(switch):
            del self._switches[switch.dpid]
            self.loop.datapath_disconnect(switch.dpid, monotonic())
            of_ports = (f"port_mod {switch.dpid}:{port}" for port in switch.ports())
            for topic in (f"in_band {switch.dpid}", f"counters {switch.dpid}", *of_ports):
                self.loop.journal.warn(topic, None)
            self._news.set()

    def port_status_handler(self, switch: Switch) -> None:
        """Take news of a switch's ports."""
        if self._is_attached(switch):
            self.loop.port_status(switch.dpid, switch.ports())
            self._news.set()

    def packet_in_handler(self, switch: Switch, port: int, data: bytes, is_ours: bool) -> None:
        """Take a frame; one that another app's rule sent is only learned from."""
        if not self._is_attached(switch):
            return
        at = SwitchPort(switch.dpid, port)
        if inband.is_check(data):
            switch.in_band.take(data)
        elif box := self.loop.view.box_at(at):
            self._send_frames(self._boxes.take(at, box, data, monotonic()))
            if is_lldp(data) and (found := self._probes.read(data, monotonic())):
                self.loop.probe_heard(found[0], at, None)  # the port is a link's, by mistake
        elif not is_lldp(data):
            self._send_frames(self._edge.take(at, data, monotonic(), is_ours))
            self._news.set()
        elif found := self._probes.read(data, monotonic()):
            probe, age = found
            cables = self.loop.view.cables
            self.loop.probe_heard(probe, at, self._delays.on_link(age, probe.at.dpid, at.dpid))
            self._send_probes()
            if self.loop.view.cables != cables:
                self._news.set()

    def _is_attached(self, switch: Switch) -> bool:
        return self._switches.get(switch.dpid) is switch

    def _spawn(self, work: Callable[..., object], *arguments: Any) -> None:
        def run() -> None:
            try:
                work(*arguments)
            except GoneError:
                pass
            except Exception as fault:
                self.loop.journal.fault(fault)
            finally:
                self._threads.discard(thread)
                self._news.set()

        self._threads.add(thread := hub.spawn(run))

    def _repeat(self, work: Callable[[], None]) -> None:
        while True:
            try:
                work()
            except Exception as fault:  # the switches still need discovery and repair
                self.loop.journal.fault(fault)
                hub.sleep(_POLL)

    def _attach(self, switch: Switch) -> None:
        allowed = self.loop.scenario.allowed_dpids
        if allowed is not None and switch.dpid not in allowed:
            self.detach(switch)  # and it is asked nothing
            self.loop.datapath_connect(switch.dpid, switch.offered, {}, {}, monotonic())
            return
        view = self.loop.view
        if self._is_attached(switch):
            if not switch.refit(view.usable(switch.dpid, switch.offered)):
                self.loop.journal.say(f"switch {switch.dpid} reconnects for its new profile")
                self.detach(switch)
                switch.disconnect()
            return
        try:
            switch.examine(partial(view.usable, switch.dpid), view.policies)
            rules = switch.rules()
        except RefusedError as fault:
            refusal = f"switch {switch.dpid} is refused: it does not list its rules: {fault}"
            self.loop.datapath_refused(f"refused {switch.dpid}", refusal)
            return
        fresh = switch.is_open and not self._is_attached(switch)
        if fresh and self.loop.datapath_connect(
            switch.dpid, switch.offered, switch.ports(), rules, monotonic()
        ):
            self._switches[switch.dpid] = switch

    def _poll(self) -> None:
        self._news.wait(_POLL)
        self._news.clear()
        started = monotonic()
        for action in self.loop.poll(started):
            self._spawn(self._carry_out, action, self._switches.get(getattr(action, "dpid", -1)))
        self._send_probes()
        self._send_frames(self._edge.release(monotonic()))
        self._send_frames(self._boxes.release(monotonic()))
        # However fast news comes, reading from the switches gets its share of the time.
        hub.sleep(min(monotonic() - started, _POLL / 5))

    def _carry_out(self, action: Action, switch: Switch | None) -> None:
        loop = self.loop
        match action:
            case Solve():
                solved = self._solver.solve(action)
                loop.solved(solved, monotonic())
            case RunHook():
                fault = run_hook(action.command, loop.scenario.file.parent)
                loop.hook_ended(action.box, fault, monotonic())
            case Send() if switch:
                self._change(switch, action)
            case ReadRules() if switch:
                self._read_rules(switch)
            case SetPort() if switch:
                self._set_port(switch, action)
            case Disconnect() if switch:
                self.detach(switch)
                switch.disconnect()

    def _change(self, switch: Switch, send: Send) -> None:
        try:
            switch.apply(send.steps)
        except RefusedError as fault:
            if fault.is_slave:  # the switch is not at fault, and must not be routed round
                hub.sleep(_STANDS_BY_WITHIN)
            if self._is_attached(switch):
                self.loop.refused(switch.dpid, _explained(fault))
            return
        if self._is_attached(switch):
            self.loop.acknowledged(switch.dpid)
            if switch.features.single_table:
                self.loop.entries_held(switch.dpid, len(switch.translator.held))

    def _read_rules(self, switch: Switch) -> None:
        try:
            rules = switch.rules()
        except RefusedError:
            switch.disconnect()  # it did list them when it connected, so start from there
            return
        if self._is_attached(switch):
            self.loop.rules_read(switch.dpid, rules)

    def _set_port(self, switch: Switch, action: SetPort) -> None:
        topic = f"port_mod {switch.dpid}:{action.port}"
        try:
            switch.set_port(action.port, action.up)
            self.loop.journal.warn(topic, None)
        except RefusedError as fault:
            warning = f"switch {switch.dpid} will not set port {action.port}: {fault}"
            self.loop.journal.warn(topic, warning)

    def _tick(self) -> None:
        hub.sleep(self.loop.scenario.probe_interval / TICKS_PER_INTERVAL)
        for (dpid,) in self.loop.probe_tick():
            if (switch := self._switches.get(dpid)) and switch not in self._reading_ports:
                self._reading_ports.add(switch)
                self._spawn(self._read_ports, switch)
        self._send_probes()
        self._send_frames(self._boxes.heartbeats())

    def _read_ports(self, switch: Switch) -> None:
        try:
            with suppress(RefusedError):  # the regular round of counters warns of it
                self.loop.port_stats(switch.dpid, switch.port_counters(), in_round=False)
        finally:
            self._reading_ports.discard(switch)

    def _send_probes(self) -> None:
        mtu, due = self.loop.scenario.host_mtu, self.loop.probes_due()
        for probe in due:
            if switch := self._switches.get(probe.at.dpid):
                frame = self._probes.frame(probe, monotonic(), mtu, switch.features.labels.start)
                self._send_frames([Output(switch.dpid, (probe.at.port,), frame)])
        # These go second, so that a link is known as one before it can pass for a bridge.
        self._send_frames(self._edge.probes((probe.at for probe in due), monotonic()))

    def _send_frames(self, outputs: Iterable[Output]) -> None:
        for dpid, ports, data, in_port in outputs:
            if switch := self._switches.get(dpid):
                switch.send_frame(data, ports, in_port)

    def _count(self) -> None:
        """Read a round of counters, and do not let one slow switch hold up the estimate."""
        due, pending = monotonic() + self.loop.scenario.interval, set(self._switches.values())
        for switch in pending:
            self._spawn(self._read_counters, switch, pending)
            if switch.unsent:
                notice = f"switch {switch.dpid} is behind, so probes and frames for it are dropped"
                self._unsent.warn(switch.dpid, notice, switch.unsent)
                switch.unsent = 0
        while pending and monotonic() < due:
            hub.sleep(_POLL / 5)
        self.loop.counters_read(monotonic())
        hub.sleep(max(due - monotonic(), _POLL))

    def _read_counters(self, switch: Switch, pending: set[Switch]) -> None:
        loop, dpid = self.loop, switch.dpid
        splits = flows_of(loop.view.installed.get(dpid, {}), Table.SPLIT)
        try:
            asked = monotonic()
            switch.ask(BARRIER)
            self._delays.record(dpid, monotonic() - asked)
            loop.port_stats(dpid, switch.port_counters())
            by_prefix = any(flow.priority >= PREFIX for flow in splits)
            tables = (Table.CLASS, Table.PORT) if by_prefix else (Table.CLASS,)
            counts = by_subject([counted for table in tables for counted in switch.flows(table)])
            loop.unmatched_stats(dpid, counts.unmatched)
            loop.flow_stats(dpid, counts.classes, counts.hosts)
            loop.meter_stats(dpid, meter_drops(switch) if switch.features.meters else {})
            loop.journal.warn(f"counters {dpid}", None)
        except RefusedError as fault:
            self.loop.journal.warn(f"counters {dpid}", f"switch {dpid} gives no counters: {fault}")
        finally:
            pending.discard(switch)

    def _audit(self) -> None:
        """Read back every switch's rules in turn, in case someone else has changed them."""
        switches = list(self._switches.values())
        hub.sleep(_POLL)
        for switch in switches:
            rules = len(self.loop.view.installed.get(switch.dpid, ()))
            hub.sleep(max(_AUDIT_ROUND / len(switches), rules / _AUDITED_PER_SECOND))
            if self._is_attached(switch) and self.loop.audit(switch.dpid):
                self._spawn(self._read_rules, switch)
                self._check_in_band(switch)

    def _check_in_band(self, switch: Switch) -> None:
        cause = f"switch {switch.dpid} has in-band control, whose hidden flows can flood in a loop"
        notice = f"{cause}; run {inband.CURE}" if switch.check_in_band() else None
        self.loop.journal.warn(f"in_band {switch.dpid}", notice)


def _explained(fault: RefusedError) -> str:
    if isinstance(mod := fault.about, Mod):
        return f"{fault}, when told to {mod.verb} {entry_text(mod.entry)[:200]}"
    return str(fault)
