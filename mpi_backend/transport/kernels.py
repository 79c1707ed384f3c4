"""The auction for similar persons and objects.

A row bids for all its unplaced mass at once. A column keeps what it was given as lots, each with
the price that its bidder would still pay, and when it is over-full it returns the cheapest. The
price of a full column is that of its cheapest lot. Nothing is copied per unit of mass.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel
from mpi_backend.pairs.bidders import (
    Queue,
    Terms,
    dequeue,
    enqueue,
    look_ahead,
    may_bid,
    rescan_or_park,
)
from mpi_backend.pairs.shortlists import Shortlists, best_two

NONE = -1
# The places in `Floor.state`.
FREE_LOT, FRESH_LOT, UNPLACED, ENOUGH = range(4)

LOT = np.dtype(
    (
        np.record,
        [
            ("amount", np.int64),
            ("cost", np.float64),
            ("price", np.float64),
            # The price when the lot entered its column's heap; a rise is sorted in when it surfaces.
            ("key", np.float64),
            ("row", np.int32),
            ("column", np.int32),
            ("left", np.int32),
            ("right", np.int32),
            ("next", np.int32),
        ],
    ),
    align=True,
)


class Floor(NamedTuple):
    """The last column is the outside option, whose room is the mass that may be left out."""

    surplus: np.ndarray
    first_lot: np.ndarray
    price: np.ndarray
    room: np.ndarray
    cheapest_lot: np.ndarray
    lots: np.ndarray
    state: np.ndarray


@kernel
def bid(rows: Any, lists: Shortlists, floor: Floor, queue: Queue, terms: Terms) -> None:
    price, state = floor.price, floor.state
    while may_bid(queue, terms) and state[UNPLACED] > state[ENOUGH]:
        if state[FREE_LOT] == NONE and state[FRESH_LOT] == len(floor.lots):
            return
        look_ahead(queue, lists, price)
        bidder, outside = dequeue(queue), price[len(price) - 1]
        best, second, slot = best_two(lists, bidder, price)
        if min(best, outside) > lists.bound[bidder] + terms.optimism + terms.epsilon / 2:
            if not rescan_or_park(rows, lists, price, queue, terms, bidder):
                continue
            best, second, slot = best_two(lists, bidder, price)
        column, cost = int64(lists.column[bidder, slot]), lists.cost[bidder, slot]
        if outside < best:
            column, cost, best, second = len(price) - 1, 0.0, outside, best
        else:
            second = min(second, outside)
        margin = min(second, lists.bound[bidder] + terms.optimism) - best
        increment = min(max(margin, -terms.epsilon / 2), terms.most_increment) + terms.epsilon
        lot = _revise_lots(floor, bidder, column, best + terms.epsilon)
        _place(floor, bidder, lot, column, cost, price[column] + increment)
        _return_overflow(floor, queue, column)


@helper
def _revise_lots(floor: Floor, bidder: int, column: int, level: float) -> int:
    """Raise a bidder's lots to what it would pay now, which ends cycling; find that in `column`."""
    lots, found, before, lot = floor.lots, NONE, NONE, floor.first_lot[bidder]
    while lot != NONE:
        after = lots[lot].next
        if lots[lot].amount:
            lots[lot].price = max(lots[lot].price, level - lots[lot].cost)
            found, before = (lot if lots[lot].column == column else found), lot
        else:
            if before == NONE:
                floor.first_lot[bidder] = after
            else:
                lots[before].next = after
            lots[lot].next, floor.state[FREE_LOT] = floor.state[FREE_LOT], lot
        lot = after
    return found


@helper
def _place(floor: Floor, bidder: int, lot: int, column: int, cost: float, price: float) -> None:
    lots, state = floor.lots, floor.state
    if lot == NONE:
        if state[FREE_LOT] == NONE:
            lot = state[FRESH_LOT]
            state[FRESH_LOT] += 1
        else:
            lot = state[FREE_LOT]
            state[FREE_LOT] = lots[lot].next
        new = lots[lot]
        new.amount, new.cost, new.price, new.row, new.column = 0, cost, price, bidder, column
        new.next, floor.first_lot[bidder] = floor.first_lot[bidder], lot
        _insert(floor, column, lot)
    lots[lot].price = max(lots[lot].price, price)
    lots[lot].amount += floor.surplus[bidder]
    floor.room[column] -= floor.surplus[bidder]
    state[UNPLACED] -= floor.surplus[bidder]
    floor.surplus[bidder] = 0


@helper
def _return_overflow(floor: Floor, queue: Queue, column: int) -> None:
    lots = floor.lots
    while floor.room[column] <= 0 and floor.cheapest_lot[column] != NONE:
        lot = floor.cheapest_lot[column]
        cheapest = lots[lot]
        if cheapest.key < cheapest.price:
            floor.cheapest_lot[column] = _merge(lots, cheapest.left, cheapest.right)
            _insert(floor, column, lot)
            continue
        floor.price[column] = max(floor.price[column], cheapest.price)
        if floor.room[column] == 0:
            return
        amount = min(cheapest.amount, -floor.room[column])
        if floor.surplus[cheapest.row] == 0:
            enqueue(queue, cheapest.row)
        cheapest.amount -= amount
        floor.room[column] += amount
        floor.surplus[cheapest.row] += amount
        floor.state[UNPLACED] += amount
        if cheapest.amount == 0:
            floor.cheapest_lot[column] = _merge(lots, cheapest.left, cheapest.right)


@helper
def _insert(floor: Floor, column: int, lot: int) -> None:
    entry = floor.lots[lot]
    entry.key, entry.left, entry.right = entry.price, NONE, NONE
    floor.cheapest_lot[column] = _merge(floor.lots, floor.cheapest_lot[column], lot)


@helper
def _merge(lots: np.ndarray, one: int, other: int) -> int:
    """Merge two skew heaps, top down."""
    first, second = int64(one), int64(other)
    if first == NONE or second == NONE:
        return max(first, second)
    if lots[second].key < lots[first].key:
        first, second = second, first
    root = parent = first
    while second != NONE:
        first = int64(lots[parent].right)
        lots[parent].right = lots[parent].left
        if first == NONE or lots[second].key < lots[first].key:
            first, second = second, first
        lots[parent].left, parent = first, first
    return root
