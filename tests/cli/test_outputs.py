"""`replay`, and the CSV files and plots that it, `plan` and `whatif` write."""

import csv
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

SERIES = "time,a->c,b->c\n2030-01-01 00:10,4M,4M\n2030-01-01 00:00,4M,0\n2030-01-01 00:05,4M,4M\n"


@pytest.fixture(autouse=True)
def series(sol):
    Path("series.csv").write_text(SERIES)


def rows_of(file):
    with Path(file).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def figures(file, name):
    return pytest.approx([float(row[name]) for row in rows_of(file)], abs=0.02)


def test_replay_prints_and_writes_the_same_scores(sol):
    asked = "replay net.csv --demands series.csv --scheme ecmp --scheme last"
    assert "te@last 50.0% 60.0% 1.2" in " ".join(sol(f"{asked} --gap 0.01%").out.split())
    found = sol(f"{asked} --json --csv a.csv --plot a.svg --plot-cdf a.pdf --plot-map a.png").json
    assert [score["ratio"] for score in found["scores"]] == figures("a.csv", "ratio")
    assert figures("a.csv", "ratio") == [1, 1.5, 1, 1]
    assert [row["time"][-5:] for row in rows_of("a.csv")] == ["00:05", "00:05", "00:10", "00:10"]
    assert all(f"<!-- {text} -->" in Path("a.svg").read_text() for text in ("te@last", "Time"))
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert imread("a.png").std() > 0.02


def test_replay_takes_a_saved_plan_and_an_application_from_a_file(sol):
    sol("plan net.csv --demands tm.csv -o saved.json")
    Path("own.py").write_text("from ryu_sol.recipes.te import te as recipe\n")
    asked = "replay net.csv --demands series.csv --scheme plan:saved.json --scheme own.py --json"
    worst = {name: own["ratio"]["worst"] for name, own in sol(asked).json["summary"].items()}
    assert worst == pytest.approx({"plan:saved.json": 1.5, "own.py@last": 1.5}, abs=0.02)


def test_plan_writes_its_loads_and_paths_with_names_as_text(sol):
    Path("odd.csv").write_text("src,dst,capacity\n=a,$b^$,10\n$b^$,<c>,10\n")
    Path("one.csv").write_text("src,dst,volume\n=a,<c>,4\n")
    asked = "--csv a.csv --paths-csv b.csv --plot a.svg --plot-cdf b.svg"
    assert sol(f"plan odd.csv --demands one.csv {asked}").status == 0
    assert figures("a.csv", "utilisation") == [0.4, 0, 0.4, 0]
    assert [(r["src"], r["nodes"]) for r in rows_of("b.csv")] == [("'=a", "'=a > $b^$ > <c>")]
    assert "te on odd: busiest link 40.0%" in Path("a.svg").read_text()  # $b^$ is no formula
    assert "<!-- ecmp -->" in Path("b.svg").read_text()


def test_plan_shows_and_writes_a_series_with_its_times(sol):
    done = sol("plan net.csv --demands series.csv --csv a.csv --plot a.svg --plot-map b.svg")
    assert done.out.index("00:00") < done.out.index("00:05") < done.out.index("00:10")
    assert figures("a.csv", "utilisation") == [0.2, 0.4, 0.4]
    assert "<!-- shortest -->" in Path("a.svg").read_text()


def test_whatif_writes_a_row_for_each_failure(sol):
    asked = "--fail link --csv a.csv --plot a.svg --plot-cdf b.svg --plot-map c.svg"
    assert sol(f"whatif net.csv --demands tm.csv {asked}").status == 0
    assert figures("a.csv", "after_utilisation") == [1.2] * 3
    assert "busiest link 120.0%" in Path("c.svg").read_text()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("plan net.csv --plot a.jpg", "must end in .svg, .pdf or .png"),
        ("whatif net.csv --csv net.csv", "is an input too"),
        ("plan net.csv --plot a.svg --plot-cdf a.svg", "named for two outputs"),
        ("replay net.csv --demands series.csv --measure delay", "unknown measure 'delay'"),
        ("replay net.csv --demands tm.csv", "give a longer series"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(asked, message, sol):
    done = sol(asked)
    assert (done.status, message in done.err, done.out) == (2, True, "")


def test_a_plot_without_matplotlib_names_its_extra(sol, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install 'ryu_sol[plot]'" in sol("plan net.csv --plot a.svg").err


def test_a_map_takes_odd_names_and_a_network_in_parts(sol):
    Path("odd.csv").write_text("src,dst,capacity\n$x^$,東京,1G\n東京,$y^$,1G\nc,d,1G\n")
    done = sol("whatif odd.csv --fail link --plot-map $z^$.png --demands uniform")
    assert (done.status, done.err.count("drawn as boxes")) == (0, 1)
    Path("odd.csv").rename("$x^$.csv")
    assert sol("plan $x^$.csv --plot-map map.png").status == 0
    assert imread("map.png").std() > 0
