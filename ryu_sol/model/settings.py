"""How long, and to what precision, to solve."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ryu_sol.errors import InputError
from ryu_sol.network.units import check_amount


class Progress(NamedTuple):
    """Where a solve stands; a figure that is not known yet is None."""

    stage: str
    objective: float | None = None
    bound: float | None = None


@dataclass(frozen=True)
class Settings:
    """What a solve may spend, and what it must reach."""

    gap: float = 0.01
    """Stop once the objective is proven to be within this fraction of the best possible."""
    time_limit: float | None = None
    """Seconds after which the best valid plan so far is returned."""
    solver: str = "auto"
    """The name of an installed cvxpy solver."""
    best_effort: bool = False
    """Warn of unroutable classes and of overload, instead of raising `InfeasibleError`."""
    max_change: float | None = None
    """The most that may move off the previous plan's paths, as a fraction of all volume."""
    progress: Callable[[Progress], None] | None = field(default=None, compare=False)
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """Keyword options for the named solver, or under `auto` for HiGHS, as cvxpy takes them."""
    idle_below: float = field(default=0.01, kw_only=True)
    """Under best effort, a utilisation that is not worth a detour to lower."""

    def __post_init__(self) -> None:
        for name in ("gap", "time_limit", "max_change", "idle_below"):
            check_amount(getattr(self, name) or 0, name)
        if self.gap >= 1:
            raise InputError(f"gap is {self.gap}; it must be a fraction below 1, such as 0.01")

    def deadline(self) -> float:
        """Return the `time.monotonic()` at which a solve that starts now must end."""
        return math.inf if self.time_limit is None else time.monotonic() + self.time_limit


DEFAULT_SETTINGS = Settings()
