"""Each bidder's few best objects, with a bound on all the others.

A value is cost plus price, and less is better. The invariant is that no unlisted object has a value
below the list's bound. Prices only rise while a side bids, so the bound stays true, and a row needs
scanning again only when its best listed value has crossed it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.lanes import (
    WIDTH,
    below,
    gather,
    lane_of,
    load,
    lowest_bit,
    maximum,
    minimum,
    prefetch,
    smallest,
    spread,
    store,
    where_below,
    with_lane,
)

_CACHE_LINE_BYTES = 64


class Shortlists(NamedTuple):
    """The width is a multiple of WIDTH. Once a list is filled, its unused slots cost infinity."""

    column: np.ndarray
    cost: np.ndarray
    length: np.ndarray
    bound: np.ndarray
    # Above 1, a scan reads only one in this many runs of a row, and the bound is a guess.
    stride: np.ndarray
    # The values on the list that is being filled.
    filling: np.ndarray


def empty_shortlists(bidders: int, min_width: float) -> Shortlists:
    width = WIDTH * max(1, math.ceil(min_width / WIDTH))
    return Shortlists(
        column=aligned((bidders, width), np.int32),
        cost=aligned((bidders, width), np.float64),
        length=np.zeros(bidders, np.int32),
        bound=np.full(bidders, -np.inf),
        stride=np.ones(1, np.int64),
        filling=np.empty(width),
    )


def aligned(shape: tuple[int, int], dtype: type) -> np.ndarray:
    """Zeros, which cost no time until used, from the start of a cache line, to span few of them."""
    size = shape[0] * shape[1]
    padded: np.ndarray = np.zeros(size + _CACHE_LINE_BYTES, dtype)
    return padded[-padded.ctypes.data % _CACHE_LINE_BYTES // padded.itemsize :][:size].reshape(
        shape
    )


def listed_values(lists: Shortlists, bidders: Any, price: np.ndarray) -> np.ndarray:
    # Unused slots name object 0, which need not exist.
    return lists.cost[bidders] + np.append(price, 0)[lists.column[bidders]]


def listed_minima(lists: Shortlists, bidders: slice, price: np.ndarray) -> np.ndarray:
    """A lower bound on each bidder's least value, which is exact just after a scan."""
    minima = lists.bound[bidders].copy()
    _lower_to_best(lists, bidders.start or 0, price, minima)
    return minima


@kernel
def _lower_to_best(lists: Shortlists, first: int, price: np.ndarray, minima: np.ndarray) -> None:
    for k in range(len(minima)):
        minima[k] = min(best_two(lists, first + k, price)[0], minima[k])


@helper
def best_two(lists: Shortlists, bidder: int, price: np.ndarray) -> tuple[float, float, int]:
    """The two least values on a list, and the slot of the least."""
    best = second = spread(np.inf, price)
    start = spread(0.0, price)
    first = bidder * lists.column.shape[1]
    for slot in range(0, lists.length[bidder], WIDTH):
        value = load(lists.cost, first + slot) + gather(price, lists.column, first + slot)
        start = where_below(value, best, spread(np.float64(slot), price), start)
        second = minimum(second, maximum(value, best))
        best = minimum(value, best)
    least = smallest(best)
    lane = lowest_bit(~below(spread(least, price), best))
    return least, smallest(with_lane(best, lane, second)), int64(lane_of(start, lane)) + lane


@helper
def prefetch_list(lists: Shortlists, bidder: int) -> None:
    width = lists.column.shape[1]
    prefetch(lists.length, bidder)
    prefetch(lists.bound, bidder)
    for slot in range(0, width, 2 * WIDTH):
        prefetch(lists.column, bidder * width + slot)
        prefetch(lists.cost, bidder * width + slot)
        prefetch(lists.cost, bidder * width + slot + WIDTH)


@helper
def clear(lists: Shortlists, bidder: int, bound: float) -> None:
    """Start to fill a list."""
    width = len(lists.filling)
    for slot in range(0, width, WIDTH):
        store(lists.cost, bidder * width + slot, spread(np.inf, lists.filling))
    lists.length[bidder], lists.bound[bidder] = 0, bound


@helper
def append(lists: Shortlists, bidder: int, column: int, cost: float, value: float) -> None:
    """List an object unless it is past the bound, which falls when a full list makes space."""
    if lists.length[bidder] == len(lists.filling):
        lists.length[bidder], lists.bound[bidder] = _drop_worst(
            lists.column[bidder], lists.cost[bidder], lists.filling
        )
    if value <= lists.bound[bidder]:
        slot, lists.length[bidder] = lists.length[bidder], lists.length[bidder] + 1
        lists.column[bidder, slot], lists.cost[bidder, slot] = column, cost
        lists.filling[slot] = value


@kernel
def _drop_worst(columns: np.ndarray, costs: np.ndarray, values: np.ndarray) -> tuple[int, float]:
    """Cut a full list at the third worst of eight samples; return its length and its bound."""
    width = len(values)
    worst = second = third = -np.inf
    for sample in range(WIDTH):
        value = values[sample * width // WIDTH]
        third = max(third, min(second, value))
        second, worst = max(second, min(worst, value)), max(worst, value)
    # Ties stay only as far as they fill half the list.
    kept, ties = 0, width // 2
    for slot in range(width):
        ties -= values[slot] < third
    for slot in range(width):
        value, column, cost = values[slot], columns[slot], costs[slot]
        keep = (value < third) | ((value == third) & (ties > 0))
        costs[slot], ties = np.inf, ties - (value == third)
        values[kept], columns[kept], costs[kept] = value, column, cost if keep else np.inf
        kept += keep
    return kept, third
