"""One face for dense, sparse and computed costs."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.jit.lanes import WIDTH
from mpi_backend.pairs import rows as kinds
from mpi_backend.pairs.matrix import Distances, count_pairs
from mpi_backend.pairs.shortlists import Shortlists, empty_shortlists, listed_minima, room_for_cells
from mpi_backend.pairs.tree import TREE_SEARCH_SIZE, build_tree, price_tree
from mpi_backend.problem import frozen
from mpi_backend.verification.exact import all_integral

_BLOCK_PAIRS = 2**17
_PROBES = 12
_MOST_COPIED_PAIRS = 2**18
# Beyond this a tree prunes too little to beat a scan.
_MOST_TREE_DIMENSIONS = 6

Block = tuple[np.ndarray, np.ndarray, np.ndarray]


class Costs:
    """`sign` times `matrix` is minimised. Only kernels apply the sign; the methods do not."""

    def __init__(self, matrix: Any, sign: float) -> None:
        self.matrix, self.sign = matrix, sign
        self.shape: tuple[int, int] = matrix.shape
        self.pairs = count_pairs(matrix)

    def rows(self, price: np.ndarray | None) -> Any:
        """What a kernel scans, for as long as prices are no lower than `price`, if it scans."""
        return self._rows

    @functools.cached_property
    def _rows(self) -> Any:
        raise NotImplementedError

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The costs of the given pairs, in the matrix's own type, and which pairs are allowed."""
        raise NotImplementedError

    @functools.cached_property
    def transposed(self) -> Costs:
        return type(self)(self.matrix.T, self.sign)

    def slice(self, start: int, stop: int) -> Costs:
        if (start, stop) == (0, self.shape[0]):
            return self
        return type(self)(self._slice(start, stop), self.sign)

    def _slice(self, start: int, stop: int) -> Any:
        return self.matrix[start:stop]

    def row_start(self) -> np.ndarray:
        return np.arange(self.shape[0] + 1) * self.shape[1]

    def scan_size(self, row_length: int) -> int:
        """The work of a scan, as the length of a dense row."""
        return max(1, row_length)

    def whole(self) -> bool:
        """Whether all costs are integers."""
        return all(all_integral(cost) for _, _, cost in self.blocks())

    def minima(self, price: np.ndarray) -> np.ndarray:
        """Each row's least signed cost plus price."""
        minima = np.empty(self.shape[0])
        kinds.row_minima(self.rows(price), price, np.empty(room_for_cells(self.shape[1])), minima)
        return minima

    def lower_bounds(
        self, cheaper: np.ndarray, price: np.ndarray, lists: Shortlists, first: int
    ) -> None:
        """Keep the rows' bounds on unlisted objects true after some prices fell."""
        # Reading a column costs about as much as a dozen rows.
        if 12 * len(cheaper) > self.shape[1]:
            lists.bound[:] = -np.inf
        else:
            kinds.lower_bounds(self.transposed.rows(None), first, cheaper, price, lists)

    def equally_good(self, price: np.ndarray, epsilon: float) -> int:
        """How many objects are within epsilon of a row's best, for most rows; 0 if unknown."""
        return 0

    def blocks(self) -> Iterator[Block]:
        """The allowed pairs as rows, columns and costs, a few rows at a time."""
        step = max(1, _BLOCK_PAIRS * self.shape[0] // max(1, self.pairs))
        for start in range(0, self.shape[0], step):
            row, column, cost = self.slice(start, min(start + step, self.shape[0]))._all_pairs()
            yield row + start, column, cost

    def _all_pairs(self) -> Block:
        row, column = np.indices(self.shape).reshape(2, -1)
        cost, allowed = self.at(row, column)
        return row[allowed], column[allowed], cost[allowed]


class DenseCosts(Costs):
    @functools.cached_property
    def _rows(self) -> kinds.DenseRows:
        # Each type and layout has kernels of its own, which a small matrix need not wait for.
        small = self.pairs <= _MOST_COPIED_PAIRS
        matrix = frozen(np.ascontiguousarray(self.matrix, np.float64)) if small else self.matrix
        return kinds.DenseRows(matrix, self.sign)

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost = self.matrix[row, column]
        return cost, np.isfinite(cost)

    def equally_good(self, price: np.ndarray, epsilon: float) -> int:
        rows = np.linspace(0, self.shape[0], _PROBES, endpoint=False).astype(np.int64)
        values = self.sign * self.matrix[rows] + price[: self.shape[1]]
        counts = (values <= values.min(axis=1, keepdims=True) + epsilon).sum(axis=1)
        return int(np.sort(counts)[_PROBES // 4])

    def whole(self) -> bool:
        contiguous = self.matrix.flags.forc
        return all_integral(self.matrix) if contiguous else super().whole()

    def minima(self, price: np.ndarray) -> np.ndarray:
        if not np.isfortran(self._rows.matrix):
            return super().minima(price)
        minima = np.full(self.shape[0], np.inf)
        kinds.column_minima(self.transposed.rows(price), price, minima)
        return minima


class SparseCosts(Costs):
    @functools.cached_property
    def _rows(self) -> kinds.SparseRows:
        start, column = self.row_start(), self.matrix.indices.astype(np.int32, copy=False)
        cost = np.ascontiguousarray(self.matrix.data, np.float64)
        return kinds.SparseRows(frozen(start), frozen(column), frozen(cost), self.sign)

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entry = np.empty(len(row), np.int64)
        kinds.find_entries(self._rows, row.astype(np.int64), column.astype(np.int64), entry)
        cost = self.matrix.data[entry] if self.pairs else np.zeros(len(row), self.matrix.dtype)
        return cost, entry >= 0

    @functools.cached_property
    def transposed(self) -> Costs:
        return SparseCosts(self.matrix.T.tocsr(), self.sign)

    def row_start(self) -> np.ndarray:
        return self.matrix.indptr.astype(np.int64)

    def whole(self) -> bool:
        return all_integral(self.matrix.data)

    def _all_pairs(self) -> Block:
        row = np.repeat(np.arange(self.shape[0]), np.diff(self.matrix.indptr))
        return row, self.matrix.indices.astype(np.int64), self.matrix.data


class PointCosts(Costs):
    @functools.cached_property
    def _rows(self) -> Any:
        points, objects = self.matrix.rows, self.matrix.columns
        squared = self.matrix.metric == "sqeuclidean"
        if points.shape[1] <= _MOST_TREE_DIMENSIONS and len(objects):
            return kinds.TreeRows(points, build_tree(objects), squared, self.sign)
        return kinds.PointRows(points, objects, squared, np.empty(len(objects)), self.sign)

    def rows(self, price: np.ndarray | None) -> Any:
        if isinstance(self._rows, kinds.TreeRows) and price is not None:
            price_tree(self._rows.tree, price)
        return self._rows

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Summed axis by axis, as in the kernels, so that both round alike.
        total = np.zeros(len(row))
        for here, there in zip(self.matrix.rows.T, self.matrix.columns.T, strict=True):
            total += (here[row] - there[column]) ** 2
        cost = total if self.matrix.metric == "sqeuclidean" else np.sqrt(total)
        return cost, np.ones(len(row), bool)

    @functools.cached_property
    def transposed(self) -> Costs:
        swapped = Distances(self.matrix.columns, self.matrix.rows, self.matrix.metric)
        return PointCosts(swapped, self.sign)

    def _slice(self, start: int, stop: int) -> Any:
        return Distances(self.matrix.rows[start:stop], self.matrix.columns, self.matrix.metric)

    def lower_bounds(
        self, cheaper: np.ndarray, price: np.ndarray, lists: Shortlists, first: int
    ) -> None:
        lists.bound[:] = -np.inf

    def scan_size(self, row_length: int) -> int:
        return min(row_length + 1, TREE_SEARCH_SIZE)

    def whole(self) -> bool:
        points = (self.matrix.rows, self.matrix.columns)
        return self.matrix.metric == "sqeuclidean" and all(map(all_integral, points))

    def minima(self, price: np.ndarray) -> np.ndarray:
        if not isinstance(self._rows, kinds.TreeRows):
            return super().minima(price)
        lists, minima = empty_shortlists(self.shape[0], WIDTH, 0), np.empty(self.shape[0])
        kinds.rescan_all(self.rows(price), 0, price, lists, np.arange(self.shape[0]))
        listed_minima(lists, price, minima)
        return minima


def costs_of(matrix: Any, *, maximize: bool = False) -> Costs:
    kind: type[Costs] = SparseCosts if sparse.issparse(matrix) else DenseCosts
    if isinstance(matrix, Distances):
        kind = PointCosts
    return kind(matrix, -1.0 if maximize else 1.0)
