"""Rows of costs as kernels see them. A kernel is compiled only for the kinds that it meets."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import by_type, helper, kernel
from mpi_backend.pairs.scan import column_at, least, select
from mpi_backend.pairs.shortlists import Shortlists
from mpi_backend.pairs.tree import TREE_SEARCH_SIZE, Tree, distance, search_tree


class DenseRows(NamedTuple):
    matrix: np.ndarray
    sign: float


class SparseRows(NamedTuple):
    start: np.ndarray
    column: np.ndarray
    cost: np.ndarray
    sign: float


class PointRows(NamedTuple):
    points: np.ndarray
    objects: np.ndarray
    squared: bool
    scratch: np.ndarray
    sign: float


class TreeRows(NamedTuple):
    points: np.ndarray
    tree: Tree
    squared: bool
    sign: float


@helper
def _dense_row(rows: DenseRows, row: int) -> tuple[np.ndarray, Any]:
    return rows.matrix[row], None


@helper
def _sparse_row(rows: SparseRows, row: int) -> tuple[np.ndarray, Any]:
    start, stop = rows.start[row], rows.start[row + 1]
    return rows.cost[start:stop], rows.column[start:stop]


@helper
def _point_row(rows: PointRows, row: int) -> tuple[np.ndarray, Any]:
    for column in range(len(rows.objects)):
        rows.scratch[column] = distance(rows.points[row], rows.objects[column], rows.squared)
    return rows.scratch, None


# A row's costs before the sign, and its columns (None for all).
row_of = by_type({DenseRows: _dense_row, SparseRows: _sparse_row, PointRows: _point_row})


@kernel
def _search(rows: Any, row: int, price: np.ndarray, lists: Shortlists, bidder: int) -> int:
    search_tree(rows.tree, rows.points[row], rows.squared, rows.sign, price, lists, bidder)
    return TREE_SEARCH_SIZE


@kernel
def _scan(rows: Any, row: int, price: np.ndarray, lists: Shortlists, bidder: int) -> int:
    cost, columns = row_of(rows, row)
    select(cost, columns, rows.sign, price, lists, bidder)
    return len(cost)


# Fills a bidder's list from a row, and returns the work done.
rescan = by_type({DenseRows: _scan, SparseRows: _scan, PointRows: _scan, TreeRows: _search})


@kernel
def rescan_all(
    rows: Any, first: int, price: np.ndarray, lists: Shortlists, bidders: np.ndarray
) -> None:
    """`first` is the bidder that row 0 belongs to."""
    for bidder in bidders:
        rescan(rows, bidder - first, price, lists, bidder)


@kernel
def row_minima(rows: Any, price: np.ndarray, cells: np.ndarray, minima: np.ndarray) -> None:
    for row in range(len(minima)):
        cost, columns = row_of(rows, row)
        minima[row] = least(cost, columns, rows.sign, price, cells)


@kernel
def column_minima(rows: DenseRows, price: np.ndarray, minima: np.ndarray) -> None:
    """The row minima of the transposed matrix, read in the order of memory."""
    for row in range(len(price)):
        cost = rows.matrix[row]
        for column in range(len(minima)):
            value = rows.sign * cost[column] + price[row]
            minima[column] = value if value < minima[column] else minima[column]


@helper
def _entry(rows: SparseRows, row: int, column: int) -> int:
    low, high = rows.start[row], rows.start[row + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows.column[middle] < column else (low, middle)
    return low if low < rows.start[row + 1] and rows.column[low] == column else -1


@kernel
def find_entries(rows: SparseRows, row: np.ndarray, column: np.ndarray, entry: np.ndarray) -> None:
    """Where each pair is stored, or -1."""
    for k in range(len(row)):
        entry[k] = _entry(rows, row[k], column[k])


@kernel
def lower_bounds(
    columns: Any, first: int, cheaper: np.ndarray, price: np.ndarray, lists: Shortlists
) -> None:
    for column in cheaper:
        cost, rows = row_of(columns, column)
        for k in range(len(cost)):
            bidder, value = first + column_at(rows, k), columns.sign * cost[k] + price[column]
            if value < lists.bound[bidder] and not _listed(lists, bidder, column):
                lists.bound[bidder] = value


@helper
def _listed(lists: Shortlists, bidder: int, column: int) -> bool:
    found = False
    for slot in range(lists.length[bidder]):
        found |= lists.column[bidder, slot] == column
    return found
