"""Selects the entries of least value in a row, in time linear in its length.

A running top-k would not vectorise, so a scan keeps minima. The row is read in runs of 40 entries,
and a *cell* is one offset in `RUNS_PER_CELL` successive runs. The minima of the 40 offsets give a
threshold that few entries are below, and only the cells below it are read again. Forty is no power
of two, so that neighbours on a pixel grid fall at different offsets.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint32, uint64
from mpi_backend.jit.lanes import (
    WIDTH,
    below,
    count_bits,
    gather,
    load,
    lowest_bit,
    minimum,
    prefetch,
    smallest,
    spread,
    store,
)
from mpi_backend.pairs.rows import RUN, CostRows, column_at, read_row
from mpi_backend.pairs.tree import KdTree, search_tree
from mpi_backend.pairs.tuning import RUNS_AHEAD, RUNS_PER_CELL, TREE_SEARCH_SIZE
from mpi_backend.structures.shortlists import Shortlists, append, clear
from mpi_backend.team.checksum import RowSums, finish_sum, is_wanted, sum_up_to

# A seed is a fraction with this many bits, which is more than any stride or count of cells needs.
_SEED_BITS = 20


class Scanner(NamedTuple):
    rows: CostRows
    # Searched in place of the rows, unless it is empty.
    tree: KdTree
    # The minima of the offsets, and then those of the cells, a run at a time.
    cells: np.ndarray
    # The entries that a scan has selected.
    found: np.ndarray


def scanner_of(rows: CostRows, tree: KdTree) -> Scanner:
    length = len(rows.scratch)
    cells = np.empty(length // RUNS_PER_CELL + 3 * RUN)
    return Scanner(rows, tree, cells, np.empty(length + 1, np.uint32))


class _PricedRow(NamedTuple):
    cost: np.ndarray
    columns: np.ndarray
    sign: float
    price: np.ndarray


@helper
def _values(row: _PricedRow, at: int) -> Any:
    price = gather(row.price, row.columns, at) if len(row.columns) else load(row.price, at)
    return spread(row.sign, row.price) * load(row.cost, at) + price


@helper
def _value(row: _PricedRow, at: int) -> float:
    return row.sign * row.cost[uint32(at)] + row.price[uint32(column_at(row.columns, at))]


@kernel
def rescan_all(
    scanner: Scanner, first: int, price: np.ndarray, lists: Shortlists, bidders: np.ndarray
) -> None:
    """`first` is the bidder that row 0 belongs to."""
    for bidder in bidders:
        rescan(scanner, bidder - first, price, lists, bidder)


@kernel
def rescan(scanner: Scanner, index: int, price: np.ndarray, lists: Shortlists, bidder: int) -> int:
    """Fill a bidder's list from row `index`, and return the work done, in entries."""
    rows, stride = scanner.rows, lists.stride[0]
    if len(scanner.tree.order):
        search_tree(scanner.tree, rows.points[index], rows.metric, rows.sign, price, lists, bidder)
        return TREE_SEARCH_SIZE
    # The last list makes a seed that differs from scan to scan, but not from rank to rank.
    # Any odd multipliers would scatter it.
    seed = (bidder + 7 * int64(lists.column[bidder, 0])) * 40503 % (1 << _SEED_BITS)
    while True:
        first, step = (seed * stride >> _SEED_BITS) * RUN, stride * RUN
        cost, columns = read_row(rows, index, first, step)
        row = _PricedRow(cost, columns, rows.sign, price)
        count, bound = _select(
            row, scanner.cells, scanner.found, len(lists.filling), seed, first, step
        )
        # A sample that runs out of allowed pairs would pass for the full row.
        if bound < np.inf or stride == 1:
            break
        stride = 1
    clear(lists, bidder, bound)
    if count <= len(lists.filling):
        listed_column, listed_cost = lists.column[bidder], lists.cost[bidder]
        for k in range(count):
            at = int64(scanner.found[k])
            listed_column[k], listed_cost[k] = column_at(columns, at), rows.sign * cost[at]
        lists.length[bidder] = count
    else:
        for k in range(count):
            at = int64(scanner.found[k])
            append(lists, bidder, column_at(columns, at), rows.sign * cost[at], _value(row, at))
    return len(cost) * rows.points.shape[1]


@helper
def _select(
    row: _PricedRow,
    cells: np.ndarray,
    found: np.ndarray,
    width: int,
    seed: int,
    first: int,
    step: int,
) -> tuple[int, float]:
    """Put about `width` best entries in `found`; return their number, and a bound on the rest."""
    count, span = int64(0), RUNS_PER_CELL * step
    if len(row.cost) <= width:
        return _collect(row, found, count, first, len(row.cost), int64(1), np.inf), np.inf
    # With this many offsets below it, a threshold has most of a list's worth of entries below it.
    # The number grows ever more slowly, since on a wide list many entries share an offset.
    rank = width if len(row.cost) <= RUN else RUN * 13 * width // (10 * (2 * RUN + width) - 200)
    blocks = _fill_cells(row, cells, first, step) // RUN - 1
    threshold = _threshold(cells, rank)
    for block in range(blocks):
        chosen = _compare(cells, (block + 1) * RUN, threshold)[0]
        while chosen:
            at, chosen = first + block * span + lowest_bit(chosen), chosen & chosen - 1
            count = _collect(row, found, count, at, span, step, threshold)
    if count >= rank // 2 or threshold == np.inf:
        return count, threshold
    # Ties fill the list up. Each bidder meets them in another order, which spreads the bids.
    cell, limit = seed * blocks * RUN >> _SEED_BITS, np.nextafter(threshold, np.inf)
    for _ in range(blocks * RUN):
        cell = cell + 1 if cell + 1 < blocks * RUN else 0
        if cells[RUN + cell] == threshold and count < rank:
            at = first + cell // RUN * span + cell % RUN
            count = _collect(row, found, count, at, span, step, limit)
    return min(count, width), threshold


