"""What is particular to each tool's format; test_topologies.py shows that all give one network."""

import bz2
import gzip
import lzma
import pickle

import networkx as nx
import pytest

from ryu_sol import Host, baselines, read_demands, read_series, read_topology, traffic_classes
from ryu_sol.errors import InputError
from ryu_sol.formats.reading import read_network
from tests.formats.ring import ARCS, DEMANDS, SAMPLES, arcs_of, by_label


def weights_of(network):
    return {(a.src, a.dst): network.link(a.link).weight_from(a.src) for a in network.arcs}


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["ring.csv", "ring.graphml", "ring.dot"])
def test_a_compressed_file_reads_as_the_plain_one(name, pack, saved):
    assert arcs_of(read_topology(saved(pack((SAMPLES / name).read_bytes()), "ring.gz"))) == ARCS


def test_a_compressed_file_that_is_cut_short_is_refused(saved):
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_topology(saved(gzip.compress((SAMPLES / "ring.csv").read_bytes())[:-12]))


def test_dot_tells_hosts_from_switches_and_its_matrices_are_between_hosts(saved, caplog):
    network = read_topology(SAMPLES / "ring.dot")
    assert network.hosts[0] == Host("h1", "Basel", 9, "00:00:00:00:00:01", ("10.1.0.1",))
    assert read_demands(saved("0 5" + " 0" * 14), network) == {("Basel", "Zürich"): 5}
    assert "the hosts in the topology's order: h1, h2, h3, h4" in caplog.text
    assert read_demands(saved("src,dst,volume\nh4,h3,2"), network) == {("Lugano", "Genève"): 2}


def test_a_list_of_hosts_beside_the_topology_orders_the_rows(saved):
    saved("h4\nh3\nh2\nh1\n", "ring.hosts")
    network = read_topology(saved((SAMPLES / "ring.dot").read_bytes(), "ring.dot"))
    assert read_demands(saved("0 5" + " 0" * 14), network) == {("Lugano", "Genève"): 5}


def test_dot_s_defaults_hold_for_what_follows_them_in_their_subgraph(saved):
    text = """strict graph { capacity_unit=kbps; a -- b [capacity=1]; edge [capacity=2]
        subgraph { edge [capacity=3]; b:east -- c } c -- {d "e f"}; b -- a [weight=4] }"""
    links = read_topology(saved(text)).links
    found = {"".join(sorted((k.src, k.dst))): (k.capacity, k.weight) for k in links}
    assert found == {"ab": (1e3, 4), "bc": (3e3, 1), "cd": (2e3, 1), "ce f": (2e3, 1)}


def test_rocketfuel_s_third_column_is_a_weight_or_a_latency_and_never_a_capacity(saved):
    network = read_topology(saved((SAMPLES / "weights.intra").read_bytes(), "as64496"), 7)
    assert sorted(weights_of(network).values()) == [2.5, 2.5, 3, 4]
    assert [link.capacity for link in network.links] == [7, 7]
    delays = read_topology(saved((SAMPLES / "weights.intra").read_bytes(), "latencies.intra"))
    assert [(k.latency, k.weight) for k in delays.links] == [(0.003, 1), (0.0025, 1)]


def test_a_rocketfuel_map_has_each_link_once_and_says_what_it_leaves_out(caplog):
    network = read_topology(SAMPLES / "routers.cch")
    assert [link.name for link in network.links] == ["1-2", "1-3", "2-3"]
    assert [node.label for node in network.nodes] == ["Chur, Alps", "Sion, Alps", None]
    assert "leaving out 1 routers of other networks" in caplog.text


def test_a_pyntm_model_has_its_demands_and_the_cost_of_each_interface(caplog):
    network, [demands] = read_network(SAMPLES / "ring.pyntm.txt", None)
    assert by_label(demands, network) == DEMANDS
    assert (weights_of(network)["Genève", "Zürich"], network.node("Basel").position) == (
        2,
        (7.6, 47.6),
    )
    assert "not using its RSVP_LSP_TABLE" in caplog.text


def test_totem_has_units_metrics_and_dates():
    network = read_topology(SAMPLES / "ring.totem.xml")
    first = network.links[0]
    assert (first.latency, first.weight, first.reverse_weight) == (0.002, 5, 7)
    assert read_series(SAMPLES / "demands.totem.xml", network).times == ("2030-02-01T08:15:00",)


def test_miniedit_has_hosts_delays_and_hexadecimal_dpids():
    network = read_topology(SAMPLES / "ring.mn")
    assert network.hosts == (Host("h1", "Basel", ips=("10.1.0.1",)),)
    assert (network.links[0].latency, network.nodes[1].dpid) == (0.002, 0x11)
    assert network.nodes[1].position == (40, -50)


