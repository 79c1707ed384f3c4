"""A k-d tree over priced points, which finds a bidder's best objects without a full scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.compiling import helper, kernel
from mpi_backend.pairs.shortlists import Shortlists, clear, offer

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
    stack: np.ndarray
    stack_value: np.ndarray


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
    stack = np.empty(depth + 2, np.int64)
    return Tree(sorted_points, order, start, low, high, np.empty(2 << depth), stack, stack * 0.0)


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
    """Fill a list, visiting the more promising child first."""
    clear(lists, bidder, np.inf)
    leaves, depth = len(tree.leaf_start) - 1, 1
    tree.stack[0], tree.stack_value[0] = 1, -np.inf
    while depth:
        depth -= 1
        node = tree.stack[depth]
        if tree.stack_value[depth] >= lists.bound[bidder]:
            continue
        if node >= leaves:
            for k in range(tree.leaf_start[node - leaves], tree.leaf_start[node - leaves + 1]):
                cost = sign * distance(point, tree.points[k], squared)
                if cost + price[tree.order[k]] < lists.bound[bidder]:
                    offer(lists, bidder, tree.order[k], cost, price)
            continue
        left = _least_value(tree, 2 * node, point, squared, sign)
        right = _least_value(tree, 2 * node + 1, point, squared, sign)
        first = 1 if left <= right else 0
        tree.stack[depth + first], tree.stack_value[depth + first] = 2 * node, left
        tree.stack[depth + 1 - first], tree.stack_value[depth + 1 - first] = 2 * node + 1, right
        depth += 2
