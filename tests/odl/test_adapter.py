import logging
import ssl
import subprocess
import threading

import pytest

from ryu_sol import InputError, Link, Network, Node
from ryu_sol.cli.main import main
from ryu_sol.network.wiring import wired
from ryu_sol.odl.requests import INVENTORY, Request, node_path
from ryu_sol.odl.restconf import Credentials, OdlError, Restconf, read_credentials
from tests.odl.driving import adapter_on, step_until
from tests.odl.server import LOGIN, Daylight

TRIANGLE = wired(Network(list(map(Node, "123")), [Link(*e, 1e7) for e in ("12", "23", "13")]))
FOREIGN = (1, "flow", "0", "theirs")


@pytest.fixture(autouse=True)
def _short_drain(monkeypatch):
    monkeypatch.setattr("ryu_sol.control.install.timers._DRAIN", 0.05)


@pytest.fixture
def daylight():
    server = Daylight(TRIANGLE)
    yield server
    server.close()


@pytest.fixture
def running(daylight):
    with adapter_on(daylight) as adapter:
        adapter.run_once()
        yield adapter


def warnings(adapter):
    return "\n".join(adapter.loop.journal.warnings.values())


def test_a_second_run_sends_nothing_and_others_entries_stay(daylight):
    theirs = {"id": "theirs", "table_id": 0, "priority": 9, "cookie": "7", "match": {}}
    daylight.config[FOREIGN] = daylight.held[FOREIGN] = theirs
    for _ in range(2):
        daylight.writes.clear()
        with adapter_on(daylight) as adapter:
            adapter.run_once()
        assert sum(bool(route.shares) for route in adapter.loop.core.rollout.plan.routes) == 6
    assert daylight.writes == []
    assert daylight.held[FOREIGN] == theirs


def test_an_interrupted_run_is_safe_to_repeat(daylight):
    daylight.fail = lambda *_: 503 if len(daylight.writes) > 25 else None
    with adapter_on(daylight) as adapter, pytest.raises(OdlError, match="HTTP 503"):
        adapter.run_once()
    daylight.fail = lambda *_: None
    with adapter_on(daylight) as adapter:
        adapter.run_once()
    assert daylight.held == daylight.config
    assert len(daylight.held) == sum(map(len, adapter.loop.core.installer.in_force.values()))
    assert not adapter.loop.core.rollout.plan.unrouted


def test_a_rule_that_is_stored_but_not_installed_stops_the_update(daylight, running):
    running.loop.drain(link="1-3")
    step_until(
        running, lambda: running.loop.core.rollout.network.links[2:] == () and running.loop.settled
    )
    before = dict(daylight.held)
    daylight.writes.clear()
    daylight.refuse = lambda key: key[0] == 3 and key not in before
    running.loop.drain(link="1-3", drain=False)
    step_until(running, lambda: "did not show within" in warnings(running))
    assert not [key for _, key in daylight.writes if key[2] == "3"]
    assert before.items() <= daylight.held.items()


def test_a_rule_deleted_by_hand_is_sent_anew(daylight, running):
    key, entry = daylight.held.popitem()
    step_until(running, lambda: key in daylight.held)
    assert daylight.held[key] == entry


def test_a_switch_that_vanishes_is_routed_round_and_taken_back(daylight, running):
    daylight.gone = {2}
    step_until(running, lambda: len(running.loop.core.rollout.network.nodes) == 2)
    daylight.gone = set()
    step_until(running, lambda: len(running.loop.core.rollout.network.links) == 3)
    assert not running.loop.core.rollout.plan.unrouted


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("gone", {1, 2, 3}, "shows no switches"),
        ("has_links", False, "topology has no links"),
        ("polls", False, "counters are"),
    ],
)
def test_when_opendaylight_goes_blind_no_rule_changes(daylight, running, attribute, value, message):
    daylight.writes.clear()
    setattr(daylight, attribute, value)
    step_until(running, lambda: message in warnings(running) and running.loop.settled)
    assert daylight.writes == []


