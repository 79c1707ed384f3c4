"""Shortest paths in the residual network, as ways to set prices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.compiling import helper, int64, kernel, uint32
from mpi_backend.flow.network import Network
from mpi_backend.monitor import Monitor

NO_ARC = -1
_WORK_PER_CALL = 2**22
_SETTLED, _UNFINISHED = -1, -2


class _Forest(NamedTuple):
    """The nodes in preorder, as a ring through a root; `depth` is -1 for those taken out."""

    arc_in: np.ndarray
    depth: np.ndarray
    next: np.ndarray
    previous: np.ndarray
    ring: np.ndarray
    waiting: np.ndarray
    head_and_length: np.ndarray


def correct_prices(
    network: Network,
    cost: np.ndarray,
    price: np.ndarray,
    monitor: Monitor,
    *,
    least_room: int = 1,
    most_work: float = np.inf,
) -> tuple[bool, list[int]]:
    """Raise prices until no direction with enough room has a negative reduced cost.

    Returns whether that worked and, if a negative cycle stood in the way, its directions. This is
    Bellman-Ford's method with Tarjan's subtree disassembly, which meets a cycle as it closes.
    """
    nodes = len(price)
    node = np.arange(nodes + 1, dtype=np.int32)
    depth = (node < nodes).astype(np.int32)
    waiting, arc_in = np.ones(nodes, bool), np.full(nodes, NO_ARC)
    ends = np.array([0, nodes])
    forest = _Forest(arc_in, depth, np.roll(node, -1), np.roll(node, 1), node, waiting, ends)
    while True:
        work = int(min(most_work, _WORK_PER_CALL))
        outcome = _correct(network, cost, price, forest, least_room, work)
        most_work -= work
        if outcome != _UNFINISHED or most_work <= 0:
            break
        monitor.check()
    cycle = [outcome] if outcome >= 0 else []
    while cycle and (tail := network.head[network.sister[cycle[-1]]]) != network.head[outcome]:
        cycle.append(arc_in[tail])
    return outcome == _SETTLED, cycle[::-1]


@kernel
def _correct(
    network: Network, cost: np.ndarray, price: np.ndarray, forest: _Forest, least: int, work: int
) -> int:
    ring, ends = forest.ring, forest.head_and_length
    while ends[1]:
        if work < 0:
            return _UNFINISHED
        here = uint32(ring[ends[0]])
        ends[0] = ends[0] + 1 if ends[0] + 1 < len(ring) else 0
        ends[1] -= 1
        forest.waiting[here] = False
        # A node that was taken out will be raised again, so its arcs can wait until then.
        if forest.depth[here] < 0:
            continue
        for direction in range(network.start[here], network.start[here + 1]):
            there = network.head[direction]
            if price[here] - cost[direction] > price[there] and network.room[direction] >= least:
                if not _hang_below(forest, there, here):
                    return int64(direction)
                price[there], forest.arc_in[there] = price[here] - cost[direction], direction
                if not forest.waiting[there]:
                    place = ends[0] + ends[1]
                    ring[place - len(ring) if place >= len(ring) else place] = there
                    forest.waiting[there] = True
                    ends[1] += 1
        work -= 4 + int64(network.start[here + 1] - network.start[here])
    return _SETTLED


@helper
def _hang_below(forest: _Forest, node: int, parent: int) -> bool:
    """Take out the node's subtree and give it a new parent; False if that was in the subtree."""
    if node == parent:
        return False
    if forest.depth[node] >= 0:
        after = forest.next[node]
        while forest.depth[after] > forest.depth[node]:
            if after == parent:
                return False
            forest.depth[after] = -1
            after = forest.next[after]
        before = forest.previous[node]
        forest.next[before], forest.previous[after] = after, before
    after = forest.next[parent]
    forest.next[node], forest.previous[node] = after, parent
    forest.next[parent] = forest.previous[after] = node
    forest.depth[node] = forest.depth[parent] + 1
    return True


class ShortestPaths(NamedTuple):
    distance: np.ndarray
    arc_in: np.ndarray
    # The reached nodes, nearest first.
    order: np.ndarray


def dijkstra(
    network: Network, length: np.ndarray, distance: np.ndarray, seeds: np.ndarray, goal: int = -1
) -> ShortestPaths:
    """Lower `distance`, from the `seeds`, along directions with room; stop on reaching `goal`."""
    nodes = len(distance)
    paths = ShortestPaths(distance, np.full(nodes, NO_ARC), np.empty(nodes, np.int64))
    heap = _Heap(np.empty(nodes, np.int32), np.empty_like(distance), np.full(nodes, -1, np.int32))
    reached = _dijkstra(network, length, paths, heap, seeds, goal)
    return paths._replace(order=paths.order[:reached])


class _Heap(NamedTuple):
    node: np.ndarray
    key: np.ndarray
    place: np.ndarray


@kernel
def _dijkstra(
    network: Network,
    length: np.ndarray,
    paths: ShortestPaths,
    heap: _Heap,
    seeds: np.ndarray,
    goal: int,
) -> int:
    distance, size, reached = paths.distance, len(seeds), 0
    for place in range(size):
        _sift_up(heap, place, seeds[place], distance[seeds[place]])
    while size:
        here = uint32(heap.node[0])
        size -= 1
        _sift_down(heap, size)
        paths.order[reached] = here
        reached += 1
        if here == goal:
            break
        for direction in range(network.start[here], network.start[here + 1]):
            there = network.head[direction]
            if network.room[direction] > 0 and distance[here] + length[direction] < distance[there]:
                distance[there], paths.arc_in[there] = distance[here] + length[direction], direction
                if heap.place[there] < 0:
                    heap.place[there] = size
                    size += 1
                _sift_up(heap, heap.place[there], there, distance[there])
    return reached


@helper
def _put(heap: _Heap, place: int, node: int, key: float) -> None:
    heap.node[place], heap.key[place], heap.place[node] = node, key, place


@helper
def _sift_up(heap: _Heap, start: int, node: int, key: float) -> None:
    place = int64(start)
    while place and key < heap.key[(place - 1) >> 2]:
        parent = (place - 1) >> 2
        _put(heap, place, heap.node[parent], heap.key[parent])
        place = parent
    _put(heap, place, node, key)


@helper
def _sift_down(heap: _Heap, size: int) -> None:
    """Fill the top of the four-way heap with the item just past its end."""
    node, key, place = heap.node[size], heap.key[size], 0
    while 4 * place + 1 < size:
        child = 4 * place + 1
        for other in range(child + 1, min(child + 4, size)):
            child = other if heap.key[other] < heap.key[child] else child
        if heap.key[child] >= key:
            break
        _put(heap, place, heap.node[child], heap.key[child])
        place = child
    _put(heap, place, node, key)


@kernel
def prices_along(
    network: Network, cost: np.ndarray, paths: ShortestPaths, price: np.ndarray
) -> None:
    """Make the reduced cost zero on every direction of the forest."""
    for node in paths.order:
        direction = paths.arc_in[node]
        if direction != NO_ARC:
            price[node] = price[network.head[network.sister[direction]]] - cost[direction]


def path_to(network: Network, paths: ShortestPaths, node: int) -> list[int]:
    """The arcs that lead to a node, in order."""
    directions = []
    while (direction := paths.arc_in[node]) != NO_ARC:
        directions.append(direction)
        node = network.head[network.sister[direction]]
    return network.arcs()[directions[::-1]].tolist()
