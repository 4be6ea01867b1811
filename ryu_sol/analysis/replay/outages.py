"""What is down during which matrices of a replay."""

import random
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from ryu_sol.analysis.outcome import PARTS, Failure, failures
from ryu_sol.errors import InputError, unknown
from ryu_sol.formats.node_names import node_id
from ryu_sol.network.topology import Network

_WHEN = re.compile(r"(.+)@(\d{1,9})(?:(-)(\d{0,9}))?", re.S)
_RANDOM = re.compile(r"random(?::(\d{1,9})(?::(\d{1,18}))?)?")


@dataclass(frozen=True)
class Outage:
    """Some of these parts are down from one matrix to another, counted from 1."""

    parts: tuple[Failure, ...]
    first: int
    last: int
    count: int = 1
    """How many of them, drawn anew for each matrix."""
    seed: int = 0

    def at(self, matrix: int) -> list[Failure]:
        """Return what is down during a matrix."""
        if not self.first <= matrix <= self.last:
            return []
        return random.Random(f"{self.seed} {matrix}").sample(self.parts, self.count)


def outage_of(spec: str, network: Network, matrices: int) -> Outage:
    """Return the outage of `PART[@FIRST[-[LAST]]]`; the part may be `random[:LINKS[:SEED]]`."""
    name, first, last = spec, 1, matrices
    if when := _WHEN.fullmatch(spec):
        name, first = when[1], int(when[2])
        last = int(when[4] or matrices) if when[3] else first
    if not 1 <= first <= last <= matrices:
        raise InputError(f"the failure {spec} is not within matrices 1 to {matrices}")
    if not (drawn := _RANDOM.fullmatch(name)):
        return Outage((_part(name, network),), first, last)
    links, count = tuple(failures(network, ["link"])), int(drawn[1] or 1)
    if count > len(links):
        raise InputError(f"the failure {spec} needs more links than the {len(links)} there are")
    return Outage(links, first, last, count, int(drawn[2] or 0))


def damaged(network: Network, down: Iterable[Failure]) -> Network:
    """Return what several failures at once leave of a network."""
    names: dict[str, list[str]] = {part: [] for part in PARTS}
    for part, name in down:
        names[part].append(name)
    links = [link for group in names["risk_group"] for link in network.risk_groups[group]]
    return network.without(names["switch"], names["link"] + links, names["middlebox"])


def _part(spec: str, network: Network) -> Failure:
    kind, _, name = spec.partition(":")
    kinds, name = ([kind], name) if kind in PARTS else (list(PARTS), spec)
    known = list(failures(network, kinds))
    found = [failure for failure in known if failure.name == name]
    if not found and "link" in kinds:
        ends = {
            link.name: (network.node(link.src), network.node(link.dst)) for link in network.links
        }
        for link, (src, dst) in ends.items():
            ways = [(src.id, dst.id), (src.label, dst.label)]
            if any(name in (f"{a}-{b}", f"{b}-{a}") for a, b in ways):
                found.append(Failure("link", link))
    if not found and "switch" in kinds:
        with suppress(InputError):
            found = [Failure("switch", node_id(network, name))]
    if not found:
        raise unknown("part to fail", name, (failure.name for failure in known))
    if len(found) > 1:
        either = " or ".join(f"{part}:{own}" for part, own in found)
        raise InputError(f"the failure {spec} may mean {either}")
    return found[0]
