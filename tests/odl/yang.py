"""Checking bodies against OpenDaylight's YANG models, where someone has fetched those."""

import json
import os
import subprocess
from urllib.parse import unquote

import pytest

needs_models = pytest.mark.skipif(
    not os.environ.get("RYU_SOL_ODL_YANG"),
    reason="no YANG models: set RYU_SOL_ODL_YANG to their folder",
)


def config_store(requests):
    """Return the nodes that hold the bodies of some requests, by id."""
    nodes = {}
    for request in json.loads(json.dumps(requests)):
        name = unquote(request["path"].split("node=")[1].split("/")[0])
        node = nodes.setdefault(name, {"id": name})
        ((kind, (body,)),) = request["body"].items()
        if kind.endswith("flow"):
            tables = node.setdefault("flow-node-inventory:table", [])
            if not (table := next((t for t in tables if t["id"] == body["table_id"]), None)):
                tables.append(table := {"id": body["table_id"], "flow": []})
            table["flow"].append(body)
        else:
            node.setdefault(kind, []).append(body)
    return nodes


def document(requests):
    nodes = list(config_store(requests).values())
    return json.dumps({"opendaylight-inventory:nodes": {"node": nodes}})


def faults(text, folder):
    """Return what yanglint finds wrong with a config store."""
    (folder / "data.json").write_text(text)
    modules = "opendaylight-inventory.yang", "flow-node-inventory.yang"
    argv = ["yanglint", "-p", ".", "-t", "config", *modules, folder / "data.json"]
    models = os.environ["RYU_SOL_ODL_YANG"]
    run = subprocess.run(argv, cwd=models, capture_output=True, text=True, check=False)
    return run.returncode and run.stderr
