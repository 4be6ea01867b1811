"""The dashboard in headless Chromium."""

import os
import shutil

import pytest
from selenium import webdriver

from ryu_sol.emulation.sandbox import wait_until

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1440,1000",
]


def chromium(profile):
    binary = shutil.which("chromium") or shutil.which("google-chrome")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        give_up = pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip
        give_up("needs chromium or google-chrome, and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for flag in (*FLAGS, f"--user-data-dir={profile}", *as_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Page:
    """Reads in one step each time, because the page redraws itself every second."""

    def __init__(self, browser, url):
        self.browser = browser
        browser.get(url)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.browser.execute_script(script, selector)

    def wait_count(self, selector, number):
        wait_until(lambda: len(self.texts(selector)) == number, f"{number} of {selector}")

    def wait_text(self, selector, words):
        wait_until(lambda: words in "".join(self.texts(selector)), f"{words!r} in {selector}")

    def click_switch(self, label):
        script = """
            const named = (circle) => circle.textContent.startsWith(arguments[0]);
            const circle = [...document.querySelectorAll(".switch")].find(named);
            const box = circle.getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2].map(Math.round);"""
        actions = webdriver.ActionChains(self.browser, duration=0)
        place = self.browser.execute_script(script, label)
        actions.w3c_actions.pointer_action.move_to_location(*place).click()
        actions.perform()
