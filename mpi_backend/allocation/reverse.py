"""The reverse auction, which lets a phase start from the last one's prices.

The sources' bids only lower prices, so a sink that starts too cheap ends short of its demand.
Such sinks bid in turn: they raise their price and draw flow from their sources' worst arcs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.curves import Curves, demand_at, level_at
from mpi_backend.allocation.floor import ALONE, lock, unlock
from mpi_backend.allocation.market import (
    WIDE,
    Market,
    arcs_by_sink,
    has_room,
    value_of,
    worst_used_value,
)
from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import add_at
from mpi_backend.jit.lanes import prefetch, prefetch_to_write
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line


class Buyers(NamedTuple):
    """Sink j has the arcs `incoming[start[j]:start[j + 1]]`."""

    start: np.ndarray
    incoming: np.ndarray
    bidders: Queue
    # By wide source: a level that no used arc is below, and where to look for one that is near it.
    floor: np.ndarray
    cursor: np.ndarray
    locks: np.ndarray

    def changing(self) -> tuple[str, ...]:
        return "floor", "cursor", "locks"

    @staticmethod
    def of(market: Market) -> Buyers:
        bidders, sources = Queue.of_all(len(market.level)), len(market.supply)
        floor, locks = np.empty(sources), np.zeros(sources, np.int64)
        return Buyers(*arcs_by_sink(market), bidders, floor, market.start[1:].copy(), locks)


@kernel
def run_reverse_bids(
    market: Market, curves: Curves, buyers: Buyers, epsilon: float, token: int, most: int
) -> int:
    """Bid until every price is within epsilon of its curve, or for about `most` units of work.

    Used arcs stay within 2 epsilon of the best. Flow moves only for a premium above epsilon, and
    a price rises by epsilon or more, so no cycle of such moves can form.
    """
    work = 0
    while buyers.bidders.ends[1] and work < most:
        _look_ahead(market, buyers)
        j = dequeue(buyers.bidders)
        demand = market.demand[j]
        suited = level_at(curves, j, max(demand, 0.0))
        if not suited > market.level[j] + epsilon:
            continue
        arcs = buyers.incoming[buyers.start[j] : buyers.start[j + 1]]
        locked, work = True, work + 1 + len(arcs) // 4
        for arc in arcs[: 0 if token == ALONE else len(arcs)]:
            locked = locked and lock(buyers.locks, market.source[arc], token)
        if locked and not (demand < market.demand[j] or demand > market.demand[j]):
            _bid(market, curves, buyers, j, arcs, suited, epsilon)
        else:
            enqueue(buyers.bidders, j)
        for arc in arcs[: 0 if token == ALONE else len(arcs)]:
            unlock(buyers.locks, market.source[arc], token)
    return work


@helper
def _look_ahead(market: Market, buyers: Buyers) -> None:
    """Start to fetch what the next bidders change, from memory or from another core."""
    far, near = in_line(buyers.bidders, 4), in_line(buyers.bidders, 1)
    prefetch_to_write(market.demand, far)
    prefetch_to_write(market.level, far)
    prefetch(buyers.incoming, buyers.start[far])
    for k in range(buyers.start[near], min(buyers.start[near + 1], buyers.start[near] + WIDE)):
        arc = buyers.incoming[k]
        prefetch_to_write(buyers.locks, market.source[arc])
        prefetch(market.flow, arc)
        prefetch(market.log_gain, arc)
        prefetch(market.sink, arc)


@helper
def _bid(
    market: Market,
    curves: Curves,
    buyers: Buyers,
    j: int,
    arcs: np.ndarray,
    suited: float,
    epsilon: float,
) -> None:
    """Raise the level towards the one that suits the demand, and take what flow that attracts."""
    even, best = math.inf, 0
    for k in range(len(arcs)):
        level = _offer(market, buyers, arcs[k], epsilon)[1]
        if level < even:
            even, best = level, k
    # The best offer goes first. Any fixed order would drive flow one way along the trees.
    if best:
        arcs[0], arcs[best] = arcs[best], arcs[0]
    if market.level[j] <= even + epsilon:
        rise = even + 2 * epsilon if even > -math.inf else min(suited, 1e300) - 1
        market.level[j] = min(rise, suited)
    if market.level[j] < suited:
        _take_offers(market, curves, buyers, j, arcs, epsilon)


@helper
def _offer(market: Market, buyers: Buyers, arc: int, epsilon: float) -> tuple[int, float]:
    """The worst other arc that the source uses, and the level at which this arc would match it."""
    i, donor, worst = market.source[arc], -1, math.inf
    if not has_room(market, arc):
        return donor, worst
    if market.start[i + 1] - market.start[i] > WIDE:
        donor = _nearly_worst_arc(market, buyers, i, epsilon)
        return donor, buyers.floor[i] - market.log_gain[arc]
    for other in range(market.start[i], market.start[i + 1]):
        if market.flow[other] > 0 and other != arc and value_of(market, other) < worst:
            # A parallel arc rises with this one, so it matters only if its gain is lower.
            apart = market.sink[other] != market.sink[arc]
            if apart or market.gain[other] < market.gain[arc]:
                donor, worst = other, value_of(market, other)
    return donor, worst - market.log_gain[arc]


@helper
def _nearly_worst_arc(market: Market, buyers: Buyers, i: int, epsilon: float) -> int:
    """Prices only rise here, so one scan serves until the source's floor has risen by epsilon/2."""
    for _ in range(2):
        for arc in range(buyers.cursor[i], market.start[i + 1]):
            if market.flow[arc] > 0 and value_of(market, arc) <= buyers.floor[i] + epsilon / 2:
                buyers.cursor[i] = arc
                return arc
        buyers.floor[i], buyers.cursor[i] = worst_used_value(market, i), market.start[i]
    return -1


@helper
def _take_offers(
    market: Market, curves: Curves, buyers: Buyers, j: int, arcs: np.ndarray, epsilon: float
) -> None:
    wanted = demand_at(curves, j, market.level[j])
    for arc in arcs:
        donor, even = _offer(market, buyers, arc, epsilon)
        if market.level[j] > even + epsilon:
            short = (wanted - market.demand[j]) / market.gain[arc]
            amount = min(short, market.flow[donor], market.capacity[arc] - market.flow[arc])
            _move(market, donor, arc, max(amount, 0.0))
            enqueue(buyers.bidders, market.sink[donor])
            if amount == short:
                return
    enqueue(buyers.bidders, j)


@helper
def _move(market: Market, donor: int, arc: int, amount: float) -> None:
    j, k = market.sink[arc], market.sink[donor]
    market.flow[arc] = min(market.flow[arc] + amount, market.capacity[arc])
    market.flow[donor] -= amount
    market.demand[j] += market.gain[arc] * amount
    add_at(market.demand, k, -market.gain[donor] * amount)
