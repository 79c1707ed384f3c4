"""A k-d tree over priced points, which finds a bidder's best objects without a full scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel, uint32
from mpi_backend.pairs.shortlists import Shortlists, append, clear

_LEAF_SIZE = 16
# A search takes about as long as a scan of a dense row this long.
TREE_SEARCH_SIZE = 10_000


class Tree(NamedTuple):
    """A complete binary tree in heap order: the root is 1, and the leaves are the upper half."""

    points: np.ndarray
    order: np.ndarray
    leaf_start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # No price under a node is lower. Prices that rise leave it true.
    least_price: np.ndarray
    # A search's heap of the nodes yet to visit, and their least values.
    heap: np.ndarray
    heap_value: np.ndarray


def build_tree(points: np.ndarray) -> Tree:
    """Split at the median of the widest side, a whole level at a time."""
    count, depth = len(points), max(0, int(np.ceil(np.log2(len(points) / _LEAF_SIZE))))
    order = np.arange(count)
    low, high = np.zeros((2, 2 << depth, points.shape[1]))
    for level in range(depth + 1):
        nodes, sorted_points = slice(1 << level, 2 << level), points[order]
        start = np.arange((1 << level) + 1) * count >> level
        low[nodes] = np.minimum.reduceat(sorted_points, start[:-1])
        high[nodes] = np.maximum.reduceat(sorted_points, start[:-1])
        if level < depth:
            node = np.repeat(np.arange(1 << level), np.diff(start))
            axis = np.argmax(high[nodes] - low[nodes], axis=1)[node]
            order = order[np.lexsort((sorted_points[np.arange(count), axis], node))]
    least_price, heap_value = np.empty((2, 2 << depth))
    heap = np.empty(2 << depth, np.int64)
    return Tree(sorted_points, order, start, low, high, least_price, heap, heap_value)


@kernel
def price_tree(tree: Tree, price: np.ndarray) -> None:
    leaves = len(tree.leaf_start) - 1
    for leaf in range(leaves):
        lowest = np.inf
        for k in range(tree.leaf_start[leaf], tree.leaf_start[leaf + 1]):
            lowest = min(lowest, price[tree.order[k]])
        tree.least_price[leaves + leaf] = lowest
    for node in range(leaves - 1, 0, -1):
        tree.least_price[node] = min(tree.least_price[2 * node], tree.least_price[2 * node + 1])


@helper
def distance(here: np.ndarray, there: np.ndarray, squared: bool) -> float:
    total = 0.0
    for axis in range(len(here)):
        total += (here[axis] - there[axis]) ** 2
    return total if squared else np.sqrt(total)


@helper
def _least_value(tree: Tree, node: int, point: np.ndarray, squared: bool, sign: float) -> float:
    """Rounding is monotone, so this bounds the computed values under a node too."""
    total = 0.0
    for axis in range(len(point)):
        below, above = tree.low[node, axis] - point[axis], point[axis] - tree.high[node, axis]
        total += (max(below, above, 0.0) if sign > 0 else min(below, above)) ** 2
    return sign * (total if squared else np.sqrt(total)) + tree.least_price[node]


@kernel
def search_tree(
    tree: Tree,
    point: np.ndarray,
    squared: bool,
    sign: float,
    price: np.ndarray,
    lists: Shortlists,
    bidder: int,
) -> None:
    """Fill a list. Nodes go in order of their least values, so the bound falls soonest."""
    clear(lists, bidder, np.inf)
    leaves, waiting = len(tree.leaf_start) - 1, 1
    tree.heap[0], tree.heap_value[0] = 1, -np.inf
    while waiting and tree.heap_value[0] < lists.bound[bidder]:
        node, waiting = tree.heap[0], waiting - 1
        _pop(tree, waiting)
        while 0 < node < leaves:
            left = _least_value(tree, 2 * node, point, squared, sign)
            right = _least_value(tree, 2 * node + 1, point, squared, sign)
            node = 2 * node + (right < left)
            if max(left, right) < lists.bound[bidder]:
                _push(tree, waiting, node ^ 1, max(left, right))
                waiting += 1
            if not min(left, right) < lists.bound[bidder]:
                node = 0
            elif waiting and min(left, right) > tree.heap_value[0]:
                _push(tree, waiting, node, min(left, right))
                node, waiting = 0, waiting + 1
        if node:
            for k in range(tree.leaf_start[node - leaves], tree.leaf_start[node - leaves + 1]):
                cost = sign * distance(point, tree.points[uint32(k)], squared)
                column = uint32(tree.order[uint32(k)])
                if cost + price[column] < lists.bound[bidder]:
                    append(lists, bidder, column, cost, price)


@helper
def _push(tree: Tree, size: int, node: int, value: float) -> None:
    place = size
    while place and value < tree.heap_value[(place - 1) >> 1]:
        above = (place - 1) >> 1
        tree.heap[place], tree.heap_value[place] = tree.heap[above], tree.heap_value[above]
        place = above
    tree.heap[place], tree.heap_value[place] = node, value


@helper
def _pop(tree: Tree, size: int) -> None:
    """Sink the hole at the top to the bottom, and fill it with the item just past the end."""
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += tree.heap_value[child + 1] < tree.heap_value[child] and child + 1 < size
        tree.heap[place], tree.heap_value[place] = tree.heap[child], tree.heap_value[child]
        place = child
    _push(tree, place, tree.heap[size], tree.heap_value[size])
