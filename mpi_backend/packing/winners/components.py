"""The connected components of the graph of bids and goods, by union-find with path halving.

SciPy's would need a copy of the edges, and takes longer to import than a small auction to solve.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import helper, int64, kernel, row
from mpi_backend.packing.matrix import BidMatrix, IndexLists, Subproblem, with_goods


class BidComponents:
    """Numbered in the order of their first bids. A good without bids is a component of its own."""

    def __init__(self, matrix: BidMatrix) -> None:
        bids = len(matrix.price)
        label = np.arange(bids + len(matrix.must_sell))
        self.count = _label_components(matrix.bids_on, bids, label)
        self._matrix, self.of_bid, self.of_good = matrix, label[:bids], label[bids:]
        self._bids, self._goods = self._grouped(self.of_bid), self._grouped(self.of_good)
        self._number = np.empty(bids, np.uint32)

    def _grouped(self, label: np.ndarray) -> IndexLists:
        ends = np.cumsum(np.bincount(label, minlength=self.count))
        return IndexLists(np.append(0, ends), np.argsort(label, kind="stable"))

    def sums(self, per_bid: np.ndarray, per_good: np.ndarray | None = None) -> np.ndarray:
        """For each component. `bincount` adds in order, so all workers round alike."""
        sums = np.bincount(self.of_bid, per_bid, self.count).astype(float)
        return sums if per_good is None else sums + np.bincount(self.of_good, per_good, self.count)

    def subproblem(self, k: int) -> Subproblem:
        bids, goods = row(self._bids, k), row(self._goods, k)
        self._number[bids] = np.arange(len(bids))
        (start, item), must_sell, price = with_goods(self._matrix, goods)
        matrix = BidMatrix(IndexLists(start, self._number[item]), must_sell, price[bids])
        return Subproblem(matrix, bids, goods)


@kernel
def _label_components(bids_on: IndexLists, bids: int, parent: np.ndarray) -> int:
    """Goods follow bids in `parent`, which ends up holding the labels; returns their number."""
    for good in range(len(parent) - bids):
        root = bids + good
        for bid in row(bids_on, good):
            other = _find(parent, int64(bid))
            # No parent comes after its child, so one pass in order can label them all.
            parent[max(root, other)] = min(root, other)
            root = min(root, other)
    count = 0
    for node in range(len(parent)):
        if parent[node] == node:
            parent[node], count = count, count + 1
        else:
            parent[node] = parent[parent[node]]
    return count


@helper
def _find(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
