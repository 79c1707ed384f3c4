"""A crash basis from the auction's flows, by Kruskal's algorithm with a limit on tree size."""

from __future__ import annotations

import numpy as np

from mpi_backend.allocation.market import Submarket
from mpi_backend.jit import helper, kernel


def crash_basis(market: Submarket, largest: int) -> None:
    """Guess the tight arcs: trees of up to `largest` nodes, from the busiest unsaturated arcs."""
    market.make_feasible()
    sinks = len(market.log_price)
    free = np.flatnonzero((market.flow > 0) & (market.flow < market.capacity))
    share = market.flow[free] / market.supply[market.source[free]]
    free = free[np.argsort(-share, kind="stable")]
    parent, chosen = np.full(sinks + len(market.supply), -1, np.int32), np.zeros(len(free), bool)
    _span(market.sink[free], market.source[free] + np.int32(sinks), parent, largest, chosen)
    market.in_forest[:], market.in_forest[free] = False, chosen


@kernel
def _span(
    tail: np.ndarray, head: np.ndarray, parent: np.ndarray, largest: int, chosen: np.ndarray
) -> None:
    """`parent` holds disjoint sets of nodes; a set's root holds minus its size."""
    for k in range(len(chosen)):
        big, small = _find(parent, tail[k]), _find(parent, head[k])
        if big != small and -(parent[big] + parent[small]) <= largest:
            if parent[big] > parent[small]:
                big, small = small, big
            parent[big] += parent[small]
            parent[small], chosen[k] = big, True


@helper
def _find(parent: np.ndarray, node: int) -> int:
    while parent[node] >= 0:
        node = parent[node]
    return node