@pytest.mark.parametrize(
    ("status", "words"), [(404, "no RESTCONF at"), (401, "refuses the login"), (None, "a fault")]
)
def test_it_outlasts_a_restart_of_opendaylight_and_an_odd_document(
    daylight, running, monkeypatch, status, words
):
    stop, seen = threading.Event(), []

    def wait(_seconds):
        if words in warnings(running):
            seen.append(words)
            monkeypatch.undo()
        if seen and "odl" not in running.loop.journal.warnings:
            stop.set()

    stop.wait = wait
    monkeypatch.setattr(daylight, "fail", lambda *_: status)
    monkeypatch.setattr(daylight, "topology", lambda: {"topology": [{"link": [{}]}]})
    daylight.writes.clear()
    running.run(stop)
    assert (bool(seen), daylight.writes) == (True, [])


def test_a_refused_switch_is_counted_once_and_its_warning_goes_with_it(daylight):
    with adapter_on(daylight, allowed_dpids=[1, 2]) as adapter:
        adapter.run_once()
        assert "switch 3 is refused" in warnings(adapter)
        assert adapter.loop.journal.counts["switches_refused"] == 1
        daylight.gone = {3}
        step_until(adapter, lambda: "refused" not in warnings(adapter))


def test_hosts_come_from_the_scenario_where_nothing_tracks_them(daylight):
    daylight.tracks_hosts = False
    with adapter_on(daylight) as adapter, pytest.raises(OdlError, match="host tracker"):
        adapter.run_once()
    hosts = {h.name: {"switch": h.switch, "port": h.port, "mac": h.mac} for h in TRIANGLE.hosts}
    with adapter_on(daylight, hosts=hosts) as adapter:
        adapter.run_once()
    assert len(adapter.loop.core.rollout.plan.routes) == 6


@pytest.mark.parametrize("status", [409, 404])
def test_missing_data_is_no_error(daylight, status):
    daylight.missing_status, daylight.gone = status, {1, 2, 3}
    with Restconf(daylight.url, Credentials(*LOGIN)) as restconf:
        restconf.write([Request("DELETE", f"{node_path(1)}/flow-node-inventory:group=1")])
        assert restconf.read(INVENTORY) == {}
    assert len(daylight.writes) == 1


def test_server_errors_are_retried_a_bounded_number_of_times(daylight):
    statuses = [500, 503, None, *[500] * 10]
    daylight.fail = lambda *_: statuses.pop(0)
    with Restconf(daylight.url, Credentials(*LOGIN), backoff=0.001) as restconf:
        assert restconf.read(INVENTORY)
        with pytest.raises(OdlError, match=r"failed 4 times.*HTTP 500"):
            restconf.read(INVENTORY)
    assert len(statuses) == 6


def test_the_command_installs_once_and_never_shows_the_login(daylight, tmp_path, capfd, caplog):
    caplog.set_level(logging.DEBUG)
    login, scenario = tmp_path / "login", tmp_path / "scenario.yaml"
    scenario.write_text("interval: 0.1")
    argv = f"odl --url {daylight.url} --app te --once --scenario {scenario} --credentials {login}"
    login.write_text("operator:wrong-word\n")
    assert main(argv.split()) == 2
    login.write_text(":".join(LOGIN) + "\r\n")
    assert main(argv.split()) == 0
    shown = "".join(capfd.readouterr()) + caplog.text + repr(read_credentials(login))
    assert "refuses the login (HTTP 401)" in shown
    assert f"confirmed {len(daylight.writes)} rule changes" in shown
    assert "-word" not in shown


def test_a_wrong_url_is_explained(daylight):
    with pytest.raises(InputError, match="login in the URL") as refusal:
        Restconf("http://me:s3cret@127.0.0.1:1")
    assert "s3cret" not in str(refusal.value)
    wrong_root = Restconf(daylight.url.replace("rests", "restconf"), Credentials(*LOGIN))
    with wrong_root, pytest.raises(InputError, match="no RESTCONF at"):
        wrong_root.read(INVENTORY)


def test_tls_is_verified(tmp_path):
    key, cert = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=odl -addext"
    names = "subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), names, "-keyout", key, "-out", cert], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    server = Daylight(TRIANGLE, tls=context)
    with Restconf(server.url) as wary, pytest.raises(InputError, match="not trusted"):
        wary.read(INVENTORY)
    with Restconf(server.url, Credentials(*LOGIN), cert) as trusting:
        assert trusting.read(INVENTORY)
    server.close()
