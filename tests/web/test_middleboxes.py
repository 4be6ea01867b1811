"""Middlebox health in the API, the metrics and `ryu-sol status`."""

import re

from ryu_sol.cli.live import status
from tests.control.test_middleboxes import running
from tests.web.serving import serving


def test_a_hung_box_shows_everywhere_and_can_be_drained(capsys):
    sim = running()
    sim.passes["fw1"] = set()
    sim.until(lambda: sim.health()["fw1"] == "down")
    with serving(sim) as api:
        hung, idle = api.get("status")["middleboxes"]
        assert (hung["name"], hung["health"], idle["health"]) == ("fw1", "down", "up")
        assert hung["packets_in"] > hung["packets_out"] > 0
        assert [box["state"] for box in api.get("topology")["middleboxes"]] == ["down", "on"]
        metrics = api.ask("GET", "/metrics").text
        assert 'ryu_sol_middlebox_up{middlebox="fw1"} 0.0' in metrics
        sample = 'ryu_sol_middlebox_packets_total{direction="out",middlebox="fw1"}'
        assert f"{sample} {hung['packets_out']}" in metrics
        status(api.url)
        assert re.search(rf"fw1 +wire +down +{hung['packets_in']} ", capsys.readouterr().out)
        assert "no instance of fw" in api.post("drain", {"middlebox": "fw2"}).json["error"]
        assert api.post("drain", {"middlebox": "fw1"}).status == 202
        assert api.get("status")["drained"]["middleboxes"] == ["fw1"]
