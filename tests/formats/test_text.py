import os

import pytest

from ryu_sol.errors import InputError
from ryu_sol.formats.documents import parse_json, parse_xml, parse_yaml
from ryu_sol.formats.reading import read_topology
from ryu_sol.formats.streams import read_text
from ryu_sol.formats.text import MAX_BYTES, write_text


def test_a_code_page_is_assumed_aloud_or_taken_from_the_environment(saved, caplog, monkeypatch):
    assert read_text(saved("a\nZürich".encode("cp1252"))) == "a\nZürich"
    assert "line 2: not UTF-8; assuming Windows-1252" in caplog.text
    monkeypatch.setenv("RYU_SOL_ENCODING", "cp1251")
    assert read_text(saved("Москва".encode("cp1251"))) == "Москва"
    assert read_text(saved("Zürich")) == "Zürich"


def test_xml_is_decoded_as_it_declares(saved):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    assert read_text(saved(text.encode("iso-8859-2"))) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Zürich\nGenève\n".encode() + b"\xff", "line 3: a byte here is not UTF-8"),
        (b"PK\x03\x04rest", "save it as CSV"),
        (b"some\ntext\0", "line 2: a NUL byte"),
    ],
)
def test_what_is_not_text_is_refused(content, message, saved):
    with pytest.raises(InputError, match=message):
        read_text(saved(content))


def test_a_file_past_the_limit_is_refused(saved):
    file = saved("")
    os.truncate(file, MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_text(file)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(saved, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    file = saved("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_text(file, "new")
    assert (file.read_text(), list(file.parent.iterdir())) == ("old", [file])


def test_yaml_keeps_as_text_what_version_1_1_would_convert():
    document, lines = parse_yaml("f", "mac: 12:34:56:10:20:30\nno: [no, on, 010, 1e3, true]")
    assert document == {"mac": "12:34:56:10:20:30", "no": ["no", "on", "010", 1000, True]}
    assert lines["no", 3] == 2


def test_yaml_anchors_and_merges_work():
    document, _ = parse_yaml("f", "a: &box {x: 1, y: 2}\nb: {<<: *box, y: 3}")
    assert document["b"] == {"x": 1, "y": 3}


def _alias_bomb():
    levels = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 10)}]" for n in range(1, 12)]
    return "\n".join(["k0: &k0 x", *levels])


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_yaml, "a: !!python/object/apply:builtins.int []", "line 1: YAML tags"),
        (parse_yaml, _alias_bomb(), "expands to more than"),
        (parse_yaml, "a: &a [*a]", "before it is complete"),
        (parse_yaml, "a: 1\na: 2", "line 2: 'a' is given twice"),
        (parse_yaml, "a:\n\tb: 1", "line 2: .* spaces, not tabs"),
        (parse_yaml, "a: [1,\n", "not valid YAML"),
        (parse_yaml, "a: [{}", "not valid YAML"),
        (parse_yaml, "[" * 1000, "nested more than 64"),
        (parse_json, "[" * 1_000_000, "nested too deeply"),
        (parse_xml, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities are not allowed"),
        (parse_xml, "<a>" * 100 + "</a>" * 100, "nested more than 64"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else value.__name__,
)
def test_no_document_can_run_code_or_exhaust_memory(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse("f", text)


def test_deep_gml_is_refused(saved):
    with pytest.raises(InputError, match="nested more than 64"):
        read_topology(saved("graph [ " * 1000))
