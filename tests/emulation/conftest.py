"""Every test in this folder is marked `emulation`, and shows the controllers' logs if it fails."""

import os
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

from ryu_sol.emulation.sandbox import obstacle
from tests.emulation import helpers

HERE = Path(__file__).parent
known_obstacle = cache(obstacle)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if HERE in item.path.parents:
            item.add_marker(pytest.mark.emulation)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    if reason := known_obstacle():
        if os.environ.get("CI", "").lower() in ("true", "1"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        for net in helpers.RUNNING:
            for index, controller in enumerate(net.controllers):
                report.sections.append((f"controller {index}", controller.log()[-20_000:]))
    return report


@pytest.fixture
def start():
    """`start(...)` is `helpers.running(...)` until the end of the test."""
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(helpers.running(*args, **options))


@pytest.fixture(autouse=True)
def _quiet_shared_networks():
    yield
    for net in helpers.RUNNING:
        net.stop_traffic()
