"""Figures for papers: values over time, their distribution, and a network with its loads."""

import io
import logging
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from ryu_sol.errors import InputError, needs_extra
from ryu_sol.formats.text import write_bytes
from ryu_sol.formats.times import as_dates

log = logging.getLogger(__name__)

Curves = Mapping[str, Sequence[float]]
"""Values by the name that the legend gives them."""

FORMATS = ("svg", "pdf", "png")
_SIZE = (6.4, 3.4)
"""Inches. Scaled to one column of a paper, its text is still legible."""
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
_DASHES = ("-", "--", "-.", (0, (4, 1, 1, 1, 1, 1)), ":")
_MARKED_UP_TO = 30
"""With more points than this, markers would hide the line."""
_NO_GLYPH = "letters that matplotlib's font lacks are drawn as boxes"
_STYLE = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.parse_math": False,  # a name with $ in it stays text
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "ryu_sol",  # the same figure gives the same file
    "savefig.dpi": 200,
}


def check_plottable(file: Path) -> None:
    """Refuse, before any long work, a figure that cannot be made."""
    if file.suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{file}: a plot's name must end in .svg, .pdf or .png")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise needs_extra("a plot", "plot") from None


@contextmanager
def figure(file: Path, size: tuple[float, float] = _SIZE) -> Iterator[Any]:
    """Yield a figure, and then write it. It needs no display."""
    check_plottable(file)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    kind, stream = file.suffix.lower()[1:], io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield (drawn := Figure(size, layout="constrained"))
        drawn.savefig(stream, format=kind, metadata=undated)
    said = (str(each.message) for each in caught if each.category is UserWarning)
    for note in dict.fromkeys(_NO_GLYPH if text.startswith("Glyph") else text for text in said):
        log.warning("%s: %s", file, note)
    write_bytes(file, stream.getvalue())


def plot_series(
    file: Path,
    curves: Curves,
    label: str,
    numbers: Sequence[int],
    times: Sequence[str] | None = None,
    called: str = "Matrix",
) -> None:
    """Write a line for each curve, over the times if they are dates and else over the numbers."""
    with figure(file) as drawn:
        from matplotlib import dates, ticker

        axes, moments = drawn.subplots(), as_dates(times) if times else None
        marker = "o" if len(numbers) <= _MARKED_UP_TO else None
        for values, style in zip(curves.values(), _styles(), strict=False):
            axes.plot(moments or numbers, values, marker=marker, markersize=3, **style)
        if moments:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlabel="Time" if moments else called, ylabel=label)
        axes.ticklabel_format(axis="y", useOffset=False)
        _finish(drawn, axes, curves)


def plot_distribution(file: Path, curves: Curves, label: str, counted: str) -> None:
    """Write the cumulative distribution of each curve's values; `counted` is what each is of."""
    with figure(file) as drawn:
        axes = drawn.subplots()
        for values, style in zip(curves.values(), _styles(), strict=False):
            ordered = sorted(value for value in values if not math.isnan(value))
            parts = np.linspace(0, 1, len(ordered) + bool(ordered))
            axes.step([*ordered[:1], *ordered], parts, where="post", **style)
        axes.set(xlabel=label, ylabel=f"Fraction of {counted}", ylim=(0, 1.02))
        axes.ticklabel_format(axis="x", useOffset=False)
        _finish(drawn, axes, curves)


def _styles() -> Iterator[dict[str, Any]]:
    """Yield lines that differ in print as well as in colour."""
    for colour, dashes in zip(cycle(_COLOURS), cycle(_DASHES)):
        yield {"color": colour, "linestyle": dashes, "linewidth": 1.3}


def _finish(drawn: Any, axes: Any, curves: Curves) -> None:
    axes.grid(color="0.9")
    fitting = max(1, 70 // (max(map(len, curves), default=0) + 4))  # 70 characters fill the width
    columns = math.ceil(len(curves) / math.ceil(len(curves) / fitting))
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "frameon": False, "fontsize": 10}
    drawn.legend(axes.lines, list(curves), loc="outside upper center", ncols=columns, **spacing)
