"""A file's bytes, unpacked if it is compressed, and read only as far as they are needed."""

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ryu_sol.formats.foreign import refuse_foreign_bytes
from ryu_sol.formats.text import MAX_BYTES, decoded, placed

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
BLOCK_BYTES = 2**20
"""Large enough that numpy's parser outweighs the cost of calling it."""
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}


class Stream:
    """An open file. It is read once from start to end, since it may be a pipe."""

    def __init__(self, file: Path) -> None:
        self.file = file
        with self._faults():
            self._raw = file.open("rb")
            start = self._raw.peek(10)
            unpack = next((u for sign, u in _UNPACKERS.items() if re.match(sign, start)), None)
            self._bytes: IO[bytes] = unpack(self._raw) if unpack else self._raw
            self.size = 0 if unpack else os.fstat(self._raw.fileno()).st_size
            """Its length in bytes, or 0 where that is not known beforehand."""

    def __del__(self) -> None:
        if raw := getattr(self, "_raw", None):
            raw.close()

    def lines(self, size: int) -> bytes:
        """Return the next `size` bytes, and the rest of the line that they end in."""
        with self._faults():
            data = self._bytes.read(size)
            end = self._bytes.readline(MAX_BYTES) if len(data) == size else b""
        if len(end) == MAX_BYTES:
            raise self._too_large()
        return data + end

    def whole(self, start: bytes) -> bytes:
        """Return all of it, given the `start` that has been read."""
        if self.size > MAX_BYTES:
            raise self._too_large()
        with self._faults():
            data = start + self._bytes.read(max(0, MAX_BYTES + 1 - len(start)))
        if len(data) > MAX_BYTES:
            raise self._too_large()
        return data

    def _too_large(self) -> Exception:
        return placed(self.file, None, f"larger than the limit of {MAX_BYTES // 2**20} MiB")

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as fault:
            cause = getattr(fault, "strerror", None) or f"cannot be unpacked: {fault}"
            raise placed(self.file, None, cause) from None


def read_text(file: Path) -> str:
    """Return all of a file as text."""
    refuse_foreign_bytes(file, data := Stream(file).whole(b""))
    return decoded(file, data)
