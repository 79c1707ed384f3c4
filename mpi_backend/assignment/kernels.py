"""The auction's bids. The reverse auction is the same kernel with the sides swapped."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.lanes import prefetch
from mpi_backend.pairs.bidders import (
    PARKED,
    WAITING,
    Queue,
    Terms,
    dequeue,
    enqueue,
    in_line,
    may_bid,
    rescan_or_park,
)
from mpi_backend.pairs.shortlists import Shortlists, best_two, prefetch_list

UNASSIGNED = -1
# Content with the outside option.
OUT = -2
# Bids are drafted in runs of this many.
RUN = 16


class Side(NamedTuple):
    """The bidders' state, then that of the objects they bid for."""

    match: np.ndarray
    paid: np.ndarray
    outside: np.ndarray
    price: np.ndarray
    owner: np.ndarray
    # For each bidder of a run: its best value, its second best, and the slot of the best.
    drafts: np.ndarray


@helper
def award(side: Side, queue: Queue, terms: Terms, bidder: int, won: int, price: float) -> None:
    outbid = side.owner[won]
    if outbid >= 0 and (not terms.own_bidders_only or terms.first <= outbid < terms.last):
        side.match[outbid] = UNASSIGNED
        enqueue(queue, outbid)
    side.owner[won], side.price[won] = bidder, price


@kernel
def bid(rows: Any, lists: Shortlists, side: Side, queue: Queue, terms: Terms) -> None:
    """Let bidders bid one after another."""
    while may_bid(queue, terms):
        run = min(queue.state[WAITING], RUN, terms.most_parked - queue.state[PARKED])
        draft_bids(lists, side, queue, run)
        for k in range(run):
            place_bid(rows, lists, side, queue, terms, k)


@helper
def draft_bids(lists: Shortlists, side: Side, queue: Queue, run: int) -> None:
    """Read the next bidders' lists in one go, so that their waits for memory overlap."""
    for k in range(run):
        if k + RUN < queue.state[WAITING]:
            _expect(lists, side, in_line(queue, k + RUN))
        bidder, draft = in_line(queue, k), side.drafts[k]
        draft[0], draft[1], slot = best_two(lists, bidder, side.price)
        draft[2] = slot
        prefetch(side.owner, lists.column[bidder, slot])


@helper
def _expect(lists: Shortlists, side: Side, bidder: int) -> None:
    prefetch_list(lists, bidder)
    prefetch(side.outside, bidder)


@helper
def place_bid(rows: Any, lists: Shortlists, side: Side, queue: Queue, terms: Terms, k: int) -> int:
    """Serve the next bidder from draft k, keeping epsilon-complementary slackness; return it."""
    bidder, draft = dequeue(queue), side.drafts[k]
    outside, best, second, slot = side.outside[bidder], draft[0], draft[1], int64(draft[2])
    # A second best that has risen since only makes the bid a cautious one.
    if lists.cost[bidder, slot] + side.price[lists.column[bidder, slot]] > best:
        best, second, slot = best_two(lists, bidder, side.price)
    # Within half an epsilon of the bound, a bid still raises the price by the other half.
    if min(best, outside) > lists.bound[bidder] + terms.optimism + terms.epsilon / 2:
        if not rescan_or_park(rows, lists, side.price, queue, terms, bidder):
            return bidder
        best, second, slot = best_two(lists, bidder, side.price)
    if outside <= best:
        side.match[bidder], side.paid[bidder] = OUT, outside
        return bidder
    margin = min(second, outside, lists.bound[bidder] + terms.optimism) - best
    increment = min(max(margin, -terms.epsilon / 2), terms.most_increment) + terms.epsilon
    won = lists.column[bidder, slot]
    if side.owner[won] < 0:
        # Taking a free object is progress enough. A token rise steers tied bidders elsewhere.
        increment = max(0.0, increment - terms.epsilon) + terms.epsilon / 1024
    elif queue.state[WAITING] < 2 * RUN:
        _expect(lists, side, side.owner[won])
    price = side.price[won] + increment
    if price <= side.price[won]:
        # Members agree on the winner only if every bid beats the price, whatever the rounding.
        price = np.nextafter(side.price[won], np.inf)
    award(side, queue, terms, bidder, won, price)
    side.match[bidder], side.paid[bidder] = won, lists.cost[bidder, slot]
    return bidder


@helper
def price_paid(side: Side, bidder: int, outside_price: float) -> float:
    held = side.match[bidder]
    return side.price[held] if held >= 0 else outside_price


@kernel
def find_unhappy(
    lists: Shortlists, side: Side, epsilon: float, first: int, unhappy: np.ndarray
) -> None:
    """Mark, from bidder `first` on, those who may be more than epsilon from their best."""
    for k in range(len(unhappy)):
        bidder, unhappy[k] = first + k, True
        if side.match[bidder] != UNASSIGNED:
            best = min(best_two(lists, bidder, side.price)[0], lists.bound[bidder])
            value = side.paid[bidder] + price_paid(side, bidder, 0.0)
            unhappy[k] = not value <= min(best, side.outside[bidder]) + epsilon


@kernel
def release(side: Side, bidders: np.ndarray) -> None:
    for bidder in bidders:
        if side.match[bidder] >= 0:
            side.owner[side.match[bidder]] = UNASSIGNED
        side.match[bidder] = UNASSIGNED


@kernel
def survey(
    side: Side, earlier_match: np.ndarray, cheapest: np.ndarray
) -> tuple[float, int, bool, float]:
    cost, changed, all_cheapest, largest = 0.0, 0, True, 0.0
    for bidder in range(len(side.match)):
        cost += side.paid[bidder]
        changed += side.match[bidder] != earlier_match[bidder]
        all_cheapest &= side.paid[bidder] == cheapest[bidder]
        largest = max(largest, abs(side.paid[bidder]) + price_paid(side, bidder, 0.0))
    return cost, changed, all_cheapest, largest
