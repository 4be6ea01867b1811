"""Choosing a few of each class's paths."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice

from ryu_sol.errors import InputError, unknown
from ryu_sol.network.path import Path
from ryu_sol.paths.pathset import PathSet

Strategy = Callable[[Sequence[Path], int], Iterable[Path]]
"""Is given a class's paths and how many are wanted, and returns its choice."""
STRATEGIES = ("shortest", "random", "least_overlap")


def select_paths(
    paths: Mapping[str, Sequence[Path]],
    count: int = 5,
    strategy: str | Strategy = "shortest",
    *,
    seed: int = 0,
    previous: Mapping[str, Sequence[Path]] | None = None,
) -> PathSet:
    """Return up to `count` paths a class. Those also in `previous` are taken first."""
    if not isinstance(count, int) or count < 1:
        raise InputError(f"cannot select {count!r} paths a class; give a positive whole number")
    if not callable(strategy) and strategy not in STRATEGIES:
        raise InputError(f"{unknown('strategy', strategy, STRATEGIES)} ({', '.join(STRATEGIES)})")
    selected = {}
    for name, own in paths.items():
        kept = [path for path in (previous or {}).get(name, ()) if path in own][:count]
        rest = [path for path in own if path not in kept]
        wanted = min(count - len(kept), len(rest))
        if callable(strategy):
            more = strategy(rest, wanted) if wanted else ()
        elif strategy == "random":
            # Seeded by class, so that other classes coming and going change nothing.
            more = random.Random(f"{seed} {name}").sample(rest, wanted)
        else:
            more = sorted(rest, key=lambda path: len(path.links))
            more = more if strategy == "shortest" else _least_overlapping(more, kept)
        selected[name] = [*kept, *islice(more, wanted)]
    return PathSet(selected)


def _least_overlapping(paths: list[Path], taken: Iterable[Path]) -> Iterable[Path]:
    """Yield next the path that shares the fewest switches, links and boxes with those so far."""
    used = Counter(part for path in taken for part in _parts(path))
    parts = {path: _parts(path) for path in paths}
    while parts:
        best = min(parts, key=lambda path: sum(used[part] for part in parts[path]))
        used.update(parts.pop(best))
        yield best


def _parts(path: Path) -> set[tuple[int, str]]:
    kinds = path.nodes, path.links, path.middleboxes
    return {(kind, name) for kind, names in enumerate(kinds) for name in names}
