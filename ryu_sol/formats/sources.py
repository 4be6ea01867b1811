"""Telling what a file is from its content, and from its suffix only where that fails."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import Any

from ryu_sol.formats.documents import parse_json
from ryu_sol.formats.foreign import refuse_foreign_bytes
from ryu_sol.formats.streams import BLOCK_BYTES, COMPRESSED_SUFFIXES, Stream
from ryu_sol.formats.text import decoded, marked_encoding

SIGN_LENGTH = 100_000
"""How many characters at the start of a file are searched for the signs of its format."""
_READ_AT_ONCE = 16 * 2**20
"""A table of more bytes than this is read block by block, so that its text is never held whole."""


class Kind(Enum):
    """The formats that are read."""

    XML = auto()
    GML = auto()
    DOT = auto()
    JSON = auto()
    SNDLIB = auto()
    REPETITA = auto()
    PYNTM = auto()
    ROCKETFUEL_MAP = auto()
    ROCKETFUEL_LINKS = auto()
    EDGELIST = auto()
    CONTAINERLAB = auto()
    TABLE = auto()
    NUMPY = auto()
    WORKBOOK = auto()
    SCENARIO = auto()
    PLAN = auto()
    PATHS = auto()


_SIGNS = (
    (Kind.XML, r"\A<[?!\w]"),
    (Kind.JSON, r'\A(\{\s*["}]|\[\s*[\[{\]])'),
    (Kind.SNDLIB, r"\A\?SNDlib|^[ \t]*(NODES|DEMANDS|LINKS)[ \t]*\([ \t]*$"),
    (Kind.REPETITA, r"^[ \t]*(NODES|DEMANDS)[ \t]+\d+[ \t]*$"),
    (Kind.DOT, r'^[ \t]*(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*\{'),
    (Kind.GML, r"^[ \t]*graph\s*\["),
    (
        Kind.SCENARIO,
        r"(?-i:\A---$|^(topology|middleboxes|classes|link_capacity|interval|app):(\s|$))",
    ),
    (Kind.PYNTM, r"^[ \t]*(INTERFACES|DEMANDS)_TABLE\W*$"),
    (Kind.ROCKETFUEL_MAP, r"^[ \t]*\d+\s+@\S*[^\n]*\(\d+\)[^\n]*->"),
    (Kind.ROCKETFUEL_LINKS, r"\A\S+,\+[^\s\d]\S*[ \t]+\S+[ \t]+[\d.]+[ \t]*$"),
    (Kind.EDGELIST, r"\A[^\n{]+[ \t,;|]\{(['\"][^\n]*)?\}[ \t]*$"),
)
_SUFFIXES = {
    ".json": Kind.JSON,
    ".gml": Kind.GML,
    ".graphml": Kind.XML,
    ".xml": Kind.XML,
    ".dot": Kind.DOT,
    ".gv": Kind.DOT,
    ".cch": Kind.ROCKETFUEL_MAP,
    ".intra": Kind.ROCKETFUEL_LINKS,
}


@dataclass(frozen=True)
class Source:
    """A file's content. It is read once, since the file may be a pipe."""

    file: Path
    text: str
    """All of its text, or the start of a long table."""
    rest: Stream | None = field(default=None, repr=False)
    """The rest of a long table."""
    binary: bytes = field(default=b"", repr=False)
    """The bytes of a workbook or a NumPy file, which have no text."""

    def __str__(self) -> str:
        return str(self.file)

    @cached_property
    def document(self) -> Any:
        """Its text as JSON."""
        return parse_json(self.file, self.text)

    @cached_property
    def kind(self) -> Kind:
        """Its format."""
        kind = _binary_kind(self.binary) or _text_kind(self.file, self.text)
        if kind is Kind.SCENARIO and re.search(r"(?m)^\s+- endpoints:", self.text):
            return Kind.CONTAINERLAB
        return _json_kind(self.document) if kind is Kind.JSON else kind

    def further_text(self) -> Iterator[str]:
        """Yield what follows `text`, in blocks of whole lines."""
        line = self.text.count("\n") + 1 if self.rest else 0
        while self.rest and (data := self.rest.lines(BLOCK_BYTES)):
            yield decoded(self.file, data, line)
            line += data.count(b"\n")


Readable = str | Path | Source


def opened(given: Readable) -> Source:
    """Return a file as a Source, reading it unless that has been done."""
    if isinstance(given, Source):
        return given
    file = Path(given)
    stream = Stream(file)
    data = stream.lines(_READ_AT_ONCE)
    if len(data) >= _READ_AT_ONCE:
        if _starts_table(file, data):
            return Source(file, decoded(file, data), stream)
        data = stream.whole(data)
    if _binary_kind(data):
        return Source(file, "", binary=data)
    refuse_foreign_bytes(file, data)
    return Source(file, decoded(file, data))


def unpacked_name(file: Path) -> Path:
    """Return a file's name less any `.gz`, `.bz2` or `.xz`."""
    return file.with_suffix("") if file.suffix.lower() in COMPRESSED_SUFFIXES else file


def _starts_table(file: Path, data: bytes) -> bool:
    start = data[:SIGN_LENGTH]
    plain = b"\0" not in start and marked_encoding(start) in (None, "utf-8-sig")
    text = start.decode("utf-8-sig", errors="replace").replace("\r", "")
    return plain and _text_kind(file, text) is Kind.TABLE


def _binary_kind(data: bytes) -> Kind | None:
    is_zip = data.startswith(b"PK\x03\x04")
    if data.startswith(b"\x93NUMPY") or (is_zip and b".npy" in data[:400]):
        return Kind.NUMPY
    return Kind.WORKBOOK if is_zip and b"xl/workbook.xml" in data else None


def _text_kind(file: Path, text: str) -> Kind:
    suffix = unpacked_name(file).suffix.lower()
    if suffix in (".yaml", ".yml"):
        return Kind.SCENARIO
    start = re.sub(r"(?m)^[ \t]*#.*", "", text[:SIGN_LENGTH]).lstrip()
    shown = (kind for kind, sign in _SIGNS if re.search(sign, start, re.M | re.I))
    return next(shown, _SUFFIXES.get(suffix, Kind.TABLE) if start else Kind.TABLE)


def _json_kind(document: Any) -> Kind:
    if not isinstance(document, dict) or "nodes" in document:
        return Kind.JSON
    if isinstance(document.get("classes"), list):
        return Kind.PLAN
    if "paths" in document:
        return Kind.PATHS
    lists_links = any(isinstance(document.get(key), list) for key in ("links", "edges"))
    return Kind.JSON if lists_links or _holds_demands(document) else Kind.SCENARIO


def _holds_demands(document: dict[str, Any]) -> bool:
    """Tell `{"a->b": 1}`, `{"a": {"b": 1}}` and pandas' tables from a scenario's keys."""
    from ryu_sol.formats.schema import ScenarioKeys

    if document.keys() & ScenarioKeys.model_fields.keys():
        return False
    rows = document.values()
    cells = (cell for row in rows if isinstance(row, dict) for cell in row.values())
    tabular = all(isinstance(row, dict | list) for row in rows)
    flat = not any(isinstance(cell, dict) for cell in cells)
    return (tabular and flat) or "data" in document or all("->" in key for key in document)
