"""One tree of tight arcs: its prices follow from one scalar equation, and its flows from those.

Along a tight arc, source price = gain * sink price, so all prices in a tree are fixed multiples
(`weight`) of the root's. Moving flow within the tree keeps the weighted sum of its demands, its
`budget`, constant. A safeguarded secant search finds the price at which the sinks demand just that.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.finish.forest import BasisForest, explore, source_node
from mpi_backend.allocation.market import Submarket
from mpi_backend.allocation.tuning import (
    FLOW_ROUNDING,
    LEAST_ROOT_SHARE,
)
from mpi_backend.convex.curves import Curves, demand_at, log_price_at
from mpi_backend.convex.roots import next_trial
from mpi_backend.convex.tuning import LOG_PRICE_ROUNDING, MOST_TRIALS
from mpi_backend.jit import helper, int64, kernel


@kernel
def _balance(market: Submarket, curves: Curves, forest: BasisForest, sinks: np.ndarray) -> float:
    """The root's best log price, were flows unbounded. The best demands are left in `least`."""
    budget = 0.0
    for j in sinks:
        budget += forest.weight[j] * market.demand[j]
    if not 0 < budget < math.inf:
        log_price = -math.inf
        for j in sinks:
            forest.least[j] = market.demand[j]
            log_price = max(log_price, log_price_at(curves, j, market.demand[j]) - forest.offset[j])
        return log_price
    low, high = _bracket(market, curves, forest, sinks, budget)
    if low < high or high == -math.inf:
        _share_out(market, curves, forest, sinks, budget, low, high)
    return high


@kernel
def _excess(
    curves: Curves, forest: BasisForest, sinks: np.ndarray, budget: float, log_price: float
) -> float:
    """By how much the demands at a log price, left in `least`, overspend the budget."""
    spent = 0.0
    for j in sinks:
        forest.least[j] = demand_at(curves, j, log_price + forest.offset[j])
        spent += min(2 * budget, forest.weight[j] * forest.least[j])
    return spent - budget


@helper
def _bracket(
    market: Submarket, curves: Curves, forest: BasisForest, sinks: np.ndarray, budget: float
) -> tuple[float, float]:
    """Two log prices as close as rounding allows around the solution, or the solution twice."""
    low, high, log_price = -math.inf, math.inf, market.log_price[sinks[0]]
    log_price = log_price if math.isfinite(log_price) else 0.0
    before, miss_before, may_be_free = log_price, math.nan, True
    for count in range(MOST_TRIALS):
        miss = _excess(curves, forest, sinks, budget, log_price)
        if abs(miss) <= FLOW_ROUNDING * budget:
            return log_price, log_price
        low, high = (log_price, high) if miss > 0 else (low, log_price)
        if high - low <= LOG_PRICE_ROUNDING * (1 + abs(log_price)):
            break
        # Steps that keep falling suggest that even a price of zero leaves some budget unspent.
        if may_be_free and count >= 2 and low == -math.inf:
            may_be_free = False
            if _excess(curves, forest, sinks, budget, low) <= 0:
                return low, low
        trial = next_trial(low, high, before, log_price, miss_before, miss, count)
        before, miss_before, log_price = log_price, miss, trial
    return low, high


@helper
def _share_out(
    market: Submarket,
    curves: Curves,
    forest: BasisForest,
    sinks: np.ndarray,
    budget: float,
    low: float,
    high: float,
) -> None:
    """On straight pieces a price leaves the demand open: spend the budget, moving the least."""
    rest, slack_up, slack_down = budget, 0.0, 0.0
    for j in sinks:
        most = demand_at(curves, j, low + forest.offset[j]) if low > -math.inf else math.inf
        least = demand_at(curves, j, high + forest.offset[j])
        most = max(least, min(most, 2 * budget / forest.weight[j]))
        near = min(max(market.demand[j], least), most)
        forest.least[j], forest.most[j] = least, most
        rest -= forest.weight[j] * near
        slack_up += forest.weight[j] * (most - near)
        slack_down += forest.weight[j] * (near - least)
    part = min(1.0, rest / slack_up if rest > 0 else -rest / slack_down if rest < 0 else 0.0)
    for j in sinks:
        near = min(max(market.demand[j], forest.least[j]), forest.most[j])
        forest.least[j] = near + part * ((forest.most[j] if rest > 0 else forest.least[j]) - near)


@helper
def plan_flows(market: Submarket, forest: BasisForest, size: int) -> None:
    """From the leaves inwards, the changes of flow that meet the best demands."""
    for k in range(size - 1, 0, -1):
        node = forest.order[k]
        arc = int64(forest.parent_arc[node])
        # Until its turn comes, a node's entry holds what its children leave it short of.
        if node < len(market.log_price):
            short = forest.change[node] + (forest.least[node] - market.demand[node])
            forest.change[node] = short / market.gain[arc]
            forest.change[source_node(market, arc)] -= forest.change[node]
        else:
            forest.change[market.sink[arc]] -= market.gain[arc] * forest.change[node]


@kernel
def price_tree(market: Submarket, curves: Curves, forest: BasisForest, root: int) -> int:
    """Set the best prices and demands of the tree of `root`, which is a sink; returns its size."""
    size, count = explore(market, forest, root)
    log_price = _balance(market, curves, forest, forest.sinks[:count])
    for node in forest.order[:size]:
        if node < len(market.log_price):
            market.log_price[node] = log_price + forest.offset[node]
        else:
            forest.source_log_price[node - len(market.log_price)] = log_price + forest.offset[node]
    # Rounding errors end up at the root, where they must not swamp the demand.
    largest, expenditure = root, forest.least[root] / LEAST_ROOT_SHARE
    for j in forest.sinks[:count]:
        if forest.weight[j] * forest.least[j] > expenditure:
            largest, expenditure = j, forest.weight[j] * forest.least[j]
    if largest != root:
        explore(market, forest, largest)
    return size
