import re
from pathlib import Path

import pytest

UPGRADE = "upgrade net.csv --demands tm.csv --module 5M"


def test_the_upgraded_topology_survives_every_failure(sol):
    found = sol(f"{UPGRADE} --growth 1.25 --limit 80% --cost 3 -o more.json --json").json
    assert (found["status"], found["cost"], found["gap"]) == ("optimal", 18, 0)
    assert [(link["modules"], link["capacity"]) for link in found["links"]] == [(2, 20e6)] * 3
    checked = sol("whatif more.json --demands tm.csv --fail link --json").json
    assert checked["growth"]["after"]["factor"] == pytest.approx(20 / 12)


def test_the_table_lists_what_to_buy_and_what_cannot_be_helped(sol):
    out = sol(f"{UPGRADE} --fail switch").out
    assert re.search(r"a - c +1 +10 Mbit/s +15 Mbit/s", out) and "1 module of 5 Mbit/s" in out
    assert re.search(r"switch a +12 Mbit/s", out)
    assert "nothing" in sol(f"{UPGRADE} --fail none").out


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ("upgrade net.csv", "--module 10G"),
        (f"{UPGRADE} --cost-per km", "no number called 'km'"),
        (f"{UPGRADE} --app simple", "leave out --app"),
        (f"{UPGRADE} -o more.csv", ".json or .graphml"),
    ],
)
def test_bad_arguments_are_named(sol, arguments, fault):
    result = sol(arguments)
    assert result.status == 2 and fault in result.err


@pytest.mark.parametrize("which", ["next", "all", "worst"])
def test_several_matrices_are_not_bought_for_as_their_mean(sol, which):
    done = sol(f"upgrade net.csv --demands tm.csv --module 10M --matrix {which}")
    assert (done.status, "upgrade buys for one matrix" in done.err) == (2, True)


def test_a_column_of_a_table_can_set_the_price(sol):
    Path("km.csv").write_text("src,dst,capacity,length\na,b,10M,1\nb,c,10M,2\na,c,10M,50\n")
    asked = "--module 10M --limit 50% --fail none --cost-per length --json"
    done = sol(f"upgrade km.csv --demands tm.csv {asked}")
    assert done.json["cost"] == 3
