"""One tree of tight arcs: its prices follow from one scalar equation, and its flows from those.

Along a tight arc, source price = gain * sink price, so all prices in a tree are fixed multiples
(`weight`) of one. Moving flow within the tree keeps the weighted sum of its demands constant.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.curves import LEVEL_ROUNDING, Curves, demand_at, level_at
from mpi_backend.allocation.finish.forest import Forest, explore, source_node
from mpi_backend.allocation.market import Market, wide
from mpi_backend.allocation.roots import MOST_TRIALS, next_trial
from mpi_backend.jit import helper, kernel

_BALANCED = 1e-14
# Rounding errors end up at the root, so it must not be much poorer than the richest sink.
_POOREST_ROOT = 1e-3


@kernel
def _balance(market: Market, curves: Curves, forest: Forest, sinks: np.ndarray) -> float:
    """The root's best level, were flows free of bounds. The best demands are left in `least`."""
    budget = 0.0
    for j in sinks:
        budget += forest.weight[j] * market.demand[j]
    if not 0 < budget < math.inf:
        level = -math.inf
        for j in sinks:
            forest.least[j] = market.demand[j]
            level = max(level, level_at(curves, j, market.demand[j]) - forest.offset[j])
        return level
    low, high = _bracket(market, curves, forest, sinks, budget)
    if low < high or high == -math.inf:
        _share_out(market, curves, forest, sinks, budget, low, high)
    return high


@kernel
def _excess(
    curves: Curves, forest: Forest, sinks: np.ndarray, budget: float, level: float
) -> float:
    """By how much the demands at a level, which are left in `least`, overspend the budget."""
    spent = 0.0
    for j in sinks:
        forest.least[j] = demand_at(curves, j, level + forest.offset[j])
        spent += min(2 * budget, forest.weight[j] * forest.least[j])
    return spent - budget


@helper
def _bracket(
    market: Market, curves: Curves, forest: Forest, sinks: np.ndarray, budget: float
) -> tuple[float, float]:
    """Two levels as close as rounding allows with the root between them, or the root twice."""
    low, high, level = -math.inf, math.inf, market.level[sinks[0]]
    level = level if math.isfinite(level) else 0.0
    before, miss_before, may_be_sated = level, math.nan, True
    for count in range(MOST_TRIALS):
        miss = _excess(curves, forest, sinks, budget, level)
        if abs(miss) <= _BALANCED * budget:
            return level, level
        low, high = (level, high) if miss > 0 else (low, level)
        if high - low <= LEVEL_ROUNDING * (1 + abs(level)):
            break
        if may_be_sated and count >= 2 and low == -math.inf:
            may_be_sated = False
            if _excess(curves, forest, sinks, budget, low) <= 0:
                return low, low
        trial = next_trial(low, high, before, level, miss_before, miss, count)
        before, miss_before, level = level, miss, trial
    return low, high


@helper
def _share_out(
    market: Market,
    curves: Curves,
    forest: Forest,
    sinks: np.ndarray,
    budget: float,
    low: float,
    high: float,
) -> None:
    """On straight pieces a price leaves the demand open: spend the budget, moving the least."""
    rest, room_up, room_down = budget, 0.0, 0.0
    for j in sinks:
        most = demand_at(curves, j, low + forest.offset[j]) if low > -math.inf else math.inf
        least = demand_at(curves, j, high + forest.offset[j])
        most = max(least, min(most, 2 * budget / forest.weight[j]))
        near = min(max(market.demand[j], least), most)
        forest.least[j], forest.most[j] = least, most
        rest -= forest.weight[j] * near
        room_up += forest.weight[j] * (most - near)
        room_down += forest.weight[j] * (near - least)
    part = min(1.0, rest / room_up if rest > 0 else -rest / room_down if rest < 0 else 0.0)
    for j in sinks:
        near = min(max(market.demand[j], forest.least[j]), forest.most[j])
        forest.least[j] = near + part * ((forest.most[j] if rest > 0 else forest.least[j]) - near)


@helper
def plan_flows(market: Market, forest: Forest, size: int) -> None:
    """From the leaves inwards, the changes of flow that meet the best demands."""
    for k in range(size - 1, 0, -1):
        node = forest.order[k]
        arc = forest.parent_arc[node]
        # Until its turn comes, a node's entry holds what its children leave it short of.
        if node < len(market.level):
            short = forest.change[node] + (forest.least[node] - market.demand[node])
            forest.change[node] = short / market.gain[arc]
            forest.change[source_node(market, arc)] -= forest.change[node]
        else:
            forest.change[market.sink[arc]] -= market.gain[arc] * forest.change[node]


@kernel
def price_tree(market: Market, curves: Curves, forest: Forest, root: int) -> int:
    size, count = explore(market, forest, root)
    level = _balance(market, curves, forest, forest.sinks[:count])
    for node in forest.order[:size]:
        if node < len(market.level):
            market.level[node] = level + forest.offset[node]
        else:
            forest.source_level[node - len(market.level)] = level + forest.offset[node]
    richest, wealth = root, forest.least[root] / _POOREST_ROOT
    for j in forest.sinks[:count]:
        if forest.weight[j] * forest.least[j] > wealth:
            richest, wealth = wide(j), forest.weight[j] * forest.least[j]
    if richest != root:
        explore(market, forest, richest)
    return size
