"""Traffic classes, and the policies that say which packets belong to them and what they need."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any, overload

import numpy as np

from ryu_sol.errors import InputError
from ryu_sol.network.units import check_amount

Demands = Mapping[tuple[str, str], float]
"""A traffic matrix: bit/s by source and destination node id."""

_MANY_PAIRS = 200_000
"""Beyond this, making an object for each class takes seconds and hundreds of megabytes."""


@dataclass(frozen=True, slots=True)
class Match:
    """The packets of a policy. With no address given it covers both IPv4 and IPv6."""

    ip_proto: int | None = None
    src_ip: str | None = None
    dst_ip: str | None = None
    src_port: int | None = None
    dst_port: int | None = None
    dscp: int | None = None


@dataclass(frozen=True, slots=True)
class Policy:
    """What one kind of traffic needs, between any two switches."""

    name: str = "default"
    match: Match = Match()
    chain: tuple[str, ...] = ()
    """The services to cross, in order."""
    priority: int = 1
    """Under max-min fairness, higher tiers are served first."""
    weight: float = 1.0
    stateful: bool = False
    """Whether both directions of a connection must cross the same middlebox instances."""
    fail_open: bool = False
    """Whether to skip a service that has no live instance, rather than drop the traffic."""
    avoid: tuple[str, ...] = ()
    max_latency: float | None = None
    cpu_cost: float = 1.0
    """The middlebox capacity that one bit/s of it takes."""
    share: float | None = None
    """Its part of a matrix that does not tell policies apart; None shares the rest evenly."""

    def __post_init__(self) -> None:
        for names in ("chain", "avoid"):
            given = getattr(self, names)
            listed = (given,) if isinstance(given, str) else tuple(map(str, given))
            object.__setattr__(self, names, listed)
        for quantity in ("weight", "max_latency", "cpu_cost", "share"):
            check_amount(getattr(self, quantity) or 0, f"{quantity} of class {self.name}")


DEFAULT_POLICY = Policy()


@dataclass(frozen=True, slots=True)
class TrafficClass:
    """The traffic of one policy from one switch to another, or to the same one.

    Its default name is `src-dst`, or `policy:src-dst` under a policy of its own.
    """

    src: str
    dst: str
    volume: float
    policy: Policy = DEFAULT_POLICY
    name: str = ""
    attrs: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.src, str) and isinstance(self.dst, str)):
            object.__setattr__(self, "src", str(self.src))
            object.__setattr__(self, "dst", str(self.dst))
        if not self.name:
            prefix = "" if self.policy.name == DEFAULT_POLICY.name else f"{self.policy.name}:"
            object.__setattr__(self, "name", f"{prefix}{_quoted(self.src)}-{_quoted(self.dst)}")
        check_amount(self.volume, f"volume of class {self.name}")


def _quoted(node: str) -> str:
    # Otherwise a-b to c and a to b-c would get one name.
    return f"({node})" if "-" in node else node


def with_default(policies: Iterable[Policy]) -> tuple[Policy, ...]:
    """Return the policies in matching order, ending with one that matches everything."""
    listed = tuple(policies)
    return listed if any(p.match == Match() for p in listed) else (*listed, DEFAULT_POLICY)


def policy_shares(policies: Sequence[Policy]) -> list[float]:
    """Return the part of an undivided matrix that each policy takes."""
    stated = sum(policy.share or 0 for policy in policies)
    open_count = sum(policy.share is None for policy in policies)
    if stated > 1 + 1e-9 or (not open_count and stated < 1 - 1e-9):
        raise InputError(f"the classes' shares add up to {stated:g}; they must come to 1")
    rest = max(0.0, 1 - stated) / max(open_count, 1)
    return [rest if policy.share is None else policy.share for policy in policies]


def traffic_classes(demands: Demands, policies: Iterable[Policy] = ()) -> Sequence[TrafficClass]:
    """Return a class for each pair of a matrix under each policy, divided by their shares.

    The result is a tuple or, for a very large matrix, a `ClassTable` that behaves as one.
    """
    ordered = with_default(policies)
    shares = policy_shares(ordered)
    if len(demands) > _MANY_PAIRS and len({policy.name for policy in ordered}) == len(ordered):
        return ClassTable(demands, ordered, shares)
    return tuple(
        TrafficClass(src, dst, volume * share, policy)
        for policy, share in zip(ordered, shares, strict=True)
        for (src, dst), volume in demands.items()
    )


class ClassTable(Sequence[TrafficClass]):
    """The classes of a matrix as arrays by class. Objects are made only for those who read them.

    `src` and `dst` are positions in `nodes`, and `policy` is a position in `policies`.
    """

    def __init__(self, demands: Demands, policies: Sequence[Policy], shares: list[float]) -> None:
        numbers: defaultdict[str, int] = defaultdict(count().__next__)
        named = map(numbers.__getitem__, chain.from_iterable(demands))
        ends = np.tile(np.fromiter(named, np.int32, 2 * len(demands)), len(policies))
        self.nodes, self.policies = tuple(map(str, numbers)), tuple(policies)
        self.src, self.dst = ends[::2], ends[1::2]
        self.policy = np.repeat(np.arange(len(policies), dtype=np.int32), len(demands))
        self.volume = np.outer(shares, np.fromiter(demands.values(), float, len(demands))).ravel()
        self._objects: tuple[TrafficClass, ...] = ()
        for at in np.flatnonzero(~np.isfinite(self.volume) | (self.volume < 0))[:1].tolist():
            self._class(at)  # which raises the error that names it

    def same_names(self, other: "ClassTable") -> bool:
        """Return whether two tables hold the same classes in the same order, volumes aside."""
        return (self.nodes, self.policies) == (other.nodes, other.policies) and (
            np.array_equal(self.src, other.src) and np.array_equal(self.dst, other.dst)
        )

    def __len__(self) -> int:
        return len(self.volume)

    @overload
    def __getitem__(self, index: int) -> TrafficClass: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[TrafficClass]: ...
    def __getitem__(self, index: int | slice) -> TrafficClass | Sequence[TrafficClass]:
        if self._objects:
            return self._objects[index]
        at = range(len(self))[index]
        return self._class(at) if isinstance(at, int) else tuple(map(self._class, at))

    def __iter__(self) -> Iterator[TrafficClass]:
        if not self._objects:
            src, dst = (map(self.nodes.__getitem__, end.tolist()) for end in (self.src, self.dst))
            policy = map(self.policies.__getitem__, self.policy.tolist())
            self._objects = tuple(map(TrafficClass, src, dst, self.volume.tolist(), policy))
        return iter(self._objects)

    def __add__(self, other: Iterable[TrafficClass]) -> tuple[TrafficClass, ...]:
        return (*self, *other)

    def __radd__(self, other: Iterable[TrafficClass]) -> tuple[TrafficClass, ...]:
        return (*other, *self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | ClassTable) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_objects": ()}

    def __repr__(self) -> str:
        return f"<{len(self)} traffic classes>"

    def _class(self, at: int) -> TrafficClass:
        ends = self.nodes[self.src[at]], self.nodes[self.dst[at]]
        return TrafficClass(*ends, self.volume.item(at), self.policies[self.policy[at]])
