"""The reverse auction, which lets a phase start from the last one's prices.

The sources' bids only lower prices, so a sink that starts too cheap ends short of its demand.
Such sinks bid in turn: they raise their price and draw flow from their sources' worst arcs.

Invariant: flows stay feasible, prices only rise, and used arcs stay within 2 epsilon of the best
(of a coarser one, among sinks that only pass on flow of no value).
Flow moves only for a premium above epsilon, and a price rises by epsilon or more, so no cycle of
such moves can form. This adapts the reverse auction for assignment of Bertsekas, Castañón and
Tsaknakis (1993); it is no part of Bangla and Castañón's method.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.market import Submarket, is_unsaturated, value_of, worst_used_value
from mpi_backend.allocation.shard import arcs_by_node
from mpi_backend.allocation.sharing import ALONE, lock, unlock
from mpi_backend.allocation.tuning import (
    ARCS_PER_BID,
    FREE_FLOW_DISCOUNT,
    GREATEST_LOG_PRICE,
    HIGH_DEGREE,
    LARGE_MARKET,
    PREFETCH_BIDDER,
    PREFETCH_SOURCES,
    SATURATED,
)
from mpi_backend.convex.curves import Curves, demand_at, log_price_at
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.atomics import add_at
from mpi_backend.jit.lanes import prefetch, prefetch_to_write
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line


class ReverseAuction(NamedTuple):
    """Sink j has the arcs `incoming[start[j]:start[j + 1]]`."""

    start: np.ndarray
    incoming: np.ndarray
    bidders: Queue
    # By source of high degree: a value that no used arc is below, and where to seek one near it.
    least_value: np.ndarray
    cursor: np.ndarray
    locks: np.ndarray
    # By sink: its least epsilon, which is coarse if it begins without a price.
    free_epsilon: np.ndarray

    def changing(self) -> tuple[np.ndarray, ...]:
        return self.least_value, self.cursor, self.locks

    @staticmethod
    def of(market: Submarket, free_epsilon: float = 0.0) -> ReverseAuction:
        bidders, sources = Queue.of_all(len(market.log_price)), len(market.supply)
        least_value, locks = np.empty(sources), np.zeros(sources, np.int64)
        start, incoming = arcs_by_node(market.sink, len(market.log_price))
        cursor = market.start[1:].copy()
        least_epsilon = np.where(market.log_price == -np.inf, free_epsilon, 0.0)
        return ReverseAuction(start, incoming, bidders, least_value, cursor, locks, least_epsilon)

    def drop_nominal_prices(self, market: Submarket, curves: Curves) -> None:
        """A sink that free flow has satiated needs no price; the next phase would bid it away."""
        if len(sinks := np.flatnonzero(self.free_epsilon)):
            own = curves.at(sinks)
            nominal = own.log_prices(np.zeros(len(sinks))) - FREE_FLOW_DISCOUNT
            satiated = own.log_prices(market.demand[sinks].clip(0) / SATURATED) == -np.inf
            market.log_price[sinks[satiated & (market.log_price[sinks] <= nominal)]] = -np.inf


@kernel
def run_reverse_bids(
    market: Submarket,
    curves: Curves,
    auction: ReverseAuction,
    epsilon: float,
    lock_id: int,
    most: int,
) -> int:
    """Bid until every price is within epsilon of its curve, or for about `most` units of work."""
    work = 0
    while auction.bidders.ends[1] and work < most:
        if len(market.supply) + len(market.log_price) >= LARGE_MARKET:
            _prefetch(market, auction)
        j = int64(dequeue(auction.bidders))
        demand = market.demand[j]
        # A demand that is short of a kink by rounding alone must not raise the price.
        on_curve = log_price_at(curves, j, max(demand, 0.0) / SATURATED)
        if not on_curve > market.log_price[j] + epsilon:
            continue
        arcs = auction.incoming[auction.start[j] : auction.start[j + 1]]
        locked, work = True, work + 1 + len(arcs) // ARCS_PER_BID
        for arc in arcs[: 0 if lock_id == ALONE else len(arcs)]:
            locked = locked and lock(auction.locks, market.source[arc], lock_id)
        # Another worker may have drawn flow away before the locks were taken.
        if locked and not (demand < market.demand[j] or demand > market.demand[j]):
            # Far below its curve, a sink that can be satiated only passes free flow on.
            far = on_curve - market.log_price[j] > FREE_FLOW_DISCOUNT / 2
            coarse = far and demand_at(curves, j, -math.inf) < math.inf
            step = max(epsilon, auction.free_epsilon[j] if coarse else 0.0)
            _bid(market, curves, auction, j, arcs, on_curve, step)
        else:
            enqueue(auction.bidders, j)
        for arc in arcs[: 0 if lock_id == ALONE else len(arcs)]:
            unlock(auction.locks, market.source[arc], lock_id)
    return work


@helper
def _prefetch(market: Submarket, auction: ReverseAuction) -> None:
    """Start to fetch what the next bidders change, from memory or from another core."""
    far = in_line(auction.bidders, int64(PREFETCH_BIDDER))
    near = in_line(auction.bidders, int64(PREFETCH_SOURCES))
    prefetch_to_write(market.demand, far)
    prefetch_to_write(market.log_price, far)
    prefetch(auction.incoming, auction.start[far])
    first = auction.start[near]
    for k in range(first, min(auction.start[near + 1], first + HIGH_DEGREE)):
        arc = auction.incoming[k]
        prefetch_to_write(auction.locks, market.source[arc])
        prefetch(market.flow, arc)
        prefetch(market.log_gain, arc)
        prefetch(market.sink, arc)


@helper
def _bid(
    market: Submarket,
    curves: Curves,
    auction: ReverseAuction,
    j: int,
    arcs: np.ndarray,
    on_curve: float,
    epsilon: float,
) -> None:
    """Raise the price towards the one that suits the demand, and take the flow it attracts."""
    break_even, best = math.inf, 0
    for k in range(len(arcs)):
        log_price = _offer(market, auction, int64(arcs[k]), epsilon)[1]
        if log_price < break_even:
            break_even, best = log_price, k
    # The best offer goes first. Any fixed order would drive flow one way along the trees.
    if best:
        arcs[0], arcs[best] = arcs[best], arcs[0]
    if market.log_price[j] <= break_even + epsilon:
        raised = break_even + 2 * epsilon
        if raised == -math.inf:
            # The flow on offer is free, so any finite price below the curve attracts it.
            raised = min(on_curve, GREATEST_LOG_PRICE) - FREE_FLOW_DISCOUNT
        market.log_price[j] = min(raised, on_curve)
    if market.log_price[j] < on_curve:
        _take_offers(market, curves, auction, j, arcs, epsilon)


@helper
def _offer(
    market: Submarket, auction: ReverseAuction, arc: int, epsilon: float
) -> tuple[int, float]:
    """The source's worst other used arc, and the log price at which this arc would match it."""
    i, donor, worst = int64(market.source[arc]), -1, math.inf
    if not is_unsaturated(market, arc):
        return donor, worst
    if market.start[i + 1] - market.start[i] > HIGH_DEGREE:
        donor = _nearly_worst_arc(market, auction, i, epsilon)
        return donor, auction.least_value[i] - market.log_gain[arc]
    for other in range(market.start[i], market.start[i + 1]):
        if market.flow[other] > 0 and other != arc and value_of(market, other) < worst:
            # A parallel arc rises with this one, so it matters only if its gain is lower.
            apart = market.sink[other] != market.sink[arc]
            if apart or market.gain[other] < market.gain[arc]:
                donor, worst = other, value_of(market, other)
    return donor, worst - market.log_gain[arc]


