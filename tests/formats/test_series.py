"""Series of matrices: their rows, their times, their gaps and their size."""

import gzip
import tracemalloc

import numpy as np
import pytest

from ryu_sol import Network, Node, read_demand_series, read_demands, read_series
from ryu_sol.errors import InputError
from ryu_sol.formats import matrices, reading, sources, streams
from ryu_sol.formats.tabular import cells


def nodes(ids):
    return Network([Node(name) for name in ids.split()], [])


ABC = nodes("a b c")


@pytest.mark.parametrize(("ids", "pair"), [("0 2 1", ("0", "1")), ("3 1 2", ("1", "2"))])
def test_a_bare_matrix_follows_the_numbers_of_nodes_and_not_their_order(ids, pair, saved, caplog):
    assert read_demands(saved("0 8 0\n0 0 0\n0 0 0\n"), nodes(ids)) == {pair: 8}
    assert not caplog.messages


def test_any_other_order_is_said_and_can_be_given(saved, caplog):
    file, network = saved("0 8 0\n0 0 0\n0 0 0\n"), nodes("c a b")
    assert read_demands(file, network) == {("c", "a"): 8}
    assert "the nodes in the topology's order: c, a, b" in caplog.text
    assert read_series(file, network, order="bca") == [{("b", "c"): 8}]
    with pytest.raises(InputError, match="has 'b' 2 times"):
        read_series(file, network, order="bba")


@pytest.mark.parametrize(
    ("text", "total", "note"),
    [
        ("0 2 1\n2 0 1\n1 1 0\n", 8, "taking it for a 3 × 3 matrix"),
        ("0 1 2\n1 2 5\n2 0 7\n", 14, "taking it for a list"),
        ("9 10 20\n30 9 40\n50 60 9\n", 210, ""),
    ],
)
def test_three_columns_for_three_nodes_are_read_aloud_if_in_doubt(text, total, note, saved, caplog):
    assert sum(read_demands(saved(text), nodes("0 1 2")).values()) == total
    assert (note in caplog.text, bool(caplog.messages)) == (True, bool(note))


@pytest.mark.parametrize(
    "times",
    [
        ("9", "10", "100"),
        ("0:00", "9:00", "20:00"),
        ("t9", "t10", "t11"),
        ("9:55", "10:00", "1:05 PM"),
        ("2030-01-01T12:00+02:00", "2030-01-01T11:00Z", "2030-01-01 11:05"),
        ("20301231-2355", "20310101-0000", "20310101-0005"),
        ("30.1.2030 9:00", "1.2.2030 8:00", "1.2.2030 10:00"),
        ("1/30/2030 9:00", "2/1/2030 8:00", "12/1/2030 10:00"),
    ],
)
def test_matrices_are_sorted_by_their_times_and_keep_them(times, saved, caplog):
    rows = "".join(f"{times[at]},a,b,{at + 1}\n" for at in (1, 0, 2))
    series = read_series(saved(f"time,src,dst,volume\n{rows}"), ABC)
    assert (series.times, series.totals.tolist()) == (times, [1, 2, 3])
    assert "out of order" in caplog.text


@pytest.mark.parametrize(
    ("times", "note"),
    [
        (("23:50", "23:55", "0:00"), ""),
        (("22", "0", "2"), ""),
        (("1/2/2030", "2/1/2030", "3/1/2030"), "the day or the month may come first"),
        (("night", "morning", "noon"), "cannot sort by times such as 'night'"),
    ],
)
def test_times_that_pass_midnight_or_are_in_doubt_keep_their_order(times, note, saved, caplog):
    rows = "".join(f"{time},a,b,1\n" for time in times)
    assert read_series(saved(f"time,src,dst,volume\n{rows}"), ABC).times == times
    assert (note in caplog.text, bool(caplog.messages)) == (True, bool(note))


@pytest.mark.parametrize(
    "text",
    [
        "time,src,dst,volume\n1,a,b,1\n2,a,b,\n3,a,b,3\n",
        "time,src,dst,volume\n1,a,b,1\n2,,,\n3,a,b,3\n",
        "time,a->b,b->c\n1,1,0\n2,,\n3,3,0\n",
        "0 1 0 0 0 0 0 0 0\n" + "nan " * 9 + "\n0 3 0 0 0 0 0 0 0\n",
    ],
)
def test_an_empty_interval_stays_in_the_series_and_is_said(text, saved, caplog):
    assert read_series(saved(text), ABC) == [{("a", "b"): 1}, {}, {("a", "b"): 3}]
    assert "1 of 3 matrices are empty: 2" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "a->b,time,remark,b->c\n1000,1,quiet,0\n0,2,,2000\n",
        "time,a->b,b->c,Total\n,kbit/s,kbit/s,\n1,1,0,1\n2,0,2,2\nTotal,1,2,3\n",
        "```\ntime,a-b (kbps),b_c (kbps)\n1,1,0\n2,0,2\n```\n",
        "time,0,1,2,3,4,5,6,7,8\n1,0,1e3,0,0,0,0,0,0,0\n2,0,0,0,0,0,2e3,0,0,0\nSum,0,1,0,0,0,2,0,0,0",
    ],
)
def test_a_column_for_each_pair_is_read_as_people_save_it(text, saved):
    series = read_series(saved(text), ABC)
    assert (series, series.times) == ([{("a", "b"): 1e3}, {("b", "c"): 2e3}], ("1", "2"))


