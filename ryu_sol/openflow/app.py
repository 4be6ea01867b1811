"""The Ryu application that runs a recipe on a live network."""

import logging
from collections.abc import Callable
from time import monotonic
from typing import Any, ClassVar

from ryu_sol.control.journal import LINGER
from ryu_sol.control.loop import Loop
from ryu_sol.dataplane.rules import is_own
from ryu_sol.errors import InputError, SolError
from ryu_sol.formats.scenario import Scenario
from ryu_sol.openflow import flooding, green, listener, signals
from ryu_sol.openflow.channel import BARRIER, GoneError, RefusedError
from ryu_sol.openflow.configuration import read_scenario, recipe_of
from ryu_sol.openflow.driver import Driver
from ryu_sol.openflow.encode import ALL_BITS
from ryu_sol.openflow.roles import BEAT, Election
from ryu_sol.openflow.runtime import App, app_manager, handler, hub, ofp, ofp_event
from ryu_sol.openflow.switch import Switch
from ryu_sol.web.server import start_server

log = logging.getLogger("ryu_sol")
_on = handler.set_ev_cls
_OF_THE_PROCESS = {"web", "reload", "restart"}
"""The warnings whose causes a change of role leaves as they are."""


class SolApp(App):
    """Subclass it and set `recipe`, to a function or to a name that `load_recipe` takes."""

    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]
    recipe: ClassVar[Callable[..., Any] | str | None] = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if any(isinstance(app, SolApp) for app in app_manager.SERVICE_BRICKS.values()):
            raise InputError("two ryu_sol apps would undo each other's rules; name only one")
        self._recipe = recipe_of(type(self))
        self.scenario: Scenario = read_scenario(self._recipe)
        self._switches: dict[int, Switch] = {}
        self._driver: Driver | None = None
        role = self.scenario.role
        self._started_with = self.scenario.web, role
        self._election = None if role == "single" else Election(role == "active", self._take_role)
        self._loop = self._new_loop()
        listener.install()

    def start(self) -> None:
        """Called by Ryu once all apps are loaded."""
        super().start()
        source = self.scenario.file if self.scenario.model_fields_set else "no scenario"
        mode = ", only observing" if self.scenario.observe_only else ""
        log.info("running %s with %s%s", self._recipe.name, source, mode)
        self._take_role()
        start_server(lambda: self._loop, self.scenario)
        signals.install()
        signals.on_hangup.append(self._reload)
        listener.on_refusal = self._turned_away
        if self._election:
            hub.spawn(self._keep_role, self._election)

    def close(self) -> None:
        """Called by Ryu at the end."""
        driver, self._driver = self._driver, None
        if driver:
            driver.close()

    @_on(ofp_event.EventOFPHello, handler.HANDSHAKE_DISPATCHER)
    def _sol_hello_handler(self, event: Any) -> None:
        hello = event.msg
        # From OpenFlow 1.3.1 on, a switch may list its versions, and leave out earlier ones.
        listed = [version for each in getattr(hello, "elements", ()) for version in each.versions]
        if hello.version < ofp.OFP_VERSION or (listed and ofp.OFP_VERSION not in listed):
            mend = "on Open vSwitch, set the bridge's protocols=OpenFlow13"
            self._turned_away(hello.datapath.address[0], f"it lacks OpenFlow 1.3; {mend}")

    @_on(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def _sol_features_handler(self, event: Any) -> None:
        event.msg.datapath.sol_tables = event.msg.n_tables
        event.msg.datapath.sol_auxiliary = getattr(event.msg, "auxiliary_id", 0)

    @_on(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _sol_state_change_handler(self, event: Any) -> None:
        if _is_auxiliary(event.datapath):
            return
        if event.state == handler.MAIN_DISPATCHER:
            hub.spawn(self._connect, Switch(event.datapath, event.datapath.sol_tables))
            flooding.watch(event.datapath, self._sol_flooded)
        elif switch := _switch_of(event.datapath):
            self._disconnect(switch)

    @_on(ofp_event.EventOFPPortStateChange, handler.MAIN_DISPATCHER)
    def _sol_port_status_handler(self, event: Any) -> None:
        if self._driver and (switch := _switch_of(event.datapath)):
            self._driver.port_status_handler(switch)

    # An auxiliary connection need not list ports, and Ryu then never counts it as set up.
    @_on(ofp_event.EventOFPPacketIn, [handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER])
    def _sol_packet_in_handler(self, event: Any) -> None:
        packet = event.msg
        if self._driver and (switch := self._sender(packet.datapath)):
            by_our_flow = is_own(packet.cookie) or packet.cookie == ALL_BITS
            is_ours = by_our_flow and packet.total_len == len(packet.data)
            self._driver.packet_in_handler(
                switch, packet.match["in_port"], bytes(packet.data), is_ours
            )

    def _sender(self, datapath: Any) -> Switch | None:
        """Return the switch that a connection belongs to. We only listen to auxiliary ones."""
        if not _is_auxiliary(datapath):
            return _switch_of(datapath)
        main = self._switches.get(datapath.id)
        return main if main and main.datapath.address[0] == datapath.address[0] else None

    def _turned_away(self, address: str, cause: str) -> None:
        """Warn of a switch that never got as far as telling its dpid. It will soon try again."""
        notice = f"a switch at {address} is refused: {cause}"
        self._loop.datapath_refused(f"refused {address}", notice, LINGER)

    def _sol_flooded(self, app: str, dpid: int) -> None:
        notice = (
            f"the app {app} floods packets out of switch {dpid}, and they circle wherever links "
            "form a loop; run it in another controller, or not at all"
        )
        floods = self._loop.journal.counter("foreign_floods", "Floods that other apps asked for")
        floods.warn(app, notice)

    def _connect(self, switch: Switch) -> None:
        """Take a new connection, unless a switch with its dpid still answers on another."""
        while switch.is_open and (rival := self._switches.get(switch.dpid)):
            try:
                rival.ask(BARRIER, patience=2)
            except GoneError:
                self._disconnect(rival)
            else:
                cause = f"two switches have dpid {switch.dpid}; the second waits until it is free"
                self._loop.datapath_refused(f"twin {switch.dpid}", cause)
                hub.sleep(1)
        self._loop.journal.warn(f"twin {switch.dpid}", None)
        if switch.is_open:
            self._switches[switch.dpid] = switch
            self._offer(switch)

    def _disconnect(self, switch: Switch) -> None:
        switch.close()
        if self._switches.get(switch.dpid) is switch:
            del self._switches[switch.dpid]
            self._loop.journal.fade(f"refused {switch.dpid}")
        if self._driver:
            self._driver.detach(switch)

    def _offer(self, switch: Switch) -> None:
        if self._visit(switch) and self._driver:
            self._driver.attach(switch)

    def _visit(self, switch: Switch) -> bool:
        """Take our role on a switch, if we use roles; return False if it has none."""
        allowed = self.scenario.allowed_dpids
        try:
            if self._election and (allowed is None or switch.dpid in allowed):
                self._election.visit(switch)
        except RefusedError as fault:
            cause = f"switch {switch.dpid} is refused: it has no controller roles: {fault}"
            self._loop.datapath_refused(f"refused {switch.dpid}", cause)
            return False
        return True

    def _keep_role(self, election: Election) -> None:
        while True:
            hub.sleep(BEAT)
            election.beat()
            cause = "does not keep role generations, so it cannot show that the leader has died"
            unwatchable = {str(s.dpid): f"switch {s.dpid} {cause}" for s in election.unwatchable}
            self._loop.journal.warn_each("generation", unwatchable)
            self._loop.journal.expire(monotonic())  # nothing polls the loop of a standby
            for switch in self._switches.values():
                hub.spawn(self._visit, switch)

    def _take_role(self) -> None:
        """Start afresh: a new leader knows only what the switches hold, as after a restart."""
        self.close()
        journal, self._loop = self._loop.journal, self._new_loop()
        self._loop.journal.events.extend(journal.events)
        self._reloads_refused = self._loop.journal.counter(
            "reloads_refused", "Scenarios that a reload could not use"
        )
        for topic in _OF_THE_PROCESS & journal.warnings.keys():
            self._loop.journal.warnings[topic] = journal.warnings[topic]
        if self._election:
            self._loop.journal.say(f"this controller is now {self._loop.scenario.role}")
        if not self._election or self._election.leading:
            self._driver = Driver(self._loop)
        for switch in self._switches.values():
            hub.spawn(self._offer, switch)

    def _new_loop(self) -> Loop:
        return Loop(
            self._recipe.name, self._recipe.spec, self._in_role(self.scenario), executor=green.aside
        )

    def _in_role(self, scenario: Scenario) -> Scenario:
        role = self._election and ("active" if self._election.leading else "standby")
        return scenario.model_copy(update={"role": role or "single"})

    def _reload(self) -> None:
        journal = self._loop.journal
        journal.warn("reload", None)
        try:
            scenario = read_scenario(self._recipe)
            self._loop.reload(self._in_role(scenario))
        except SolError as fault:
            notice = f"the scenario is refused, and the running one stays: {fault}"
            self._reloads_refused.warn_once("reload", notice)
            return
        journal.say(f"reloaded {scenario.file}")
        differs = (scenario.web, scenario.role) != self._started_with
        notice = "changes to web and role take effect at the next start"
        journal.warn("restart", notice if differs else None)
        self.scenario = scenario
        for switch in self._switches.values():
            hub.spawn(self._offer, switch)


def _is_auxiliary(datapath: Any) -> bool:
    return bool(getattr(datapath, "sol_auxiliary", 0))


def _switch_of(datapath: Any) -> Switch | None:
    return getattr(datapath, "sol_channel", None)
