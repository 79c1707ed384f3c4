"""A spanning tree in which flow can go from the root to every node, so that pivots cannot cycle.

The root is an extra node after the last. Its arcs have no flow and can take none back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import NO_ARC, ResidualNetwork
from mpi_backend.flow.paths import dijkstra
from mpi_backend.jit import helper, int64, kernel, uint32


class Basis(NamedTuple):
    parent: np.ndarray
    # The direction from the parent.
    arc_in: np.ndarray
    # Makes the reduced cost of every direction in the tree zero.
    price: np.ndarray
    # The preorder as a circular list; the size of each subtree, and its last node in that order.
    next: np.ndarray
    previous: np.ndarray
    size: np.ndarray
    last: np.ndarray


def plant_basis(network: ResidualNetwork, cost: np.ndarray, price: np.ndarray) -> Basis:
    """The tree of the arcs in use, joined by the directions that `price` makes nearly tight."""
    nodes, length = len(price), np.empty_like(cost)
    _measure(network, cost, price, length)
    paths = dijkstra(network, length, price - price.min(initial=0), np.arange(nodes))
    parent, following, previous, size, last = np.empty((5, nodes + 1), np.uint32)
    arc_in, price = np.append(paths.arc_in, NO_ARC), np.zeros(nodes + 1, np.int64)
    basis = Basis(parent, arc_in, price, following, previous, size, last)
    _thread(network, cost, paths.order, basis)
    return basis


@kernel
def _measure(
    network: ResidualNetwork, cost: np.ndarray, price: np.ndarray, length: np.ndarray
) -> None:
    for node in range(len(price)):
        for direction in range(network.start[node], network.start[node + 1]):
            reduced = cost[direction] - price[node] + price[network.head[direction]]
            in_use = (
                min(network.residual[direction], network.residual[network.reverse[direction]]) > 0
            )
            length[direction] = 0 if in_use else max(reduced, 0) + 1


@kernel
def _thread(network: ResidualNetwork, cost: np.ndarray, order: np.ndarray, basis: Basis) -> None:
    """`order` has parents before their children."""
    root = len(order)
    basis.parent[root] = basis.last[root] = root
    basis.size[root] = 1
    link(basis, root, root)
    for node in order:
        direction, parent = basis.arc_in[node], root
        if direction != NO_ARC:
            parent = int64(network.head[network.reverse[direction]])
            basis.price[node] = basis.price[parent] - cost[direction]
        basis.parent[node], basis.size[node], basis.last[node] = parent, 1, node
        link(basis, node, basis.next[parent])
        link(basis, parent, node)
    child = basis.previous[root]
    while child != root:
        above = basis.parent[child]
        if basis.size[above] == 1:
            basis.last[above] = basis.last[child]
        basis.size[above] += basis.size[child]
        child = basis.previous[child]


@helper
def link(basis: Basis, before: int, after: int) -> None:
    basis.next[before], basis.previous[after] = after, before


@helper
def move_subtree(
    network: ResidualNetwork, basis: Basis, top: int, new_top: int, direction: int, apex: int
) -> None:
    """Hang the subtree of `top` from its node `new_top`, to which `direction` leads from outside.

    `apex` is above both the old place and the new.
    """
    size, end, before = basis.size[top], basis.last[top], basis.previous[top]
    link(basis, before, basis.next[end])
    _update_ancestors(basis, basis.parent[top], apex, -int64(size), end, before)
    parent = network.head[network.reverse[direction]]
    end = _turn_over(network, basis, top, new_top, parent, direction)
    link(basis, end, basis.next[parent])
    link(basis, parent, new_top)
    _update_ancestors(basis, parent, apex, int64(size), parent, end)


@helper
def _update_ancestors(
    basis: Basis, first: int, apex: int, growth: int, old_last: int, new_last: int
) -> None:
    node = first
    while node != apex:
        basis.size[node] = int64(basis.size[node]) + growth
        node = basis.parent[node]
    node = first
    while basis.last[node] == old_last:
        basis.last[node] = new_last
        node = basis.parent[node]


@helper
def _turn_over(
    network: ResidualNetwork, basis: Basis, top: int, new_top: int, parent: int, direction: int
) -> int:
    """Reverse the path from `new_top` up to `top`; returns the subtree's new last node."""
    whole, node, end = basis.size[top], new_top, basis.last[new_top]
    # What has been moved so far: its size, and where it was in the list.
    moved, before, last, after = uint32(0), end, end, basis.next[end]
    while True:
        above, arc_in = basis.parent[node], basis.arc_in[node]
        previous, size = basis.previous[node], basis.size[node]
        if node != new_top:
            link(basis, end, node)
            end = before
            if basis.last[node] != last:
                link(basis, end, after)
                end = last = basis.last[node]
                after = basis.next[last]
        basis.parent[node], basis.arc_in[node], basis.size[node] = parent, direction, whole - moved
        if node == top:
            break
        parent, direction = node, int64(network.reverse[arc_in])
        node, moved, before = above, size, previous
    basis.last[node] = end
    while node != new_top:
        node = basis.parent[node]
        basis.last[node] = end
    return end
