"""A snapshot of a running controller, for the dashboard, the API and metrics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ryu_sol.control.discovery.middleboxes import BoxStatus
from ryu_sol.control.journal import Event, Replan
from ryu_sol.dataplane.rules import Features
from ryu_sol.model.plan import Plan
from ryu_sol.network.topology import Link, Network, Node
from ryu_sol.network.traffic import Policy


@dataclass(frozen=True)
class Status:
    """With only a network and a plan, it describes a plan that is not running."""

    network: Network
    plan: Plan
    app: str = ""
    role: str = "single"
    ready: bool = True
    policies: Sequence[Policy] = ()
    solved: bool = True
    """Whether the plan's objective and gap come from a solve."""
    volumes: Mapping[str, float] | None = None
    """Each class's estimated bit/s, by name; None to take the plan's."""
    arc_loads: Sequence[float | None] | None = None
    """The measured bit/s on each of `network.arcs`."""
    box_loads: Mapping[str, float | None] = field(default_factory=dict)
    installed_utilisation: float | None = None
    """The highest utilisation that the plan gives once its splits are rounded into rules."""
    rules: Mapping[str, int] = field(default_factory=dict)
    drained_links: Sequence[str] = ()
    drained_switches: Sequence[str] = ()
    warnings: Sequence[str] = ()
    events: Sequence[Event] = ()
    replans: Sequence[Replan] = ()
    counts: Mapping[str, int] = field(default_factory=dict)
    settled: bool = True
    """Whether no solve or update is under way."""
    count_meanings: Mapping[str, str] = field(default_factory=dict)
    """What each of `counts` counts."""
    warning_kinds: Mapping[str, int] = field(default_factory=dict)
    """How many of `warnings` there are of each kind."""
    features: Mapping[str, Features] = field(default_factory=dict)
    """What each switch's rules are compiled for."""
    drained_middleboxes: Sequence[str] = ()
    boxes: Sequence[BoxStatus] = ()
    """The health of every middlebox of the scenario, also of those that `network` lacks."""
    down_switches: Sequence[Node] = ()
    down_links: Sequence[Link] = ()
    """What the controller has seen, and `network` now lacks."""
