"""The CSV files and plots that `plan`, `whatif` and `replay` write."""

from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Annotated

from ryu_sol.cli.options import Request, option
from ryu_sol.errors import InputError
from ryu_sol.formats.text import check_writable

Csv = Annotated[Path | None, option("FILE", "Write the results as CSV.", "--csv")]
Plot = Annotated[Path | None, option("FILE", "Plot the results, as .svg, .pdf or .png.", "--plot")]
PlotCdf = Annotated[Path | None, option("FILE", "Plot their cumulative distribution.")]
PlotMap = Annotated[Path | None, option("FILE", "Draw the network with its loads.")]
UTILISATION = "Busiest link's utilisation (%)"


@dataclass(frozen=True)
class Outputs:
    """The files that were asked for."""

    csv: Path | None
    plot: Path | None
    cdf: Path | None
    map: Path | None

    def __bool__(self) -> bool:
        return any(astuple(self))

    def check(self, request: Request, *others: Path | None, read: tuple[str, ...] = ()) -> None:
        """Refuse, before any long work, any of these or the `others` that cannot be written."""
        inputs = request.topology, request.demands, request.scenario, request.node_order, *read
        files = [file for file in (*astuple(self), *others) if file]
        for file in files:
            check_writable(file, inputs)
            if sum(file.resolve() == other.resolve() for other in files) > 1:
                raise InputError(f"{file} is named for two outputs; give each its own file")
        for file in filter(None, astuple(self)):
            check_writable(file, [request.previous])
        for file in filter(None, (self.plot, self.cdf, self.map)):
            from ryu_sol.analysis.plots import check_plottable

            check_plottable(file)
