"""Dijkstra's method in the residual network, from one root or many, in O(m log n) time.

No residual arc has a negative length, so a node's distance is final when it leaves the heap.

Dijkstra, "A note on two problems in connexion with graphs", 1959.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.network import NO_ARC, ResidualNetwork, degree, tail_of
from mpi_backend.flow.tuning import HEAP_WORK
from mpi_backend.jit import int64, kernel
from mpi_backend.monitor import Monitor
from mpi_backend.structures.heap import Heap, decrease_key, empty_heap, pop


class ShortestPathForest(NamedTuple):
    distance: np.ndarray
    arc_in: np.ndarray
    # The settled nodes, nearest first.
    order: np.ndarray


def dijkstra(
    network: ResidualNetwork,
    length: np.ndarray,
    distance: np.ndarray,
    roots: np.ndarray,
    monitor: Monitor,
    goal: int = -1,
) -> ShortestPathForest:
    """Lower `distance` in place, from the `roots`, until `goal` or every node is settled."""
    nodes, settled = len(distance), 0
    forest = ShortestPathForest(distance, np.full(nodes, NO_ARC), np.empty(nodes, np.int64))
    heap, settle = empty_heap(nodes, distance.dtype), _for_type(_settle, distance)
    work = tuning.EXACT_ARCS_PER_CALL if distance.dtype == object else tuning.WORK_PER_CALL
    while True:
        settled = settle(network, length, forest, heap, roots, goal, settled, work)
        if not heap.size[0]:
            return forest._replace(order=forest.order[:settled])
        roots = roots[:0]
        monitor.check()


def _for_type(loop: Any, values: np.ndarray) -> Any:
    """Only plain Python can run a kernel on integers of any size."""
    return loop.plain if values.dtype == object else loop


@kernel
def _settle(
    network: ResidualNetwork,
    length: np.ndarray,
    forest: ShortestPathForest,
    heap: Heap,
    roots: np.ndarray,
    goal: int,
    settled: int,
    work: int,
) -> int:
    distance, only = forest.distance, int64(0)
    for root in roots:
        decrease_key(heap, only, root, distance[root])
    while heap.size[only] and work > 0:
        node = pop(heap, only)
        forest.order[settled], settled = node, settled + 1
        if node == goal:
            heap.size[only] = 0
            break
        for arc in range(network.start[node], network.start[node + 1]):
            head = network.head[arc]
            if network.residual[arc] > 0 and distance[node] + length[arc] < distance[head]:
                distance[head], forest.arc_in[head] = distance[node] + length[arc], arc
                decrease_key(heap, only, int64(head), distance[head])
        work -= HEAP_WORK + degree(network, node)
    return settled


def tree_potentials(
    network: ResidualNetwork, cost: np.ndarray, forest: ShortestPathForest
) -> np.ndarray:
    """The potentials that are 0 at the roots, and leave no reduced cost on the forest's arcs."""
    potential = np.zeros(len(forest.distance), cost.dtype)
    _for_type(_follow_forest, cost)(network, cost, forest.arc_in, forest.order, potential)
    return potential


@kernel
def _follow_forest(
    network: ResidualNetwork,
    cost: np.ndarray,
    arc_in: np.ndarray,
    order: np.ndarray,
    potential: np.ndarray,
) -> None:
    for node in order:
        if arc_in[node] != NO_ARC:
            potential[node] = potential[tail_of(network, arc_in[node])] - cost[arc_in[node]]