@helper
def _nearly_worst_arc(market: Submarket, auction: ReverseAuction, i: int, epsilon: float) -> int:
    """Prices only rise here, so one scan serves until the least value is up by epsilon / 2."""
    for _ in range(2):
        near = auction.least_value[i] + epsilon / 2
        for arc in range(auction.cursor[i], market.start[i + 1]):
            if market.flow[arc] > 0 and value_of(market, arc) <= near:
                auction.cursor[i] = arc
                return arc
        auction.least_value[i], auction.cursor[i] = worst_used_value(market, i), market.start[i]
    return -1


@helper
def _take_offers(
    market: Submarket,
    curves: Curves,
    auction: ReverseAuction,
    j: int,
    arcs: np.ndarray,
    epsilon: float,
) -> None:
    wanted = demand_at(curves, j, market.log_price[j])
    for k in range(len(arcs)):
        arc = int64(arcs[k])
        donor, break_even = _offer(market, auction, arc, epsilon)
        if market.log_price[j] > break_even + epsilon:
            short = (wanted - market.demand[j]) / market.gain[arc]
            amount = min(short, market.flow[donor], market.capacity[arc] - market.flow[arc])
            _move(market, donor, arc, max(amount, 0.0))
            enqueue(auction.bidders, int64(market.sink[donor]))
            if amount == short:
                return
    enqueue(auction.bidders, j)


@helper
def _move(market: Submarket, donor: int, arc: int, amount: float) -> None:
    j, k = market.sink[arc], market.sink[donor]
    market.flow[arc] = min(market.flow[arc] + amount, market.capacity[arc])
    market.flow[donor] -= amount
    market.demand[j] += market.gain[arc] * amount
    add_at(market.demand, k, -market.gain[donor] * amount)
