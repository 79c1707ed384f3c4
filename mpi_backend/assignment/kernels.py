"""The bids of Bertsekas's auction algorithm ("Auction Algorithms", Encyclopedia of Optimization).

An unassigned bidder takes the object of least value, which is cost plus price, and raises the price
until the object is epsilon worse than its second best. The last owner becomes unassigned. The
invariant is epsilon-complementary slackness: each assigned bidder is within epsilon of its best
value, here up to the allowance on its list's bound. The reverse auction is the same kernel with the
sides swapped.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment.tuning import BATCH, FREE_OBJECT_INCREMENT
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.jit.lanes import prefetch
from mpi_backend.pairs.bidders import (
    BiddingRound,
    bid_increment,
    bids_available,
    is_exhausted,
    next_bidder,
    note_running_out,
    rescan_or_defer,
)
from mpi_backend.pairs.scan import Scanner
from mpi_backend.structures.queue import Queue, enqueue, in_line, queue_length
from mpi_backend.structures.shortlists import Shortlists, best_two, prefetch_list

UNASSIGNED = -1
# Content with the outside option.
OUT = -2


class BiddingSide(NamedTuple):
    """The bidders' state, then that of the objects they bid for."""

    match: np.ndarray
    paid: np.ndarray
    outside: np.ndarray
    price: np.ndarray
    owner: np.ndarray
    # For each bidder of a batch: its best value, its second best, and the slot of the best.
    prepared: np.ndarray

    def held_prices(self, outside_price: float = 0.0) -> np.ndarray:
        return np.append(self.price, [outside_price, outside_price]).take(self.match)


@kernel
def bid(scanner: Scanner, lists: Shortlists, side: BiddingSide, bidding: BiddingRound) -> None:
    """Let bidders bid one after another."""
    while bids_available(bidding):
        count = min(bids_available(bidding), BATCH)
        prepare_bids(lists, side, bidding.queue, count)
        for k in range(count):
            place_bid(scanner, lists, side, bidding, k)


@helper
def prepare_bids(lists: Shortlists, side: BiddingSide, queue: Queue, count: int) -> None:
    """Read the next bidders' lists in one go, so that their waits for memory overlap."""
    for k in range(count):
        if k + BATCH < queue_length(queue):
            _prefetch_bidder(lists, side, int64(in_line(queue, k + BATCH)))
        bidder, prepared = int64(uint32(in_line(queue, k))), side.prepared[k]
        prepared[0], prepared[1], slot = best_two(lists, bidder, side.price)
        prepared[2] = slot
        prefetch(side.owner, lists.column[bidder, slot])


@helper
def _prefetch_bidder(lists: Shortlists, side: BiddingSide, bidder: int) -> None:
    prefetch_list(lists, bidder)
    prefetch(side.outside, bidder)


@helper
def place_bid(
    scanner: Scanner, lists: Shortlists, side: BiddingSide, bidding: BiddingRound, k: int
) -> int:
    """Serve the next bidder, which is number k of its batch, and return it."""
    bidder, prepared = next_bidder(bidding), side.prepared[k]
    outside, best, second, slot = side.outside[bidder], prepared[0], prepared[1], int64(prepared[2])
    # A second best that has risen since only makes the bid a cautious one.
    if lists.cost[bidder, slot] + side.price[uint32(lists.column[bidder, slot])] > best:
        best, second, slot = best_two(lists, bidder, side.price)
    if is_exhausted(lists, bidding, bidder, min(best, outside)):
        if not rescan_or_defer(scanner, lists, side.price, bidding, bidder):
            return bidder
        best, second, slot = best_two(lists, bidder, side.price)
    if outside <= best:
        side.match[bidder], side.paid[bidder] = OUT, outside
        return bidder
    increment = bid_increment(lists, bidding, bidder, best, min(second, outside))
    note_running_out(lists, bidding, bidder, min(second, outside))
    won = int64(uint32(lists.column[bidder, slot]))
    if side.owner[won] < 0:
        # Taking a free object is progress enough.
        increment = max(0.0, increment - bidding.epsilon) + FREE_OBJECT_INCREMENT * bidding.epsilon
    elif queue_length(bidding.queue) < 2 * BATCH:
        _prefetch_bidder(lists, side, int64(side.owner[won]))
    price = side.price[won] + increment
    if price <= side.price[won]:
        # Workers agree on the winner only if every bid beats the price, whatever the rounding.
        price = np.nextafter(side.price[won], np.inf)
    award(side, bidding, bidder, won, price)
    side.match[bidder], side.paid[bidder] = won, lists.cost[bidder, slot]
    return bidder


@helper
def award(side: BiddingSide, bidding: BiddingRound, bidder: int, won: int, price: float) -> None:
    outbid = int64(side.owner[won])
    if outbid >= 0 and (not bidding.own_bidders_only or bidding.first <= outbid < bidding.last):
        side.match[outbid] = UNASSIGNED
        enqueue(bidding.queue, outbid)
    side.owner[won], side.price[won] = bidder, price
