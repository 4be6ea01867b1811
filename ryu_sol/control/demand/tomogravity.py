"""A traffic matrix from port totals: a gravity model, corrected by the link loads."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import lsqr

from ryu_sol.model.plan import Route
from ryu_sol.network.topology import Network

Floats = NDArray[np.float64]
_CORRECTIONS = 4
"""Least-squares steps. One would do, but for the volumes that it drives below zero."""
_WORK_PER_CORRECTION, _LEAST_ITERATIONS = 2e7, 10
"""Bounds a step's iterations times the matrix's entries, since the event loop waits for it.

Noisy loads fit no matrix, and on 100 switches the search for one would go on for ten seconds.
"""
_BALANCING_ROUNDS = 20
"""Rounds of iterative proportional fitting, which converges geometrically."""
_LOCAL_PRIOR = 1e-3
"""The weight of traffic within one switch. No link confirms it, so only totals may call for it."""
_LEAST_KEPT = 1e-3
"""The part of a volume that a step must leave, since later steps cannot raise it from zero."""


def tomogravity(
    network: Network,
    routes: Sequence[Route],
    sent: Mapping[str, float],
    received: Mapping[str, float],
    arc_loads: Mapping[int, float],
    counted: Mapping[str, float] | None = None,
) -> list[float]:
    """Return the volume of each route's class.

    `sent` and `received` are each switch's totals over its host ports, and `arc_loads` the measured
    arcs by index. The classes in `counted` are known, and the rest explain what those leave.
    """
    counted = counted or {}
    known = np.array([counted.get(route.traffic.name, np.nan) for route in routes])
    unknown = np.isnan(known)
    if not unknown.any():
        return known.tolist()
    matrix, totals, edge_rows = _equations(network, routes, sent, received, arc_loads)
    totals = np.maximum(totals - matrix @ np.nan_to_num(known), 0)
    matrix = matrix[:, unknown]
    seeds = np.array([1.0 if r.traffic.src != r.traffic.dst else _LOCAL_PRIOR for r in routes])[
        unknown
    ]
    volumes = _gravity(matrix[:edge_rows], totals[:edge_rows], seeds)
    affordable = max(_LEAST_ITERATIONS, int(_WORK_PER_CORRECTION / max(matrix.nnz, 1)))
    limits = {"atol": 1e-8, "btol": 1e-8, "iter_lim": min(2 * len(volumes), affordable)}
    for _ in range(_CORRECTIONS):
        # The least change, relative to each volume's root, that explains the loads.
        spread = np.sqrt(volumes)
        residual = totals - matrix @ volumes
        step = lsqr(matrix @ diags_array(spread), residual, **limits)[0]
        volumes = np.maximum(volumes + spread * step, _LEAST_KEPT * volumes)
    known[unknown] = volumes
    return known.tolist()


def _equations(
    network: Network,
    routes: Sequence[Route],
    sent: Mapping[str, float],
    received: Mapping[str, float],
    arc_loads: Mapping[int, float],
) -> tuple[csr_array, Floats, int]:
    """Return which share of each class every total counts, the totals, and how many are edges'."""
    totals: dict[object, float] = {("src", node): rate for node, rate in sent.items()}
    totals |= {("dst", node): rate for node, rate in received.items()}
    edge_rows = len(totals)
    totals.update(arc_loads.items())
    row_of = {key: row for row, key in enumerate(totals)}
    rows, columns, shares = [], [], []
    for column, (traffic, paths) in enumerate(routes):
        counts: list[tuple[object, float]] = [(("src", traffic.src), 1), (("dst", traffic.dst), 1)]
        for path, fraction in paths:
            counts += ((arc, fraction * factor) for arc, factor in path.arc_factors(network))
        for key, share in counts:
            if key in row_of:
                rows.append(row_of[key])
                columns.append(column)
                shares.append(share)
    matrix = csr_array((shares, (rows, columns)), shape=(len(totals), len(routes)), dtype=float)
    return matrix, np.array(list(totals.values()), dtype=float), edge_rows


def _gravity(edges: csr_array, totals: Floats, seeds: Floats) -> Floats:
    """Return volumes in proportion to what their ends send and receive."""
    ends = edges.sum(axis=0)
    volumes = seeds * (ends > 0)
    for _ in range(_BALANCING_ROUNDS):
        ratios = np.maximum(totals, 1e-9) / np.maximum(edges @ volumes, 1e-30)
        volumes = volumes * np.exp(edges.T @ np.log(ratios) / np.maximum(ends, 1))
    return volumes
