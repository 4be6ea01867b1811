"""The dashboard in headless Chromium, and the commands that read the API, on a live network."""

import subprocess
import sys

import pytest
from selenium.webdriver.common.by import By

from tests.emulation.helpers import launch, network, running
from tests.web.browser import Page, chromium
from tests.web.serving import MARKUP

SWITCHES = {1: {"label": "West"}, 2: {"label": MARKUP}, 3: {"label": "East"}, 4: {"label": "South"}}
CLI = "import sys; from ryu_sol.cli.main import main; sys.exit(main())"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture(scope="module")
def net():
    scenario = {"interval": 0.4, "link_capacity": "4 Mbit/s", "switches": SWITCHES}
    with running(network("1-2 2-3 3-4 1-4", "1 3"), launch("te", scenario)) as net:
        net.wait_reachable()
        yield net


@pytest.fixture
def page(browser, net):
    page = Page(browser, net.controller.url)
    page.wait_text("#state", "live")
    yield page
    browser.get("about:blank")
    assert browser.get_log("browser") == []


def test_it_draws_the_network_and_keeps_markup_as_text(page):
    page.wait_count("#map .switch", 4)
    page.wait_count("#map .switch.hosts", 2)
    page.wait_count("#map .link", 4)
    page.wait_count("#map line.measured", 8)
    page.wait_text("#map .switch title", MARKUP)
    page.wait_text("#links", MARKUP)
    page.wait_text("#pipelines", "multi-table")
    assert page.browser.find_elements(By.ID, "injected") == []


def test_clicking_two_switches_shows_their_paths_and_split(page, net):
    net.udp("h1", "h2", 400, size=1000, flows=32)
    page.wait_text("#pair", "West → East (the largest demand)")
    page.wait_count("#map .route", 2)
    page.click_switch("East")
    page.wait_text("#paths", "Now click the destination")
    page.click_switch("West")
    page.wait_text("#paths", "East \N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK} ")
    assert page.texts("#pair") == ["East → West"]
    shares = [float(text.rstrip("%")) for text in page.texts("#paths td:first-child")]
    assert sum(shares) == pytest.approx(100, abs=1)
    page.wait_count("#map .route", len(shares))


def test_it_follows_a_link_going_down_and_up(page, net):
    page.wait_count("#map .link", 4)
    net.set_link("1-2", up=False)
    page.wait_count("#map .link.down", 1)
    page.wait_text("#figures", "3 up, 1 down")
    page.wait_text("#replans", " down")
    net.set_link("1-2", up=True)
    page.wait_count("#map .link.down", 0)


def test_status_and_trace_read_the_live_controller(net):
    def sol(*words):
        command = [sys.executable, "-c", CLI, *words, "--url", net.controller.url]
        return subprocess.check_output(command, text=True, timeout=60)

    net.wait_discovered()
    assert "4 switches, 4 links, 2 hosts" in sol("status")
    traced = sol("trace", *(host.ips[0] for host in net.network.hosts))
    assert "From switch 1 to switch 3" in traced
    assert "1 -> 2 -> 3" in traced or "1 -> 4 -> 3" in traced
