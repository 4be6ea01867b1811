"""The one place where files become text, and text becomes files."""

import codecs
import os
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ryu_sol.errors import InputError
from ryu_sol.formats.notes import log

MAX_BYTES = 512 * 2**20
MAX_DEPTH = 64
ENCODING_VARIABLE = "RYU_SOL_ENCODING"
_TIDIED = (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\u200b", ""), ("\ufeff", ""))
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")


class PlacedError(InputError):
    """An error that already names its file."""


@contextmanager
def within(file: object, line: int | None = None) -> Iterator[None]:
    """Put the file and line before the message of any bad input met inside."""
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        raise placed(file, line, str(error)) from None


def placed(file: object, line: int | None, message: str) -> PlacedError:
    """Return the error for one place in a file."""
    return PlacedError(f"{file}, line {line}: {message}" if line else f"{file}: {message}")


def decoded(file: Path, data: bytes, line: int = 1) -> str:
    """Return bytes as text, whatever their encoding and line ends. They start at this line."""
    text = _in_encoding(file, data, line).rstrip("\x1a")
    if "\0" in text:
        line += text.count("\n", 0, text.index("\0"))
        raise placed(file, line, "a NUL byte; this is not text")
    for odd, plain in _TIDIED:
        text = text.replace(odd, plain) if odd[0] in text else text
    return unicodedata.normalize("NFC", text)


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the NUL bytes of UTF-16, show."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        return "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    return encoding


def _in_encoding(file: Path, data: bytes, line: int) -> str:
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as fault:
        if encoding:
            raise placed(file, None, f"damaged {encoding} text at byte {fault.start}") from None
        return _in_code_page(file, data, data.count(b"\n", 0, fault.start) + line)


def _in_code_page(file: Path, data: bytes, line: int) -> str:
    """Decode text that stops being UTF-8 at `line`."""
    declared = _DECLARED.match(data)
    named = declared[1].decode() if declared else ""
    if page := os.environ.get(ENCODING_VARIABLE) if named.lower() in ("", "utf-8") else named:
        try:
            return data.decode(page)
        except (UnicodeError, LookupError):
            raise placed(file, line, f"neither UTF-8 nor {page}; save it as UTF-8") from None
    mend = f"save it as UTF-8, or name its code page in {ENCODING_VARIABLE}"
    beyond_ascii = re.sub(r"[\0-\x7f]+", "", data.decode("utf-8", errors="replace"))
    if 2 * beyond_ascii.count("\ufffd") <= len(beyond_ascii):
        raise placed(file, line, f"a byte here is not UTF-8, unlike the rest; {mend}")
    log.warning("%s, line %d: not UTF-8; assuming Windows-1252 (otherwise %s)", file, line, mend)
    return data.decode("cp1252", errors="backslashreplace")


def check_writable(file: Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse, before any long work, a file that cannot be written or that is one of the inputs."""
    if file.is_dir() or not file.parent.is_dir():
        cause = "it is a folder" if file.is_dir() else f"there is no folder {file.parent}"
        raise placed(file, None, f"cannot be written: {cause}")
    if file.is_file() and any(Path(other).resolve() == file.resolve() for other in inputs if other):
        raise placed(file, None, "is an input too; write to another file")


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Write files by name into a folder, which is made if need be; its other files stay."""
    try:
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".ryu-sol-") as drafts:
            for name, text in files.items():
                Path(drafts, name).write_text(text, encoding="utf-8")
            for name in files:
                Path(drafts, name).replace(folder / name)
    except OSError as fault:
        raise placed(folder, None, f"cannot be written as a folder: {fault.strerror}") from None


def write_text(file: Path, text: str) -> None:
    """Write text as UTF-8, whole or not at all."""
    write_bytes(file, text.encode(errors="backslashreplace"))


def write_bytes(file: Path, data: bytes) -> None:
    """Write a file whole or not at all."""
    try:
        if file.exists() and not file.is_file() and not file.is_dir():
            file.write_bytes(data)  # a pipe or a device cannot be replaced
            return
        target = file.resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".ryu-sol-") as folder:
            draft = Path(folder, "draft")
            with draft.open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    except OSError as fault:
        raise placed(file, None, f"cannot be written: {fault.strerror}") from None
