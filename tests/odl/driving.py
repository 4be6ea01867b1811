"""An adapter on a mock OpenDaylight, solving in this process."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

from ryu_sol.control.loop import Loop
from ryu_sol.control.workers.solving import answer
from ryu_sol.formats.scenario import Scenario
from ryu_sol.odl.adapter import Adapter
from ryu_sol.odl.restconf import Credentials, Restconf
from ryu_sol.odl.stores import Stores
from tests.odl.server import LOGIN


@contextmanager
def adapter_on(daylight, app="te", patience=0.5, **keys):
    with Restconf(daylight.url, Credentials(*LOGIN), backoff=0.001) as restconf:
        loop = Loop(app, app, Scenario(**{"interval": 0.1, **keys}))
        yield Adapter(loop, Stores(restconf, patience), SimpleNamespace(solve=answer))


def step_until(adapter, done, seconds=60):
    deadline = time.monotonic() + seconds
    while not done():
        assert time.monotonic() < deadline, adapter.loop.journal.warnings
        adapter.step()
