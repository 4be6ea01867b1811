"""Single-table switches behind OpenDaylight."""

from ryu_sol.dataplane.tracer import trace
from ryu_sol.dataplane.wiring import Wiring
from ryu_sol.odl.inventory import nodes_of, switch_of
from ryu_sol.odl.requests import INVENTORY
from tests.dataplane import cases
from tests.odl.driving import adapter_on, step_until
from tests.odl.test_adapter import TRIANGLE, _short_drain, daylight  # noqa: F401

MIXED = {"switches": {"1": {"profile": "one-table"}, "2": {"profile": "catalyst-9000"}}}


def held(adapter):
    nodes = nodes_of(adapter._stores.restconf.read(INVENTORY))
    return {dpid: switch_of(node).rules for dpid, node in nodes.items()}


def test_flat_rules_are_installed_adopted_and_put_back(daylight):  # noqa: F811
    for _ in range(2):
        daylight.writes.clear()
        with adapter_on(daylight, **MIXED) as adapter:
            adapter.run_once()
            rules = held(adapter)
    assert daylight.writes == []
    assert {key[1] for dpid in (1, 2) for key in rules[dpid] if key[0] == "flow"} == {0}
    first, *others = TRIANGLE.hosts
    for host in others:
        went = trace(rules, Wiring(TRIANGLE), first.switch, cases.packet(first, host))
        assert (went.outcome, went.path.nodes[-1]) == ("delivered", host.switch)
    with adapter_on(daylight, **MIXED) as adapter:
        adapter.run_once()
        key = next(key for key in daylight.held if key[0] == 1)
        del daylight.held[key]
        step_until(adapter, lambda: key in daylight.held)
