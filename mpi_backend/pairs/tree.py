"""A k-d tree over priced points, which finds a bidder's best objects without a full scan.

Each node has a bounding box and a lower bound on the prices under it, which together bound its
values from below. The search is best-first: Hjaltason and Samet, "Distance browsing in spatial
databases", 1999.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.pairs import tuning
from mpi_backend.pairs.rows import axis_term, distance, from_sum
from mpi_backend.pairs.tuning import NOISE
from mpi_backend.structures.heap import Heap, empty_heap, insert, min_key, pop
from mpi_backend.structures.shortlists import Shortlists, append, clear


class KdTree(NamedTuple):
    """A complete binary tree in heap order: the root is 1, and the leaves are the upper half."""

    points: np.ndarray
    order: np.ndarray
    leaf_start: np.ndarray
    # By node and axis: the low end and the high end.
    box: np.ndarray
    # No price under a node is lower. Prices that rise leave it true.
    least_price: np.ndarray
    # The nodes that a search has yet to visit, by their least values.
    frontier: Heap
    # By node and axis, or empty. With slopes, `least_price` bounds price - slope . point instead.
    slope: np.ndarray = np.empty((0, 1))


_NONE = np.empty(0, np.int64)
NO_TREE = KdTree(np.empty((0, 1)), _NONE, _NONE, np.empty((0, 1, 2)), np.empty(0), empty_heap(0))


def build_tree(
    points: np.ndarray, stop: Callable[[], Any], leaf_size: int = tuning.LEAF_SIZE
) -> KdTree:
    """Split at the median of the widest side, all nodes of one depth at a time.

    Gives up, with `NO_TREE`, once `stop` says so.
    """
    count, height = len(points), ((len(points) - 1) // leaf_size).bit_length()
    order, box = np.arange(count), np.zeros((2 << height, points.shape[1], 2))
    # Distinct integer keys sort quickly, and alike on every processor.
    by_rank, rank = np.argsort(points.T, kind="stable"), np.empty(points.T.shape, np.int64)
    np.put_along_axis(rank, by_rank, order[None], axis=1)
    for depth in range(height + 1):
        if stop():
            return NO_TREE
        boxes, sorted_points = box[1 << depth : 2 << depth], points.take(order, axis=0)
        start = np.arange((1 << depth) + 1) * count >> depth
        boxes[..., 0] = np.minimum.reduceat(sorted_points, start[:-1])
        boxes[..., 1] = np.maximum.reduceat(sorted_points, start[:-1])
        if depth < height:
            node_key = np.repeat(np.arange(1 << depth) * count, np.diff(start))
            axis_key = np.repeat(np.argmax(np.diff(boxes), axis=1) * count, np.diff(start))
            ranks = np.sort(node_key + rank.take(axis_key + order)) - node_key
            order = by_rank.take(axis_key + ranks)
    return KdTree(sorted_points, order, start, box, np.empty(len(box)), empty_heap(len(box)))


@kernel
def update_prices(
    order: np.ndarray, leaf_start: np.ndarray, price: np.ndarray, least_price: np.ndarray
) -> None:
    leaves = len(leaf_start) - 1
    for leaf in range(leaves):
        lowest = np.inf
        for k in range(leaf_start[leaf], leaf_start[leaf + 1]):
            lowest = min(lowest, price[order[k]])
        least_price[leaves + leaf] = lowest
    for node in range(leaves - 1, 0, -1):
        least_price[node] = min(least_price[2 * node], least_price[2 * node + 1])


def is_steep(tree: KdTree, price: np.ndarray) -> bool:
    """Whether the prices in most leaves differ by far more than their squared diameters."""
    price, start, leaves = price[tree.order], tree.leaf_start[:-1], len(tree.box) // 2
    rise = np.maximum.reduceat(price, start) - np.minimum.reduceat(price, start)
    steep = rise > tuning.STEEP * np.square(np.diff(tree.box[leaves:])).sum(axis=(1, 2))
    return bool(steep.mean() > 0.5)


def with_slopes(tree: KdTree, price: np.ndarray) -> KdTree:
    """For least squared distances: a plane under each node's prices, in place of their minimum.

    Where mass moves far, prices are steep, and their minimum prunes next to nothing.
    """
    points, price, start = tree.points, price[tree.order], tree.leaf_start
    size, axes = np.diff(start), points.shape[1]
    centred = points - (np.add.reduceat(points, start[:-1]) / size[:, None]).repeat(size, axis=0)
    moments = np.add.reduceat(centred[:, None] * centred[:, :, None], start[:-1])
    ridge = tuning.RIDGE * np.trace(moments, axis1=1, axis2=2) + 1 / tuning.MAX_SUMMABLE
    rise = np.add.reduceat(centred * (price - price[start[:-1]].repeat(size))[:, None], start[:-1])
    slopes = np.linalg.solve(moments + ridge[:, None, None] * np.eye(axes), rise[..., None])[..., 0]
    slope, least = np.zeros((len(tree.box), axes)), np.zeros(len(tree.box))
    while (nodes := len(slopes)) > 1:
        plane = np.einsum("ij,ij->i", slopes.repeat(np.diff(start), axis=0), points)
        slope[nodes : 2 * nodes] = slopes
        least[nodes : 2 * nodes] = np.minimum.reduceat(price - plane, start[:-1])
        slopes, start = (slopes[::2] + slopes[1::2]) / 2, start[::2]
    terms = np.abs(price).max() + (np.abs(slope) * np.abs(tree.box).max(axis=2)).sum(axis=1)
    return tree._replace(slope=slope, least_price=least - 2 * NOISE * terms)


@helper
def _least_value(tree: KdTree, node: int, point: np.ndarray, metric: int, sign: float) -> float:
    """Rounding is monotone, so this bounds the computed values under a node too."""
    total, box = 0.0, tree.box[uint32(node)]
    if len(tree.slope):
        # Here it is not, so the bound is lowered by what rounding could add.
        for axis in range(len(point)):
            slope = tree.slope[uint32(node), axis]
            best = min(max(point[axis] - slope / 2, box[axis, 0]), box[axis, 1])
            total += (1 - NOISE) * (best - point[axis]) * (best - point[axis]) + slope * best
        return total + tree.least_price[uint32(node)]
    for axis in range(len(point)):
        below, above = box[axis, 0] - point[axis], point[axis] - box[axis, 1]
        offset = max(below, above, 0.0) if sign > 0 else min(below, above)
        total += axis_term(offset, metric)
    return sign * from_sum(total, metric) + tree.least_price[uint32(node)]


@kernel
def search_tree(
    tree: KdTree,
    point: np.ndarray,
    metric: int,
    sign: float,
    price: np.ndarray,
    lists: Shortlists,
    bidder: int,
) -> None:
    """Fill a list. Nodes go in order of their least values, so the bound falls soonest."""
    clear(lists, bidder, np.inf)
    heap, only, node, leaves = tree.frontier, int64(0), int64(1), len(tree.leaf_start) - 1
    heap.size[only] = 0
    while True:
        if node < leaves:
            for child in range(2 * node, 2 * node + 2):
                value = _least_value(tree, child, point, metric, sign)
                if value < lists.bound[bidder]:
                    insert(heap, only, child, value)
        else:
            for k in range(tree.leaf_start[node - leaves], tree.leaf_start[node - leaves + 1]):
                cost = sign * distance(point, tree.points[uint32(k)], metric)
                column = int64(tree.order[uint32(k)])
                value = cost + price[uint32(column)]
                if value < lists.bound[bidder]:
                    append(lists, bidder, column, cost, value)
        if not heap.size[only] or min_key(heap, only) >= lists.bound[bidder]:
            return
        node = int64(pop(heap, only))
