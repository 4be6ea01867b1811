"""Telling the log, and the caller's `progress` function, where a solve stands."""

import logging
import math

from ryu_sol.model.settings import Progress, Settings

log = logging.getLogger("ryu_sol.solver")
"""Each objective's result is logged at INFO, and each round at DEBUG."""


def report(settings: Settings, stage: str, objective: float, bound: float, **counts: int) -> None:
    """Report one round. The figures have the user's sign, and are infinite while unknown."""
    if log.isEnabledFor(logging.DEBUG):
        sizes = "".join(f", {name} {count}" for name, count in counts.items())
        log.debug("%s: objective %.6g, bound %.6g%s", stage, objective + 0.0, bound + 0.0, sizes)
    if settings.progress:
        known = [figure + 0.0 if math.isfinite(figure) else None for figure in (objective, bound)]
        settings.progress(Progress(stage, *known))
