"""A Ryu app that puts our OpenFlow code through a real switch, and prints what came of it."""

import json
import os
import pickle
import time
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path

from ryu_sol.dataplane.profiles import fitted
from ryu_sol.dataplane.rules import OWN_IDS, FlowAction, FlowEntry, fields
from ryu_sol.dataplane.update import Mod, plan_update
from ryu_sol.openflow.channel import RefusedError
from ryu_sol.openflow.runtime import App, handler, hub, ofp, ofp_event
from ryu_sol.openflow.switch import Switch

SAMPLES = pickle.loads(Path(os.environ["SAMPLES"]).read_bytes())
LIMITED_TABLE = 9


class RoundTrip(App):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    @handler.set_ev_cls(ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)
    def connected(self, event):
        hub.spawn(self.run, Switch(event.datapath, 254))

    def run(self, switch):
        switch.examine(lambda said: fitted(said, {}, ()))
        features = replace(switch.features, table_features=())
        found = {"features": asdict(features), "has_bundles": switch.has_bundles}
        found["flood"] = flood(switch)
        for switch.has_bundles in (True, False):
            found["bundles" if switch.has_bundles else "barriers"] = {
                "differences": [d for rules in SAMPLES for d in differences(switch, rules)],
                "full": refusal(switch, [host_flow(n, LIMITED_TABLE) for n in range(5)]),
                "bad": refusal(switch, [host_flow(0, 0), UNKNOWN_GROUP]),
            }
        print("FOUND", json.dumps(found, default=list))


UNKNOWN_GROUP = FlowEntry(1, 1, (), (FlowAction("group", OWN_IDS[7]),))


def host_flow(number, table=1):
    return FlowEntry(table, 5, fields(eth_dst=number), goto=table + 1, metadata=(number, 2**32 - 1))


def change_to(switch, rules):
    for phase in plan_update({0: switch.rules()}, {0: rules}):
        switch.apply(phase.get(0, ()))


def differences(switch, rules):
    change_to(switch, rules)
    return map(repr, set(switch.rules().values()) ^ set(rules.values()))


def refusal(switch, flows):
    try:
        switch.apply([[Mod("add", flow) for flow in flows]])
    except RefusedError as fault:
        return {
            "cause": str(fault),
            "at": flows.index(fault.about.entry),
            "left": len(switch.rules()),
        }
    finally:
        change_to(switch, {})


def flood(switch):
    """Send 10,000 flows, and note each turn that another green thread gets meanwhile."""
    changes, turns = [Mod("add", host_flow(n)) for n in range(10_000)], [time.monotonic()]

    sent_so_far = set()

    def take_turns():
        while True:
            hub.sleep(0)
            turns.append(time.monotonic())
            sent_so_far.add(switch.datapath.xid)

    other = hub.spawn(take_turns)
    switch.apply([changes])
    hub.kill(other)
    held = len(switch.rules())
    change_to(switch, {})
    stall = max(later - earlier for earlier, later in pairwise(turns))
    return {
        "held": held,
        "turns": len(sent_so_far),
        "seconds": turns[-1] - turns[0],
        "stall": stall,
    }
