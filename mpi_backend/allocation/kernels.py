"""The revised RAP auction, with a relative epsilon and capacities on arcs.

A source with surplus bids for its most valuable sink. The sink absorbs the flow by lowering its
price along its curve, and reverses the bids that the price falls below.

Invariant (epsilon-complementary slackness): an arc with flow is worth within epsilon of its
source's best unsaturated arc; each sink's price suits its demand; no surplus is negative; and
prices only fall. A sink whose price starts too low ends short of its demand, which the reverse
auction makes good. With an absolute epsilon, N sources and M sinks, the paper bounds the work by
O(N³ M² * greatest price * greatest gain / epsilon).

Bangla and Castañón, "Pseudo-Polynomial Auction Algorithm for Nonlinear Resource Allocation".
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.market import Submarket, best_unsaturated_arc, is_unsaturated, value_of
from mpi_backend.allocation.sharing import ALONE, lock, unlock
from mpi_backend.allocation.tuning import (
    FLOW_ROUNDING,
    GREATEST_LOG_PRICE,
    HIGH_DEGREE,
    LARGE_MARKET,
    PREFETCH_BIDDER,
    PREFETCH_SINKS,
    SATURATED,
)
from mpi_backend.convex.curves import Curves, demand_at, log_price_at
from mpi_backend.convex.tuning import LEAST_LOG_PRICE
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.atomics import add_at
from mpi_backend.jit.lanes import prefetch, prefetch_to_write
from mpi_backend.structures.heap import (
    ABSENT,
    Heap,
    change_key,
    empty_heap,
    min_item,
    min_key,
    remove,
)
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line


class ForwardAuction(NamedTuple):
    # For each sink, a heap of the arcs with a valid bid. The key is minus the log price bid.
    bids: Heap
    surplus: np.ndarray
    locks: np.ndarray
    bidders: Queue

    def changing(self) -> tuple[np.ndarray, ...]:
        bids = self.bids
        return bids.key, bids.item, bids.size, bids.slot, self.surplus, self.locks

    @staticmethod
    def of(market: Submarket, epsilon: float) -> ForwardAuction:
        """Start a phase: keep the flows that satisfy the invariant, and release the others."""
        sources, sinks = len(market.supply), len(market.log_price)
        bids, surplus = empty_heap(np.bincount(market.sink, minlength=sinks)), market.supply.copy()
        _release_violating_arcs(market, bids, surplus, epsilon)
        market.count_demand()
        return ForwardAuction(bids, surplus, np.zeros(sinks, np.int64), Queue.of_all(sources))


def raise_prices(market: Submarket, curves: Curves, amount: float) -> None:
    """Raise the log prices by up to `amount`, and cut each sink's flows to what it then demands."""
    log_price, demand = market.log_price, market.demand
    highest = np.minimum(curves.log_prices(np.zeros(len(demand))), GREATEST_LOG_PRICE)
    np.fmin(log_price + amount, highest, out=log_price)
    if not market.flow.any():
        return
    market.count_demand()
    wanted = curves.demands(log_price)
    too_much = (wanted < demand) & (log_price > -np.inf)
    kept = np.divide(wanted, demand, out=np.ones(len(demand)), where=too_much)
    # A saturated arc may be worth far more than the rest; once cut, it would unseat them all.
    market.flow[:] *= np.where(market.flow < SATURATED * market.capacity, kept[market.sink], 1.0)
    market.count_demand()
    np.fmin(log_price, curves.log_prices(SATURATED * demand), out=log_price)


@kernel
def _release_violating_arcs(
    market: Submarket, bids: Heap, surplus: np.ndarray, epsilon: float
) -> None:
    for i in range(len(surplus)):
        best = best_unsaturated_arc(market, i)
        least = value_of(market, best) - epsilon if best >= 0 else -math.inf
        for arc in range(market.start[i], market.start[i + 1]):
            if value_of(market, arc) < least:
                market.flow[arc] = 0.0
            elif market.flow[arc] > 0:
                change_key(bids, int64(market.sink[arc]), arc, market.log_gain[arc] - least)
                surplus[i] = max(surplus[i] - market.flow[arc], 0.0)


@kernel
def run_bids(
    market: Submarket,
    curves: Curves,
    auction: ForwardAuction,
    epsilon: float,
    lock_id: int,
    most: int,
) -> int:
    """Make about `most` bids. A surplus that is only rounding makes none."""
    bids = 0
    while auction.bidders.ends[1] and bids < most:
        if len(market.supply) + len(market.log_price) >= LARGE_MARKET:
            _prefetch(market, auction)
        i = int64(dequeue(auction.bidders))
        first, last = market.start[i], market.start[i + 1]
        if not auction.surplus[i] > FLOW_ROUNDING * market.supply[i]:
            continue
        locked, bids = True, bids + 1
        for arc in range(first, first if lock_id == ALONE else last):
            locked = locked and lock(auction.locks, market.sink[arc], lock_id)
        if not locked:
            enqueue(auction.bidders, i)
        elif auction.surplus[i] > 0:
            bids += _bid(market, curves, auction, i, epsilon)
        for arc in range(first, first if lock_id == ALONE else last):
            unlock(auction.locks, market.sink[arc], lock_id)
    return bids


