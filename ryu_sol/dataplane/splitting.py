"""Dividing a class among its paths: by equal hash slots, or by address prefixes."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

from ryu_sol.dataplane.pipeline import SLOTS
from ryu_sol.network.path import Path
from ryu_sol.network.topology import Host

Way = TypeVar("Way", bound=Hashable)

_SLOT_BITS = SLOTS.bit_length() - 1
_INTERLEAVED = [int(f"{place:0{_SLOT_BITS}b}"[::-1], 2) for place in range(SLOTS)]
"""Any run of this order is spread evenly over the slots, and shares their low bits."""
_STRIDES = 1, 27, 11, 23
"""Later splits of a path deal out the slots in these steps. Any run of one such order takes about
its fair part of any run of another, so they are independent even where switches hash alike."""
WORTH_MOVING = 0.05
"""No host is moved to bring a smaller part of its class onto the planned way."""


def slot_counts(fractions: Mapping[Way, float]) -> dict[Way, int]:
    """Return each way's slots, rounded by largest remainder; ways that get none are left out."""
    total = sum(fractions.values())
    exact = {way: SLOTS * fraction / total for way, fraction in fractions.items()}
    counts = {way: int(share + 1e-9) for way, share in exact.items()}
    by_remainder = sorted(exact, key=lambda way: counts[way] - exact[way])
    for way in by_remainder[: SLOTS - sum(counts.values())]:
        counts[way] += 1
    return {way: number for way, number in counts.items() if number}


def assign_slots(
    counts: Mapping[Way, int], before: Sequence[Way | None] = (), depth: int = 0
) -> list[Way]:
    """Return each slot's way, changing as few of the slots `before` as the counts allow.

    `depth` is the number of splits by the same hash that packets may have passed.
    """
    stride = _STRIDES[(depth - 1) % len(_STRIDES)]
    order = [place * stride % SLOTS for place in range(SLOTS)] if depth else _INTERLEAVED
    wanted = Counter(counts)
    slots: dict[int, Way] = {}
    for slot in order if len(before) == SLOTS else ():
        if (way := before[slot]) is not None and wanted[way]:
            wanted[way] -= 1
            slots[slot] = way
    free = [slot for slot in order if slot not in slots]
    slots.update(zip(free, wanted.elements(), strict=True))
    return [slots[slot] for slot in range(SLOTS)]


def slot_patterns(slots: Sequence[Way]) -> Iterator[tuple[int, int, Way]]:
    """Yield few (low bits, how many, way) that give each slot its way by longest match."""
    mirrored = {place: slots[slot] for place, slot in enumerate(_INTERLEAVED)}
    for start, length, way in prefixes(mirrored, _SLOT_BITS):
        yield _INTERLEAVED[start], length, way


def host_weights(hosts: Sequence[Host], volumes: Mapping[str, float]) -> dict[str, float]:
    """Return what each host weighs. Idle ones weigh a little, to be spread before they wake."""
    measured = {host.name: volumes.get(host.name, 0.0) for host in hosts}
    least = sum(measured.values()) / (20 * len(hosts) or 1) or 1.0
    return {name: volume + least for name, volume in measured.items()}


def assign_hosts(
    volumes: Mapping[str, float],
    fractions: Mapping[Way, float],
    before: Mapping[str, Way | None],
    *,
    stay: bool = False,
) -> dict[str, Way]:
    """Return each host's way, so that volumes follow the fractions.

    A host leaves a way that still has a fraction only for a gain and, with `stay`, never.
    """
    total, whole = sum(volumes.values()), sum(fractions.values())

    def filled(kept: Mapping[str, Way]) -> tuple[float, dict[str, Way]]:
        chosen = dict(kept)
        lack = {way: fraction / whole for way, fraction in fractions.items()}
        for host in sorted(volumes, key=lambda host: (host not in kept, -volumes[host])):
            way = chosen.setdefault(host, max(lack, key=lack.__getitem__))
            lack[way] -= volumes[host] / total
        return sum(map(abs, lack.values())) / 2, chosen

    still = {host: way for host, way in before.items() if way is not None and way in fractions}
    (kept_error, kept), (fresh_error, fresh) = filled(still), filled({})
    return kept if stay or kept_error <= fresh_error + WORTH_MOVING else fresh


def assign_hosts_to_boxes(
    volumes: Mapping[str, float],
    fractions: Mapping[Path, float],
    before: Mapping[str, Path | None],
    *,
    stay: bool = False,
) -> dict[str, Path]:
    """Return each host's path, choosing its middleboxes first, so that new links change no box."""
    groups: dict[tuple[str, ...], dict[Path, float]] = {}
    for path, fraction in fractions.items():
        groups.setdefault(path.middleboxes, {})[path] = fraction
    shares = {boxes: sum(own.values()) for boxes, own in groups.items()}
    had = {host: path.middleboxes for host, path in before.items() if path}
    chosen, paths = assign_hosts(volumes, shares, had, stay=stay), dict[str, Path]()
    for boxes, own in groups.items():
        if hosts := {host: volume for host, volume in volumes.items() if chosen[host] == boxes}:
            paths |= assign_hosts(hosts, own, {host: before.get(host) for host in hosts})
    return paths


def prefixes(ways: Mapping[int, Way], bits: int) -> Iterator[tuple[int, int, Way]]:
    """Yield (prefix, length, way) that give each address its way by longest match.

    The first has length 0, so addresses that are not listed have a way too.
    """

    def cover(
        addresses: list[int], length: int, above: Way | None
    ) -> Iterator[tuple[int, int, Way]]:
        tally = Counter(ways[address] for address in addresses)
        way = max(tally, key=lambda way: (tally[way], way == above))
        if way != above:
            yield addresses[0] >> bits - length << bits - length, length, way
        if len(tally) > 1:
            bit = (addresses[0] ^ addresses[-1]).bit_length() - 1
            for side in (0, 1):
                yield from cover([a for a in addresses if a >> bit & 1 == side], bits - bit, way)

    if ways:
        yield from cover(sorted(ways), 0, None)
