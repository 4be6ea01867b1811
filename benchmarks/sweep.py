"""Every application on every shape of network at three loads, to find the solves that stand out."""

import argparse
import time
from dataclasses import replace
from functools import cache, partial
from itertools import product
from statistics import median

import numpy as np

import ryu_sol.solver.solve  # noqa: F401  (so that no solve pays for importing cvxpy)
from benchmarks.common import measure, table
from benchmarks.shapes import SHAPES, shaped
from ryu_sol import Middlebox, Policy, Settings, SolError, load_recipe, make_plan
from ryu_sol.recipes import NAMES

APPS = {name: (name, {}) for name in NAMES} | {"fair": ("maxflow", {"fair": True})}
CHAINS = {"simple": ("fw", "ids"), "offload": ("fw",), "scaling": ("fw",)}
LOADS = {"light": 0.3, "tight": 0.95, "triple": 3.0}
"""The least utilisation at which all the traffic can be routed."""
OUTLIER = 10
"""A solve is listed if it takes this many times as long as the median of its neighbours."""
BOX_EVERY = 4
"""Every fourth switch has a middlebox, and together they can take twice the traffic."""


@cache
def _routable(shape: str, size: int, chain: tuple[str, ...]):
    """Return a network, with boxes for a chain, its classes, and their least utilisation."""
    network, classes = shaped(shape, size, 1.0)
    network = replace(network, links=[replace(link, latency=1e-3) for link in network.links])
    if chain:
        hosts, policy = network.nodes[::BOX_EVERY], Policy(chain=chain)
        boxes = [Middlebox(f"box{n.id}", chain, n.id, remote=n is hosts[0]) for n in hosts]
        network = replace(network, middleboxes=boxes)
        classes = [replace(traffic, policy=policy) for traffic in classes]
    return network, classes, make_plan(load_recipe("te"), network, classes).objective


def case(app: str, shape: str, size: int, load: float):
    """Return the network and classes on which to run an application."""
    chain = CHAINS.get(app, ())
    network, classes, least = _routable(shape, size, chain)
    classes = [replace(traffic, volume=traffic.volume * load / least) for traffic in classes]
    work, count = len(chain) * sum(c.volume for c in classes), len(network.middleboxes)
    sizes = np.random.default_rng(0).uniform(1, 3, count) * work / max(count, 1)
    boxes = [replace(b, capacity=s) for b, s in zip(network.middleboxes, sizes, strict=True)]
    return replace(network, middleboxes=boxes), classes


def _solve(app: str, network, classes, limit: float) -> tuple[float, str]:
    """Return the processor seconds, and what to say of a plan that is not proven."""
    (name, options), start = APPS[app], time.process_time()
    settings = Settings(time_limit=limit, best_effort=True)
    try:
        plan = make_plan(load_recipe(name), network, classes, options=options, settings=settings)
        remark = " (limit)" if plan.status == "time_limit" else ""
    except SolError as error:
        remark = f" ({type(error).__name__})"
    return time.process_time() - start, remark


def outliers(seconds: dict[tuple[str, str, str], float]):
    """Yield what is far slower than the same application on other shapes, or at other loads."""
    for (app, shape, load), own in seconds.items():
        neighbours = [
            taken
            for (other, on, at), taken in seconds.items()
            if other == app and (on == shape) != (at == load)
        ]
        if neighbours and own > OUTLIER * median(neighbours):
            yield [app, shape, load, own, own / median(neighbours)]


def main(argv: list[str] | None = None) -> None:
    """Print the seconds of every solve, and then the outliers."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apps", nargs="+", choices=APPS, default=list(APPS))
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--size", type=int, default=45, help="switches, about")
    parser.add_argument("--limit", type=float, default=20, help="seconds for each solve")
    given, seconds = parser.parse_args(argv), {}

    def rows():
        for app, shape in product(given.apps, given.shapes):
            cells = []
            for name, load in LOADS.items():
                solve = partial(_solve, app, *case(app, shape, given.size, load), given.limit)
                seconds[app, shape, name], remark = measure(solve).value
                cells.append(f"{seconds[app, shape, name]:.2f}{remark}")
            yield [app, shape, *cells]

    table("sweep", ["application", "shape", *(f"{name} s" for name in LOADS)], rows())
    table(
        "sweep-outliers", ["application", "shape", "load", "s", "× neighbours"], outliers(seconds)
    )


if __name__ == "__main__":
    main()
