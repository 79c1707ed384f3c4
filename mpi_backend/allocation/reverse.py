"""The reverse auction, which lets a phase start from the last one's prices.

The sources' bids only lower prices, so a sink that starts too cheap ends short of its demand.
Such sinks bid in turn: they raise their price and draw flow from their sources' worst arcs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.curves import Curves, demand_at, level_at
from mpi_backend.allocation.market import WIDE, Market, has_room, value_of, worst_used_value
from mpi_backend.allocation.ring import Ring, dequeue, enqueue
from mpi_backend.compiling import helper, kernel


class Buyers(NamedTuple):
    """Sink j has the arcs `incoming[start[j]:start[j + 1]]`."""

    start: np.ndarray
    incoming: np.ndarray
    bidders: Ring
    # By wide source: a level that no used arc is below, and where to look for one that is near it.
    floor: np.ndarray
    cursor: np.ndarray

    @staticmethod
    def of(market: Market) -> Buyers:
        sinks = len(market.level)
        start = np.append(0, np.cumsum(np.bincount(market.sink, minlength=sinks)))
        incoming = np.empty(len(market.sink), np.int32)
        _sort_by_sink(market.sink, start.copy(), incoming)
        floor = np.empty(len(market.supply))
        return Buyers(start, incoming, Ring.of_all(sinks), floor, market.start[1:].copy())


@kernel
def _sort_by_sink(sink: np.ndarray, place: np.ndarray, incoming: np.ndarray) -> None:
    for arc in range(len(sink)):
        incoming[place[sink[arc]]] = arc
        place[sink[arc]] += 1


@kernel
def run_reverse_bids(
    market: Market, curves: Curves, buyers: Buyers, epsilon: float, most: int
) -> int:
    """Bid until every price is within epsilon of its curve, or for about `most` units of work.

    Used arcs stay within 2 epsilon of the best. Flow moves only for a premium above epsilon, and
    a price rises by epsilon or more, so no cycle of such moves can form.
    """
    work = 0
    while buyers.bidders.ends[1] and work < most:
        j = dequeue(buyers.bidders)
        suited = level_at(curves, j, market.demand[j])
        if suited > market.level[j] + epsilon:
            arcs = buyers.incoming[buyers.start[j] : buyers.start[j + 1]]
            work += 1 + len(arcs) // 4
            even = math.inf
            for arc in arcs:
                even = min(even, _offer(market, buyers, arc, epsilon)[1])
            if market.level[j] <= even + epsilon:
                rise = even + 2 * epsilon if even > -math.inf else min(suited, 1e300) - 1
                market.level[j] = min(rise, suited)
            if market.level[j] < suited:
                _take_offers(market, curves, buyers, j, arcs, epsilon)
    return work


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
    market.demand[k] = max(market.demand[k] - market.gain[donor] * amount, 0.0)
