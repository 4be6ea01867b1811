import json

import networkx as nx
import pytest

from ryu_sol.errors import InputError
from ryu_sol.formats.reading import read_network, read_topology
from tests.formats.ring import ARCS, DEMANDS, SAMPLES, arcs_of, by_label

FILES = sorted(file.name for file in SAMPLES.glob("ring.*") if file.suffix != ".demands")
RESAVED = {
    "as it is": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "decomposed accents": lambda text: text.replace("ü", "u\u0308").encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
}


@pytest.mark.parametrize("resave", RESAVED)
@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_network_with_no_suffix_to_go_by(name, resave, saved):
    content = RESAVED[resave]((SAMPLES / name).read_text(encoding="utf-8"))
    assert arcs_of(read_topology(saved(content, "download"))) == ARCS


@pytest.mark.parametrize("name", ["ring.sndlib.txt", "ring.sndlib.xml"])
def test_sndlib_files_bring_their_demands(name):
    network, [demands] = read_network(SAMPLES / name, None)
    assert by_label(demands, network) == pytest.approx(DEMANDS)


@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        lambda graph, file: file.write_text(json.dumps(nx.node_link_data(graph, edges="edges"))),
        lambda graph, file: file.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
    ],
)
def test_what_networkx_writes_is_read_with_its_attributes(write, tmp_path):
    graph = nx.MultiGraph([("a", "b", {"capacity": 5e6, "power": 2}), ("a", "b", {"bw_Mbps": 7})])
    graph.add_node("b", services="fw ids", cpu=1e6, tcam=40, power=3)
    write(graph, tmp_path / "graph")
    network = read_topology(tmp_path / "graph")
    assert [(link.capacity, link.power) for link in network.links] == [(5e6, 2), (7e6, 0.25)]
    assert (network.node("b").tcam, network.node("b").power) == (40, 3)
    assert [(box.services, box.capacity) for box in network.middleboxes] == [(("fw", "ids"), 1e6)]


def test_a_missing_capacity_is_assumed_and_said_once(saved, caplog):
    file = saved("src,dst,capacity\na,b,1G\nb,c,\nc,d,\nd,e,4G\ne,f,9G\n")
    assert [link.capacity for link in read_topology(file).links][1:3] == [4e9, 4e9]
    assert [m for m in caplog.messages if "2 of 5 links have no capacity" in m] == caplog.messages
    assert len(caplog.messages) == 1
    assert read_topology(file, link_capacity=7).links[1].capacity == 7


def test_a_list_of_both_directions_does_not_double_the_capacity(saved, caplog):
    network = read_topology(saved("from\tto\tCapacity(kbps)\n1\t2\t10\n2\t1\t4\n"))
    assert arcs_of(network) == [("1", "2", 10e3), ("2", "1", 4e3)]
    assert "both ways" in caplog.text


def test_an_arc_with_no_opposite_runs_one_way(saved):
    links = [{"source": 1, "target": 2, "capacity": 3}]
    file = saved(json.dumps({"directed": True, "nodes": [{"id": 1}, {"id": 2}], "links": links}))
    assert arcs_of(read_topology(file)) == [("1", "2", 3)]


@pytest.mark.parametrize("text", ["a,b\nb,c\n", "a b\nb c\n", "Source;Target\na;b\nb;c\n"])
def test_a_list_of_bare_pairs_keeps_every_link(text, saved):
    assert [link.name for link in read_topology(saved(text)).links] == ["a-b", "b-c"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("src,dst,capacity\na,b,-5\n", "line 2: -5 is not allowed"),
        ("dst,capacity\nb,5\n", "line 1: cannot tell the columns"),
        ('{"nodes": [1],\n"links": [}', "line 2: not valid JSON"),
        ('{"nodes": ["left"], "links": [{"src": "left", "dst": "lefy"}]}', "did you mean 'left'"),
        ('{"nodes": [1, 1], "links": []}', "defined 2 times"),
        ("graph [\n node [ id 1 ]\n", "ends before its last ]"),
        ("NODES 2\nlabel x y\na 0 0\n", "line 1: NODES announces 2 rows; 1 follow"),
        ("<html></html>", "neither GraphML nor SNDlib"),
        ("NODES (\n a ( 0 0 )\n", "ends inside NODES"),
    ],
)
def test_a_bad_topology_is_refused_with_its_file_and_cause(text, message, saved):
    with pytest.raises(InputError, match=r"given\.csv") as refusal:
        read_topology(saved(text))
    assert message in str(refusal.value)


def test_networks_come_by_name():
    assert len(read_topology("fattree:4").nodes) == 20
    with pytest.raises(InputError, match="fattree:K"):
        read_topology("fattree:big")
    pytest.importorskip("topohub")
    network, [demands] = read_network("topohub:sndlib/polska", 1e9)
    assert (len(network.nodes), len(network.links), len(demands)) == (12, 18, 66)
    with pytest.raises(InputError, match="did you mean 'sndlib/polska'"):
        read_topology("topohub:sndlib/polsk")


def test_the_zoo_reads_as_networkx_reads_its_graphml(data_dir):
    for file in sorted((data_dir / "zoo").iterdir()):
        graph = nx.read_graphml(file.with_suffix(".graphml"), force_multigraph=True)
        links = read_topology(file, link_capacity=1.0).links
        expected = graph.edges(data="LinkSpeedRaw", default=1.0)
        assert sorted((*sorted((k.src, k.dst)), k.capacity) for k in links) == sorted(
            (*sorted((a, b)), rate) for a, b, rate in expected
        )
