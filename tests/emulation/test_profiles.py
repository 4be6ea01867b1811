"""The tests of routing, chains, updates, failure and restart again, on imitated hardware.

Real Open vSwitch forwards the packets. A proxy tells the controller of less, and fails these tests
if it is asked for more.
"""

# ruff: noqa: F401

import pytest

from tests.emulation import helpers, test_failures, test_main_job
from tests.emulation.test_failures import (
    net,
    test_a_dead_box_is_replaced_and_the_chain_never_skipped,
    test_a_link_far_from_the_ingress_fails_and_the_plan_is_repaired,
    test_after_kill_9_the_split_is_adopted_with_no_loss_and_no_rule_changed,
    test_sighup_reloads_a_good_scenario_and_refuses_a_bad_one,
)
from tests.emulation.test_main_job import (
    test_every_packet_of_the_class_crosses_a_firewall_and_then_an_ids,
    test_other_traffic_crosses_no_box,
)


@pytest.fixture(scope="module", autouse=True, params=["aruba-2930f", "catalyst-9000", "one-table"])
def model(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(helpers.IMITATED, "*", request.param)
        yield request.param


# A network that several tests share must be built anew for each model.
@pytest.fixture(scope="module")
def ring(model):
    yield from test_failures.ring.__wrapped__()


@pytest.fixture(scope="module")
def chained(model):
    yield from test_main_job.chained.__wrapped__()


def test_all_pairs_exchange_full_size_packets_through_one_table(chained):
    for ipv6 in (False, True):
        test_main_job.test_with_no_scenario_all_pairs_exchange_full_size_packets(chained, ipv6)
    [group] = chained.controller.status()["pipelines"]
    assert group["pipeline"] == "single"
    assert not any(
        "table=" in rule for switch in chained.switches for rule in chained.rules(switch)
    )
