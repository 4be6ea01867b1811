"""What the page shows of each application, over simulated switches."""

from contextlib import contextmanager

import pytest

from tests.control.simulation import Simulation
from tests.control.test_middleboxes import running
from tests.web.browser import Page, chromium
from tests.web.serving import serving, square


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    @contextmanager
    def show(simulation):
        with serving(simulation) as api:
            page = Page(browser, api.url)
            page.wait_text("#state", "live")
            yield page
            browser.get("about:blank")
        assert browser.get_log("browser") == []

    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield show


def test_boxes_that_have_stopped_or_lost_their_ports_are_listed(shown):
    sim = running()
    sim.passes["fw1"] = set()
    sim.until(lambda: sim.health()["fw1"] == "down")
    sim.set("fw2", up=False)
    with shown(sim.settle()) as page:
        assert page.texts("#boxes .unwell") == ["down", "ports down"]


def test_bypasses_pipelines_and_a_link_that_is_down_are_shown(shown):
    sim = square(app="protect", switches={2: {"label": "North", "profile": "one-table"}})
    with shown(sim) as page:
        assert "North" in "".join(page.texts("#bypasses td"))
        assert any(row.startswith("Northsingle-table") for row in page.texts("#pipelines tr"))
    sim.set("1-2", up=False)
    with shown(sim.settle()) as page:
        assert page.texts("#map .link.down") == ["1:2-2:1 (down)"]
        assert page.texts("#figures .down dd") == ["3 up, 1 down"]


def test_the_part_of_a_class_that_is_not_admitted_is_named(shown):
    sim = Simulation("1-2", "1 2", app="maxflow").settle()
    sim.traffic = {("h1", "h2"): 20e6}
    sim.run(10)
    with shown(sim.settle()) as page:
        admitted, _, refused, words = page.texts("#paths td")
        assert words == "not admitted"
        assert int(admitted[:-1]) + int(refused[:-1]) == pytest.approx(100, abs=1)
