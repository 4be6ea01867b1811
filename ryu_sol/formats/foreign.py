"""Naming the formats that are not read, so that none of them is taken for a table."""

import re
from pathlib import Path

from ryu_sol.formats.text import placed

_BY_NETWORKX = "convert it to GraphML, for example with networkx"
_BINARY = (
    (rb"PK\x03\x04", "a ZIP archive; unpack it or, if it is a workbook, save it as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook; save it as CSV or .xlsx"),
    (rb"(?s).{257}ustar[\0 ]", "a tar archive; unpack it, and name the file or folder"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code; save it as .npy or GraphML"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file; save the matrix as CSV or .npy"),
    (rb"\x89HDF", "an HDF5 file; save the matrix as CSV or .npy"),
    (rb"PAR1\x15|ARROW1\0", "a Parquet or Arrow file; save it as CSV"),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard; unpack it"),
    (rb"%PDF-|\x89PNG|\xff\xd8\xff", "a picture or a PDF"),
    (rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n", "a packet capture; sum it by pair, as CSV"),
)
_TEXT = (
    (
        r"^(from [\w.]+ import |import [\w.]+( as \w+)?$|class \w+\(.*\):|def \w+\(.*\):)",
        "Python, which is not run; pass a graph to read_topology, or list the links as CSV",
    ),
    (r"\Aversion https://git-lfs", "a Git LFS pointer; fetch the file itself with git lfs pull"),
    (r"\ATopology: \( *\d+ Nodes", "a BRITE topology; list its links as src,dst,capacity"),
    (r"(?i)^\*vertices \d+", f"a Pajek network; {_BY_NETWORKX}"),
    (r"\A%%MatrixMarket", "a Matrix Market file; save the matrix as CSV or .npy"),
    (r"^p (edge|sp|max|min) \d+ \d+$", "a DIMACS graph; list its links as src,dst,capacity"),
    (r"\A#.*\n# GMT .*\n#", f"a networkx adjacency list; {_BY_NETWORKX}"),
    (r"^\$ns_? (duplex|simplex)-link ", "an ns-2 script; list its links as src,dst,capacity"),
    (r"^(param|set) .*:=", "AMPL data; list its links or demands as CSV"),
    (r"(?s)^router$.*^link$", "a list of routers and then links; keep the links, under a header"),
)
_XML = {"gexf": f"GEXF; {_BY_NETWORKX}", "html": "a web page; download the raw file"}


def refuse_foreign_bytes(file: Path, data: bytes) -> None:
    """Refuse a binary format that is not read, by its name."""
    for sign, what in _BINARY:
        if re.match(sign, data):
            raise placed(file, None, f"is {what}")


def refuse_foreign_text(file: Path, start: str) -> None:
    """Refuse a text format that is not read, by its name."""
    for sign, what in _TEXT:
        if re.search(sign, start, re.M):
            raise placed(file, None, f"seems to be {what}")


def foreign_xml(tag: str) -> str:
    """Return why XML with this root is not read."""
    known = f"XML that starts with <{tag}> is neither GraphML nor SNDlib, TOTEM or FNSS"
    return f"{known}; it seems to be {_XML[tag]}" if tag in _XML else known
