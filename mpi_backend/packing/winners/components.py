"""The connected components of the graph of bids and goods, as subproblems."""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import row
from mpi_backend.packing.matrix import BidMatrix, IndexLists, Subproblem, with_goods
from mpi_backend.structures.components import label_components


class BidComponents:
    """Numbered in the order of their first bids. A good without bids is a component of its own."""

    def __init__(self, matrix: BidMatrix) -> None:
        bids = len(matrix.price)
        self.count, label = label_components(*matrix.bids_on, bids)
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
