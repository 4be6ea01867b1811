"""Our OpenFlow messages, through a real switch on both runtimes."""

import json
import pickle
import random
import re
from pathlib import Path

import pytest

from ryu_sol.dataplane.compile import compile_rules
from ryu_sol.dataplane.rules import OWN_METERS, Features, Meter, keyed
from ryu_sol.emulation.sandbox import wait_until
from ryu_sol.network.topology import Network, Node
from tests.dataplane import cases
from tests.emulation.helpers import launch, running
from tests.openflow.samples import ENTRIES

HERE = Path(__file__).parent


def samples():
    """Yield the sets of rules that the switch is to hold, one after another."""
    yield keyed(ENTRIES)
    yield keyed([*ENTRIES, Meter(OWN_METERS[0], 77, "kbps")])
    for seed in range(4):
        rng = random.Random(seed)
        net = cases.random_network(rng)
        plan, features = cases.random_plan(rng, net), Features(hashing=True, packet_in=True)
        yield from compile_rules(plan, net, cases.POLICIES, features).values()
    yield {}


@pytest.fixture(scope="module", params=["ryu", "os-ken"])
def found(request, tmp_path_factory):
    file = tmp_path_factory.mktemp("openflow") / "samples"
    file.write_bytes(pickle.dumps([dict(rules) for rules in samples()]))
    env = {"RYU_SOL_RUNTIME": request.param, "SAMPLES": str(file)}
    app = launch(str(HERE / "programs/round_trip.py"), env=env)
    with running(Network([Node("1")], []), app, wait=False, connect=False) as net:
        table = "--id=@t create flow_table flow_limit=3 overflow_policy=refuse"
        net.ovs.transact([table, "set bridge s1 flow_tables:9=@t"])
        net.connect([net.controller.target])
        ended = wait_until(lambda: re.search("FOUND (.*)\n|Traceback", net.controller.log()), "it")
        assert ended[1], net.controller.log()
    print(ended[1])  # with -s, the source of the figures in docs/operating.md
    return json.loads(ended[1])


def test_open_vswitch_is_found_to_offer_everything(found):
    features = found["features"]
    assert found["has_bundles"]
    assert all(features[name] for name in ("select_groups", "failover_groups", "meters", "hashing"))
    assert not features["single_table"]
    assert (features["lacks"], features["table_size"]) == ([], None)


@pytest.mark.parametrize("way", ["bundles", "barriers"])
def test_rules_read_back_equal_those_sent(found, way):
    assert found[way]["differences"] == []


@pytest.mark.parametrize(("way", "left"), [("bundles", 0), ("barriers", 3)])
def test_a_full_table_is_tied_to_the_rule_that_did_not_fit(found, way, left):
    assert found[way]["full"] == {"cause": "table full (OFPFMFC_TABLE_FULL)", "at": 3, "left": left}


def test_a_bundle_with_a_bad_rule_changes_nothing(found):
    assert (found["bundles"]["bad"]["at"], found["bundles"]["bad"]["left"]) == (1, 0)


def test_other_work_goes_on_while_ten_thousand_flows_go_out(found):
    flood = found["flood"]
    assert flood["held"] == 10_000
    assert flood["turns"] > 50
