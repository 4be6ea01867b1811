import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from ryu_sol.errors import InputError
from ryu_sol.formats.reading import read_topology
from ryu_sol.formats.scenario import Scenario, load_scenario
from ryu_sol.formats.schema import json_schema
from ryu_sol.network.topology import Host, Middlebox
from ryu_sol.network.traffic import DEFAULT_POLICY, Match
from tests.formats.ring import SAMPLES

ROOT = Path(__file__).parents[2]
BOX = "middleboxes: {fw: {service: fw, switch: 1, in_port: 1, %s}}"


@pytest.fixture
def scenario(saved):
    return lambda text: load_scenario(saved(text, "scenario.yaml"))


def test_boxes_and_classes_apply_to_a_topology_by_label():
    loaded = load_scenario(SAMPLES / "scenario.yaml")
    network = loaded.apply(read_topology(SAMPLES / "ring.graph"))
    assert (loaded.link_capacity, loaded.interval) == (10e6, 2)
    assert network.middleboxes == (
        Middlebox("fw1", ("fw",), "1", 100e6, 10, 11),
        Middlebox("ids1", ("ids",), "3", None, 10),
    )
    assert [(policy.name, policy.match, policy.chain) for policy in loaded.policies()] == [
        ("web", Match(ip_proto=6, dst_port=80), ("fw", "ids")),
        ("rest", Match(), ("fw",)),
    ]


def test_every_key_is_optional(scenario):
    assert scenario("# nothing yet\n") == scenario("classes:\nweb:\n") == Scenario()
    assert (Scenario().network(), Scenario().policies()) == (None, (DEFAULT_POLICY,))


def test_a_scenario_can_hold_its_whole_network(scenario):
    loaded = scenario("""
        topology: {links: [[1, 2], [2, no, 5M], {src: no, dst: 1, latency: 2ms}]}
        link_capacity: 1G
        links: {2-1: {capacity: 7M}}
        switches: {2: {label: core, tcam: 9, table_size: 500}}
        hosts: {h: {switch: core, mac: 12:34:56:10:20:30, ip: 10.0.0.1/24}}
        demands: [[1, core, 3k]]
        solver: {gap: 5%, time_limit: 1min}
    """)
    network = loaded.network()
    assert [(k.capacity, k.latency) for k in network.links] == [(7e6, 0), (5e6, 0), (1e9, 0.002)]
    assert network.hosts == (Host("h", "2", None, "12:34:56:10:20:30", ("10.0.0.1",)),)
    assert loaded.table_sizes(network) == {"1": None, "2": 500, "no": None}
    assert loaded.demand_series(network) == [{("1", "2"): 3000}]
    assert (loaded.settings().gap, loaded.settings().time_limit) == (0.05, 60)


def test_a_router_is_given_by_its_addresses(scenario):
    keys = "kind: routed, ip: [10.0.0.9/24, 'fd00::9'], mac: 02-00-00-00-00-09"
    [box] = scenario(BOX % f"{keys}, heartbeat: {{ip_proto: udp, dst_port: 53}}").boxes()
    assert (box.kind, box.ips, box.macs) == (
        "routed",
        ("10.0.0.9", "fd00::9"),
        ("02:00:00:00:00:09",),
    )
    assert box.heartbeat == Match(ip_proto=17, dst_port=53)


def test_a_label_names_a_switch_without_a_topology_and_a_misspelt_one_cannot_go_live(scenario):
    text = "switches: {0x1f: {label: core}}\nclasses:\n  a: {avoid: [%s]}\n"
    loaded = scenario(text % "core" + (BOX % "tagged: true").replace("switch: 1", "switch: core"))
    loaded.check_live()
    assert (loaded.policies()[0].avoid, loaded.boxes()[0].switch) == (("31",), "31")
    with pytest.raises(InputError, match=r"line 3: no live switch is called 'cor'.*mean 'core'"):
        scenario(text % "cor").check_live()


