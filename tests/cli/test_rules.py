import re
from pathlib import Path

RULES = "rules net.csv --demands tm.csv"


def test_a_folder_gets_each_switch_as_it_is_printed(sol):
    assert sol(f"{RULES} --format ovs -o rules").status == 0
    assert sorted(file.name for file in Path("rules").iterdir()) == [f"{n}.bundle" for n in "123"]
    ingress = sol(f"{RULES} --switch a").out
    assert ingress == Path("rules/1.bundle").read_text()
    assert "# port 1: host h1 02:00:00:00:00:01 10.0.0.1" in ingress
    commands = [line for line in ingress.splitlines() if not line.startswith("#")]
    assert commands == sol(f"{RULES} --json").json[0]["bundle"]


def test_odl_is_a_list_of_requests(sol):
    requests = sol(f"{RULES} --format odl").json
    assert {tuple(request) for request in requests} == {("method", "path", "body")}
    assert all(any(f":{n}" in r["path"].replace("%3A", ":") for r in requests) for n in "123")


def test_a_line_break_in_a_name_cannot_add_a_rule(sol):
    Path("odd.csv").write_text('src,dst,capacity\n"a\nflow delete",b,1G\n')
    assert "\nflow delete" not in sol("rules odd.csv").out


def test_rules_that_do_not_fit_are_no_plan(sol):
    Path("small.yaml").write_text("table_size: 3")
    result = sol(f"{RULES} --scenario small.yaml")
    assert (result.status, result.out) == (1, "")
    assert "holds 3 flows" in result.err


def test_a_profile_gives_the_rules_as_that_switch_would_hold_them(sol):
    flat = sol(f"{RULES} --profile one-table").out
    assert "table=0," in flat
    assert not any(word in flat for word in ("goto_table", "metadata", "group", "multipath"))
    Path("mixed.yaml").write_text(
        "{labels: [100, 200], switches: {a: {profile: {first_table: 9}}}}"
    )
    moved, plain, _ = (
        "\n".join(own["bundle"]) for own in sol(f"{RULES} --scenario mixed.yaml --json").json
    )
    assert ("table=9," in moved, "table=0," in moved, "table=0," in plain) == (True, False, True)
    assert {int(label) - 4096 for label in re.findall(r"set_field:(\d+)->vlan", moved)} <= {
        *range(100, 201)
    }
    assert "unknown profile 'aruba'" in sol(f"{RULES} --profile aruba").err
