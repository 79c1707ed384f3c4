"""Scans of a row of costs, whose `columns` are None if the row is dense.

A running top-k would not vectorise, so a scan keeps minima. The row is read in runs of 40 entries,
and a *cell* is one place in 16 successive runs. The minima of the 40 places give a threshold that
few entries are below, and only the cells below it are read again. Forty is no power of two, so that
neighbours on a pixel grid fall in different places.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint64
from mpi_backend.jit.lanes import (
    WIDTH,
    below,
    count_bits,
    gather,
    load,
    load_floats,
    lowest_bit,
    minimum,
    prefetch,
    smallest,
    spread,
    store,
)
from mpi_backend.pairs.shortlists import Shortlists, clear, narrow, offer

_RUN = 5 * WIDTH
_RUNS_PER_CELL = 16
_RUNS_AHEAD = 8


@helper
def column_at(columns: Any, k: int) -> int:
    if columns is None:
        return k
    return columns[k]


@helper
def _values(cost: np.ndarray, columns: Any, sign: float, price: np.ndarray, at: int) -> Any:
    signed = spread(sign, price) * load_floats(cost, at)
    if columns is None:
        return signed + load(price, at)
    return signed + gather(price, columns, at)


@helper
def _value(cost: np.ndarray, columns: Any, sign: float, price: np.ndarray, at: int) -> float:
    k = uint64(at)
    return sign * cost[k] + price[uint64(column_at(columns, k))]


@kernel
def _fill_cells(
    cost: np.ndarray,
    columns: Any,
    sign: float,
    price: np.ndarray,
    cells: np.ndarray,
    at: int,
    step: int,
) -> int:
    """The first run of `cells` gets the minima of the places; returns the end of the cells."""
    end = _RUN
    while at < len(cost):
        a = b = c = d = e = spread(np.inf, price)
        runs = 0
        while runs < _RUNS_PER_CELL and at + _RUN <= len(cost):
            for line in range(0, _RUN, WIDTH):
                prefetch(cost, at + _RUNS_AHEAD * step + line)
            a = minimum(_values(cost, columns, sign, price, at), a)
            b = minimum(_values(cost, columns, sign, price, at + WIDTH), b)
            c = minimum(_values(cost, columns, sign, price, at + 2 * WIDTH), c)
            d = minimum(_values(cost, columns, sign, price, at + 3 * WIDTH), d)
            e = minimum(_values(cost, columns, sign, price, at + 4 * WIDTH), e)
            at, runs = at + step, runs + 1
        for part, minima in enumerate((a, b, c, d, e)):
            store(cells, end + part * WIDTH, minima)
        if runs < _RUNS_PER_CELL:
            for place in range(len(cost) - at):
                value = _value(cost, columns, sign, price, at + place)
                cells[end + place] = min(value, cells[end + place])
            at = len(cost)
        end += _RUN
    for place in range(0, _RUN, WIDTH):
        minima = spread(np.inf, price)
        for cell in range(_RUN + place, end, _RUN):
            minima = minimum(load(cells, cell), minima)
        store(cells, place, minima)
    return end


@helper
def _compare(cells: np.ndarray, at: int, value: float) -> tuple[int, int]:
    """A bit for each of a run of cells that is below the value, and for each that is above."""
    pivot, lower, higher = spread(value, cells), 0, 0
    for place in range(0, _RUN, WIDTH):
        lower |= below(load(cells, at + place), pivot) << place
        higher |= below(pivot, load(cells, at + place)) << place
    return lower, higher


@kernel
def _threshold(cells: np.ndarray, rank: int) -> float:
    """The minimum of a place that about `rank` others are below, by quickselect on bit masks."""
    candidates, threshold = (1 << _RUN) - 1, -np.inf
    while candidates:
        pivot = cells[lowest_bit(candidates)]
        lower, higher = _compare(cells, 0, pivot)
        if count_bits(lower) > rank:
            candidates &= lower
        elif count_bits(lower) >= rank - 1:
            return pivot
        else:
            candidates, threshold = candidates & higher, pivot
    return threshold


@kernel
def select(
    cost: np.ndarray, columns: Any, sign: float, price: np.ndarray, lists: Shortlists, bidder: int
) -> None:
    """Fill a bidder's list."""
    width, cells, stride = lists.column.shape[1], lists.cells, lists.stride[0]
    # The last list makes a seed that differs from scan to scan, but not from rank to rank.
    seed = (bidder + 7 * lists.column[bidder, 0]) * 40503 & 0xFFFFF
    clear(lists, bidder, np.inf)
    if len(cost) <= width or narrow(lists):
        for k in range(len(cost)):
            if _value(cost, columns, sign, price, k) < lists.bound[bidder]:
                offer(lists, bidder, column_at(columns, k), sign * cost[k], price)
        return
    # With this many places below it, a threshold has most of a list's worth of entries below it.
    rank = width if len(cost) <= _RUN else _RUN * 13 * width // (10 * (2 * _RUN + width) - 200)
    while True:
        first, step = (seed * stride >> 20) * _RUN, stride * _RUN
        blocks = _fill_cells(cost, columns, sign, price, cells, first, step) // _RUN - 1
        threshold = lists.bound[bidder] = _threshold(cells, rank)
        # A sample that runs out of allowed pairs would pass for the whole row.
        if threshold < np.inf or stride == 1:
            break
        stride = 1
    for block in range(blocks):
        chosen = _compare(cells, (block + 1) * _RUN, threshold)[0]
        while chosen:
            at = first + block * _RUNS_PER_CELL * step + lowest_bit(chosen)
            _offer_cell(cost, columns, sign, price, lists, bidder, at, step, threshold)
            chosen &= chosen - 1
    # Ties fill what room is left. Each bidder meets them in another order, which spreads the bids.
    cell = seed * blocks * _RUN >> 20
    for _ in range(blocks * _RUN if lists.length[bidder] < rank // 2 and threshold < np.inf else 0):
        cell = cell + 1 if cell + 1 < blocks * _RUN else 0
        if cells[_RUN + cell] == threshold and lists.length[bidder] < rank:
            at = first + cell // _RUN * _RUNS_PER_CELL * step + cell % _RUN
            limit = np.nextafter(threshold, np.inf)
            _offer_cell(cost, columns, sign, price, lists, bidder, at, step, limit)


@helper
def _offer_cell(
    cost: np.ndarray,
    columns: Any,
    sign: float,
    price: np.ndarray,
    lists: Shortlists,
    bidder: int,
    at: int,
    step: int,
    limit: float,
) -> None:
    # Without a branch, which would be mispredicted once a cell.
    count = 0
    for k in range(at, min(len(cost), at + _RUNS_PER_CELL * step), step):
        lists.found[uint64(count)] = k
        count += _value(cost, columns, sign, price, k) < limit
    for k in lists.found[:count]:
        if _value(cost, columns, sign, price, k) <= lists.bound[bidder]:
            offer(lists, bidder, column_at(columns, k), sign * cost[k], price)


@helper
def least(
    cost: np.ndarray, columns: Any, sign: float, price: np.ndarray, cells: np.ndarray
) -> float:
    """The least value in a row."""
    best = np.inf
    if len(cost) < _RUN:
        for k in range(len(cost)):
            best = min(best, _value(cost, columns, sign, price, k))
        return best
    _fill_cells(cost, columns, sign, price, cells, int64(0), int64(_RUN))
    for place in range(0, _RUN, WIDTH):
        best = min(best, smallest(load(cells, place)))
    return best
