"""The bids of the auction for similar persons and objects.

A row bids for all its unplaced mass at once. A column keeps what it was sent as shipments, each
with the price that its row would still pay, and when it is over-full it returns the cheapest. The
price of a full column is that of its cheapest shipment. The invariant is epsilon-complementary
slackness on every shipment. Nothing is copied per unit of mass, and a column's shipments form a
skew heap, which needs no space set aside for each column.

Bertsekas and Castañón, "The Auction Algorithm for Transportation Problems", 1989.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.lanes import prefetch
from mpi_backend.pairs.bidders import (
    BIDS,
    BiddingRound,
    bid_increment,
    bids_available,
    is_exhausted,
    next_bidder,
    rescan_or_defer,
)
from mpi_backend.pairs.scan import Scanner
from mpi_backend.structures.queue import Queue, enqueue, in_line, queue_length
from mpi_backend.structures.shortlists import Shortlists, best_two, prefetch_list
from mpi_backend.transport.tuning import STAGE_BIDS

NONE = -1
# The slots of `PricedPlan.state`: the first shipment free for reuse, the first never used, the
# mass not yet placed, and the mass at which a phase ends.
FREE, FRESH, UNPLACED, ENOUGH = range(4)

SHIPMENT = np.dtype(
    (
        np.record,
        [
            ("amount", np.int64),
            ("cost", np.float64),
            ("price", np.float64),
            # Its price on entering the heap; a rise is sorted in when it reaches the top.
            ("key", np.float64),
            ("row", np.int32),
            ("column", np.int32),
            ("left", np.int32),
            ("right", np.int32),
            ("next", np.int32),
            # So that each has one cache line to itself.
            ("padding", np.int64),
        ],
    ),
    align=True,
)


class PricedPlan(NamedTuple):
    """The last column is the outside option, whose capacity is the mass that may be left out."""

    surplus: np.ndarray
    first_of_row: np.ndarray
    price: np.ndarray
    capacity: np.ndarray
    cheapest_of_column: np.ndarray
    shipments: np.ndarray
    state: np.ndarray
    # A ring of the columns that the next bidders are likely to choose; empty in a small problem.
    likely: np.ndarray


@kernel
def bid(scanner: Scanner, lists: Shortlists, plan: PricedPlan, bidding: BiddingRound) -> None:
    price, state = plan.price, plan.state
    while bids_available(bidding) and state[UNPLACED] > state[ENOUGH]:
        if state[FREE] == NONE and state[FRESH] == len(plan.shipments):
            return
        _look_ahead(bidding.queue, lists, plan, bidding.counts[BIDS])
        bidder, outside = next_bidder(bidding), price[len(price) - 1]
        best, second, slot = best_two(lists, bidder, price)
        if is_exhausted(lists, bidding, bidder, min(best, outside)):
            if not rescan_or_defer(scanner, lists, price, bidding, bidder):
                continue
            best, second, slot = best_two(lists, bidder, price)
        column, cost = int64(lists.column[bidder, slot]), lists.cost[bidder, slot]
        if outside < best:
            column, cost, best, second = len(price) - 1, 0.0, outside, best
        else:
            second = min(second, outside)
        offered = price[column] + bid_increment(lists, bidding, bidder, best, second)
        index = _raise_own_shipments(plan, bidder, column, best + bidding.epsilon)
        _place(plan, bidder, index, column, cost, offered)
        _return_overflow(plan, bidding.queue, column)


@helper
def _look_ahead(queue: Queue, lists: Shortlists, plan: PricedPlan, turn: int) -> None:
    """Start to load what the next bidders need, in the order in which it becomes known.

    Each link of a bidder's own shipments, and of the heap of its likely column, takes one stage.
    """
    shipments, far, near = plan.shipments, _bidder_at(queue, 5), _bidder_at(queue, 4)
    prefetch_list(lists, far)
    prefetch(plan.surplus, far)
    prefetch(plan.first_of_row, far)
    prefetch(shipments, int64(plan.first_of_row[near]))
    if not len(plan.likely):
        return
    for slot in range(lists.length[near]):
        prefetch(plan.price, int64(lists.column[near, slot]))
    bidder, ring = _bidder_at(queue, 3), len(plan.likely) - 1
    column = int64(lists.column[bidder, best_two(lists, bidder, plan.price)[2]])
    plan.likely[turn & ring] = column
    prefetch(plan.capacity, column)
    prefetch(plan.cheapest_of_column, column)
    prefetch(shipments, int64(shipments[plan.first_of_row[bidder]].next))
    prefetch(shipments, int64(plan.cheapest_of_column[plan.likely[(turn - STAGE_BIDS) & ring]]))
    top = shipments[plan.cheapest_of_column[plan.likely[(turn - 2 * STAGE_BIDS) & ring]]]
    prefetch(shipments, int64(top.left))
    prefetch(shipments, int64(top.right))
    prefetch(plan.surplus, int64(top.row))
    second = shipments[plan.first_of_row[_bidder_at(queue, 1)]].next
    prefetch(shipments, int64(shipments[second].next))


@helper
def _bidder_at(queue: Queue, stage: int) -> int:
    return int64(in_line(queue, min(stage * STAGE_BIDS, queue_length(queue) - 1)))


@helper
def _raise_own_shipments(plan: PricedPlan, bidder: int, column: int, row_dual: float) -> int:
    """Raise them to what the bidder would pay now, which ends cycling; find that in `column`."""
    shipments, found, before, index = plan.shipments, NONE, NONE, plan.first_of_row[bidder]
    while index != NONE:
        after = shipments[index].next
        if shipments[index].amount:
            shipments[index].price = max(shipments[index].price, row_dual - shipments[index].cost)
            found, before = (index if shipments[index].column == column else found), index
        else:
            if before == NONE:
                plan.first_of_row[bidder] = after
            else:
                shipments[before].next = after
            shipments[index].next, plan.state[FREE] = plan.state[FREE], index
        index = after
    return found


@helper
def _place(
    plan: PricedPlan, bidder: int, index: int, column: int, cost: float, price: float
) -> None:
    shipments, state = plan.shipments, plan.state
    if index == NONE:
        if state[FREE] == NONE:
            index = state[FRESH]
            state[FRESH] += 1
        else:
            index = state[FREE]
            state[FREE] = shipments[index].next
        new = shipments[index]
        new.amount, new.cost, new.price, new.row, new.column = 0, cost, price, bidder, column
        new.next, plan.first_of_row[bidder] = plan.first_of_row[bidder], index
        _insert(plan, column, index)
    shipments[index].price = max(shipments[index].price, price)
    shipments[index].amount += plan.surplus[bidder]
    plan.capacity[column] -= plan.surplus[bidder]
    state[UNPLACED] -= plan.surplus[bidder]
    plan.surplus[bidder] = 0


@helper
def _return_overflow(plan: PricedPlan, queue: Queue, column: int) -> None:
    shipments = plan.shipments
    while plan.capacity[column] <= 0 and plan.cheapest_of_column[column] != NONE:
        index = plan.cheapest_of_column[column]
        cheapest = shipments[index]
        left, right = int64(cheapest.left), int64(cheapest.right)
        if cheapest.key < cheapest.price:
            plan.cheapest_of_column[column] = _merge(shipments, left, right)
            _insert(plan, column, index)
            continue
        plan.price[column] = max(plan.price[column], cheapest.price)
        if plan.capacity[column] == 0:
            return
        amount = min(cheapest.amount, -plan.capacity[column])
        # A row with a surplus is queued or deferred already.
        if plan.surplus[cheapest.row] == 0:
            enqueue(queue, int64(cheapest.row))
        cheapest.amount -= amount
        plan.capacity[column] += amount
        plan.surplus[cheapest.row] += amount
        plan.state[UNPLACED] += amount
        if cheapest.amount == 0:
            plan.cheapest_of_column[column] = _merge(shipments, left, right)


@helper
def _insert(plan: PricedPlan, column: int, index: int) -> None:
    entry = plan.shipments[index]
    entry.key, entry.left, entry.right = entry.price, NONE, NONE
    top = int64(plan.cheapest_of_column[column])
    plan.cheapest_of_column[column] = _merge(plan.shipments, top, int64(index))


@kernel
def _merge(shipments: np.ndarray, first: int, second: int) -> int:
    """Merge two skew heaps, top down."""
    if first == NONE or second == NONE:
        return max(first, second)
    if shipments[second].key < shipments[first].key:
        first, second = second, first
    root = parent = first
    while second != NONE:
        first = int64(shipments[parent].right)
        shipments[parent].right = shipments[parent].left
        if first == NONE or shipments[second].key < shipments[first].key:
            first, second = second, first
        shipments[parent].left, parent = first, first
    return root
