"""A crash basis: the arcs between their bounds, joined by those of least reduced cost."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.generalized.basis import Basis, cost_and_gain
from mpi_backend.generalized.incidence import Incidence
from mpi_backend.generalized.tuning import MAX_CRASH_GAIN, WORK_PER_CALL
from mpi_backend.jit import int64, kernel
from mpi_backend.monitor import Monitor
from mpi_backend.structures.heap import Heap, decrease_key, empty_heap, pop

_UNREACHED = -1


def crash_forest(
    basis: Basis, lists: Incidence, hint: np.ndarray, throughput: np.ndarray, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's basic arc, and an order with parents first, by Dijkstra's method.

    Every node can send more along its arc. Where none leads to the ground, the node of the largest
    throughput becomes a root, with its artificial arc, since rounding residuals end up there.
    """
    nodes = len(hint)
    arc_in, heap = np.full(nodes, _UNREACHED), empty_heap(nodes)
    roots = np.append(nodes - 1, np.argsort(-throughput[:-1], kind="stable"))
    order, weight, progress = np.empty(nodes, np.int64), np.zeros(nodes), np.zeros(2, np.int64)
    while progress[0] < nodes:
        monitor.check()
        _grow(basis, lists, hint, roots, heap, arc_in, weight, order, progress)
    return arc_in, order[1:]


@kernel
def _grow(
    basis: Basis,
    lists: Incidence,
    hint: np.ndarray,
    roots: np.ndarray,
    heap: Heap,
    arc_in: np.ndarray,
    weight: np.ndarray,
    order: np.ndarray,
    progress: np.ndarray,
) -> None:
    """`weight` is the gain from a node to its root; `progress` counts nodes placed, and roots."""
    work, first_artificial = 0, len(basis.gain) - len(hint)
    while progress[0] < len(order) and work < WORK_PER_CALL:
        if heap.size[0]:
            node = int64(pop(heap, 0))
        else:
            node = roots[progress[1]]
            progress[1] += 1
            if arc_in[node] != _UNREACHED:
                continue
            arc_in[node], weight[node] = 2 * (first_artificial + node), 1.0
            basis.potential[node] = hint[node]
        order[progress[0]] = node
        progress[0] += 1
        for slot in range(lists.start[node], lists.start[node + 1]):
            arc, child = lists.arc[slot] ^ 1, int64(lists.target[slot])
            place, work = heap.slot[child], work + 4
            if (place >= 0 or arc_in[child] == _UNREACHED) and basis.residual[arc] > 0:
                cost, gain = cost_and_gain(basis, arc)
                potential = cost + gain * basis.potential[node]
                key = -math.inf if basis.residual[arc ^ 1] > 0 else potential - hint[child]
                if (place < 0 or key < heap.key[place]) and gain * weight[node] < MAX_CRASH_GAIN:
                    arc_in[child], weight[child] = arc, gain * weight[node]
                    basis.potential[child] = potential
                    decrease_key(heap, 0, child, key)
