"""What numpy, pandas, networkx and openpyxl write or hold goes in, and comes out again."""

import csv
import json
import sys

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

import ryu_sol
from ryu_sol import Link, Network, Node, make_plan, read_series, read_topology
from ryu_sol.errors import InputError
from ryu_sol.formats.export import save_topology, write_csv
from ryu_sol.formats.reading import read_network
from tests.formats.ring import ARCS, SAMPLES, arcs_of

NAMINGS = [[0, 1, 2], [1, 2, 3], list("xyz"), [0, 1, 2, 3], [1, 2, 3, 4], ["a-1", "b_2", "c", "d"]]
TIMES = pd.date_range("2030-01-01", periods=5, freq="5min")


def network_of(names):
    return Network([Node(name) for name in names], [])


def cube(names, count=1):
    size = len(names)
    return (np.arange(count * size * size).reshape(count, size, size) + 10.5) * (1 - np.eye(size))


def square(names):
    return pd.DataFrame(cube(names)[0], names, names)


def listed(names):
    return square(names).rename_axis(index="src", columns="dst").stack().reset_index(name="volume")


def flat(names, index=None, columns=None):
    return pd.DataFrame(cube(names, 5).reshape(5, -1), index, columns)


def by_pair(names):
    return flat(names, TIMES, pd.MultiIndex.from_product([names, names], names=["src", "dst"]))


FRAMES = {
    "square": square,
    "square with no names": lambda names: pd.DataFrame(cube(names)[0]),
    "list": listed,
    "pivot": lambda n: listed(n).query("volume > 0").pivot(index="src", columns="dst").volume,
    "stacked": lambda names: square(names).stack(),
    "stacked and named": lambda n: square(n).rename_axis(index="src", columns="dst").stack(),
    "series": flat,
    "series with times": lambda names: flat(names, TIMES),
    "series with named times": lambda names: flat(names, TIMES.rename("time")),
    "columns in two levels": by_pair,
    "two levels and named times": lambda names: by_pair(names).rename_axis("time"),
    "arrows": lambda n: flat(n, TIMES, [f"{a}->{b}" for a in n for b in n]),
    "underscores": lambda n: flat(n, TIMES, [f"{a}_{b}" for a in n for b in n]),
    "tuples": lambda n: flat(n, TIMES, [str((a, b)) for a in n for b in n]),
    "long": lambda n: by_pair(n).rename_axis("time").stack(["src", "dst"]).reset_index(name="load"),
}


def assert_reads(given, names):
    network = network_of(names)
    found = read_series(given, network).to_numpy(network)
    assert len(found) in (1, 5)
    assert np.array_equal(found, cube(names, len(found))), names
    return len(found)


@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_and_the_csv_that_pandas_writes_of_it_are_read(form, tmp_path):
    for names in NAMINGS:
        frame = FRAMES[form](names)
        frame.to_csv(tmp_path / "frame.csv")
        assert assert_reads(frame, names) == assert_reads(tmp_path / "frame.csv", names)


@pytest.mark.parametrize("form", ["square with no names", "list", "series", "long"])
def test_a_csv_without_pandas_index_is_read(form, tmp_path):
    for names in NAMINGS:
        FRAMES[form](names).to_csv(tmp_path / "frame.csv.gz", index=False)
        assert_reads(tmp_path / "frame.csv.gz", names)


@pytest.mark.parametrize("form", ["square", "list", "series with times", "arrows", "long"])
def test_a_workbook_that_pandas_writes_is_read(form, tmp_path):
    for names in NAMINGS[::2]:
        FRAMES[form](names).to_excel(tmp_path / "frame.xlsx")
        assert_reads(tmp_path / "frame.xlsx", names)


@pytest.mark.parametrize(
    ("form", "orient"),
    [
        *(("list", orient) for orient in ("columns", "index", "records", "split", "table")),
        *(("square", orient) for orient in ("columns", "split", "values")),
        *(("arrows", orient) for orient in ("columns", "index", "records")),
        ("long", "records"),
    ],
)
def test_json_that_pandas_writes_is_read(form, orient, tmp_path):
    for names in NAMINGS:
        FRAMES[form](names).to_json(tmp_path / "frame", orient=orient, date_format="iso")
        assert_reads(tmp_path / "frame", names)


def test_json_written_by_hand_has_its_sources_outermost(saved, caplog):
    file = saved(json.dumps({"x": {"y": 5}, "z": {"x": 7}}))
    assert read_series(file, network_of("xyz")) == [{("x", "y"): 5, ("z", "x"): 7}]
    assert "taking its outer keys for the sources" in caplog.text


ARRAYS = {
    "matrix": lambda names: cube(names)[0],
    "by column": lambda names: np.asfortranarray(cube(names)[0], np.float32),
    "cube": lambda names: cube(names, 5),
    "time last": lambda names: np.moveaxis(cube(names, 5), 0, 2),
    "one a row": lambda names: cube(names, 5).reshape(5, -1),
    "no diagonal": lambda names: cube(names, 5)[:, ~np.eye(len(names), dtype=bool)],
}


