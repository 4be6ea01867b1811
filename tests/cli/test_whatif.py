import re

import pytest

WHATIF = "whatif net.csv --demands tm.csv"


def test_every_failure_is_ranked_worst_first(sol):
    failures = sol(f"{WHATIF} --json").json["failures"]
    assert {failure["name"] for failure in failures[:2]} == {"a", "c"}
    assert [failure["after"]["lost"] for failure in failures] == [12e6, 12e6, 0, 0, 0, 0]
    assert [f["after"]["utilisation"] for f in failures[2:]] == pytest.approx([1.2] * 4)


def test_the_table_can_be_kept_to_one_kind_and_a_few_rows(sol):
    out = sol(f"{WHATIF} --fail link --top 2").out
    assert len(re.findall(r"link \w - \w +- +120\.0% +- +120\.0%", out)) == 2
    assert "1 milder failure" in out


def test_each_outcome_names_its_busiest_link(sol):
    document = sol(f"{WHATIF} --fail link --json").json
    assert document["intact"]["busiest_link"]
    for failure in document["failures"]:
        assert failure["immediate"].keys() == failure["before"].keys() == failure["after"].keys()
        assert failure["immediate"]["busiest_link"] not in (None, failure["name"])
