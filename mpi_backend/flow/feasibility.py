"""Settles by a max flow whether supplies can be routed, since cost scaling would not end if not.

By Gale's theorem they can, unless some set of nodes has more excess than can leave it, or more
deficit than can reach it. Such a set is the proof of infeasibility.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.network import UNDIRECTED, ResidualNetwork, breadth_first, push, reachable
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.jit import kernel
from mpi_backend.monitor import Monitor


def find_cut(
    network: ResidualNetwork, excess: np.ndarray, tolerance: np.ndarray, monitor: Monitor
) -> np.ndarray | None:
    """A set of nodes that cannot shed its excess or cannot fill its deficit, if there is one.

    Otherwise rounding is taken out of `excess`, within each node's `tolerance`, so that it can be
    routed.
    """
    if not excess.any():
        return None
    trial, left = network.copy(), excess.copy()
    balance(trial, left, monitor)
    for _ in ("excesses", "deficits"):
        monitor.check()
        if (left > 0).any():
            left -= tolerance
            route_excess(trial, left, monitor)
            if (left > 0).any():
                return reachable(trial, left > 0, monitor)
            left += tolerance
        if not left.any():
            return None
        trial, left = trial.transposed(), -left
    excess -= left
    return None


def balance(network: ResidualNetwork, excess: np.ndarray, monitor: Monitor) -> None:
    """Like `route_excess`, but where that is slow, a spanning forest nets most of it first."""
    budget = max(tuning.PASSES_BEFORE_TREE * len(network.head), tuning.MIN_WORK_BEFORE_TREE)
    if not has_high_diameter(network, monitor) and route_excess(network, excess, monitor, budget):
        return
    plain, left = network.copy(), excess.copy()
    position, order = breadth_first(network, np.zeros(len(excess), bool), UNDIRECTED, monitor)
    position[order] = np.arange(len(order))
    _net_towards_roots(network, excess, position, order)
    # One-way arcs let only one sign through, which piles up far away. So both starts take turns.
    while not route_excess(network, excess, monitor, budget):
        if route_excess(plain, left, monitor, budget):
            network.residual[:], excess[:] = plain.residual, left
            return
        budget *= 2


def has_high_diameter(network: ResidualNetwork, monitor: Monitor) -> bool:
    large = len(network.start) > tuning.HIGH_DIAMETER_MIN_NODES
    return large and has_width(network, tuning.HIGH_DIAMETER_MAX_WIDTH, monitor)


def has_width(network: ResidualNetwork, width: int, monitor: Monitor) -> bool:
    """Whether the queue of a breadth-first search holds at most so many nodes."""
    roots = np.zeros(len(network.start) - 1, bool)
    return len(breadth_first(network, roots, UNDIRECTED, monitor, width)[1]) == len(roots)


@kernel
def _net_towards_roots(
    network: ResidualNetwork, excess: np.ndarray, position: np.ndarray, order: np.ndarray
) -> None:
    """From the leaves in, pass on each excess or deficit as far as the capacities allow."""
    for place in range(len(order) - 1, -1, -1):
        node, parent = order[place], place
        # The search came from the neighbour that it had found first.
        for arc in range(network.start[node], network.start[node + 1]):
            parent = min(parent, position[network.head[arc]])
        for arc in range(network.start[node], network.start[node + 1]):
            if position[network.head[arc]] == parent < place:
                least = -network.residual[network.reverse[arc]]
                amount = max(least, min(excess[node], network.residual[arc]))
                push(network, excess, node, arc, amount)
