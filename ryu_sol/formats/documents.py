"""JSON, YAML and XML, parsed so that no file can run code or exhaust memory."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import yaml
from defusedxml import DefusedXmlException, ElementTree

from ryu_sol.formats.text import MAX_DEPTH, placed

MAX_YAML_VALUES = 1_000_000
Lines = dict[tuple[str | int, ...], int]
"""The line of each key and item of a YAML document, by its path."""

_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*|\d*\.\d+|\d+\.)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def parse_json(file: Path, text: str) -> Any:
    """Return a JSON document."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as fault:
        raise placed(file, fault.lineno, f"not valid JSON: {fault.msg}") from None
    except RecursionError:
        raise placed(file, None, "nested too deeply") from None
    except ValueError as fault:
        raise placed(file, None, f"not valid JSON: {fault}") from None


def parse_xml(file: Path, text: str) -> Element:
    """Return an XML document's root, with the namespaces taken off its tags."""
    try:
        root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*\?>", "", text))
    except DefusedXmlException:
        raise placed(file, None, "XML entities are not allowed; write their text out") from None
    except ParseError as fault:
        cause = str(fault).partition(":")[0]
        raise placed(file, fault.position[0], f"not valid XML: {cause}") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
        level = [child for element in level for child in element]
    if level:
        raise placed(file, None, f"nested more than {MAX_DEPTH} deep")
    return root


def parse_yaml(file: object, text: str) -> tuple[Any, Lines]:
    """Return a YAML document and its lines.

    Only true, false, null and decimal numbers are not text. YAML 1.1 would read a switch called
    `no` as false, and some MAC addresses as numbers in base 60.
    """
    reader = _YamlReader(file, yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    try:
        return reader.document(), reader.lines
    except yaml.MarkedYAMLError as fault:
        line = fault.problem_mark.line + 1 if fault.problem_mark else None
        tab = line and "\t" in "".join(text.split("\n")[line - 1 : line])
        hint = "; indent with spaces, not tabs" if tab else ""
        raise placed(file, line, f"not valid YAML: {fault.problem}{hint}") from None
    except yaml.YAMLError as fault:
        raise placed(file, None, f"not valid YAML: {fault}") from None


class _YamlReader:
    """Builds plain values from parser events, counting aliases at their expanded size."""

    def __init__(self, file: object, events: Iterator[Any]) -> None:
        self._file, self._events = file, events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._size = 0
        self.lines: Lines = {}

    def document(self) -> Any:
        found = [
            self._value(next(self._events), ())
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        found = [value for value in found if value is not None]
        if len(found) > 1:
            raise placed(self._file, None, "holds several YAML documents; keep one")
        return found[0] if found else None

    def _value(self, event: Any, path: tuple[str | int, ...]) -> Any:
        line, start = event.start_mark.line + 1, self._size
        self.lines.setdefault(path, line)
        if getattr(event, "tag", None):
            raise placed(self._file, line, f"YAML tags such as {event.tag} are not allowed")
        if len(path) > MAX_DEPTH:
            raise placed(self._file, line, f"nested more than {MAX_DEPTH} deep")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise placed(self._file, line, f"*{event.anchor} is used before it is complete")
            value, size = self._anchors[event.anchor]
            self._size += size
        else:
            self._size += 1
            value = self._built(event, path)
            if event.anchor:
                self._anchors[event.anchor] = value, self._size - start
        if self._size > MAX_YAML_VALUES:
            raise placed(self._file, line, f"expands to more than {MAX_YAML_VALUES:,} values")
        return value

    def _built(self, event: Any, path: tuple[str | int, ...]) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            return event.value if event.style else scalar(event.value)
        if isinstance(event, yaml.SequenceStartEvent):
            items = enumerate(self._until(yaml.SequenceEndEvent))
            return [self._value(item, (*path, place)) for place, item in items]
        mapping: dict[str, Any] = {}
        for key in self._until(yaml.MappingEndEvent):
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarEvent):
                raise placed(self._file, line, "a key must be plain text")
            if key.value in mapping:
                raise placed(self._file, line, f"{key.value!r} is given twice")
            self.lines[*path, key.value] = line
            mapping[key.value] = self._value(next(self._events), (*path, key.value))
        merged = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
        return merged | mapping

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event


def scalar(text: str) -> Any:
    """Return the truth value or number that unquoted text stands for, or else the text."""
    if len(text) < 40 and _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    return _WORDS.get(text.lower(), text)
