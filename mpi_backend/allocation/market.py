"""The market restricted to the shortlist: the few arcs of each source that may carry flow.

Every worker holds the same copy of it, bit for bit, between the steps of a solve. The other arcs
stay with the worker that owns their source, which lists them when the prices make them attractive.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.shard import add_demand
from mpi_backend.allocation.tuning import (
    AMPLE_FLOW,
    FLOW_ROUNDING,
    GREEDY_FILLS,
    LOG_PRICE_TOLERANCE,
    SATURATED,
)
from mpi_backend.jit import helper, kernel


class Submarket(NamedTuple):
    # By source. The supply leaves out what no useful arc can carry.
    start: np.ndarray
    supply: np.ndarray
    # By arc, in the order of the sources.
    source: np.ndarray
    sink: np.ndarray
    gain: np.ndarray
    log_gain: np.ndarray
    capacity: np.ndarray
    flow: np.ndarray
    in_forest: np.ndarray
    # By sink.
    log_price: np.ndarray
    demand: np.ndarray

    def changing(self) -> tuple[np.ndarray, ...]:
        return self.flow, self.log_price, self.demand

    def count_demand(self) -> None:
        self.demand[:] = 0.0
        add_demand(self.sink, self.gain, self.flow, self.demand)

    def make_feasible(self) -> None:
        """Let each source spend exactly its supply: scale down, or fill its best arcs."""
        _spend_supplies(self)
        self.count_demand()


@helper
def value_of(market: Submarket, arc: int) -> float:
    """The log of what a unit of supply earns on an arc."""
    return market.log_gain[arc] + market.log_price[market.sink[arc]]


@helper
def tolerance_at(log_price: float) -> float:
    """Log prices closer than this count as equal."""
    return LOG_PRICE_TOLERANCE * (1 + abs(log_price)) if math.isfinite(log_price) else 0.0


@helper
def is_unsaturated(market: Submarket, arc: int) -> bool:
    return market.flow[arc] < SATURATED * market.capacity[arc]


@helper
def worst_used_value(market: Submarket, i: int) -> float:
    """An arc must beat this to deserve flow from source i."""
    worst = math.inf
    for arc in range(market.start[i], market.start[i + 1]):
        if market.flow[arc] > 0:
            worst = min(worst, value_of(market, arc))
    return worst


@kernel
def _spend_supplies(market: Submarket) -> None:
    for i in range(len(market.supply)):
        surplus, rounding = market.supply[i], FLOW_ROUNDING * market.supply[i]
        for arc in range(market.start[i], market.start[i + 1]):
            surplus -= market.flow[arc]
        if surplus < -rounding:
            _scale_down(market, i, surplus)
        elif surplus > rounding:
            _fill(market, i, surplus)


@helper
def best_unsaturated_arc(market: Submarket, i: int) -> int:
    """The most valuable arc of source i that has residual capacity, or -1."""
    best, best_value = -1, -math.inf
    for arc in range(market.start[i], market.start[i + 1]):
        if is_unsaturated(market, arc) and (value_of(market, arc) > best_value or best < 0):
            best, best_value = arc, value_of(market, arc)
    return best


@helper
def _fill(market: Submarket, i: int, surplus: float) -> None:
    """The best arcs come first; if a few will not do, the rest are filled in one pass."""
    first = market.start[i]
    for k in range(-GREEDY_FILLS, market.start[i + 1] - first):
        arc = best_unsaturated_arc(market, i) if k < 0 else first + k
        if arc < 0 or surplus <= 0:
            return
        step = min(surplus, market.capacity[arc] - market.flow[arc])
        market.flow[arc] = min(market.flow[arc] + step, market.capacity[arc])
        surplus -= step


@helper
def _scale_down(market: Submarket, i: int, surplus: float) -> None:
    spent = 0.0
    for arc in range(market.start[i], market.start[i + 1]):
        # A rounding error comes off one arc, so that the saturated ones stay so.
        if is_unsaturated(market, arc) and market.flow[arc] > -AMPLE_FLOW * surplus:
            market.flow[arc] += surplus
            return
        spent += market.flow[arc]
    for arc in range(market.start[i], market.start[i + 1]):
        market.flow[arc] = market.flow[arc] / spent * market.supply[i]