def test_files_are_found_beside_the_scenario(scenario, saved):
    saved("a,b,1G", "links.csv")
    folder = saved("a,b,5", "demands.csv").parent
    loaded = scenario("topology: links.csv\ndemands: demands.csv\napp: mine.py:best")
    assert loaded.demand_series(loaded.network()) == [{("a", "b"): 5}]
    assert loaded.app_spec() == f"{folder}/mine.py:best"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("interval: 1s\nintervall: 2s", "line 2: unknown key 'intervall'; did you mean 'interval'"),
        ("classes:\n  web:\n    chian: [fw]", "line 3: classes.web: unknown key 'chian'"),
        ("link_capacity: -5M", "line 1: link_capacity: -5M is not allowed"),
        ("profile: aruba-2930", "line 1: profile: unknown profile 'aruba-2930'; did you mean"),
        (
            "switches:\n  1: {profile: {meter: 0}}",
            "line 2: switches.1.profile: unknown key 'meter'",
        ),
        ("profile: {missing_matches: ip6_src}", "did you mean 'ipv6_src'"),
        ("labels: [200, 100]", "the first VLAN id and then the last"),
        ("interval: soon", "line 1: interval: 'soon' is not a time"),
        ("middleboxes:\n  fw1: {switch: 1}", "line 2: middleboxes.fw1: needs service"),
        ("classes:\n  all: {}\n  web: {match: {dscp: 1}}", "line 3: class web can never match"),
        ("classes: {a: {match: {ip_proto: icmp, dst_port: 1}}}", "only tcp, udp and sctp"),
        ("classes: {a: {match: {ip_proto: tpc}}}", "did you mean 'tcp'"),
        ("demands:\n- [1, 2, 3]\n- [1, 2, x]", "line 3: demands.1.2: 'x' is not a rate"),
        ("demands:\n- [1, 2]", "line 2: demands.0: has too few values"),
        ("topology: {links: [{src: 1, dst: 2, capcity: 5}]}", "did you mean 'capacity'"),
        ("topology: {links: [[1, 2, 3, 4]]}", "[a, b, capacity]"),
        ("topology: fattree:2\nhosts:\n  h: {switch: e0_9}", "line 3: unknown node 'e0_9'"),
        ("topology: fattree:2\nlinks:\n  a-b: {}", "line 3: unknown link 'a-b'"),
        (BOX % "kind: router", "middleboxes.fw.kind: input should be 'wire', 'bridge' or"),
        (BOX % "kind: routed", "needs an ip or a mac"),
        (BOX % "ip: 10.0.0.9", "need kind: routed"),
        (BOX % "kind: bridge", "a bridge needs an out_port"),
        (BOX % "inside: 10.0.0.0/8", "inside needs an out_port"),
        (BOX % "out_port: 2, kind: bridge, tagged: true", "only a wire can be tagged"),
        (BOX % "heartbeat: {dst_prot: 80}", "did you mean 'dst_port'"),
        (BOX % "emulate: {allow: 80, nftables: a.nft}", "not both"),
        (BOX % "kind: routed, ip: 10.0.0.9" + "\nclasses: {a: {chain: [fw, b, fw]}}", "fw twice"),
        ("format: 2", "upgrade ryu_sol"),
        ("- a list", "expected keys and values"),
    ],
)
def test_a_mistake_is_named_with_its_line(text, message, scenario):
    with pytest.raises(InputError, match=r"scenario\.yaml") as refusal:
        scenario(text)
    assert message in str(refusal.value)


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs" / "scenario.schema.json").read_text())
    assert published == json_schema(), "run: ryu-sol schema > docs/scenario.schema.json"


def test_the_schema_accepts_the_examples_and_refuses_an_unknown_key():
    validator = jsonschema.Draft202012Validator(json_schema())
    for file in [SAMPLES / "scenario.yaml", *(ROOT / "topologies").glob("*.yaml")]:
        validator.validate(yaml.safe_load(file.read_bytes()))
    assert not validator.is_valid({"classes": {"web": {"chian": ["fw"]}}})


def test_risk_groups_name_links_by_their_names_or_their_ends(scenario):
    topology = "topology: {links: [[a, b, 1G], [a, b, 1G], [b, c, 1G]]}\n"
    loaded = scenario(topology + "risk_groups: {duct: [a-b, c-b], card: [b-a]}")
    assert loaded.network().risk_groups == {"duct": ("a-b", "b-c"), "card": ("a-b", "a-b#2")}
    assert loaded.annotate(loaded.network()) == loaded.network()
    with pytest.raises(InputError, match=r"2.*risk group duct: unknown link 'a-c'"):
        scenario(topology + "risk_groups: {duct: [a-b, a-c]}")


def test_a_capacity_written_as_for_mininet_is_noted(saved, caplog):
    assert load_scenario(saved("link_capacity: 10", "s.yaml")).link_capacity == 10
    assert "link_capacity is 10 bit/s; for Mbit/s, as in Mininet, write 10M" in caplog.text


def test_a_match_on_a_port_is_offered_both_ends(saved):
    with pytest.raises(InputError, match="did you mean 'src_port' or 'dst_port'"):
        load_scenario(saved("classes: {web: {match: {port: 80}}}", "s.yaml"))
