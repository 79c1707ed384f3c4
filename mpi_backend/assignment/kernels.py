"""The auction's bids. The reverse auction is the same kernel with the sides swapped."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.compiling import helper, kernel
from mpi_backend.lanes import prefetch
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

UNASSIGNED = -1
# Content with the outside option.
OUT = -2


class Side(NamedTuple):
    """The bidders' state, then that of the objects they bid for."""

    match: np.ndarray
    paid: np.ndarray
    outside: np.ndarray
    price: np.ndarray
    owner: np.ndarray


@helper
def award(
    side: Side, queue: Queue, terms: Terms, bidder: int, won: int, cost: float, price: float
) -> None:
    outbid = side.owner[won]
    if outbid >= 0:
        side.match[outbid] = UNASSIGNED
        if not terms.own_bidders_only or terms.first <= outbid < terms.last:
            enqueue(queue, outbid)
    side.owner[won], side.price[won] = bidder, price
    side.match[bidder], side.paid[bidder] = won, cost


@kernel
def bid(rows: Any, lists: Shortlists, side: Side, queue: Queue, terms: Terms) -> None:
    """Let bidders bid one after another, keeping epsilon-complementary slackness."""
    while may_bid(queue, terms):
        prefetch(side.outside, look_ahead(queue, lists, side.price))
        bidder = dequeue(queue)
        outside = side.outside[bidder]
        best, second, slot = best_two(lists, bidder, side.price)
        # Within half an epsilon of the bound, a bid still raises the price by the other half.
        if min(best, outside) > lists.bound[bidder] + terms.optimism + terms.epsilon / 2:
            if not rescan_or_park(rows, lists, side.price, queue, terms, bidder):
                continue
            best, second, slot = best_two(lists, bidder, side.price)
        if outside <= best:
            side.match[bidder], side.paid[bidder] = OUT, outside
            continue
        margin = min(second, outside, lists.bound[bidder] + terms.optimism) - best
        increment = min(max(margin, -terms.epsilon / 2), terms.most_increment) + terms.epsilon
        won = lists.column[bidder, slot]
        if side.owner[won] < 0:
            # Taking a free object is progress enough. A token rise steers tied bidders elsewhere.
            increment = max(0.0, increment - terms.epsilon) + terms.epsilon / 1024
        award(
            side, queue, terms, bidder, won, lists.cost[bidder, slot], side.price[won] + increment
        )


@helper
def price_paid(side: Side, bidder: int, outside_price: float) -> float:
    held = side.match[bidder]
    return side.price[held] if held >= 0 else outside_price


@kernel
def release_unhappy(lists: Shortlists, side: Side, epsilon: float, bidders: np.ndarray) -> int:
    """Unassign those who may be more than epsilon from their best; list and count the bidders."""
    count = 0
    for bidder in range(len(side.match)):
        held = side.match[bidder]
        if held != UNASSIGNED:
            best = min(best_two(lists, bidder, side.price)[0], lists.bound[bidder])
            value = side.paid[bidder] + price_paid(side, bidder, 0.0)
            if value <= min(best, side.outside[bidder]) + epsilon:
                continue
            side.match[bidder] = UNASSIGNED
            if held >= 0:
                side.owner[held] = UNASSIGNED
        bidders[count] = bidder
        count += 1
    return count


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