@helper
def _bid(market: Submarket, curves: Curves, auction: ForwardAuction, i: int, epsilon: float) -> int:
    """The bidding phase. Updating the other bids is the revision that bounds cycling.

    A source of high degree bids on all its nearly best arcs, to spare a scan for each. Returns the
    further work that this causes, in bids.
    """
    first, last = market.start[i], market.start[i + 1]
    chosen, best, rival = _best_and_rival(market, i)
    high_degree, work = last - first > HIGH_DEGREE, 0
    if chosen < 0:
        return 0
    if high_degree:
        rival, work = best, (last - first) // HIGH_DEGREE
    for k in range(first, last):
        # The chosen arc changes places with the last, so that its sink sees the updated bids.
        arc = k if high_degree else chosen if k == last - 1 else last - 1 if k == chosen else k
        wanted = arc == chosen
        if high_degree:
            wanted = auction.surplus[i] > 0 and is_unsaturated(market, arc)
            wanted = wanted and value_of(market, arc) >= best - epsilon / 2
            work += int64(wanted)
        if wanted or auction.bids.slot[arc] != ABSENT:
            _set_bid(market, curves, auction.bids, arc, (rival if wanted else best) - epsilon)
        if wanted:
            _allocate(market, curves, auction, arc)
    return work


@helper
def _best_and_rival(market: Submarket, i: int) -> tuple[int, float, float]:
    """The best unsaturated arc of source i or -1, its value, and the second best value."""
    chosen, best, second, any_saturated = -1, -math.inf, -math.inf, False
    for arc in range(market.start[i], market.start[i + 1]):
        value = value_of(market, arc)
        if not is_unsaturated(market, arc):
            any_saturated = True
        elif value > best or chosen < 0:
            chosen, best, second = arc, value, best
        else:
            second = max(second, value)
    # A saturated arc that is reversed comes back worth `best - epsilon`, so it counts as a rival.
    return chosen, best, best if any_saturated else second


@helper
def _set_bid(market: Submarket, curves: Curves, bids: Heap, arc: int, value: float) -> None:
    """Bid the log price at which the arc is worth `value`, or the sink's own if that is lower."""
    j = int64(market.sink[arc])
    bid = min(value - market.log_gain[arc], market.log_price[j])
    if -math.inf < bid < LEAST_LOG_PRICE and demand_at(curves, j, -math.inf) < math.inf:
        # Relative steps would never bring the price of a satiated sink to zero.
        bid = -math.inf
    change_key(bids, j, arc, -bid)


@helper
def _allocate(market: Submarket, curves: Curves, auction: ForwardAuction, arc: int) -> None:
    """The allocation phase: absorb down to the highest bid, reverse that bid, and so on."""
    i, j, bids = int64(market.source[arc]), int64(market.sink[arc]), auction.bids
    offer = min(auction.surplus[i], market.capacity[arc] - market.flow[arc])
    left = market.gain[arc] * offer
    while left > 0:
        highest = int64(min_item(bids, j))
        left = _absorb(market, curves, j, left, -min_key(bids, j))
        if highest == arc:
            break
        if left > 0:
            left = _reverse(market, auction, highest, left)
    accepted = max(offer - left / market.gain[arc], 0.0)
    market.flow[arc] = min(market.flow[arc] + accepted, market.capacity[arc])
    auction.surplus[i] -= accepted
    if market.flow[arc] == 0:
        remove(bids, j, int64(arc))
    if auction.surplus[i] > 0:
        enqueue(auction.bidders, i)


@helper
def _absorb(market: Submarket, curves: Curves, j: int, amount: float, bid: float) -> float:
    """Slide down the sink's curve, no lower than the log price `bid`; returns what is left."""
    margin = demand_at(curves, j, bid) - market.demand[j] if bid > -math.inf else math.inf
    if amount <= margin:
        market.demand[j] += amount
        on_curve = log_price_at(curves, j, market.demand[j])
        market.log_price[j] = max(min(market.log_price[j], on_curve), bid)
        return 0.0
    market.demand[j] += max(margin, 0.0)
    market.log_price[j] = bid
    return amount - max(margin, 0.0)


@helper
def _reverse(market: Submarket, auction: ForwardAuction, arc: int, amount: float) -> float:
    """Free `amount` of demand by handing an arc's flow back to its source; returns what is left."""
    i, flow, held = int64(market.source[arc]), market.flow[arc], market.gain[arc] * market.flow[arc]
    returned = min(amount / market.gain[arc], flow) if amount < held else flow
    market.flow[arc] -= returned
    add_at(auction.surplus, i, returned)
    enqueue(auction.bidders, i)
    if market.flow[arc] == 0:
        remove(auction.bids, int64(market.sink[arc]), int64(arc))
    return max(amount - held, 0.0)


@helper
def _prefetch(market: Submarket, auction: ForwardAuction) -> None:
    """Start to fetch what the next bidders change, from memory or from another core."""
    far = in_line(auction.bidders, int64(PREFETCH_BIDDER))
    near = in_line(auction.bidders, int64(PREFETCH_SINKS))
    arc, bids = market.start[far], auction.bids
    prefetch_to_write(auction.surplus, far)
    prefetch_to_write(market.flow, arc)
    prefetch_to_write(bids.slot, arc)
    prefetch(market.sink, arc)
    prefetch(market.log_gain, arc)
    prefetch(market.gain, arc)
    prefetch(market.capacity, arc)
    first = market.start[near]
    for arc in range(first, min(market.start[near + 1], first + HIGH_DEGREE)):
        j = market.sink[arc]
        prefetch_to_write(auction.locks, j)
        prefetch_to_write(market.log_price, j)
        prefetch(market.demand, j)
        prefetch(bids.size, j)
        prefetch_to_write(bids.item, bids.start[j])
        prefetch_to_write(bids.key, bids.start[j])
