"""Saving generated paths as JSON, for use with the same topology later."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path as File
from typing import Any

from ryu_sol.errors import InputError
from ryu_sol.formats.plans import check_format
from ryu_sol.formats.sources import Readable, opened
from ryu_sol.formats.text import within, write_text
from ryu_sol.network.path import Path, Stop
from ryu_sol.network.topology import Network
from ryu_sol.paths.pathset import PathSet

FORMAT = 1
_MEND = "generate the paths again"


def save_paths(paths: Mapping[str, Sequence[Path]], network: Network, file: str | File) -> None:
    """Write the paths of a network; an older file is replaced only by a complete new one."""
    document = {"format": FORMAT, "topology": _fingerprint(network), "paths": dict(paths)}
    write_text(File(file), json.dumps(document, separators=(",", ":")))


def load_paths(file: Readable, network: Network) -> PathSet:
    """Read paths, refusing those saved for other switches, links or middleboxes."""
    document = opened(file).document
    with within(file):
        check_format(document, "paths", "file of saved paths", FORMAT)
        if document.get("topology") != _fingerprint(network):
            raise InputError(f"these are paths of another topology; {_MEND}")
        try:
            listed = document["paths"].items()
            return PathSet({name: [_path(network, *path) for path in own] for name, own in listed})
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"these paths are damaged; {_MEND}") from None


def _path(network: Network, nodes: Any, links: Any, stops: Any) -> Path:
    path = Path(tuple(nodes), tuple(links), tuple(Stop(*stop) for stop in stops))
    places = [0, *(stop.at for stop in path.stops)]
    if len(nodes) != len(links) + 1 or places != sorted(places) or not path.exists_in(network):
        raise ValueError(path)
    return path


def _fingerprint(network: Network) -> str:
    """Digest what decides which paths exist; capacities and the order of listing do not."""
    shape = (
        sorted(network.node_index),
        sorted((arc.src, arc.dst, arc.link) for arc in network.arcs),
        sorted((box.name, box.switch, sorted(box.services)) for box in network.middleboxes),
    )
    return hashlib.sha256(json.dumps(shape).encode()).hexdigest()
