"""`--paths`: running any recipe on a fixed set of paths, as the paper does."""

from functools import wraps
from pathlib import Path
from typing import Any

from ryu_sol.errors import InputError, unknown
from ryu_sol.model.model import Model
from ryu_sol.network.topology import Network
from ryu_sol.planning import Recipe

_PAPER_COUNT = 5


def on_fixed_paths(recipe: Recipe, spec: str, network: Network) -> Recipe:
    """Return a recipe that keeps to the paths of `STRATEGY[:N]`, or of a saved file."""
    from ryu_sol.formats.saved_paths import load_paths
    from ryu_sol.paths.generation import DEFAULT_LIMIT, generate_paths
    from ryu_sol.paths.selection import STRATEGIES, select_paths

    strategy, _, number = spec.partition(":")
    saved = load_paths(spec, network) if Path(spec).is_file() else None
    if saved is None and strategy not in STRATEGIES:
        mend = f"use {', '.join(STRATEGIES)} or a file of saved paths"
        raise InputError(f"--paths: {unknown('strategy', strategy, STRATEGIES)} ({mend})")
    if saved is None and number and not (number.isdecimal() and int(number)):
        raise InputError(f"--paths {spec}: give a number of paths, such as {strategy}:5")

    @wraps(recipe)
    def fixed(*inputs: Any, **options: Any) -> Model:
        model = recipe(*inputs, **options)
        if saved is not None:
            model.paths = saved
            return model
        count = int(number or _PAPER_COUNT)
        limit = count if strategy == "shortest" else max(count, DEFAULT_LIMIT)
        candidates = model.paths or generate_paths(model.network, model.classes, limit=limit)
        model.paths = select_paths(candidates, count, strategy)
        return model

    return fixed
