"""The ways of routing that a replay compares, by the names that users give them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.plans import check_fits, load_plan
from ryu_sol.formats.text import within
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Network
from ryu_sol.planning import Recipe, load_recipe
from ryu_sol.recipes import NAMES

Kind = Literal["ecmp", "shortest", "optimal", "last", "history", "first", "fixed"]
DEFAULT_SCHEMES = ("ecmp", "shortest", "last", "history", "optimal")
_UNPLANNED: tuple[Kind, ...] = ("ecmp", "shortest", "optimal")
_PLANNED_FROM: tuple[Kind, ...] = ("last", "history", "first")


@dataclass(frozen=True)
class Scheme:
    """One way of routing a series."""

    name: str
    kind: Kind
    recipe: Recipe | str = "te"
    """A name can be sent to other processes, which a function from a file cannot."""
    options: Mapping[str, Any] = field(default_factory=dict)
    plan: Plan | None = None

    @property
    def needs_past(self) -> bool:
        """Whether it plans from earlier matrices."""
        return self.kind in _PLANNED_FROM


def scheme_of(
    spec: str | Plan, network: Network, app: Recipe | str, options: Mapping[str, Any]
) -> Scheme:
    """Return the scheme that a name stands for; `app` is for a name that gives none."""
    if isinstance(spec, Plan):
        return _fixed("plan", spec, network)
    if spec.startswith("plan:"):
        return _fixed(spec, load_plan(spec.removeprefix("plan:")), network)
    for kind in _UNPLANNED:
        if spec == kind:
            return Scheme(spec, kind)
    for kind in _PLANNED_FROM:
        if spec == kind:
            return Scheme(f"{getattr(app, '__name__', app)}@{kind}", kind, app, options)
        if spec.endswith(f"@{kind}"):
            other = spec.removesuffix(f"@{kind}")
            load_recipe(other)  # so that a fault in it is found before any work
            own = other == getattr(app, "__name__", app)
            return Scheme(spec, kind, app, options) if own else Scheme(spec, kind, other)
    if "@" not in spec and (spec in NAMES or ":" in spec or spec.endswith(".py")):
        return scheme_of(f"{spec}@last", network, app, options)
    known = [*_UNPLANNED, *_PLANNED_FROM]
    fault = unknown("scheme", spec, [*known, *NAMES])
    raise InputError(f"{fault} (use {', '.join(known)}, APP@last, APP@history or plan:FILE)")


def _fixed(name: str, plan: Plan, network: Network) -> Scheme:
    with within(name):
        check_fits(plan, network)
    return Scheme(name, "fixed", plan=plan)
