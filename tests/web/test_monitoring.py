"""The alert rules and the Grafana dashboard in deploy/, against the metrics and promtool."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from ryu_sol.web.metrics import metrics_text
from tests.control.simulation import Simulation
from tests.control.test_loop import CHAINED, RING

ROOT = Path(__file__).parents[2]
ALERTS = ROOT / "deploy" / "alerts.yml"
DASHBOARD = json.loads((ROOT / "deploy" / "grafana-dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]


def promtool(*arguments, stdin=""):
    if not shutil.which("promtool"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("promtool is not installed")
    done = subprocess.run(["promtool", *arguments], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def pages():
    """The metrics of a healthy network, and of the same with its firewalls and a switch down."""
    sim = Simulation(RING, "1 2", **CHAINED, links={"1-2": {"latency": "1 ms"}}).settle()
    sim.run(3)
    healthy = metrics_text(sim.loop.status()).decode()
    for box in ("fw1", "fw2"):
        sim.set(box, up=False)
    sim.disconnect(3)
    for link in sim.links_of(3):
        sim.set(link, up=False)
    return healthy, metrics_text(sim.settle().loop.status()).decode()


def samples(page):
    return [sample for family in text_string_to_metric_families(page) for sample in family.samples]


def test_every_metric_that_is_queried_is_exported(pages):
    exported = {sample.name for page in pages for sample in samples(page)}
    assert set(re.findall(r"ryu_sol_\w+", ALERTS.read_text() + " ".join(QUERIES))) <= exported


def test_promtool_accepts_the_metrics_the_rules_and_the_dashboard_s_queries(pages, tmp_path):
    # Its style check would have bytes, but links are sold in bits.
    promtool("check", "metrics", stdin=pages[1].replace("_bits_", "_bytes_"))
    queries = (q.replace("$__rate_interval", "1m").replace("$instance", ".*") for q in QUERIES)
    rules = [{"record": f"query{n}", "expr": query} for n, query in enumerate(queries)]
    (file := tmp_path / "queries.yml").write_text(
        yaml.dump({"groups": [{"name": "q", "rules": rules}]})
    )
    promtool("check", "rules", ALERTS, file)


def test_the_alerts_that_fire_are_those_of_the_fault(pages, tmp_path):
    def case(page, *alerts):
        series = [
            {
                "series": f"{name}{{{','.join(f'{k}={v!r}' for k, v in labels.items())}}}",
                "values": f"{value:f}+0x30",
            }
            for name, labels, value, *_ in samples(page)
        ]
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in alerts]
        query = 'count by (alertname) (ALERTS{alertstate="firing"}) > bool 0'
        check = {"expr": query, "eval_time": "25m", "exp_samples": firing}
        return {"interval": "1m", "input_series": series, "promql_expr_test": [check]}

    healthy, broken = pages
    lost = "RyuSolSwitchLost", "RyuSolLinkLost"
    cases = [
        case(healthy),
        case(broken, "RyuSolClassesDropped", "RyuSolMiddleboxDown", *lost),
        case(healthy.replace("ryu_sol_active 1", "ryu_sol_active 0"), "RyuSolNoActiveController"),
    ]
    (file := tmp_path / "cases.yml").write_text(
        yaml.dump({"rule_files": [str(ALERTS)], "tests": cases})
    )
    promtool("test", "rules", file)
