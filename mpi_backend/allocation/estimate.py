"""Opening prices, from a market in which sources spread their supply over all good arcs.

At temperature T a source's shares are proportional to value ** (1 / T). Cooling this market takes
a few scans, which members make side by side, and tells which arcs are worth bidding on.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.shard import Shard, capacity_of
from mpi_backend.jit import kernel
from mpi_backend.monitor import Monitor

_FINAL_TEMPERATURE = 0.1
_COOLING = 0.6
_MOST_SCANS = 40
# A share is (1 - shortfall / _WIDTH) ** 8: like exp(-shortfall), but cheaper, and it ends.
_WIDTH = 8.0


def estimate_levels(
    shard: Shard, log_gain: np.ndarray, curves: Curves, monitor: Monitor, *, tiny: bool
) -> np.ndarray:
    """Collective: finite levels, near the optimal ones on all but the oddest problems."""
    share = np.empty(np.diff(shard.start).max(initial=0))

    def demand_at(level: np.ndarray, temperature: float) -> np.ndarray:
        demand = np.zeros(len(level))
        _spread(shard, log_gain, level, temperature, share, demand)
        monitor.team.add(demand)
        monitor.iterations += 1
        return demand

    level = finite_levels(curves.levels(demand_at(np.zeros(len(curves.kind)), 1.0)))
    for temperature in _temperatures(level, tiny=tiny):
        if monitor.agreed_stop():
            break
        level = _adjust(curves, level, demand_at(level, temperature), temperature)
    return level


def finite_levels(level: np.ndarray) -> np.ndarray:
    """Infinite levels are put just beyond the finite ones."""
    finite = level[np.isfinite(level)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    return np.nan_to_num(level, nan=low, neginf=low - 1, posinf=high + 1)


def _temperatures(level: np.ndarray, *, tiny: bool) -> np.ndarray:
    """None for a tiny market whose levels are near each other: bids put those right sooner."""
    first = max(float(np.abs(level - _median(level)).mean()) if level.size else 0.0, 0.5)
    if tiny and first < _WIDTH:
        return np.zeros(0)
    scans = math.log(_FINAL_TEMPERATURE / first) / math.log(_COOLING)
    return np.geomspace(first, _FINAL_TEMPERATURE, int(min(scans + 2, _MOST_SCANS)))


def _adjust(
    curves: Curves, level: np.ndarray, demand: np.ndarray, temperature: float
) -> np.ndarray:
    """One secant step towards the level at which each sink's price suits what it attracts."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        miss = curves.levels(demand) - level
        # Moving all levels together changes no share, so that part of the step can be long.
        common = _median(miss[np.isfinite(miss) & (demand > 0)])
        level, miss = level + common, miss - common
        step = np.clip(miss, -2 * temperature, 2 * temperature)
        miss_after = curves.levels(demand * np.exp(step / temperature)) - level - step
        part = np.where(miss * miss_after < 0, miss / (miss - miss_after), 1.0)
        return level + step * np.where(part > 0, part, 0.5)


def _median(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if values.size else 0.0


@kernel
def _spread(
    shard: Shard,
    log_gain: np.ndarray,
    level: np.ndarray,
    temperature: float,
    share: np.ndarray,
    demand: np.ndarray,
) -> None:
    sharpness = 1 / (_WIDTH * temperature)
    for i in range(len(shard.supply)):
        first, last = shard.start[i], shard.start[i + 1]
        sinks, gains, logs = shard.sink[first:last], shard.gain[first:last], log_gain[first:last]
        best, total = -math.inf, 0.0
        for k in range(len(sinks)):
            share[k] = value = logs[k] + level[np.uint32(sinks[k])]
            best = max(best, value)
        if best == -math.inf:
            continue
        for k in range(len(sinks)):
            share[k] = max(1 + (share[k] - best) * sharpness, 0.0) ** 8
        for k in range(len(sinks)):
            total += share[k]
        unit = shard.supply[i] / total
        for k in range(len(sinks)):
            flow = min(unit * share[k], capacity_of(shard, first + k))
            demand[np.uint32(sinks[k])] += gains[k] * flow
