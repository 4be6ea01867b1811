"""Every Python sample in the manual runs, and every command that needs no network."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^ryu-sol ((?:plan|rules|whatif|upgrade|check) .*)", re.MULTILINE)
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = [page for page in PAGES if page.name != "figure.md"]  # it has a test with its data


def page_name(page):
    return page.name


@pytest.fixture
def as_in_a_checkout(tmp_path, monkeypatch):
    for folder in ("apps", "topologies"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RYU_SOL_ODL_URL", raising=False)


@pytest.mark.parametrize(
    "page", [p for p in RUNNABLE if COMMAND.search(p.read_text())], ids=page_name
)
def test_a_page_s_commands_run_in_order(page, as_in_a_checkout):
    for command in COMMAND.findall(page.read_text()):
        argv = [sys.executable, "-m", "ryu_sol.cli.main", *shlex.split(command, comments=True)]
        done = subprocess.run(argv, capture_output=True, text=True)
        assert done.returncode == 0, f"{command}: {done.stderr}"


@pytest.mark.parametrize(
    "page", [p for p in RUNNABLE if SAMPLE.search(p.read_text())], ids=page_name
)
def test_a_page_s_samples_run_in_order(page, as_in_a_checkout):
    text, names = page.read_text(), {"__name__": "__main__"}
    for sample in SAMPLE.finditer(text):
        lines_above = "\n" * text.count("\n", 0, sample.start(1))
        exec(compile(lines_above + sample[1], page, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_a_page_s_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def anchors(page):
    """Return the ids that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_a_page_s_anchors_lead_to_headings(page):
    links = re.findall(r"\]\(([^):#]*)#([^)]*)\)", page.read_text())
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links
        if anchor not in anchors(page.parent / target if target else page)
    ]
    assert broken == []
