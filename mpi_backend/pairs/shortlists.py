"""Each bidder's few best objects, with a bound on all the others.

Prices only rise while a side bids, so a bound stays true, and a row needs scanning again only when
the best listed value has crossed it. A value is cost plus price, and less is better.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint32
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
    where_below,
    with_lane,
)
from mpi_backend.problem import MANY_EDGES

_LINE = 64


class Shortlists(NamedTuple):
    """The width is a multiple of WIDTH, or narrow. The slots past `length` cost infinity."""

    column: np.ndarray
    cost: np.ndarray
    length: np.ndarray
    bound: np.ndarray
    # Above 1, a scan reads only one in this many runs of a row, and the bound is a guess.
    stride: np.ndarray
    # Room for a scan's work.
    cells: np.ndarray
    found: np.ndarray


def room_for_cells(objects: int) -> int:
    return objects // 16 + 128


def whole_vectors(width: float) -> int:
    return WIDTH * max(1, int(np.ceil(width / WIDTH)))


def empty_shortlists(bidders: int, width: int, objects: int) -> Shortlists:
    return Shortlists(
        column=_aligned((bidders, width), np.int32(0)),
        cost=_aligned((bidders, width), np.float64(np.inf)),
        length=np.zeros(bidders, np.int32),
        bound=np.full(bidders, -np.inf),
        stride=np.ones(1, np.int64),
        cells=np.empty(room_for_cells(objects)),
        found=np.empty(32, np.int64),
    )


def _aligned(shape: tuple[int, int], fill: np.generic) -> np.ndarray:
    """Starting on a cache line, so that a short list takes as few lines as it can."""
    size = shape[0] * shape[1]
    if size < MANY_EDGES:
        return np.full(shape, fill)
    room = np.full(size + _LINE // fill.itemsize, fill)
    return room[-room.ctypes.data % _LINE // fill.itemsize :][:size].reshape(shape)


@helper
def narrow(lists: Shortlists) -> bool:
    return lists.column.shape[1] < WIDTH


@helper
def listed_value(lists: Shortlists, bidder: int, slot: int, price: np.ndarray) -> float:
    return lists.cost[bidder, slot] + price[uint32(lists.column[bidder, slot])]


@helper
def best_two(lists: Shortlists, bidder: int, price: np.ndarray) -> tuple[float, float, int]:
    """The two least values on a list, and the slot of the least."""
    if narrow(lists):
        return _best_two_of_few(lists, bidder, price)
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
def _best_two_of_few(lists: Shortlists, bidder: int, price: np.ndarray) -> tuple[float, float, int]:
    best, second, chosen = np.inf, np.inf, 0
    for slot in range(lists.length[bidder]):
        value = listed_value(lists, bidder, slot, price)
        chosen = slot if value < best else chosen
        best, second = min(best, value), min(second, max(best, value))
    return best, second, chosen


@helper
def prefetch_list(lists: Shortlists, bidder: int) -> None:
    width = lists.column.shape[1]
    prefetch(lists.length, bidder)
    prefetch(lists.bound, bidder)
    for slot in range(0, width, 2 * WIDTH):
        prefetch(lists.column, bidder * width + slot)
        prefetch(lists.cost, bidder * width + slot)
        prefetch(lists.cost, bidder * width + slot + WIDTH)


@kernel
def listed_minima(lists: Shortlists, price: np.ndarray, minima: np.ndarray) -> None:
    """A lower bound on each bidder's least value, which is exact just after a scan."""
    for bidder in range(len(minima)):
        minima[bidder] = min(best_two(lists, bidder, price)[0], lists.bound[bidder])


@helper
def clear(lists: Shortlists, bidder: int, bound: float) -> None:
    for slot in range(lists.length[bidder]):
        lists.cost[bidder, slot] = np.inf
    lists.length[bidder], lists.bound[bidder] = 0, bound


@helper
def offer(lists: Shortlists, bidder: int, column: int, cost: float, price: np.ndarray) -> None:
    """List an object whose value is below the bound; on a full list the worst sets the bound."""
    slot = lists.length[bidder]
    if slot < lists.column.shape[1]:
        lists.length[bidder] = slot + 1
    else:
        worst, slot = _worst(lists, bidder, price)
        lists.bound[bidder] = max(worst, cost + price[column])
        if cost + price[column] >= worst:
            return
    lists.column[bidder, slot], lists.cost[bidder, slot] = column, cost


@helper
def append(lists: Shortlists, bidder: int, column: int, cost: float, price: np.ndarray) -> None:
    """Like `offer`, for a search that finds many: a full list sheds its worse third at once.

    Since `clear`, `cells` has the listed values.
    """
    if narrow(lists):
        offer(lists, bidder, column, cost, price)
        return
    if lists.length[bidder] == lists.column.shape[1]:
        _shed(lists, bidder)
    value = cost + price[column]
    if value < lists.bound[bidder]:
        slot, lists.length[bidder] = lists.length[bidder], lists.length[bidder] + 1
        lists.column[bidder, slot], lists.cost[bidder, slot] = column, cost
        lists.cells[slot] = value


@kernel
def _shed(lists: Shortlists, bidder: int) -> None:
    values, width = lists.cells, lists.column.shape[1]
    columns, costs = lists.column[bidder], lists.cost[bidder]
    # The third worst of eight samples.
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
        value, columns[kept], costs[kept] = values[slot], columns[slot], costs[slot]
        values[kept], ties = value, ties - (value == third)
        kept += (value < third) | ((value == third) & (ties >= 0))
    for slot in range(kept, width):
        costs[slot] = np.inf
    lists.length[bidder], lists.bound[bidder] = kept, third


@kernel
def _worst(lists: Shortlists, bidder: int, price: np.ndarray) -> tuple[float, int]:
    if narrow(lists):
        worst, chosen = -np.inf, 0
        for slot in range(lists.column.shape[1]):
            listed = listed_value(lists, bidder, slot, price)
            worst, chosen = max(worst, listed), slot if listed > worst else chosen
        return worst, chosen
    zero = start = spread(0.0, price)
    negated, first = spread(np.inf, price), bidder * lists.column.shape[1]
    for slot in range(0, lists.column.shape[1], WIDTH):
        value = zero - (load(lists.cost, first + slot) + gather(price, lists.column, first + slot))
        start = where_below(value, negated, spread(np.float64(slot), price), start)
        negated = minimum(value, negated)
    least = smallest(negated)
    lane = lowest_bit(~below(spread(least, price), negated))
    return -least, int64(lane_of(start, lane)) + lane
