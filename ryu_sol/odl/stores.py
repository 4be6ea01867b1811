"""Writing to the config store, and confirming in the operational one."""

import time
from collections.abc import Callable, Collection, Mapping
from itertools import zip_longest

from ryu_sol.control.actions import Action, ReadRules, Send
from ryu_sol.control.install.installer import Installer
from ryu_sol.control.loop import Loop
from ryu_sol.dataplane.rules import FlowEntry, SwitchRules, keyed
from ryu_sol.dataplane.translator import Translator
from ryu_sol.dataplane.update import Mod, Phase, plan_update
from ryu_sol.odl.bodies import own_entries
from ryu_sol.odl.inventory import Switch, Topology, nodes_of, switch_of, topology_of
from ryu_sol.odl.requests import INVENTORY, TOPOLOGY, request_for
from ryu_sol.odl.restconf import OdlError, Restconf

DEFAULT_PATIENCE = 60.0


class Stores:
    """A 2xx only means "stored", so a change counts once a switch is seen to hold it.

    `patience` is how long that may take; OpenDaylight polls switches every few seconds at best.
    """

    def __init__(self, restconf: Restconf, patience: float = DEFAULT_PATIENCE) -> None:
        self.restconf, self.patience = restconf, patience
        self.translators: dict[int, Translator] = {}
        """One for each switch that is sent to or read, set by whoever knows its profile."""
        self._waited_out: set[int] = set()

    def switches(self) -> dict[int, Switch]:
        """Return the connected switches."""
        nodes = nodes_of(self.restconf.read(INVENTORY))
        return {dpid: switch_of(node) for dpid, node in nodes.items()}

    def topology(self) -> Topology:
        """Return the links and hosts."""
        return topology_of(self.restconf.read(TOPOLOGY))

    def carry_out(self, actions: Collection[Action], asker: Loop | Installer) -> list[int]:
        """Do sends and reads, and answer whoever asked; return the switches found to be gone."""
        sends = (each for each in actions if isinstance(each, Send))
        if phase := {dpid: self.translators[dpid].steps(steps) for dpid, steps in sends}:
            try:
                faults = self._send({dpid: steps for dpid, steps in phase.items() if steps})
                cause = next(iter(faults.values()), None)
            except OdlError as fault:
                faults, cause = {}, str(fault)
            for dpid in phase:
                if cause:
                    asker.refused(dpid, faults.get(dpid, cause), at_fault=dpid in faults)
                else:
                    self.translators[dpid].confirmed()
                    asker.acknowledged(dpid)
        asked = [each.dpid for each in actions if isinstance(each, ReadRules)]
        held = self.aligned(asked) if asked else {}
        for dpid, rules in held.items():
            asker.rules_read(dpid, rules)
        return [dpid for dpid in asked if dpid not in held]

    def aligned(self, dpids: Collection[int]) -> dict[int, SwitchRules]:
        """Return what switches hold, after making our part of the config store say the same.

        Otherwise a refused rule would be tried again at every reconnection, and one deleted by
        hand could never be sent anew. What an interrupted run stored gets time to arrive first.
        """
        nodes = nodes_of(self.restconf.read(INVENTORY, "config"))
        stored = {dpid: keyed(own_entries(nodes.get(dpid, {}))) for dpid in dpids}
        awaited = set(dpids) - self._waited_out
        held = self._until(lambda now: all(now[d] == stored[d] for d in awaited & now.keys()))
        held = {dpid: held[dpid] for dpid in dpids if dpid in held}
        self._waited_out -= set(dpids)
        for phase in plan_update(stored, held):
            for mods in _rounds(phase):
                self.restconf.write(request_for(*mod) for mod in mods)
        return {dpid: self.translators[dpid].read(rules) for dpid, rules in held.items()}

    def _send(self, phase: Phase) -> dict[int, str]:
        """Return why each switch that failed did so."""
        rounds = _rounds(phase)
        unconfirmed: list[tuple[int, Mod]] = []
        for mods in rounds:
            self.restconf.write(request_for(*mod) for mod in mods)
            unconfirmed += mods
            # A flow that points at a missing group or meter would be refused. In a single table,
            # one that overtook the flows above it would take their packets, past their chain.
            is_needed_next = any(
                not isinstance(mod.entry, FlowEntry) or self.translators[dpid].features.single_table
                for dpid, mod in mods
            )
            if mods is rounds[-1] or is_needed_next:
                if faults := self._confirm(unconfirmed):
                    return faults
                unconfirmed = []
        return {}

    def _confirm(self, mods: list[tuple[int, Mod]]) -> dict[int, str]:
        def lacking(held: Mapping[int, SwitchRules]) -> list[int]:
            return [
                dpid
                for dpid, (verb, entry) in mods
                if dpid not in held
                or held[dpid].get(entry.key) != (None if verb == "delete" else entry)
            ]

        held = self._until(lambda now: not (late := lacking(now)) or not now.keys() >= set(late))
        late = lacking(held)
        if gone := set(late) - held.keys():
            return dict.fromkeys(gone, "it vanished from OpenDaylight's inventory")
        self._waited_out.update(late)
        return {
            dpid: f"OpenDaylight stored {late.count(dpid)} changes that the switch did not show "
            f"within {self.patience:g} s; OpenDaylight's log has the switch's reason"
            for dpid in set(late)
        }

    def _until(self, done: Callable[[dict[int, SwitchRules]], bool]) -> dict[int, SwitchRules]:
        """Return the switches' rules once they pass a test, or when patience runs out."""
        deadline, pause = time.monotonic() + self.patience, 0.05
        while True:
            held = {dpid: switch.rules for dpid, switch in self.switches().items()}
            if done(held) or time.monotonic() > deadline:
                return held
            time.sleep(pause)
            pause = min(2 * pause, 2.0, self.patience / 4)


def _rounds(phase: Phase) -> list[list[tuple[int, Mod]]]:
    """Return every switch's first step together, then every second step, and so on."""
    return [
        [(dpid, mod) for dpid, step in zip(phase, steps, strict=True) for mod in step]
        for steps in zip_longest(*phase.values(), fillvalue=())
    ]