def test_times_that_were_sorted_as_text_are_not_taken_for_several_days(saved):
    rows = "".join(f"{time},1\n" for time in sorted(map(str, range(22))))
    assert read_series(saved(f"t,a->b\n{rows}"), ABC).times == tuple(map(str, range(22)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1,2\n1,2,6\n2,0,7\n", {("0", "1"): 2, ("1", "2"): 6, ("2", "0"): 7}),
        (",0,1,2\n0,3,4,6\n1,4,0,7\n", {("3", "4"): 6, ("4", "0"): 7}),
        (",0,1,2\n1,3,0,4\n", {("1", "0"): 3, ("1", "2"): 4}),
        ("src,0,1,2\n2,5,0,0\n0,0,0,2\n", {("2", "0"): 5, ("0", "2"): 2}),
    ],
)
def test_numbers_in_the_first_row_head_a_matrix_only_where_they_must(text, expected, saved):
    assert read_demands(saved(text), nodes("0 1 2 3 4")) == expected


def test_missing_intervals_are_said(saved, caplog):
    read_series(saved("time,a->b\n0:00,1\n0:05,1\n0:10,1\n0:25,1\n"), ABC)
    assert "gaps in the times: 1, the first after 0:10" in caplog.text


def test_a_folder_is_sorted_by_its_files_own_times_and_says_each_thing_once(saved, caplog):
    demand = "<demand><source>a</source><target>b</target><demandValue>{}</demandValue></demand>"
    for name, time, rate in (("x", "0010", 3), ("y", "0005", 0), ("z", "0000", 1)):
        demands = f"<demands>{demand.format(rate) if rate else ''}</demands>"
        file = saved(f"<network><meta><time>20300101-{time}</time></meta>{demands}</network>", name)
    assert read_series(file.parent, ABC).totals.tolist() == [1e6, 0, 3e6]
    assert [m for m in caplog.messages if "no unit" in m] == [
        f"{file.parent}/x states no unit; assuming Mbit/s (and 2 more like this)"
    ]


def test_old_programs_get_a_list_of_dictionaries_while_that_fits(saved, monkeypatch):
    file = saved("time,a->b\n1,1\n2,2\n")
    listed = read_demand_series(file, ABC)
    listed[0]["a", "b"] *= 5
    listed.append({})
    assert listed == [{("a", "b"): 5}, {("a", "b"): 2}, {}]
    monkeypatch.setattr(reading, "_MOST_IN_A_LIST", 1)
    assert read_demand_series(file, ABC).times == ("1", "2")


VOLUMES = np.random.default_rng(1).integers(1, 10**6, (400, 4, 4)) * (1 - np.eye(4, dtype=int)) / 8
PAIRS = [(src, dst) for src in range(4) for dst in range(4)]


def _lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def _list(delimiter):
    rows = ([t, a, b, VOLUMES[t, a, b]] for t in range(400) for a, b in PAIRS)
    return _lines([["time", "src", "dst", "volume"], *rows], delimiter)


LAYOUTS = {
    "one a row": lambda: _lines(VOLUMES.reshape(-1, 16), " "),
    "stacked": lambda: _lines(VOLUMES.reshape(-1, 4), "\t"),
    "trailing commas": lambda: _lines(VOLUMES.reshape(-1, 16)).replace("\n", ",\n"),
    "wide": lambda: _lines(
        [["t", *(f"{a}->{b}" for a, b in PAIRS)], *([t, *m.flat] for t, m in enumerate(VOLUMES))]
    ),
    "list": lambda: _list(","),
    "list with decimal commas": lambda: _list(";").replace(".", ","),
    "labelled": lambda: "".join(
        _lines([["", *range(4)], *([n, *row] for n, row in enumerate(m))]) for m in VOLUMES
    ),
}


@pytest.fixture
def in_small_blocks(monkeypatch):
    monkeypatch.setattr(sources, "_READ_AT_ONCE", 5000)
    monkeypatch.setattr(cells, "_HEAD_LENGTH", 1000)
    for module in (sources, cells):
        monkeypatch.setattr(module, "BLOCK_BYTES", 2000)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_long_table_read_in_blocks_has_every_volume(layout, pack, saved, in_small_blocks):
    network = nodes("0 1 2 3")
    series = read_series(saved(pack(LAYOUTS[layout]().encode())), network)
    assert np.array_equal(series.to_numpy(network), VOLUMES)


@pytest.mark.parametrize("layout", ["one a row", "wide", "list"])
def test_a_fault_deep_in_a_long_table_has_its_line(layout, saved, in_small_blocks):
    lines = LAYOUTS[layout]().split("\n")
    lines[349] = lines[349].rstrip("0123456789.") + "-5"
    with pytest.raises(InputError, match="line 350: -5 is not allowed"):
        read_series(saved("\n".join(lines)), nodes("0 1 2 3"))


def test_a_long_series_takes_little_more_memory_than_two_arrays(saved, monkeypatch):
    monkeypatch.setattr(sources, "_READ_AT_ONCE", 2**18)
    monkeypatch.setattr(cells, "_HEAD_LENGTH", 2**12)
    monkeypatch.setattr(sources, "BLOCK_BYTES", 2**16)
    file = saved(("123456 " * 529 + "\n") * 2000)
    tracemalloc.start()
    series = read_series(file, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert series.volumes.shape == (2000, 23 * 22)
    assert peak < 2.5 * series.volumes.nbytes


@pytest.mark.parametrize("layout", ["one a row", "list"])
def test_a_series_past_the_limit_is_refused_from_its_start(
    layout, saved, in_small_blocks, monkeypatch
):
    monkeypatch.setattr(matrices, "MAX_VOLUMES", 3000)
    source = sources.opened(saved(LAYOUTS[layout]()))
    with pytest.raises(InputError, match="limit of 3,000 demands"):
        read_series(source, None)
    assert len(source.rest.lines(streams.BLOCK_BYTES)) > 0.8 * source.rest.size
    with pytest.raises(InputError, match="limit of 3,000 demands"):
        read_series(saved(gzip.compress(LAYOUTS[layout]().encode())), None)
