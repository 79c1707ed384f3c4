"""The auction for shortest paths. Prices keep price[tail] <= length + price[head] on every arc."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.network import ResidualNetwork
from mpi_backend.jit import int64, kernel


@kernel
def extend_and_contract(
    network: ResidualNetwork,
    length: np.ndarray,
    price: np.ndarray,
    ends: tuple[int, int],
    path: np.ndarray,
    work: int,
) -> int:
    """Grow a path of tight arcs from the source; return its size at the target, or -1.

    The path's last node takes its best arc if that is tight. Otherwise it raises its price to that
    arc's value and leaves the path. A short cycle makes this a price war, which `work` cuts short.
    """
    tip, size = ends[0], 0
    while tip != ends[1]:
        best, choice = np.inf, 0
        for direction in range(network.start[tip], network.start[tip + 1]):
            value = length[direction] + price[network.head[direction]]
            if network.residual[direction] > 0 and value < best:
                best, choice = value, int64(direction)
        work -= 1 + int64(network.start[tip + 1] - network.start[tip])
        if work < 0 or best == np.inf or size == len(path):
            return -1
        tight, price[tip] = best <= price[tip], best
        if tight or size == 0:
            path[size], tip = choice, int64(network.head[choice])
            size += 1
        else:
            size -= 1
            tip = int64(network.head[network.reverse[path[size]]])
    return size
