"""What `networkx.write_edgelist` writes: two nodes and a dictionary on each line."""

import ast
import re
from pathlib import Path

from ryu_sol.formats.graphs import Contents, Item, of_edges
from ryu_sol.formats.text import placed

_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_TUPLES = re.compile(r"(\([^()]*\)).(\([^()]*\))")
_LONGEST_LINE = 10_000
"""Python's parser can run out of memory on long input."""


def read_edgelist(file: Path, text: str) -> Contents:
    """Return the graph. Each dictionary is read as a literal, and never run."""
    edges = []
    for line, entry in enumerate(map(str.strip, text.split("\n")), 1):
        if entry and not entry.startswith("#"):
            names, brace, rest = entry[:_LONGEST_LINE].partition("{")
            ends = _ends(names if brace else f"{names} ")
            try:
                attrs = ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", brace + rest) or "{}")
            except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
                attrs = None
            if len(ends) != 2 or not all(ends) or not isinstance(attrs, dict):
                cause = "expected two nodes with no spaces in their names, and a dictionary"
                raise placed(file, line, f"not a networkx edge: {cause}")
            edges.append(Item(ends, attrs, line))
    return of_edges(edges)


def _ends(names: str) -> tuple[str, ...]:
    """Split the text before the dictionary, whose last character is the delimiter."""
    if found := _TUPLES.fullmatch(names[:-1]):  # the nodes of a grid
        return found.groups()
    last = names.rstrip(" ")[-1:]
    delimiter = last if last in (",", ";", "|", "\t") else None
    return tuple(name.strip() for name in names.strip(" \t,;|").split(delimiter))
