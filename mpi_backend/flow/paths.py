"""Dijkstra's shortest paths in the residual network, as a way to set prices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import NO_ARC, ResidualNetwork
from mpi_backend.jit import helper, int64, kernel, uint32


class ShortestPaths(NamedTuple):
    distance: np.ndarray
    arc_in: np.ndarray
    # The reached nodes, nearest first.
    order: np.ndarray


def dijkstra(
    network: ResidualNetwork,
    length: np.ndarray,
    distance: np.ndarray,
    seeds: np.ndarray,
    goal: int = -1,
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
    network: ResidualNetwork,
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
            if (
                network.residual[direction] > 0
                and distance[here] + length[direction] < distance[there]
            ):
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
    network: ResidualNetwork, cost: np.ndarray, paths: ShortestPaths, price: np.ndarray
) -> None:
    """Make the reduced cost zero on every direction of the forest."""
    for node in paths.order:
        direction = paths.arc_in[node]
        if direction != NO_ARC:
            price[node] = price[network.head[network.reverse[direction]]] - cost[direction]


def path_to(network: ResidualNetwork, paths: ShortestPaths, node: int) -> list[int]:
    """The directions that lead to a node, in order."""
    directions = []
    while (direction := paths.arc_in[node]) != NO_ARC:
        directions.append(direction)
        node = network.head[network.reverse[direction]]
    return directions[::-1]
