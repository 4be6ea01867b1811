import re
from pathlib import Path

import ryu_sol
from ryu_sol.control.journal import LINGER, Journal


def test_a_drop_is_counted_and_its_warning_goes_when_the_drops_stop():
    journal = Journal()
    dropped = journal.counter("frames_dropped", "Frames dropped")
    assert dict(journal.counts)["frames_dropped"] == 0
    for now in (1000, 1000 + LINGER - 1):
        dropped.warn("1:2", "port 1:2 sends too much", 3)
        journal.expire(now)
    journal.expire(1000 + LINGER + 1)
    assert list(journal.warnings.values()) == ["port 1:2 sends too much"]
    journal.expire(1000 + 2 * LINGER)
    assert (journal.warnings, journal.counts["frames_dropped"], len(journal.events)) == ({}, 6, 1)


def test_warnings_of_a_kind_are_replaced_together_and_bury_no_others():
    journal = Journal()
    journal.warn("solve", "the solve failed")
    for port in range(500):
        journal.warn(f"storm {port}", "a storm")
    journal.warn_each("mtu", {"a": "link a", "b": "link b"})
    journal.warn_each("mtu", {"b": "link b"})
    assert {"solve", "mtu b", "storm 499"} <= journal.warnings.keys()
    assert "mtu a" not in journal.warnings
    assert len(journal.warnings) < 100


def test_each_distinct_fault_is_logged_once_and_its_warning_clears(caplog):
    journal = Journal()
    for work in [lambda: {}["key"], lambda: 1 / 0] * 3:
        try:
            work()
        except Exception as fault:
            journal.fault(fault)
    logged = [record.exc_info[0] for record in caplog.records if record.exc_info]
    assert logged == [KeyError, ZeroDivisionError]
    assert (len(journal.warnings), journal.counts["internal_faults"]) == (2, 6)
    journal.expire(0)
    journal.expire(LINGER)
    assert not journal.warnings


def test_no_adapter_reaches_into_the_loop():
    files = Path(ryu_sol.__file__).parent.rglob("*.py")
    outside = (file for file in files if file.parent.name != "control")
    assert [file.name for file in outside if re.search(r"loop\.core\b", file.read_text())] == []


def test_more_ports_than_there_are_warnings_for_do_not_fill_the_log():
    journal = Journal()
    dropped = journal.counter("frames_dropped", "Frames dropped")
    for _ in range(3):
        for port in range(60):
            dropped.warn(port, f"port {port} sends too much")
    assert len(journal.events) == 51
    assert "there are more" in journal.events[-1].message
    journal.expire(0)
    journal.expire(LINGER)
    assert not journal.warnings
    journal.warn_each("mtu", {str(n): f"link {n}" for n in range(60)})
    assert "more mtu" in journal.warnings
    journal.warn_each("mtu", {})
    assert not journal.warnings


def test_a_recurring_warning_follows_its_cause_and_is_logged_once_an_episode():
    journal = Journal()
    for now in range(1000, 2000):
        journal.warn("full", "a link is full" if now % 2 else None, recurring=True)
        journal.expire(now)
        assert bool(journal.warnings) == bool(now % 2)
    assert len(journal.events) == 1
    journal.warn("full", None)
    journal.expire(3000)
    journal.warn("full", "a link is full", recurring=True)
    assert len(journal.events) == 2