@pytest.mark.parametrize("form", ARRAYS)
def test_an_array_and_the_files_that_numpy_writes_of_it_are_read(form, tmp_path):
    for names in NAMINGS:
        array = ARRAYS[form](names)
        np.save(tmp_path / "a.npy", array)
        np.savez_compressed(tmp_path / "a.npz", demands=array)
        np.savetxt(tmp_path / "a.txt", array if array.ndim == 2 else cube(names)[0])
        for given in (array, array.tolist(), *tmp_path.iterdir()):
            assert_reads(given, names)


def test_an_archive_may_name_its_nodes_and_times_or_be_sparse(tmp_path):
    np.savez(
        tmp_path / "a", tm=[[[0, 2], [0, 0]], [[0, 1], [0, 0]]], nodes=["z", "x"], times=[9, 8]
    )
    series = read_series(tmp_path / "a.npz", network_of("xyz"))
    assert (list(series), series.times) == ([{("z", "x"): 1}, {("z", "x"): 2}], ("8", "9"))
    sparse.save_npz(tmp_path / "s", sparse.csr_array(cube("xyz")[0]))
    assert_reads(tmp_path / "s.npz", "xyz")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": np.array([{}], object)}, "Python objects"),
        ({"demand": np.ones((3, 3)), "capacity": np.ones((3, 3))}, "cannot tell which array"),
        ({"a": np.ones((2, 4, 4))}, "does not hold 3 × 3 matrices"),
        ({"a": np.eye(3)[::-1] * -2 * (1 - np.eye(3))}, "from x to z is -2"),
        ({"a": np.full((3, 3), np.nan)}, "from x to y is nan"),
    ],
)
def test_an_array_that_cannot_be_demands_is_refused(arrays, message, tmp_path):
    np.savez(tmp_path / "a", **arrays)
    with pytest.raises(InputError, match=message):
        read_series(tmp_path / "a.npz", network_of("xyz"))


