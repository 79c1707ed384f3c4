"""Dijkstra's method on a problem's own arcs, which spares building a residual network.

No length is negative, so a node's distance is final when it leaves the heap: O(m log n) time.

Dijkstra, "A note on two problems in connexion with graphs", 1959.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.batches import in_batches
from mpi_backend.flow.problem import MaxFlow, ShortestPath
from mpi_backend.flow.tuning import HEAP_WORK
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.jit.lanes import prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.problem import frozen
from mpi_backend.structures.heap import Heap, decrease_key, empty_heap, min_item, pop


class _Search(NamedTuple):
    tail: np.ndarray
    head: np.ndarray
    length: np.ndarray
    # The arcs sorted by tail: each node's first place, and the arc at each place.
    start: np.ndarray
    sorted_arc: np.ndarray
    distance: np.ndarray
    arc_in: np.ndarray


def paths_from(
    root: int,
    nodes: int,
    arcs: tuple[np.ndarray, np.ndarray, np.ndarray],
    goal: int,
    monitor: Monitor | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The distances, which are final up to the goal's, and the arcs that lead to it.

    `arcs` holds tails and heads as uint32, and lengths as float64.
    """
    tail, head, length = map(frozen, arcs)
    edges, start = len(tail), np.zeros(nodes + 1, np.uint32)
    by_node = np.full(nodes, np.inf), np.empty(nodes, np.uint32)
    search = _Search(tail, head, length, start, np.empty(edges, np.uint32), *by_node)
    in_batches(monitor, _count, edges, tuning.ARCS_PER_CALL, search)
    start.cumsum(out=start)
    in_batches(monitor, _sort, edges, tuning.ARCS_PER_CALL, search)
    heap, path = empty_heap(nodes), np.empty(nodes, np.uint32)
    while (size := _settle(search, heap, root, goal, path, tuning.WORK_PER_CALL)) < 0:
        if monitor:
            monitor.check()
    return search.distance, path[:size][::-1].astype(np.int64)


@kernel
def _count(begin: int, end: int, search: _Search) -> None:
    for arc in range(uint32(begin), uint32(end)):
        search.start[search.tail[arc]] += 1


@kernel
def _sort(begin: int, end: int, search: _Search) -> None:
    """This moves each node's `start` back from the end of its arcs."""
    for arc in range(uint32(begin), uint32(end)):
        search.start[search.tail[arc]] -= 1
        search.sorted_arc[search.start[search.tail[arc]]] = arc


@kernel
def _settle(search: _Search, heap: Heap, root: int, goal: int, path: np.ndarray, work: int) -> int:
    """Returns the number of arcs on the `path`, which runs backwards, or -1 to be called again."""
    distance, start, only = search.distance, search.start, int64(0)
    if distance[root]:
        distance[root] = 0.0
        decrease_key(heap, only, root, 0.0)
    while heap.size[only] and min_item(heap, only) != goal:
        if work < 0:
            return -1
        node = pop(heap, only)
        _prefetch_arcs(search, min_item(heap, only))
        for place in range(start[node], start[node + 1]):
            arc = search.sorted_arc[place]
            head, through = search.head[arc], distance[node] + search.length[arc]
            if through < distance[head]:
                distance[head], search.arc_in[head] = through, arc
                decrease_key(heap, only, head, through)
                prefetch(search.sorted_arc, start[head])
        work -= HEAP_WORK + int64(start[node + 1] - start[node])
    size, end = 0, goal
    while end != root and distance[goal] < np.inf:
        path[size], size = search.arc_in[end], size + 1
        end = int64(search.tail[search.arc_in[end]])
    return size


@helper
def _prefetch_arcs(search: _Search, node: int) -> None:
    """The search waits on memory, and the node at the top of the heap is likely to be next."""
    for place in range(search.start[node], search.start[node + 1]):
        prefetch(search.head, search.sorted_arc[place])
        prefetch(search.length, search.sorted_arc[place])


def fewest_arcs(
    problem: MaxFlow | ShortestPath, usable: np.ndarray, goal: int, monitor: Monitor | None
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that the source reaches on `usable` arcs, and the arcs to `goal` if it is one."""
    used, (tail, head) = np.flatnonzero(usable), problem._ends()
    arcs = tail[used], head[used], np.ones(len(used))
    distance, path = paths_from(problem.source, problem.nodes, arcs, goal, monitor)
    return distance < np.inf, used[path]