def test_inet_s_positions_are_not_links(saved):
    network = read_topology(saved("3 2\n0\t15\t20\n1\t35\t40\n2\t55\t60\n0\t2\t7\n2\t1\t9\n"))
    assert [(link.name, link.weight) for link in network.links] == [("0-2", 7), ("2-1", 9)]
    assert network.node("1").position == (35, 40)


def test_a_containerlab_file_is_a_topology_and_not_a_scenario(saved):
    text = "name: x\ntopology:\n  nodes: {a: {}, b: {}}\n  links:\n    - endpoints: [a:e1, b:e1]\n"
    assert [link.name for link in read_topology(saved(text, "x.clab.yml")).links] == ["a-b"]


def test_yed_s_labels_and_arrows_are_what_it_draws(saved):
    def edge(src, dst, at_source, at_target):
        drawn = f'<y:Line><y:Arrows source="{at_source}" target="{at_target}"/></y:Line>'
        return f'<edge source="{src}" target="{dst}"><data key="d1">{drawn}</data></edge>'

    label = '<node id="n{0}"><data key="d0"><y:S><y:NodeLabel>{1}</y:NodeLabel></y:S></data></node>'
    nodes = "".join(label.format(*pair) for pair in enumerate("abc"))
    edges = edge("n0", "n1", "none", "none") + edge("n1", "n2", "standard", "none")
    text = f'<graphml xmlns:y="y"><graph edgedefault="directed">{nodes}{edges}</graph></graphml>'
    assert arcs_of(read_topology(saved(text), 1)) == [("a", "b", 1), ("b", "a", 1), ("c", "b", 1)]


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.nx_pydot.write_dot])
def test_units_that_the_graph_or_a_link_declares_are_honoured(write, tmp_path):
    graph = nx.Graph(capacity_unit="Gbps", delay_unit="ms")
    graph.graph["graph"] = dict(graph.graph) if write is nx.nx_pydot.write_dot else ""
    graph.add_edge("a", "b", capacity=40, delay=3)
    graph.add_edge("b", "c", capacity=5, capacity_unit="kbps", delay="2s")
    write(graph, tmp_path / "graph")
    links = read_topology(tmp_path / "graph").links
    assert [(link.capacity, link.latency) for link in links] == [(40e9, 0.003), (5e3, 2)]


def test_units_that_json_declares_are_honoured(saved):
    about = '"graph": {"unit": "Gbps", "demand_unit": "kbps", "demands": {"a": {"b": 2}}}'
    links = '"links": [{"source": "a", "target": "b", "capacity": 4}]'
    network, series = read_network(saved(f'{{{about}, "nodes": ["a", "b"], {links}}}'), None)
    assert (network.links[0].capacity, series) == (4e9, [{("a", "b"): 2e3}])
    listed = saved('{"unit": "Mbit/s", "data": [{"src": "b", "dst": "a", "volume": 3}]}')
    assert read_demands(listed, network) == {("b", "a"): 3e6}


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_networkx_s_edge_lists_keep_their_attributes(delimiter, tmp_path):
    graph = nx.grid_2d_graph(1, 3)
    nx.set_edge_attributes(graph, 40, "capacity")
    for named in (graph, nx.convert_node_labels_to_integers(graph)):
        nx.write_edgelist(named, tmp_path / "edges", delimiter=delimiter)
        expected = sorted((str(a), str(b), 40) for a, b in named.to_directed().edges)
        assert arcs_of(read_topology(tmp_path / "edges")) == expected


@pytest.mark.parametrize("heading", ["weight", "Weights", "IGP metric"])
def test_each_direction_keeps_its_own_weight(heading, saved):
    rows = "a,b,10,1\nb,a,10,5\nb,c,50,1\nc,b,50,1\nc,a,50,1\na,c,50,1\n"
    network = read_topology(saved(f"src,dst,capacity,{heading}\n{rows}"))
    there, back = (traffic_classes({pair: 5}) for pair in (("a", "b"), ("b", "a")))
    assert (baselines(network, there).ecmp, baselines(network, back).ecmp) == (0.5, 0.1)


@pytest.mark.parametrize(
    ("text", "directed"),
    [
        ("src,dst,capacity\na,b,1\nb,a,2\nb,c,3\n", True),
        ("# directed\na b 1\nb a 2\nb c 3\n", None),
        ("Source,Target,Type,Capacity\na,b,Directed,1\nb,a,Directed,2\nb,c,Directed,3\n", None),
    ],
)
def test_an_edge_list_can_be_said_to_be_directed(text, directed, saved, caplog):
    network = read_topology(saved(text), directed=directed)
    assert arcs_of(network) == [("a", "b", 1), ("b", "a", 2), ("b", "c", 3)]
    assert "1 of 2 links run one way" in caplog.text


