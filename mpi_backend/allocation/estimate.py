"""A heuristic for the first prices: price adjustment on a smoothed market, with annealing.

At temperature T a source spreads its supply over its arcs in proportion to about value ** (1 / T).
Each scan of the arcs, which workers make side by side, moves the prices towards that market's
equilibrium and lowers T. The auction is correct from any prices, so this only saves bids.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.shard import SourceShard, capacity_of
from mpi_backend.allocation.state import AllocationState
from mpi_backend.allocation.tuning import SHARE_CUTOFF
from mpi_backend.convex.curves import Curves
from mpi_backend.jit import kernel, uint32


def estimate_log_prices(state: AllocationState) -> np.ndarray:
    """Collective: finite log prices, near the optimal ones on all but the oddest problems.

    Workers may round them differently, so only the number of scans is agreed here.
    """
    shard, log_gain, curves = state.arcs.shard, state.arcs.log_gain, state.curves
    share = np.empty(np.diff(shard.start).max(initial=0))

    def demand_at(log_price: np.ndarray, temperature: float) -> np.ndarray:
        demand = np.zeros(len(log_price))
        _spread(shard, log_gain, log_price, temperature, share, demand)
        state.team.add(demand)
        state.monitor.iterations += 1
        return demand

    log_price = finite_log_prices(curves.log_prices(demand_at(np.zeros(len(curves.kind)), 1.0)))
    for temperature in state.team.broadcast(_temperatures(log_price, state.nodes)):
        if state.agreed_stop():
            break
        log_price = _adjust(curves, log_price, demand_at(log_price, temperature), temperature)
    return log_price


def finite_log_prices(log_price: np.ndarray) -> np.ndarray:
    """Infinite log prices are put just beyond the finite ones."""
    finite = log_price[np.isfinite(log_price)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    return np.fmin(np.fmax(log_price, low - 1), high + 1)


def _temperatures(log_price: np.ndarray, nodes: int) -> np.ndarray:
    spread = float(np.abs(log_price - _median(log_price)).mean()) if log_price.size else 0.0
    if nodes <= tuning.TINY_MARKET and spread < tuning.SMALL_SPREAD:
        return np.zeros(0)
    first = max(spread, tuning.LEAST_FIRST_TEMPERATURE)
    scans = math.log(tuning.FINAL_TEMPERATURE / first) / math.log(tuning.COOLING)
    return np.geomspace(first, tuning.FINAL_TEMPERATURE, int(min(scans + 2, tuning.MOST_SCANS)))


def _adjust(
    curves: Curves, log_price: np.ndarray, demand: np.ndarray, temperature: float
) -> np.ndarray:
    """One secant step towards the log price at which each sink's price suits what it attracts."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        miss = curves.log_prices(demand) - log_price
        # Moving all log prices together changes no share, so that part of the step can be long.
        common = _median(miss[np.isfinite(miss) & (demand > 0)])
        log_price, miss = log_price + common, miss - common
        step = np.clip(miss, -tuning.LONGEST_STEP * temperature, tuning.LONGEST_STEP * temperature)
        miss_after = curves.log_prices(demand * np.exp(step / temperature)) - log_price - step
        part = np.where(miss * miss_after < 0, miss / (miss - miss_after), 1.0)
        # An infinite miss leaves no secant, so the step is bisected.
        return log_price + step * np.where(part > 0, part, 0.5)


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if values.size else 0.0


@kernel
def _spread(
    shard: SourceShard,
    log_gain: np.ndarray,
    log_price: np.ndarray,
    temperature: float,
    share: np.ndarray,
    demand: np.ndarray,
) -> None:
    sharpness = 1 / (SHARE_CUTOFF * temperature)
    for i in range(len(shard.supply)):
        first, last = shard.start[i], shard.start[i + 1]
        sinks, gains, logs = shard.sink[first:last], shard.gain[first:last], log_gain[first:last]
        best, total = -math.inf, 0.0
        for k in range(len(sinks)):
            share[k] = value = logs[k] + log_price[uint32(sinks[k])]
            best = max(best, value)
        if best == -math.inf:
            continue
        # (1 - d / n) ** n is like exp(-d), but cheaper, and it reaches zero.
        for k in range(len(sinks)):
            share[k] = max(1 + (share[k] - best) * sharpness, 0.0) ** SHARE_CUTOFF
        for k in range(len(sinks)):
            total += share[k]
        unit = shard.supply[i] / total
        for k in range(len(sinks)):
            flow = min(unit * share[k], capacity_of(shard, first + k))
            demand[uint32(sinks[k])] += gains[k] * flow
