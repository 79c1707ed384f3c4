"""The market on the short list: the few arcs of each source that may carry flow.

Every member holds the whole short list, so bids need no messages. The other arcs stay with the
member that owns their source, which nominates them when the prices make them attractive.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.allocation.shard import FULL
from mpi_backend.jit import helper, kernel

# A source with more listed arcs than this cannot afford to scan them for every bid.
WIDE = 16
# A market with fewer nodes fits the cache, and is too small to bid in side by side.
MANY_NODES = 4000
_BEST_FIRST = 8


class Market(NamedTuple):
    # By source. The supply leaves out what no useful arc has room for.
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
    level: np.ndarray
    demand: np.ndarray

    def changing(self) -> tuple[str, ...]:
        return "flow", "level", "demand"


@helper
def wide(index: Any) -> Any:
    """An index as int64, so that the kernels it is passed to compile only once."""
    return np.int64(index)


@helper
def value_of(market: Market, arc: int) -> float:
    """The log of what a unit of supply earns on an arc."""
    return market.log_gain[arc] + market.level[market.sink[arc]]


@helper
def level_noise(level: float) -> float:
    """Levels closer than this count as equal."""
    return 1e-13 * (1 + abs(level)) if math.isfinite(level) else 0.0


@helper
def has_room(market: Market, arc: int) -> bool:
    return market.flow[arc] < FULL * market.capacity[arc]


@helper
def surplus_of(market: Market, i: int) -> float:
    surplus = market.supply[i]
    for arc in range(market.start[i], market.start[i + 1]):
        surplus -= market.flow[arc]
    return surplus


@helper
def worst_used_value(market: Market, i: int) -> float:
    """An arc must beat this to deserve flow from source i."""
    worst = math.inf
    for arc in range(market.start[i], market.start[i + 1]):
        if market.flow[arc] > 0:
            worst = min(worst, value_of(market, arc))
    return worst


@helper
def best_open_arc(market: Market, i: int) -> int:
    """The most valuable arc of source i that has room, or -1."""
    best = -1
    for arc in range(market.start[i], market.start[i + 1]):
        if has_room(market, arc) and (best < 0 or value_of(market, arc) > value_of(market, best)):
            best = arc
    return best


def arcs_by_sink(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Sink j has the arcs `incoming[start[j]:start[j + 1]]`; returns `start` and `incoming`."""
    start = np.append(0, np.cumsum(np.bincount(market.sink, minlength=len(market.level))))
    incoming = np.empty(len(market.sink), np.int32)
    _sort_by_sink(market.sink, start.copy(), incoming)
    return start, incoming


@kernel
def _sort_by_sink(sink: np.ndarray, place: np.ndarray, incoming: np.ndarray) -> None:
    for arc in range(len(sink)):
        incoming[place[sink[arc]]] = arc
        place[sink[arc]] += 1


@kernel
def count_demand(market: Market) -> None:
    for j in range(len(market.demand)):
        market.demand[j] = 0.0
    for arc in range(len(market.flow)):
        market.demand[market.sink[arc]] += market.gain[arc] * market.flow[arc]


@kernel
def make_feasible(market: Market) -> None:
    """Let each source spend exactly its supply: scale down, or fill its best arcs."""
    for i in range(len(market.supply)):
        surplus, rounding = surplus_of(market, i), 1e-14 * market.supply[i]
        if surplus < -rounding:
            _scale_down(market, i, surplus)
        elif surplus > rounding:
            _fill(market, i, surplus)
    count_demand(market)


@helper
def _fill(market: Market, i: int, surplus: float) -> None:
    """The best arcs come first; if a few will not do, the rest are filled in one pass."""
    for _ in range(_BEST_FIRST):
        arc = best_open_arc(market, i)
        if arc < 0 or surplus <= 0:
            return
        surplus -= _top_up(market, arc, surplus)
    for arc in range(market.start[i], market.start[i + 1]):
        surplus -= _top_up(market, arc, surplus)


@helper
def _top_up(market: Market, arc: int, amount: float) -> float:
    step = min(amount, market.capacity[arc] - market.flow[arc])
    market.flow[arc] = min(market.flow[arc] + step, market.capacity[arc])
    return step


@helper
def _scale_down(market: Market, i: int, surplus: float) -> None:
    spent = 0.0
    for arc in range(market.start[i], market.start[i + 1]):
        # A crumb comes off one arc, so that the full ones stay full.
        if has_room(market, arc) and market.flow[arc] > -1000 * surplus:
            market.flow[arc] += surplus
            return
        spent += market.flow[arc]
    for arc in range(market.start[i], market.start[i + 1]):
        market.flow[arc] = market.flow[arc] / spent * market.supply[i]