def test_a_directed_file_can_be_made_two_way_without_doubling_any_link(saved):
    network = read_topology(saved("digraph { a -> b -> a; b -> c }"), 1, directed=False)
    assert arcs_of(network) == [("a", "b", 1), ("b", "a", 1), ("b", "c", 1), ("c", "b", 1)]


@pytest.mark.parametrize(
    "text",
    [
        "i j capacity\n1 2 7\n2 3 7\n",
        "# src dst capacity\n1 2 7\n2 3 7\n",
        "3 2\n1 2 7\n2 3 7\n",
        "Our lab\n1 2 7\n2 3 7\n",
        "# capacities in kbit/s\n1 2 0.007\n2 3 0.007\n",
        "src,dst,capacity,capacity_unit\n1,2,0.007,kbps\n2,3,7,bps\n",
        ",0,1,2\n0,1,2,7\n1,2,3,7\n",
    ],
)
def test_what_stands_above_the_links_does_not_become_one(text, saved):
    assert [(k.name, k.capacity) for k in read_topology(saved(text)).links] == [
        ("1-2", 7),
        ("2-3", 7),
    ]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a b 3\nb c 4\n", "taking its third column for the capacity"),
        ("3 2\n2 1\n1 3\n", "taking '3 2' for a link"),
        ("src,dst,,capacity\na,b,4,1\n", "not using the columns number 3"),
        ("src,dst,delay\na,b,1\nb,a,2\n", "the two directions of a-b differ in latency"),
        ("name,x,y\na,1,2\nb,3,4\nsrc,dst\na,b\n", "not using what is above line 4"),
    ],
)
def test_what_is_guessed_or_dropped_is_said(text, note, saved, caplog):
    read_topology(saved(text))
    assert note in caplog.text


@pytest.mark.parametrize(
    ("content", "seems"),
    [
        ("Chur 9.53 46.85\nSion 7.36 46.23\n", "a node and its coordinates"),
        ("0 15 20\n1 35 40\n2 55 60\n", "no two rows share a node"),
        ("0 5 5\n5 0 5\n5 5 0\n", "a row of a matrix"),
        (",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\n", "if it is a matrix"),
        ("a,b 1 0\nb,a 2 0\n", "both commas and spaces"),
        ("a -> b\nb -> c\n", "cannot tell the columns"),
        ("x=1,y=2\nx=3,y=4\n", "a line of a program"),
        (
            "from mininet.topo import Topo\n\nclass Lab(Topo):\n    pass\n",
            "Python, which is not run",
        ),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", "Pajek"),
        ("Topology: ( 2 Nodes, 1 Edges )\n", "BRITE"),
        ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS pointer"),
        ("<gexf></gexf>", "GEXF"),
        (pickle.dumps([1]), "pickle"),
        ("a b {'capacity': len('x')}\n", "not a networkx edge"),
        ("graph { a -- b [capacity=10G] }", "in quotes"),
        ("graph {\na -- b\n-- }", "not valid DOT"),
        ("src,dst,capacity (GB)\na,b,1\n", "GB is not a rate"),
        ('{"a->b": 1}', "holds demands but no topology"),
    ],
)
def test_what_is_not_a_topology_is_refused_for_what_it_seems_to_be(content, seems, saved):
    with pytest.raises(InputError, match=seems):
        read_topology(saved(content))


def totem_ring(saved, *changes):
    text = (SAMPLES / "ring.totem.xml").read_text()
    for old, new in changes:
        text = text.replace(old, new)
    return read_topology(saved(text, "domain.xml"))


def test_a_totem_matrix_with_no_unit_has_that_of_its_domain(saved, caplog):
    rows = '<IntraTM><src id="Basel"><dst id="Lugano">7</dst></src></IntraTM>'
    matrix = saved(f"<TrafficMatrixFile>{rows}</TrafficMatrixFile>", "matrix.xml")
    assert read_demands(matrix, totem_ring(saved)) == {("Basel", "Lugano"): 7e6}
    assert "assuming mbps, as in the topology" in caplog.text
    assert read_demands(matrix, read_topology(SAMPLES / "ring.csv")) == {("Basel", "Lugano"): 7e3}


def test_totem_has_nanoseconds_unlimited_links_and_nodes_that_are_down(saved, caplog):
    down = '<node id="Basel">', '<node id="Basel"><status>DOWN</status>'
    network = totem_ring(saved, down, ('"ms"', '"ns"'), ("<bw>10000<", "<bw>INF<"))
    assert [(link.capacity, link.latency) for link in network.links] == [(5e9, 2e-9), (2.5e9, 2e-9)]
    assert "leaving out 4 links that are down" in caplog.text
    assert "2 links have no limit" in caplog.text
