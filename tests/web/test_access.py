from contextlib import nullcontext

import pytest

from ryu_sol.errors import InputError
from ryu_sol.web.access import Access
from ryu_sol.web.api import READS, WRITES
from ryu_sol.web.server import Server, start_server
from ryu_sol.web.site import Site
from tests.control.simulation import Simulation
from tests.web.serving import BEARER, TOKEN, Client, serving

DATA = ["/metrics", *(f"/api/v1/{route}?src=1&dst=3" for route in READS)]


@pytest.fixture
def pair():
    return Simulation("1-2", "1 2")


@pytest.mark.parametrize("route", WRITES)
def test_a_write_needs_the_right_token(api, route):
    for given in (None, "Bearer wrong", "Bearer ", "Bearer é", TOKEN):
        answer = api.post(route, headers={"Authorization": given} if given else {})
        assert (answer.status, answer.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_with_no_token_set_nothing_can_be_written(pair, monkeypatch):
    monkeypatch.setenv("RYU_SOL_TOKEN", " ")
    with serving(pair) as api:
        answer = api.post("replan", headers={"Authorization": "Bearer None"})
        assert answer.status == 403
        assert "RYU_SOL_TOKEN" in answer.json["error"]
        assert api.get("status")["app"] == "te"


def test_a_token_file_beats_the_environment(pair, tmp_path):
    (file := tmp_path / "token").write_text("from-a-file\n")
    with serving(pair, token_file=str(file)) as api:
        assert api.post("replan").status == 401
        assert api.post("replan", headers={"Authorization": "Bearer from-a-file"}).status == 202


def test_a_missing_token_file_is_named(pair, tmp_path):
    web = {"port": 0, "token_file": str(tmp_path / "absent")}
    with pytest.raises(InputError, match=r"cannot read .*absent"):
        start_server(lambda: pair.loop, pair.scenario(web=web))


def test_only_our_own_page_may_send_commands(pair):
    with serving(pair) as api:
        for origin in ("http://elsewhere.example", "http://127.0.0.1:1", "null"):
            answer = api.post("replan", headers={**BEARER, "Origin": origin})
            assert answer.status == 403
            assert "Access-Control-Allow-Origin" not in answer.headers
        assert api.post("replan", headers={**BEARER, "Origin": api.url}).status == 202


@pytest.mark.parametrize("path", DATA)
def test_a_read_under_a_foreign_name_needs_the_token(api, path):
    for host in ("elsewhere.example", "127.0.0.1.elsewhere.example", "["):
        assert api.ask("GET", path, headers={"Host": host}).status == 401
    assert api.ask("GET", path, headers={"Host": "elsewhere.example", **BEARER}).status == 200
    for host in ("localhost:8765", "[::1]:8765"):
        assert api.ask("GET", path, headers={"Host": host}).status == 200


def test_listening_beyond_loopback_needs_a_token(pair, monkeypatch):
    monkeypatch.delenv("RYU_SOL_TOKEN")
    monkeypatch.setattr("ryu_sol.web.server.Server", lambda *_: pytest.fail("it would listen"))
    with pytest.raises(InputError, match="needs a token"):
        start_server(lambda: pair.loop, pair.scenario(web={"host": "0.0.0.0", "port": 0}))


def test_beyond_loopback_only_the_empty_page_and_health_are_open(still):
    site = Site(lambda: still.loop, Access(TOKEN, loopback=False), nullcontext())
    api = Client(server := Server("127.0.0.1", 0, site))
    try:
        assert {api.ask("GET", path).status for path in DATA} == {401}
        assert {api.ask("GET", path, headers=BEARER).status for path in DATA} == {200}
        assert {api.ask("GET", path).status for path in ("/", "/health")} == {200}
    finally:
        server.stop()


def test_a_busy_port_only_warns(api, pair):
    assert start_server(lambda: pair.loop, pair.scenario(web={"port": api.port})) is None
    assert pair.settle().unreachable() == []
    assert pair.warned(f"no dashboard or API on 127.0.0.1:{api.port}")


def test_connections_beyond_the_limit_are_counted_and_warned_of(pair, monkeypatch):
    monkeypatch.setattr("ryu_sol.web.server._MAX_CONNECTIONS", 0)
    with serving(pair) as api, pytest.raises(ConnectionError):
        api.ask("GET", "/health")
    assert pair.warned("turns more away")
    assert pair.loop.status().counts["web_connections_refused"] == 1


def test_it_can_be_turned_off(pair):
    assert start_server(lambda: pair.loop, pair.scenario(web={"enabled": False, "port": 0})) is None
