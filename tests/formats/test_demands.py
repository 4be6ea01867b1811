import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_sol.errors import InputError
from ryu_sol.formats.reading import read_demand_series, read_demands, read_topology
from ryu_sol.formats.sources import Source
from ryu_sol.network.routing import routed_utilisation
from ryu_sol.network.topology import Link, Network, Node
from tests.formats.ring import DEMANDS, SAMPLES, by_label

TRIANGLE = Network([Node(name) for name in "abc"], [Link("a", "b", 1e9), Link("b", "c", 1e9)])
EXPECTED = {("a", "b"): 1500.0, ("c", "a"): 2e6}
SAVED_AS = {
    "plain": "src,dst,volume\na,b,1500\nc,a,2000000\n",
    "no header": "a,b,1500\nc,a,2e6",
    "spaces": "# busy hour\na  b  1500\nc\ta 2M\n",
    "synonyms in another order": "Traffic\tTO\tFrom Node\n1500\tb\ta\n2 Mbit/s\ta\tc\n",
    "qualified headings": "From site,To city,Peak traffic (kbit/s)\na,b,1.5\nc,a,2000\n",
    "full-width brackets": "src,dst,volume\uff08kbit/s\uff09\na,b,1.5\nc,a,2000\n",
    "the plain heading wins": "src,dst,peak load,volume\na,b,9,1500\nc,a,9,2e6\n",
    "decimal commas": "Source;Destination;Demand (kbit/s)\na;b;1,5\nc;a;2.000\n",
    "excel's hint": "sep=;\nsrc;dst;volume\na;b;1 500\nc;a;2'000'000\n",
    "quoted thousands": 'src,dst,volume\na,b,"1,500"\nc,a,"2,000,000"\n',
    "title and blanks": "Busy hour,,\n,,\nsrc,dst,volume\n\na,b,1500\nc,a,2e6\n,,\nTotal,,2001500",
    "unit in the title": "Traffic in kbit/s\nsrc,dst,volume\na,b,1.5\nc,a,2000\n",
    "rate in the title": "Our 10 Gbit/s ring\nsrc,dst,volume\na,b,1500\nc,a,2e6\n",
    "unit as the heading": "src,dst,Mbps\na,b,0.0015\nc,a,2\n",
    "row of units": "src,dst,volume\n,,[kbit/s]\na,b,1.5\nc,a,2000\n",
    "column of units": "src,dst,volume,unit\na,b,1.5,kbit/s\nc,a,2,Mbps\n",
    "pandas index": ",src,dst,volume\n0,a,b,1500.0\n1,c,a,2000000.0\n",
    "commented header": "#src,dst,volume\na,b,1500\nc,a,2e6\n",
    "two files joined": "src,dst,volume\na,b,1500\n\ufeffsrc,dst,volume\nc,a,2e6\n",
    "repeats, zeros and loops": "a,b,1000\nc,a,2e6\nA,B,500\nb,c,0\nb,b,7\n",
    "matrix": ",a,b,c\na,0,1500,0\nb,0,0,0\nc,2e6,0,0\n",
    "matrix with gaps": "from/to;a;b;c\na;-;1500\nb\nc;2e6;;-\n",
    "matrix with no corner": "a b c\na 0 1500 0\nb 0 0 0\nc 2e6 0 0\n",
    "matrix with a unit": "kbit/s,A,B,C\na,0,1.5,0\nb,0,0,0\nc,2000,0,0\n",
    "matrix with some rows": "src\\dst,a,b,c\nc,2e6,0,0\na,0,1500,0\n",
    "matrix with sums": ",a,b,Total\na,0,1500,1500\nc,2e6,0,2e6\nTotal,2e6,1500,2001500\n",
    "bare matrix": "0 1500 0\n0 0 0\n2e6 0 0\n",
    "bare matrix in one row": "0,1500,0,0,0,0,2e6,0,0\n",
    "json": '[{"src": "a", "dst": "b", "volume": 1500}, ["c", "a", "2M"]]',
}
SERIES = {
    "times": "time,src,dst,volume\n10:00,a,b,1\n10:05,a,b,2\n",
    "dates and times": "date,time,src,dst,volume\n1 May,10:00,a,b,1\n2 May,10:00,a,b,2\n",
    "stacked": "Monday\n,a,b\na,0,1\nb,0,0\n\nTuesday\n,a,b\na,0,2\nb,0,0\n",
    "stacked and bare": "0 1 0\n0 0 0\n0 0 0\n\n0 2 0\n0 0 0\n0 0 0\n",
    "one a row": "0 1 0 0 0 0 0 0 0\n0 2 0 0 0 0 0 0 0\n",
}


