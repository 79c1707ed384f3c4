"""Demands and the duality gap at prices of either sign, for rising costs and minima on sinks.

The dual function is that of `certificate`, with each sink's least of f(z) + p z taken between its
minimum and the most that it can receive. Only a source that must spend all has a negative price.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.gap import ConvexGap, cost_and_noise
from mpi_backend.allocation.shard import SourceShard, total_earnings
from mpi_backend.convex.curves import (
    ENTROPY,
    EXPONENTIAL,
    PIECEWISE,
    POWER,
    PROGRAM,
    Curves,
    demand_at,
)
from mpi_backend.convex.slopes import minimiser, slope_at
from mpi_backend.generalized.tuning import MOST_IDLE_COST, NEGLIGIBLE_COST
from mpi_backend.jit import kernel
from mpi_backend.problem import frozen
from mpi_backend.team import SOLO

UNMET = "the supplies cannot bring all of sinks {sink} their minimum"


@kernel
def best_demand(curves: Curves, j: int, price: float, low: float, high: float) -> float:
    """Where f(z) + price * z is least between two finite limits; in closed form if there is one."""
    kind, weight, parameter = curves.kind[j], curves.weight[j], curves.parameter[j]
    if kind in (PIECEWISE, PROGRAM) or weight == 0:
        return minimiser(curves, j, -price, 0.0, low, high, high)
    if kind == POWER and parameter > 1:
        u = abs(price) / (weight * parameter)
        z = math.copysign(u if parameter == 2 else u ** (1 / (parameter - 1)), -price)
        z -= curves.shift[j]
    elif kind == ENTROPY:
        z = math.exp(-price / weight - 1) - curves.shift[j]
    elif kind == EXPONENTIAL and parameter < 0:
        z = (curves.scale[j] - math.log(max(-price, 0.0))) / parameter - curves.shift[j]
    else:
        z = demand_at(curves, j, math.log(price)) if price > 0 else high
    return min(max(z, low), high)


@kernel
def _apply(curves: Curves, low: np.ndarray, high: np.ndarray, values: np.ndarray) -> None:
    """Prices become demands; without limits, demands become prices."""
    for j in range(len(values)):
        if len(low):
            values[j] = best_demand(curves, j, values[j], low[j], high[j])
        else:
            values[j] = -slope_at(curves, j, values[j], 1.0)


def best_demands(
    curves: Curves, price: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    _apply(curves, frozen(low), frozen(high), demand := price.copy())
    return demand


def marginal_prices(curves: Curves, demand: np.ndarray) -> np.ndarray:
    """What one more unit saves each sink."""
    _apply(curves, frozen(demand[:0]), frozen(demand[:0]), price := demand.copy())
    return price


def signed_gap(
    shard: SourceShard,
    curves: Curves,
    minimum: np.ndarray,
    demand: np.ndarray,
    price: np.ndarray,
    source_price: np.ndarray,
) -> ConvexGap:
    most = np.maximum(shard.greatest_demand(len(price), SOLO), minimum)
    best = best_demands(curves, price, minimum, most)
    with np.errstate(invalid="ignore", over="ignore"):
        terms = curves.costs(best) + np.where(best > 0, price * best, 0.0)
        bound = float(terms.sum()) - total_earnings(shard, frozen(price), frozen(source_price))
        idle = np.abs(curves.costs(minimum))
    objective, noise = cost_and_noise(curves, demand)
    # At the bottom of a U-shaped cost no relative gap closes; the network's solver stops here too.
    noise += NEGLIGIBLE_COST * min(float(idle[idle < np.inf].sum()), MOST_IDLE_COST)
    return ConvexGap(objective, bound if math.isfinite(bound) else -math.inf, noise)


def shortfall(
    shard: SourceShard, minimum: np.ndarray, price: np.ndarray, source_price: np.ndarray
) -> float:
    """By how much the minima are worth more than all that the supplies can earn."""
    return float(price @ minimum) - total_earnings(shard, frozen(price), frozen(source_price))
