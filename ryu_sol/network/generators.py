"""Synthetic networks and traffic."""

from itertools import compress, product

import numpy as np
from numpy.typing import NDArray

from ryu_sol.errors import InputError
from ryu_sol.network.routing import distances, routed_utilisation
from ryu_sol.network.topology import Link, Network, Node
from ryu_sol.network.traffic import Demands
from ryu_sol.network.units import check_amount

DEFAULT_LOAD = 0.5
_LARGEST_FAT_TREE = 64
_MOST_NODES = 10_000
"""The arrays over all pairs of this many nodes take 800 MB each."""


def fat_tree(k: int, capacity: float = 1e9) -> Network:
    """Return the switches of a k-ary fat tree; traffic starts and ends at the edge switches."""
    if k % 2 or not 2 <= k <= _LARGEST_FAT_TREE:
        raise InputError(f"a fat tree needs an even k from 2 to {_LARGEST_FAT_TREE}, not {k}")
    half, height = k // 2, k * k / 8
    nodes = [
        Node(f"c{core}", position=(2 * core + 0.5, 2 * height), transit=True)
        for core in range(half * half)
    ]
    links = []
    for pod in range(k):
        for i in range(half):
            upper, x = f"a{pod}_{i}", pod * half + i
            nodes.append(Node(upper, position=(x, height), transit=True))
            nodes.append(Node(f"e{pod}_{i}", position=(x, 0)))
            links += [Link(upper, f"c{i * half + j}", capacity) for j in range(half)]
            links += [Link(f"e{pod}_{j}", upper, capacity) for j in range(half)]
    return Network(nodes, links, name=f"fattree:{k}")


def uniform(network: Network, *, load: float = DEFAULT_LOAD, total: float | None = None) -> Demands:
    """Return the same demand between all connected endpoints, scaled as `gravity` is."""
    return _scaled(network, np.ones(len(network.endpoints)), load, total)


def gravity(
    network: Network, *, load: float = DEFAULT_LOAD, total: float | None = None, seed: int = 0
) -> Demands:
    """Return demands between connected endpoints, as the product of log-normal populations.

    They add up to `total` bit/s if that is given. Otherwise ECMP routing would fill the busiest
    link to `load`.
    """
    populations = np.random.default_rng(seed).lognormal(size=len(network.endpoints))
    return _scaled(network, populations, load, total)


def _scaled(
    network: Network, populations: NDArray[np.float64], load: float, total: float | None
) -> Demands:
    check_amount(load if total is None else total, "load" if total is None else "total")
    if len(network.nodes) > _MOST_NODES:
        raise InputError(f"demands are generated for at most {_MOST_NODES:,} nodes; give a file")
    ends = network.endpoints
    rows = [network.node_index[end] for end in ends]
    connected = np.isfinite(distances(network)[np.ix_(rows, rows)]) & ~np.eye(len(ends), dtype=bool)
    if not connected.any():
        return {}
    volumes = np.outer(populations, populations) * connected
    if total is None:
        between_nodes = np.zeros((len(network.nodes),) * 2)
        between_nodes[np.ix_(rows, rows)] = volumes
        volumes *= load / routed_utilisation(network, between_nodes, ecmp=True)
    else:
        volumes *= total / volumes.sum()
    pairs = compress(product(ends, ends), connected.ravel().tolist())
    return dict(zip(pairs, volumes[connected].tolist(), strict=True))