@pytest.mark.parametrize(
    "name",
    ["matrix.csv", "wide.csv", "ring.demands", *sorted(f.name for f in SAMPLES.glob("demands.*"))],
)
def test_every_format_gives_the_same_matrix(name):
    network = read_topology(SAMPLES / "ring.graph")
    assert by_label(read_demands(SAMPLES / name, network), network) == pytest.approx(DEMANDS)


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_as_people_save_it_reads_as_a_clean_one(way, saved):
    assert read_demands(saved(SAVED_AS[way]), TRIANGLE) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("way", SERIES)
def test_a_series_keeps_its_matrices_apart(way, saved):
    assert read_demand_series(saved(SERIES[way]), TRIANGLE) == [{("a", "b"): 1}, {("a", "b"): 2}]


def test_a_folder_is_a_series_in_the_order_of_its_numbers(saved):
    saved("a,b,2", "tm10.csv")
    folder = saved("a,b,1", "tm9.csv").parent
    assert read_demand_series(folder, TRIANGLE) == [{("a", "b"): 1}, {("a", "b"): 2}]


def test_three_columns_of_numbers_are_a_list_of_numbered_nodes(saved):
    network = read_topology(SAMPLES / "ring.graph")
    demands = read_demands(saved("0,1,5\n1.0,0.0,6\n2,3,7\n"), network)
    assert demands == {("0", "1"): 5, ("1", "0"): 6, ("2", "3"): 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("src;dst;volume\na;b;1.500\n", "line 2: '1.500' may mean 1500 or 1.500"),
        ("src\tdst\tvolume\na\tb\t1,500\n", "line 2: '1,500' may mean"),
        ("src,dst,volume\na,b,1,5\n", "line 2: more cells than columns"),
        ("src,dst,volume\na,b,1\nb,c,NaN\n", "line 3: NaN is not allowed"),
        ("src,dst,volume\na,b,-1\n", "line 2: -1 is not allowed"),
        ("src,dst,volume\na,b,\n", "line 2: the demand from a to b has no volume"),
        ("src,dst,volume\na,bb,1\n", "line 2: unknown node 'bb'; did you mean 'b'?"),
        ("src,dst,volume,Volume\na,b,1,2\n", "line 1: two columns are called 'volume'"),
        ("src,dst,Mean load,Peak load\na,b,1,2\n", "may be 'Mean load' or 'Peak load'"),
        ("src,dst,error rate\na,b,1\n", "no column holds the volume"),
        ("src,dst,packets\na,b,1\n", "no column holds the volume"),
        ("dst,volume\nb,1\n", "line 1: cannot tell the columns"),
        ("0 1 2 3\n4 5 6 7\n", "line 1: 2 rows of 4 numbers are not 3 × 3 matrices"),
        (",a,b\na,0,1,2\nb,0,0\n", "line 2: 3 values for 2 columns"),
    ],
)
def test_a_wrong_or_ambiguous_table_names_its_line_and_cause(text, message, saved):
    with pytest.raises(InputError, match=r"given\.csv") as refusal:
        read_demands(saved(text), TRIANGLE)
    assert message in str(refusal.value)


def test_a_column_that_is_not_used_is_said(saved, caplog):
    read_demands(saved("id,src,dst,volume,Class\n1,a,b,5,web\n"), TRIANGLE)
    assert caplog.messages[0].endswith("not using the columns Class")


def test_generated_demands_are_scaled_to_a_load_or_a_total():
    demands = read_demands("gravity:80%:3", TRIANGLE)
    assert routed_utilisation(TRIANGLE, demands, ecmp=True) == pytest.approx(0.8)
    assert demands != read_demands("gravity:0.8:4", TRIANGLE)
    assert list(read_demands("uniform:6M", TRIANGLE).values()) == pytest.approx([1e6] * 6)


@settings(max_examples=400)
@given(st.sampled_from(sorted(SAMPLES.iterdir())), st.data())
def test_a_damaged_file_is_read_or_refused_and_never_crashes(file, data):
    text = file.read_text(encoding="utf-8")
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.sampled_from([0, 1, 3, 10, 40, len(text)]))
    put = data.draw(st.sampled_from(["", *'\n ,;"[](){}<-#', "null", "[]", "9" * 400, "²"]))
    damaged = Source(file, text[:start] + put + text[end:])
    network = read_topology(SAMPLES / "ring.graph")
    try:
        volumes = [v for demands in read_demand_series(damaged, network) for v in demands.values()]
        assert all(0 < volume < float("inf") for volume in volumes)
    except InputError as refusal:
        assert file.name in str(refusal)
    try:
        assert read_topology(damaged).nodes
    except InputError as refusal:
        assert file.name in str(refusal)


def test_a_name_may_be_typed_in_full_width(saved):
    file = saved("src,dst,volume\n\N{FULLWIDTH LATIN CAPITAL LETTER A},b,5\n")
    assert read_demands(file, TRIANGLE) == {("a", "b"): 5}
