"""One interface to dense, sparse and computed costs."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.jit.lanes import WIDTH
from mpi_backend.pairs import tuning
from mpi_backend.pairs.function import require_same_costs
from mpi_backend.pairs.matrix import METRICS, Distances, allowed_pairs, count_pairs, is_function
from mpi_backend.pairs.rows import POINTS, SPARSE, CostRows, dense_rows, find_entries
from mpi_backend.pairs.scan import Scanner, column_minima, rescan_all, row_minima, scanner_of
from mpi_backend.pairs.tree import NO_TREE, build_tree, is_steep, update_prices, with_slopes
from mpi_backend.problem import frozen
from mpi_backend.structures.shortlists import Shortlists, empty_shortlists, listed_minima
from mpi_backend.team.checksum import RowSums, wanted_sums
from mpi_backend.verification.exact import all_integral

Block = tuple[np.ndarray, np.ndarray, np.ndarray]


class Costs:
    """`sign` times `matrix` is minimised. Only kernels apply the sign; the methods do not."""

    # Whether a kernel can scan a row by itself. If not, only `rescan` can.
    in_kernels = True

    def __init__(self, matrix: Any, sign: float) -> None:
        self.matrix, self.sign = matrix, sign
        self.shape: tuple[int, int] = matrix.shape
        self.pairs = count_pairs(matrix)
        self._scanner: Scanner | None = None
        # Costs with the same columns, whose tree serves both.
        self._same_columns: Costs | None = None

    def scanner(self, price: np.ndarray | None, stop: Callable[[], Any] = bool) -> Scanner:
        """What a kernel scans, for as long as prices are no lower than `price`, if it scans."""
        if self._scanner is None:
            if self._same_columns:
                tree = self._same_columns.scanner(None, stop).tree
            else:
                tree = build_tree(self.matrix.columns, stop) if self.has_tree else NO_TREE
            self._scanner = scanner_of(self._rows, tree)
        if price is not None and len((tree := self._scanner.tree).order):
            update_prices(tree.order, tree.leaf_start, price, tree.least_price)
        return self._scanner

    def scanner_in_round(self, price: np.ndarray, rounds_done: int) -> Scanner:
        """The same for one of a run of short rounds, in which prices only rise."""
        return self.scanner(None if rounds_done % tuning.ROUNDS_PER_TREE_UPDATE else price)

    def rescan(self, first: int, price: np.ndarray, lists: Shortlists, bidders: np.ndarray) -> None:
        """Fill the bidders' lists. `first` is the bidder that row 0 belongs to."""
        rescan_all(self.scanner(price), first, price, lists, bidders)

    @property
    def has_tree(self) -> bool:
        return False

    @functools.cached_property
    def _rows(self) -> CostRows:
        raise NotImplementedError

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The costs of the given pairs, in the matrix's own type, and which pairs are allowed."""
        raise NotImplementedError

    @functools.cached_property
    def transposed(self) -> Costs:
        if isinstance(self.matrix, Distances):
            return type(self)(self.matrix._transposed(), self.sign)
        return type(self)(self.matrix.T, self.sign)

    def slice(self, start: int, stop: int) -> Costs:
        if (start, stop) == (0, self.shape[0]):
            return self
        if isinstance(self.matrix, Distances):
            return self.for_points(self.matrix.rows[start:stop])
        return type(self)(self.matrix[start:stop], self.sign)

    def for_points(self, rows: np.ndarray) -> Costs:
        """Computed costs with other rows."""
        other = type(self)(self.matrix._with(rows, self.matrix.columns), self.sign)
        other._same_columns = self
        return other

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Costs:
        """The costs among some rows and columns, for dense and computed costs."""
        if isinstance(self.matrix, Distances):
            return costs_of(self.matrix._take(rows, columns), maximize=self.sign < 0)
        return DenseCosts(self.block(rows, columns), self.sign)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The same as an array."""
        if isinstance(self.matrix, Distances):
            return self.matrix._take(rows, columns)._matrix()
        return self.matrix[rows[:, None], columns]

    def row_start(self) -> np.ndarray:
        return np.arange(self.shape[0] + 1) * self.shape[1]

    def scan_size(self, row_length: int) -> int:
        """The work of a scan, as the length of a dense row."""
        return max(1, row_length)

    def integral(self) -> bool:
        """Whether all costs are integers."""
        return all(all_integral(cost) for _, _, cost in self.blocks())

    def minima(self, price: np.ndarray) -> np.ndarray:
        """Each row's least signed cost plus price."""
        minima = np.empty(self.shape[0])
        sums = wanted_sums(self.matrix) if isinstance(self.matrix, np.ndarray) else RowSums()
        row_minima(self._rows, price, minima, sums)
        return minima

    def equally_good(self, price: np.ndarray, epsilon: float) -> int:
        """How many objects are within epsilon of a row's best, for most rows; 0 if unknown."""
        return 0

    def blocks(self) -> Iterator[Block]:
        """The allowed pairs as rows, columns and costs, a few rows at a time."""
        step = max(1, tuning.BLOCK_PAIRS * self.shape[0] // max(1, self.pairs))
        for start in range(0, self.shape[0], step):
            row, column, cost = self.slice(start, min(start + step, self.shape[0]))._all_pairs()
            yield row + start, column, cost

    def _all_pairs(self) -> Block:
        row, column = np.indices(self.shape).reshape(2, -1)
        cost, allowed = self.at(row, column)
        return row[allowed], column[allowed], cost[allowed]


class DenseCosts(Costs):
    @functools.cached_property
    def _rows(self) -> CostRows:
        if self.pairs <= tuning.MAX_COPIED_PAIRS or not self.matrix.flags.aligned:
            return dense_rows(np.require(self.matrix, np.float64, ("C", "A")), self.sign)
        return dense_rows(self.matrix, self.sign)

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost = self.matrix[row, column]
        return cost, np.isfinite(cost)

    def equally_good(self, price: np.ndarray, epsilon: float) -> int:
        rows = np.linspace(0, self.shape[0], tuning.PROBED_ROWS, endpoint=False).astype(np.int64)
        values = self.sign * self.matrix[rows] + price[: self.shape[1]]
        counts = (values <= values.min(axis=1, keepdims=True) + epsilon).sum(axis=1)
        return int(np.sort(counts)[tuning.PROBED_ROWS // 4])

    def integral(self) -> bool:
        contiguous = self.matrix.flags.forc
        return all_integral(self.matrix) if contiguous else super().integral()

    def minima(self, price: np.ndarray) -> np.ndarray:
        if abs(self._rows.column_step) <= max(1, abs(self._rows.row_step)):
            return super().minima(price)
        minima = np.full(self.shape[0], np.inf)
        column_minima(self.transposed._rows, price, minima, wanted_sums(self.matrix.T))
        return minima


class SparseCosts(Costs):
    @functools.cached_property
    def _rows(self) -> CostRows:
        cost = frozen(np.ascontiguousarray(self.matrix.data, np.float64))
        column = frozen(np.ascontiguousarray(self.matrix.indices, np.int32))
        rows = CostRows(SPARSE, self.sign, np.empty(self.shape[1]), cost)
        return rows._replace(start=frozen(self.row_start()), column=column)

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entry = np.empty(len(row), np.int64)
        start, stored = self._rows.start, self._rows.column
        find_entries(start, stored, row.astype(np.int64), column.astype(np.int64), entry)
        cost = self.matrix.data[entry] if self.pairs else np.zeros(len(row), self.matrix.dtype)
        return cost, entry >= 0

    @functools.cached_property
    def transposed(self) -> Costs:
        return SparseCosts(self.matrix.T.tocsr(), self.sign)

    def row_start(self) -> np.ndarray:
        return self.matrix.indptr.astype(np.int64)

    def integral(self) -> bool:
        return all_integral(self.matrix.data)

    def _all_pairs(self) -> Block:
        row = np.repeat(np.arange(self.shape[0]), np.diff(self.matrix.indptr))
        return row, self.matrix.indices.astype(np.int64), self.matrix.data


class PointCosts(Costs):
    # The last prices that slopes were fitted to, and the scanner that has those slopes.
    _sloped: tuple[np.ndarray, Scanner] | None = None

    def rescan(self, first: int, price: np.ndarray, lists: Shortlists, bidders: np.ndarray) -> None:
        if not (self._sloped and np.array_equal(self._sloped[0], price)):
            many = min(len(bidders), self.shape[1]) >= tuning.MIN_POINTS_FOR_SLOPES
            squares = self.matrix.metric == "sqeuclidean" and self.sign > 0
            usable = many and squares and np.abs(price).max() < tuning.MAX_SLOPED_PRICE
            flat = self.scanner(None)
            if not (usable and len(flat.tree.order) and is_steep(flat.tree, price)):
                return super().rescan(first, price, lists, bidders)
            self._sloped = price.copy(), flat._replace(tree=with_slopes(flat.tree, price))
        return rescan_all(self._sloped[1], first, price, lists, bidders)

    @functools.cached_property
    def _rows(self) -> CostRows:
        rows = CostRows(POINTS, self.sign, np.empty(self.shape[1]))
        points, objects = frozen(self.matrix.rows), frozen(self.matrix.columns)
        metric = METRICS.index(self.matrix.metric)
        return rows._replace(points=points, objects=objects, metric=metric)

    @property
    def has_tree(self) -> bool:
        return self.matrix.rows.shape[1] <= tuning.MAX_TREE_DIMENSIONS and self.shape[1] > 0

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.matrix._between(row, column), np.ones(len(row), bool)

    def scan_size(self, row_length: int) -> int:
        if self.has_tree:
            return min(row_length + 1, tuning.TREE_SEARCH_SIZE)
        return max(1, row_length * self.matrix.rows.shape[1])

    def integral(self) -> bool:
        points = (self.matrix.rows, self.matrix.columns)
        return self.matrix.metric in ("sqeuclidean", "cityblock") and all(map(all_integral, points))

    def minima(self, price: np.ndarray) -> np.ndarray:
        if not self.has_tree:
            return super().minima(price)
        lists = empty_shortlists(self.shape[0], WIDTH)
        self.rescan(0, price, lists, np.arange(self.shape[0]))
        return listed_minima(lists, slice(None), price)


class FunctionCosts(Costs):
    """A user's function, called for a few rows at a time, which are then scanned as dense ones."""

    in_kernels = False

    def __init__(self, matrix: Any, sign: float) -> None:
        super().__init__(matrix, sign)
        # The last pair of each row that `at` was asked for, and its cost, which scans must repeat.
        self._column, self._cost = np.full(self.shape[0], -1), np.empty(self.shape[0])

    @functools.cached_property
    def _rows(self) -> CostRows:
        return dense_rows(np.empty((0, self.shape[1])), self.sign)

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost = np.empty(len(row))
        for start in range(0, len(row), tuning.PAIRS_PER_CALL):
            part = slice(start, start + tuning.PAIRS_PER_CALL)
            cost[part] = self.matrix._call(row[part], column[part]).diagonal()
        self._column[row], self._cost[row] = column, cost
        return cost, np.isfinite(cost)

    def _dense(self, rows: np.ndarray) -> Iterator[tuple[slice, DenseCosts]]:
        step = max(1, tuning.BLOCK_PAIRS // max(1, self.shape[1]))
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            block, known = self.matrix._call(some, slice(None)), self._column[some] >= 0
            again = block[known, self._column[some[known]]]
            require_same_costs(self._cost[some[known]], again, block)
            yield slice(start, start + step), DenseCosts(block, self.sign)

    def rescan(self, first: int, price: np.ndarray, lists: Shortlists, bidders: np.ndarray) -> None:
        for part, dense in self._dense(bidders - first):
            some = bidders[part]
            own = empty_shortlists(len(some), len(lists.filling))
            # This seeds the order in which a scan meets ties.
            own.column[:, 0] = some
            dense.rescan(0, price, own, np.arange(len(some)))
            lists.column[some], lists.cost[some] = own.column, own.cost
            lists.length[some], lists.bound[some] = own.length, own.bound

    def minima(self, price: np.ndarray) -> np.ndarray:
        minima = np.empty(self.shape[0])
        for part, dense in self._dense(np.arange(len(minima))):
            minima[part] = dense.minima(price)
        return minima

    def scan_size(self, row_length: int) -> int:
        return max(1, row_length * tuning.ENTRIES_PER_FUNCTION_PAIR)

    def _all_pairs(self) -> Block:
        return allowed_pairs(self.matrix)


def costs_of(matrix: Any, *, maximize: bool = False) -> Costs:
    kind: type[Costs] = SparseCosts if sparse.issparse(matrix) else DenseCosts
    if is_function(matrix) and count_pairs(matrix) <= tuning.MAX_STORED_FUNCTION_PAIRS:
        matrix = frozen(matrix._matrix())
    elif isinstance(matrix, Distances):
        kind = FunctionCosts if is_function(matrix) else PointCosts
    return kind(matrix, -1.0 if maximize else 1.0)