@helper
def _collect(
    row: _PricedRow, found: np.ndarray, count: int, start: int, span: int, step: int, limit: float
) -> int:
    # Without a branch, which would be mispredicted once a cell.
    at, stop = start, min(len(row.cost), start + span)
    while at < stop:
        found[uint32(count)] = at
        count, at = count + (_value(row, at) < limit), at + step
    return count


@kernel
def _fill_cells(row: _PricedRow, cells: np.ndarray, at: int, step: int) -> int:
    """Take the minima of the cells and of the offsets; return the end of the cells."""
    end, length = RUN, len(row.cost)
    while at < length:
        a = b = c = d = e = spread(np.inf, cells)
        runs = 0
        while runs < RUNS_PER_CELL and at + RUN <= length:
            for line in range(0, RUN, WIDTH):
                prefetch(row.cost, at + RUNS_AHEAD * step + line)
            a = minimum(_values(row, at), a)
            b = minimum(_values(row, at + WIDTH), b)
            c = minimum(_values(row, at + 2 * WIDTH), c)
            d = minimum(_values(row, at + 3 * WIDTH), d)
            e = minimum(_values(row, at + 4 * WIDTH), e)
            at, runs = at + step, runs + 1
        for part, minima in enumerate((a, b, c, d, e)):
            store(cells, end + part * WIDTH, minima)
        if runs < RUNS_PER_CELL:
            for offset in range(length - at):
                cell = uint32(end + offset)
                cells[cell] = min(_value(row, at + offset), cells[cell])
            at = length
        end += RUN
    for offset in range(0, RUN, WIDTH):
        minima = spread(np.inf, cells)
        for block in range(1, end // RUN):
            minima = minimum(load(cells, block * RUN + offset), minima)
        store(cells, offset, minima)
    return end


@helper
def _compare(cells: np.ndarray, at: int, value: float) -> tuple[int, int]:
    """A bit for each of a run of cells that is below the value, and for each that is above."""
    pivot, lower, higher = spread(value, cells), 0, 0
    for offset in range(0, RUN, WIDTH):
        lower |= below(load(cells, at + offset), pivot) << offset
        higher |= below(pivot, load(cells, at + offset)) << offset
    return lower, higher


@kernel
def _threshold(cells: np.ndarray, rank: int) -> float:
    """The minimum of an offset that about `rank` others are below, by quickselect on bit masks."""
    candidates, threshold = (1 << RUN) - 1, -np.inf
    while candidates:
        pivot = cells[lowest_bit(candidates)]
        lower, higher = _compare(cells, int64(0), pivot)
        if count_bits(lower) > rank:
            candidates &= lower
        elif count_bits(lower) >= rank - 1:
            return pivot
        else:
            candidates, threshold = candidates & higher, pivot
    return threshold


@kernel
def row_minima(rows: CostRows, price: np.ndarray, minima: np.ndarray, sums: RowSums) -> None:
    """It also takes the rows' checksums, if those are wanted."""
    for index in range(len(minima)):
        cost, columns = read_row(rows, index, int64(0), int64(RUN))
        row, lanes, at = _PricedRow(cost, columns, rows.sign, price), spread(np.inf, price), 0
        summing, total = is_wanted(sums, index), uint64(0)
        while at + WIDTH <= len(cost):
            prefetch(cost, at + RUNS_AHEAD * RUN)
            lanes, at = minimum(_values(row, int64(at)), lanes), at + WIDTH
            total = sum_up_to(sums, index, at, total) if summing else total
        if summing:
            finish_sum(sums, index, at, total)
        least = smallest(lanes)
        for rest in range(at, len(cost)):
            least = min(least, _value(row, rest))
        minima[index] = least


@kernel
def column_minima(rows: CostRows, price: np.ndarray, minima: np.ndarray, sums: RowSums) -> None:
    """The row minima of the transpose of a dense matrix, which is read in the order of memory."""
    for index in range(len(price)):
        cost, at = read_row(rows, index, int64(0), int64(RUN))[0], 0
        sign, added = spread(rows.sign, price), spread(price[index], price)
        summing, total = is_wanted(sums, index), uint64(0)
        while at + WIDTH <= len(cost):
            prefetch(cost, at + RUNS_AHEAD * RUN)
            store(minima, at, minimum(sign * load(cost, at) + added, load(minima, at)))
            at += WIDTH
            total = sum_up_to(sums, index, at, total) if summing else total
        if summing:
            finish_sum(sums, index, at, total)
        for column in range(at, len(minima)):
            value = rows.sign * cost[column] + price[index]
            minima[column] = value if value < minima[column] else minima[column]
