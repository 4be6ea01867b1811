"""What the loop asks its adapter to do."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ryu_sol.dataplane.update import Steps
from ryu_sol.model.plan import Plan
from ryu_sol.model.settings import Settings
from ryu_sol.network.topology import Network
from ryu_sol.network.traffic import TrafficClass


class Send(NamedTuple):
    """Change a switch's rules; answer with `Loop.acknowledged` or `Loop.refused`."""

    dpid: int
    steps: Steps


class ReadRules(NamedTuple):
    """Read a switch's rules; answer with `Loop.rules_read`."""

    dpid: int


class ReadPorts(NamedTuple):
    """Read port counters out of turn, as `Loop.probe_tick` asks; answer with `Loop.port_stats`."""

    dpid: int


class Disconnect(NamedTuple):
    """Drop a switch that has stopped answering."""

    dpid: int


class SetPort(NamedTuple):
    """Set a port up or down."""

    dpid: int
    port: int
    up: bool


class RunHook(NamedTuple):
    """Run the operator's command for a middlebox; answer with `Loop.hook_ended`."""

    box: str
    command: Sequence[str]


class Solve(NamedTuple):
    """Make a plan; answer with `Loop.solved`."""

    recipe: str
    options: Mapping[str, Any]
    network: Network
    classes: Sequence[TrafficClass]
    settings: Settings
    previous: Plan | None
    history: Sequence[Mapping[str, float]] = ()
    """Recent volumes by class name, oldest first, if the plan is to allow for their variation."""
    staying: frozenset[str] = frozenset()
    """The classes that keep their middleboxes, unless moving them relieves something busy."""
    rebalanced: frozenset[str] = frozenset()
    """The services for which even those may take other instances."""
    host_volumes: Mapping[str, float] = {}
    """What each host sends, since a stateful class is split only by whole hosts."""


class Solved(NamedTuple):
    """What came of a `Solve`."""

    plan: Plan | None
    incumbent: float | None = None
    """The objective of keeping the previous plan; None where it breaks a constraint."""
    error: str = ""
    gain: float = 1.0
    """By what part it is better than keeping the previous plan."""
    fallback: str = ""
    """Why it is for the latest estimate alone, if a plan from history was tried first."""
    is_relief: bool = False
    """Whether classes that were to keep their boxes were let go, to ease a busy link or box."""


Action = Send | ReadRules | Disconnect | SetPort | RunHook | Solve
