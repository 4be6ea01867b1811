"""Every Python sample in the manual runs."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page_name(page):
    return page.name


@pytest.mark.parametrize("page", [p for p in PAGES if SAMPLE.search(p.read_text())], ids=page_name)
def test_a_page_s_samples_run_in_order(page, tmp_path, monkeypatch):
    for folder in ("apps", "topologies"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RYU_SOL_ODL_URL", raising=False)
    text, names = page.read_text(), {"__name__": "__main__"}
    for sample in SAMPLE.finditer(text):
        lines_above = "\n" * text.count("\n", 0, sample.start(1))
        exec(compile(lines_above + sample[1], page, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_a_page_s_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
