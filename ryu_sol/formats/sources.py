"""Telling what a file is from its content, and from its suffix only where that fails."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import Any

from ryu_sol.formats.documents import parse_json
from ryu_sol.formats.text import read_text


class Kind(Enum):
    """The formats that are read."""

    XML = auto()
    GML = auto()
    JSON = auto()
    SNDLIB = auto()
    REPETITA = auto()
    TABLE = auto()
    SCENARIO = auto()
    PLAN = auto()
    PATHS = auto()


_SIGNS = (
    (Kind.XML, r"\A<[?!\w]"),
    (Kind.JSON, r'\A(\{\s*["}]|\[\s*[\[{\]])'),
    (Kind.SNDLIB, r"\A\?SNDlib|^[ \t]*(NODES|DEMANDS|LINKS)[ \t]*\([ \t]*$"),
    (Kind.REPETITA, r"^[ \t]*(NODES|DEMANDS)[ \t]+\d+[ \t]*$"),
    (Kind.GML, r"^[ \t]*graph\s*\["),
    (Kind.SCENARIO, r"\A---$|^(topology|middleboxes|classes|link_capacity|interval|app):(\s|$)"),
)
_SUFFIXES = {".json": Kind.JSON, ".gml": Kind.GML, ".graphml": Kind.XML, ".xml": Kind.XML}


@dataclass(frozen=True)
class Source:
    """A file's text. It is read once, since the file may be a pipe."""

    file: Path
    text: str

    def __str__(self) -> str:
        return str(self.file)

    @cached_property
    def document(self) -> Any:
        """Its text as JSON."""
        return parse_json(self.file, self.text)

    @cached_property
    def kind(self) -> Kind:
        """Its format."""
        suffix = self.file.suffix.lower()
        if suffix in (".yaml", ".yml"):
            return Kind.SCENARIO
        start = re.sub(r"(?m)^[ \t]*#.*", "", self.text[:100_000]).lstrip()
        flags = {Kind.SCENARIO: re.M}
        shown = (k for k, sign in _SIGNS if re.search(sign, start, flags.get(k, re.M | re.I)))
        kind = next(shown, _SUFFIXES.get(suffix, Kind.TABLE) if start else Kind.TABLE)
        return _json_kind(self.document) if kind is Kind.JSON else kind


Readable = str | Path | Source


def opened(given: Readable) -> Source:
    """Return a file as a Source, reading it unless that has been done."""
    return given if isinstance(given, Source) else Source(Path(given), read_text(Path(given)))


def _json_kind(document: Any) -> Kind:
    if not isinstance(document, dict) or "nodes" in document:
        return Kind.JSON
    if isinstance(document.get("classes"), list):
        return Kind.PLAN
    if "paths" in document:
        return Kind.PATHS
    lists_links = any(isinstance(document.get(key), list) for key in ("links", "edges"))
    return Kind.JSON if lists_links or not document else Kind.SCENARIO
