"""A plan as one HTML file: the dashboard's page, with its documents inside it."""

import heapq
import json
import re

from ryu_sol.formats.plans import class_document
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network
from ryu_sol.web import STATIC
from ryu_sol.web.documents import demands_document, offline, status_document, topology_document

_MOST_CLASSES = 50_000


def render_report(network: Network, plan: Plan) -> str:
    """Return a page that needs no other file and no network."""
    status = offline(network, plan)
    largest = heapq.nlargest(_MOST_CLASSES, plan.routes, key=lambda route: route.traffic.volume)
    summary = status_document(status)
    documents = {
        "status": summary,
        "topology": topology_document(status),
        "demands": demands_document(status),
        "classes": [class_document(route) for route in largest],
    }
    if len(plan.routes) > len(largest):
        notice = f"paths are included for the {len(largest):,} largest classes only"
        summary["warnings"].append(notice)
    # With no "<" in it, no name can end the element that holds it.
    data = json.dumps(documents, separators=(",", ":"), default=str).replace("<", "\\u003c")
    page = _text("index.html").replace("live.js", "report.js")
    page = re.sub(r'<link rel="stylesheet" href="(.+?)">', lambda m: _inline("style", m[1]), page)
    page = re.sub(r'<script src="(.+?)"></script>', lambda m: _inline("script", m[1]), page)
    return page.replace(
        "</head>", f'<script id="report" type="application/json">{data}</script></head>', 1
    )


def _inline(tag: str, name: str) -> str:
    return f"<{tag}>\n{_text(name)}</{tag}>"


def _text(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")
