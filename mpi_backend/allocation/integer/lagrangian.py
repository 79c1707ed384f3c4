"""The Lagrangian relaxation of the supplies, in which each sink buys whole units at given prices.

A sink's purchase is a knapsack problem with a convex cost. It is solved depth first over the arcs
in the order of price / gain, with the continuous optimum as the bound, after Horowitz and Sahni.
The sum over sinks, less the worth of the supplies, bounds the optimum at any prices. At the best
prices it equals the bound of column generation, far above that of the continuous relaxation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.integer.units import UnitMarket
from mpi_backend.allocation.tuning import (
    FLOW_ROUNDING,
    KNAPSACK_STEPS,
    KNAPSACK_STEPS_PER_ARC,
    SATURATED,
    STEPS_PER_CALL,
    STEPS_PER_RANKED_ARC,
)
from mpi_backend.convex.conjugates import named_minimiser
from mpi_backend.convex.curves import PROGRAM, Curves, cost_at
from mpi_backend.convex.slopes import minimiser
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.structures.heap import Heap, empty_heap, insert, pop


class Knapsack(NamedTuple):
    # By arc: the most that a unit can save, and the units bought.
    worth: np.ndarray
    x: np.ndarray
    # By sink: the most that it can receive, and a lower bound on its cost and its payments.
    most: np.ndarray
    value: np.ndarray
    # By rank within one sink: the arc, the demand up to which it pays to buy from it, the units
    # taken, and the demand and the payments before it.
    heap: Heap
    arc: np.ndarray
    wanted: np.ndarray
    taken: np.ndarray
    demand: np.ndarray
    paid: np.ndarray


class Lagrangian:
    """`count` is told of the steps after each call of the kernel, and may raise."""

    def __init__(self, market: UnitMarket, curves: Curves, count: Callable[[int], None]) -> None:
        self.market, self._curves, self._count = market, curves, count
        size = np.diff(market.start).max(initial=0) + 1
        by_arc = market.worth(curves), np.zeros(len(market.gain))
        by_sink = market.received(market.upper), np.zeros(len(market.base))
        by_rank = np.zeros(size, np.int64), *np.zeros((4, size))
        self._knapsack = Knapsack(*by_arc, *by_sink, empty_heap(size), *by_rank)

    def at(self, price: np.ndarray) -> tuple[float, np.ndarray]:
        """The bound, rounded down, and the purchases, which the next call overwrites."""
        market, knapsack = self.market, self._knapsack
        self._buy(price, 0.0)
        terms = np.append(knapsack.value, -price * np.where(price > 0, market.supply, market.need))
        bound = float(terms.sum() - FLOW_ROUNDING * np.abs(terms).sum())
        return bound if math.isfinite(bound) else -math.inf, knapsack.x

    def useful_arcs(self, price: np.ndarray, gap: float) -> np.ndarray:
        """Marks the arcs on which a unit may raise the bound at these prices by less than `gap`."""
        self._buy(price, gap)
        return self._knapsack.x > 0

    def _buy(self, price: np.ndarray, gap: float) -> None:
        j = 0
        while j < len(self.market.base):
            j, steps = _buy(self.market, self._curves, self._knapsack, price, gap, j)
            self._count(steps)


@kernel
def _buy(
    market: UnitMarket, curves: Curves, knapsack: Knapsack, price: np.ndarray, gap: float, j: int
) -> tuple[int, int]:
    """Serve the sinks from j on for a while; returns the next sink and the steps.

    With a `gap`, each arc then has a unit forced on it, and `x` says if that costs less than `gap`.
    """
    steps = 0
    while j < len(market.base) and steps < STEPS_PER_CALL:
        first, last = market.start[j], market.start[j + 1]
        ranked = _rank(market, curves, knapsack, price, j)
        steps += 1 + (last - first) // STEPS_PER_RANKED_ARC + STEPS_PER_RANKED_ARC * ranked
        knapsack.demand[0], knapsack.paid[0] = market.base[j], 0.0
        knapsack.value[j], used = _search(market, curves, knapsack, price, j, ranked, math.inf)
        steps, limit = steps + used, knapsack.value[j] + gap
        for arc in range(first, last if gap > 0 else first):
            knapsack.demand[0] = market.base[j] + market.gain[arc]
            knapsack.paid[0], value = price[market.source[arc]], -math.inf
            # A sink with very many arcs must not keep the kernel from returning.
            if steps < 2 * STEPS_PER_CALL and math.isfinite(limit):
                value, used = _search(market, curves, knapsack, price, j, ranked, limit)
                steps += used
            knapsack.x[arc] = 1.0 if value <= limit else 0.0
        j += 1
    return j, steps


@helper
def _rank(market: UnitMarket, curves: Curves, knapsack: Knapsack, price: np.ndarray, j: int) -> int:
    """List the arcs that are worth buying from, the cheapest demand first; returns how many."""
    heap, first, unit = knapsack.heap, market.start[j], market.unit[j]
    heap.size[0] = 0
    for arc in range(first, market.start[j + 1]):
        knapsack.x[arc] = 0.0
        if price[market.source[arc]] < knapsack.worth[arc]:
            insert(heap, int64(0), arc - first, price[market.source[arc]] / market.gain[arc])
    ranked, wanted = 0, knapsack.most[j]
    low = min(max(market.base[j], market.least[j]), wanted)
    while heap.size[0]:
        rate = heap.key[0]
        slope, most = -rate / unit, unit * wanted
        if curves.kind[j] == PROGRAM:
            best = minimiser(curves, j, slope, 0.0, unit * low, most, most)
        else:
            best = named_minimiser(curves, j, slope, most)
        best = min(max(best / unit, low), wanted)
        if market.equal_gains[j] and best != np.floor(best):
            best = np.floor(best)
            if cost_at(curves, j, unit * (best + 1)) + rate < cost_at(curves, j, unit * best):
                best += 1
        if best <= market.base[j]:
            break
        wanted = best
        knapsack.arc[ranked], knapsack.wanted[ranked] = first + int64(pop(heap, int64(0))), wanted
        ranked += 1
    return ranked


@kernel
def _search(
    market: UnitMarket,
    curves: Curves,
    knapsack: Knapsack,
    price: np.ndarray,
    j: int,
    ranked: int,
    limit: float,
) -> tuple[float, int]:
    """A bound on the sink's best purchase, exact unless the steps run out, and the steps.

    Without a limit, the purchase is left in `x`. With one, this is inf if none is within it.
    """
    demand, paid, taken = knapsack.demand, knapsack.paid, knapsack.taken
    best, relaxed, k, written, steps = math.inf, math.nan, 0, 0, 0
    while steps < KNAPSACK_STEPS + KNAPSACK_STEPS_PER_ARC * ranked:
        # Descend as the continuous optimum does, but round the last arc up.
        depth, excess, refund = k, 0.0, 0.0
        while depth < ranked and demand[depth] < knapsack.wanted[depth]:
            arc = knapsack.arc[depth]
            units = (knapsack.wanted[depth] - demand[depth]) / market.gain[arc]
            taken[depth] = min(np.ceil(units), market.upper[arc])
            _take(market, knapsack, price, depth)
            depth += 1
            if taken[depth - 1] > units:
                excess = demand[depth] - knapsack.wanted[depth - 1]
                refund = (taken[depth - 1] - units) * price[market.source[arc]]
                break
        steps += 2 + depth - k
        bound = math.inf
        if demand[depth] >= market.least[j] * (1.0 if market.equal_gains[j] else SATURATED):
            z = knapsack.wanted[depth - 1] if excess else demand[depth]
            bound = paid[depth] - refund + cost_at(curves, j, market.unit[j] * z)
        relaxed = bound if math.isnan(relaxed) else relaxed
        if bound < best and bound <= limit:
            k, value = depth, paid[depth] + cost_at(curves, j, market.unit[j] * demand[depth])
            if value <= limit < math.inf:
                return value, steps
            if value < best and limit == math.inf:
                for rank in range(max(written, depth)):
                    knapsack.x[knapsack.arc[rank]] = taken[rank] if rank < depth else 0.0
                best, written, steps = value, depth, steps + depth
            if not excess and bound == relaxed:
                return best, steps
        else:
            # The bound is convex in the units of the last arc, so fewer still would be worse.
            k -= 1
        while k > 0 and taken[k - 1] == 0:
            k -= 1
        if k <= 0:
            return best, steps
        taken[k - 1] -= 1
        _take(market, knapsack, price, k - 1)
    return relaxed, steps


@helper
def _take(market: UnitMarket, knapsack: Knapsack, price: np.ndarray, k: int) -> None:
    arc, units = knapsack.arc[k], knapsack.taken[k]
    knapsack.demand[k + 1] = knapsack.demand[k] + units * market.gain[arc]
    knapsack.paid[k + 1] = knapsack.paid[k] + units * price[market.source[arc]]
