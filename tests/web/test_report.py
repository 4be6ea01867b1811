import json
from html.parser import HTMLParser

from ryu_sol.model.plan import Plan, Route, Share
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Link, Network, Node
from ryu_sol.network.traffic import TrafficClass
from ryu_sol.web.report import render_report
from tests.web.serving import MARKUP


class Report(HTMLParser):
    def __init__(self, name):
        super().__init__()
        self.elements, self.documents = [], None
        network = Network([Node("1", label=name), Node("2")], [Link("1", "2", 10e6)], name=name)
        routes = [
            Route(TrafficClass(*ends, volume), (Share(Path(ends, ("1-2",)), 1.0),))
            for ends, volume in ((("2", "1"), 1e6), (("1", "2"), 4e6))
        ]
        self.feed(render_report(network, Plan(routes, 0.4, 0.4, 0.0, "optimal", warnings=[name])))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        if self.elements and self.elements[-1][1].get("id") == "report" and text.strip():
            self.documents = json.loads(text)


def test_a_report_holds_its_figures_and_needs_no_other_file():
    report = Report("plain")
    assert report.documents["status"]["utilisation"]["planned"] == 0.4
    assert report.documents["demands"]["matrix"] == [[0, 4e6], [1e6, 0]]
    loaded = {given[key] for _, given in report.elements for key in given.keys() & {"src", "href"}}
    assert loaded == {"data:,"}


def test_markup_in_names_stays_text():
    report = Report(MARKUP)
    assert report.elements == Report("plain").elements
    assert report.documents["topology"]["nodes"][0]["label"] == MARKUP
    assert report.documents["status"]["warnings"] == [MARKUP]


def test_a_large_report_keeps_the_largest_classes_and_says_so(monkeypatch):
    monkeypatch.setattr("ryu_sol.web.report._MOST_CLASSES", 1)
    documents = Report("plain").documents
    assert [entry["volume"] for entry in documents["classes"]] == [4e6]
    assert "largest classes only" in documents["status"]["warnings"][-1]
