"""Long thin networks, where excess sloshes to and fro among small deficits unless a tree helps."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.network import ResidualNetwork, push
from mpi_backend.jit import kernel

_FEWEST_NODES = 1000
_WIDEST_LEVEL = 64


def is_thin(network: ResidualNetwork) -> bool:
    nodes = len(network.start) - 1
    if nodes < _FEWEST_NODES:
        return False
    parent, order = np.full((2, nodes), -1, np.int32)
    return _span(network, parent, order, _WIDEST_LEVEL)


def net_along_trees(network: ResidualNetwork, excess: np.ndarray) -> None:
    """From the leaves of a spanning forest in, pass on each excess or deficit as room allows."""
    parent, order = np.full((2, len(excess)), -1, np.int32)
    _span(network, parent, order, len(excess))
    _pass_to_parents(network, excess, parent, order)


@kernel
def _span(network: ResidualNetwork, parent: np.ndarray, order: np.ndarray, widest: int) -> bool:
    """Breadth first; False as soon as more than `widest` nodes wait. A root is its own parent."""
    found = root = 0
    for place in range(len(order)):
        if place == found:
            while parent[root] >= 0:
                root += 1
            order[found], parent[root], found = root, root, found + 1
        if found - place > widest:
            return False
        here = order[place]
        for direction in range(network.start[here], network.start[here + 1]):
            there = network.head[direction]
            if parent[there] < 0:
                order[found], parent[there], found = there, here, found + 1
    return True


@kernel
def _pass_to_parents(
    network: ResidualNetwork, excess: np.ndarray, parent: np.ndarray, order: np.ndarray
) -> None:
    for node in order[::-1]:
        for direction in range(network.start[node], network.start[node + 1]):
            if network.head[direction] == parent[node] != node:
                least = -network.residual[network.reverse[direction]]
                amount = max(least, min(excess[node], network.residual[direction]))
                push(network, excess, node, direction, amount)
