"""Writing to the terminal: results on standard output, everything else on standard error."""

import ctypes
import json
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import cache
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ryu_sol.network.topology import Network
from ryu_sol.network.units import FULL

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_PIPE_WIDTH = 200
Cell = str | Text


def printable(text: object) -> str:
    """Return text with anything that would steer a terminal spelled out."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(text: str = "", style: str = "") -> None:
    """Print one line of a result."""
    _console().print(Text(printable(text), style), soft_wrap=True)


def complain(kind: str, message: str) -> None:
    """Print an `error` or a `note` on standard error."""
    style = "bold red" if kind == "error" else "yellow"
    line = Text.assemble((f"{kind}: ", style), printable(message))
    _console(stderr=True).print(line, soft_wrap=True)


def print_json(document: Any) -> None:
    """Print a document for programs."""
    print(json.dumps(document, indent=2 if sys.stdout.isatty() else None))


def facts(rows: Iterable[tuple[str, Cell]]) -> None:
    """Print names beside their values."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*map(_text, row))
    _console().print(grid)


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Print rows, if there are any, after a blank line. A heading after `>` aligns right."""
    shown = Table(box=None, pad_edge=False, header_style="bold")
    for heading in header:
        if heading.startswith(">"):
            shown.add_column(heading[1:], justify="right", no_wrap=True)
        else:
            shown.add_column(heading, overflow="fold")
    for row in rows:
        shown.add_row(*map(_text, row))
    if shown.rows:
        say()
        _console().print(shown)


def percent(fraction: float | None) -> str:
    """Return a fraction as a percentage."""
    return "-" if fraction is None else f"{fraction:.1%}"


def gauge(utilisation: float | None, width: int = 20) -> Text:
    """Return a utilisation as a figure and a bar."""
    if utilisation is None:
        return Text("")
    colour = "red" if utilisation > FULL else "yellow" if utilisation > 0.8 else "green"
    mark = "#" if _console().options.ascii_only else "━"
    bar = mark * round(min(utilisation, 1) * width)
    return Text(f"{percent(utilisation):>6} {bar}".rstrip(), colour)


def count(number: int, noun: str) -> str:
    """Return `1 link` or `2,400 classes`."""
    plural = "" if number == 1 else "es" if noun.endswith(("s", "x", "ch")) else "s"
    return f"{number:,} {noun}{plural}"


def title(app: str, network: Network) -> None:
    """Print what was planned, on what."""
    parts = [count(len(network.nodes), "switch"), count(len(network.links), "link")]
    parts += [count(len(network.middleboxes), "middlebox")] if network.middleboxes else []
    say(f"{app} on {network.name}: {', '.join(parts)}", "bold")


def node_name(network: Network, name: str) -> str:
    """Return a node's id, with its label where that says more."""
    label = network.node(name).label if name in network.node_index else None
    return f"{label} ({name})" if label and label != name else name


def link_name(network: Network, name: str, src: str | None = None) -> str:
    """Return a link by its ends; with `src`, the direction that leaves that node."""
    link = network.link(name)
    ends = (link.dst, link.src) if src == link.dst else (link.src, link.dst)
    own = "" if name == f"{link.src}-{link.dst}" else f" [{name}]"
    return (" -> " if src else " - ").join(node_name(network, end) for end in ends) + own


@contextmanager
def notes_shown() -> Iterator[None]:
    """Show each of the library's warnings once."""
    logger, handler = logging.getLogger("ryu_sol"), _Notes(logging.WARNING)
    logger.addHandler(handler)
    propagated, logger.propagate = logger.propagate, False
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # names may not fit the terminal's encoding
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagated


@contextmanager
def solver_log_shown() -> Iterator[None]:
    """Show each round of a solve on standard error, with the seconds since solving began."""
    logger, handler = logging.getLogger("ryu_sol.solver"), _Rounds()
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Rounds(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._began: float | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self._began = self._began or record.created
        line = f"{record.created - self._began:7.2f} s  {printable(record.getMessage())}"
        _console(stderr=True).print(Text(line, "dim"), soft_wrap=True)


@contextmanager
def working(activity: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show progress, and keep what recipes and solvers print off standard output.

    The function that it yields takes a new `description`, `total` or `completed`.
    """
    with _stdout_diverted():
        if not sys.stderr.isatty():
            yield lambda **_: None
            return
        from rich import progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(*columns, console=_console(stderr=True), transient=True) as bar:
            task = bar.add_task(activity, total=total)
            yield lambda **changes: bar.update(task, **changes)


@contextmanager
def _stdout_diverted() -> Iterator[None]:
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        ctypes.CDLL(None).fflush(None)  # GLPK prints through C's own buffer
        os.dup2(saved, 1)
        os.close(saved)


class _Notes(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            complain("note", message)


@cache
def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    return console


def _text(cell: Cell) -> Text:
    return cell if isinstance(cell, Text) else Text(printable(cell))
