"""A real web server on loopback, over a loop on simulated switches."""

import json
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import NamedTuple

from ryu_sol.web.server import start_server
from tests.control.simulation import Simulation

TOKEN = "token-for-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
MARKUP = '</script><img src="data:," id="injected"><!--'


class Answer(NamedTuple):
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Client:
    def __init__(self, server):
        self.url, self.port = server.url, server.server_port

    def ask(self, method, path, body=None, headers=None):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=10)) as connection:
            connection.request(method, path, body, headers or {})
            reply = connection.getresponse()
            return Answer(reply.status, dict(reply.headers), reply.read().decode())

    def get(self, route):
        answer = self.ask("GET", f"/api/v1/{route}")
        assert answer.status == 200, answer.text
        return answer.json

    def post(self, route, body=None, headers=BEARER):
        text = json.dumps(body) if isinstance(body, dict) else body
        return self.ask("POST", f"/api/v1/{route}", text, headers)


def square(**scenario):
    """Return a ring of four 10 Mbit/s links, with 8 Mbit/s split evenly from switch 1 to 3."""
    simulation = Simulation("1-2 2-3 3-4 1-4", "1 3", **scenario).settle()
    simulation.traffic = {("h1", "h2"): 8e6}
    simulation.run(10)
    return simulation.settle()


@contextmanager
def serving(simulation, **web):
    server = start_server(lambda: simulation.loop, simulation.scenario(web={"port": 0, **web}))
    try:
        yield Client(server)
    finally:
        server.stop()