def workbook(file, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file


def test_one_workbook_may_hold_notes_links_and_a_sheet_for_each_matrix(tmp_path, caplog):
    file = workbook(
        tmp_path / "book.xlsx",
        About=[["Spring survey"]],
        Links=[[], [None, "From", "To", "Capacity (Mbit/s)"], [None, "a", "b", 10]],
        May=[["src", "dst", "volume"], ["a", "b", 1]],
        April=[[None, "a", "b"], ["a", 0, 0], ["b", 2, 0]],
    )
    network, series = read_network(file, None)
    assert (arcs_of(network), series.times) == (
        [("a", "b", 1e7), ("b", "a", 1e7)],
        ("May", "April"),
    )
    assert series == read_series(file, network) == [{("a", "b"): 1}, {("b", "a"): 2}]
    assert "sheet About" in caplog.text


def test_a_formula_that_was_never_computed_is_not_taken_for_no_demand(tmp_path):
    file = workbook(tmp_path / "book.xlsx", TM=[[None, "x", "y"], ["x", 0, "=2*3"], ["y", 1, 0]])
    with pytest.raises(InputError, match="TM!C2 has no value"):
        read_series(file, network_of("xyz"))


def test_a_library_that_is_missing_names_its_extra(tmp_path, monkeypatch):
    file = workbook(tmp_path / "book.xlsx", TM=[["x", "y", 1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"pip install 'ryu_sol\[excel\]'"):
        read_series(file, network_of("xyz"))
    with pytest.raises(InputError, match=r"pip install 'ryu_sol\[pandas\]'"):
        ryu_sol.paths_frame(ryu_sol.Plan((), 0.0))


def test_a_graph_and_an_array_go_in_and_a_graph_and_frames_come_out():
    graph = nx.Graph([(0, 2), (2, 1), (1, 0)])
    nx.set_edge_attributes(graph, np.int64(10), "capacity")
    nx.set_node_attributes(graph, nx.circular_layout(graph), "pos")
    plan = make_plan("te", graph, np.array([[0, 12, 0], [0, 0, 0], [0, 0, 0]]))
    network = read_topology(graph)
    loads = nx.to_numpy_array(ryu_sol.to_networkx(network, plan), list("012"), weight="load")
    assert loads == pytest.approx(np.array([[0, 6, 6], [0, 0, 0], [0, 6, 0]]), abs=0.1)
    assert ryu_sol.loads_frame(plan, network).utilisation.max() == pytest.approx(0.6, abs=0.01)
    paths = ryu_sol.paths_frame(plan)
    assert (sorted(paths.nodes), paths.rate.sum()) == (
        [("0", "1"), ("0", "2", "1")],
        pytest.approx(12),
    )
    assert make_plan("te", network, {(0, 1): 12}).routes == plan.routes


def test_a_frame_of_links_is_a_topology():
    graph = ryu_sol.to_networkx(read_topology(SAMPLES / "ring.csv"))
    assert arcs_of(read_topology(nx.to_pandas_edgelist(graph))) == ARCS


@pytest.mark.parametrize("name", ["net.json", "net.graphml", None])
def test_a_network_that_goes_out_comes_back_the_same(name, tmp_path):
    nodes = [Node("a", "Aare", position=(1, 2)), Node("b", transit=True), Node("c", tcam=4)]
    links = [
        Link("a", "b", 5, 3, latency=0.5, weight=2, reverse_weight=6, src_port=1, dst_port=2),
        Link("a", "b", 7),
        Link("b", "c", 9, 0),
    ]
    network = Network(nodes, links)
    if name:
        save_topology(network, tmp_path / name)
    back = read_topology(tmp_path / name if name else ryu_sol.to_networkx(network))
    assert (back.nodes, back.arcs) == (network.nodes, network.arcs)
    first = back.links[0]
    assert (first.reverse_weight, first.latency, first.src_port, first.dst_port) == (6, 0.5, 1, 2)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    write_csv(tmp_path / "a.csv", ["x"], [["=1+1", "@a", ("-b", "c"), 'two\n"lines"', -1.5, None]])
    with (tmp_path / "a.csv").open(newline="") as stream:
        assert list(csv.reader(stream))[1] == [
            "'=1+1",
            "'@a",
            "'-b > c",
            'two\n"lines"',
            "-1.5",
            "",
        ]


@pytest.mark.parametrize("name", ["saved.json", "saved.graphml"])
@pytest.mark.parametrize("key", ["unit", "Units"])
def test_a_link_s_own_unit_is_applied_only_once(key, name, tmp_path):
    network = read_topology(nx.Graph([("a", "b", {"capacity": 10, key: "Mbps"})]))
    save_topology(network, tmp_path / name)
    assert arcs_of(network) == arcs_of(read_topology(tmp_path / name))
    assert network.links[0].capacity == 1e7


def test_every_analysis_takes_a_graph_and_an_array():
    graph, matrix = nx.cycle_graph(3), np.array([[0, 12, 0], [0, 0, 0], [0, 0, 0]])
    nx.set_edge_attributes(graph, 10, "capacity")
    assert ryu_sol.read_demands(matrix, graph) == {("0", "1"): 12}
    assert ryu_sol.baselines(graph, matrix) == (1.2, 1.2)
    plan = make_plan("te", graph, matrix)
    assert ryu_sol.loads_frame(plan, graph)["load"].max() == pytest.approx(6, rel=0.01)
    assert ryu_sol.to_networkx(graph, plan)["0"]["1"]["load"] == pytest.approx(6, rel=0.01)
    impacts = ryu_sol.sweep("te", graph, matrix, parts=["link"])
    assert ryu_sol.growth(graph, matrix, impacts).after.factor == pytest.approx(10 / 12)
    assert ryu_sol.upgrade(graph, matrix, 10).cost == 3
    done = ryu_sol.replay(graph, np.array([matrix, matrix]), ["ecmp"])
    assert done.summary()["ecmp"]["ratio"]["mean"] == pytest.approx(2, rel=0.01)
    with pytest.raises(InputError, match="read_series"):
        ryu_sol.next_matrices([matrix, matrix])


def test_demands_name_the_nodes_that_networkx_renumbered_in_gml(tmp_path, caplog):
    nx.write_gml(nx.cycle_graph([1, 2, 3]), tmp_path / "ring.gml")
    network = read_topology(tmp_path / "ring.gml")
    demands = ryu_sol.read_demands([("1", "2", 5), ("2", "3", 7)], network)
    labelled = {tuple(network.node(end).label for end in pair): v for pair, v in demands.items()}
    assert labelled == {("1", "2"): 5, ("2", "3"): 7}
    assert ryu_sol.read_demands({(1, 2): 5}, network) == {("1", "2"): 5}
    assert "taking its names for ids" in caplog.text
    caplog.clear()
    assert ryu_sol.read_demands(np.eye(3, k=1), network) == {("0", "1"): 1, ("1", "2"): 1}
    assert "label" not in caplog.text


def test_an_adjacency_matrix_of_three_nodes_is_not_taken_for_links(tmp_path):
    nx.to_pandas_adjacency(nx.cycle_graph(3)).to_csv(tmp_path / "adjacency.csv")
    with pytest.raises(InputError, match="a row of a matrix"):
        read_topology(tmp_path / "adjacency.csv")


def test_what_a_program_masks_or_generates_is_read_as_it_means():
    graph = nx.path_graph(2)
    masked = np.ma.masked_equal([[[0, 5], [9, 0]], [[0, 9], [2, 0]]], 9)
    assert read_series(masked, graph).totals.tolist() == [5, 2]
    assert read_series(({(0, 1): rate} for rate in (5, 2)), graph).totals.tolist() == [5, 2]


def test_links_of_no_capacity_and_counts_of_bytes_are_noted(saved, caplog):
    network = read_topology(saved("src,dst,capacity\na,b,0\nb,c,1G\n"))
    assert "links of capacity 0 carry nothing: a-b" in caplog.text
    assert read_series(saved("src,dst,bytes\nb,c,5\n"), network)[0] == {("b", "c"): 40}
    assert "taking bytes to be per second" in caplog.text
