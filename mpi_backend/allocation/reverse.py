"""The reverse auction, which lets a phase start from the last one's prices.

The sources' bids only lower prices, so a sink that starts too cheap ends short of its demand.
Such sinks bid in turn: they raise their price and draw flow from their sources' worst arcs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.curves import Curves, demand_at, level_at
from mpi_backend.allocation.market import Market, has_room, value_of
from mpi_backend.allocation.ring import Ring, dequeue, enqueue
from mpi_backend.compiling import helper, kernel


class Buyers(NamedTuple):
    """Sink j has the arcs `incoming[start[j]:start[j + 1]]`."""

    start: np.ndarray
    incoming: np.ndarray
    bidders: Ring

    @staticmethod
    def of(market: Market) -> Buyers:
        sinks = len(market.level)
        start = np.append(0, np.cumsum(np.bincount(market.sink, minlength=sinks)))
        incoming = np.empty(len(market.sink), np.int32)
        _sort_by_sink(market.sink, start.copy(), incoming)
        return Buyers(start, incoming, Ring.of_all(sinks))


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
            work += 1 + (buyers.start[j + 1] - buyers.start[j]) // 8
            arc, donor, even = _cheapest_offer(market, buyers, j)
            if market.level[j] <= even + epsilon:
                rise = even + 2 * epsilon if even > -math.inf else min(suited, 1e300) - 1
                market.level[j] = min(rise, suited)
            if arc >= 0 and market.level[j] < suited:
                _draw(market, curves, buyers, arc, donor)
    return work


@helper
def _cheapest_offer(market: Market, buyers: Buyers, j: int) -> tuple[int, int, float]:
    """An arc into j, a used arc of the same source, and the level at which the two are even."""
    chosen, donor, even = -1, -1, math.inf
    for arc in buyers.incoming[buyers.start[j] : buyers.start[j + 1]]:
        if has_room(market, arc):
            i = market.source[arc]
            for other in range(market.start[i], market.start[i + 1]):
                if market.flow[other] > 0 and other != arc:
                    level = value_of(market, other) - market.log_gain[arc]
                    if level < even and (market.sink[other] != j or level < market.level[j]):
                        chosen, donor, even = np.int64(arc), other, level
    return chosen, donor, even


@helper
def _draw(market: Market, curves: Curves, buyers: Buyers, arc: int, donor: int) -> None:
    j, k = market.sink[arc], market.sink[donor]
    wanted = (demand_at(curves, j, market.level[j]) - market.demand[j]) / market.gain[arc]
    amount = max(min(wanted, market.flow[donor], market.capacity[arc] - market.flow[arc]), 0.0)
    market.flow[arc] = min(market.flow[arc] + amount, market.capacity[arc])
    market.flow[donor] -= amount
    market.demand[j] += market.gain[arc] * amount
    market.demand[k] = max(market.demand[k] - market.gain[donor] * amount, 0.0)
    enqueue(buyers.bidders, k)
    if amount < wanted:
        enqueue(buyers.bidders, j)
