"""One tree of tight arcs: its prices follow from one scalar equation, and its flows from those.

Along a tight arc, source price = gain * sink price, so all prices in a tree are fixed multiples
(`weight`) of the root's. Moving flow within the tree keeps the weighted sum of its demands, its
`budget`, constant. A safeguarded secant search finds the price at which the sinks demand just that.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.finish.basis import Basis, reroot
from mpi_backend.allocation.market import Submarket
from mpi_backend.allocation.tuning import FLOW_ROUNDING, LEAST_ROOT_SHARE
from mpi_backend.convex.curves import Curves, demand_at, log_price_at
from mpi_backend.convex.roots import next_trial
from mpi_backend.convex.tuning import LOG_PRICE_ROUNDING, MOST_TRIALS
from mpi_backend.jit import helper, int64, kernel, uint32


@kernel
def _balance(market: Submarket, curves: Curves, basis: Basis, sinks: np.ndarray) -> float:
    """The root's best log price, were flows unbounded. The best demands are left in `least`."""
    budget = 0.0
    for j in sinks:
        budget += basis.weight[j] * market.demand[j]
    if not 0 < budget < math.inf:
        log_price = -math.inf
        for j in sinks:
            basis.least[j] = market.demand[j]
            log_price = max(log_price, log_price_at(curves, j, market.demand[j]) - basis.offset[j])
        return log_price
    low, high = _bracket(market, curves, basis, sinks, budget)
    if low < high or high == -math.inf:
        _share_out(market, curves, basis, sinks, budget, low, high)
    return high


@kernel
def _excess(
    curves: Curves, basis: Basis, sinks: np.ndarray, budget: float, log_price: float
) -> float:
    """By how much the demands at a log price, left in `least`, overspend the budget."""
    spent = 0.0
    for j in sinks:
        basis.least[j] = demand_at(curves, j, log_price + basis.offset[j])
        spent += min(2 * budget, basis.weight[j] * basis.least[j])
    return spent - budget


@helper
def _bracket(
    market: Submarket, curves: Curves, basis: Basis, sinks: np.ndarray, budget: float
) -> tuple[float, float]:
    """Two log prices as close as rounding allows around the solution, or the solution twice."""
    low, high, log_price = -math.inf, math.inf, market.log_price[sinks[0]]
    log_price = log_price if math.isfinite(log_price) else 0.0
    before, miss_before, may_be_free = log_price, math.nan, True
    for count in range(MOST_TRIALS):
        miss = _excess(curves, basis, sinks, budget, log_price)
        if abs(miss) <= FLOW_ROUNDING * budget:
            return log_price, log_price
        low, high = (log_price, high) if miss > 0 else (low, log_price)
        if high - low <= LOG_PRICE_ROUNDING * (1 + abs(log_price)):
            break
        # Steps that keep falling suggest that even a price of zero leaves some budget unspent.
        if may_be_free and count >= 2 and low == -math.inf:
            may_be_free = False
            if _excess(curves, basis, sinks, budget, low) <= 0:
                return low, low
        trial = next_trial(low, high, before, log_price, miss_before, miss, count)
        before, miss_before, log_price = log_price, miss, trial
    return low, high


@helper
def _share_out(
    market: Submarket,
    curves: Curves,
    basis: Basis,
    sinks: np.ndarray,
    budget: float,
    low: float,
    high: float,
) -> None:
    """On straight pieces a price leaves the demand open: spend the budget, moving the least."""
    rest, slack_up, slack_down = budget, 0.0, 0.0
    for j in sinks:
        most = demand_at(curves, j, low + basis.offset[j]) if low > -math.inf else math.inf
        least = demand_at(curves, j, high + basis.offset[j])
        most = max(least, min(most, 2 * budget / basis.weight[j]))
        near = min(max(market.demand[j], least), most)
        basis.least[j], basis.most[j] = least, most
        rest -= basis.weight[j] * near
        slack_up += basis.weight[j] * (most - near)
        slack_down += basis.weight[j] * (near - least)
    part = min(1.0, rest / slack_up if rest > 0 else -rest / slack_down if rest < 0 else 0.0)
    for j in sinks:
        near = min(max(market.demand[j], basis.least[j]), basis.most[j])
        basis.least[j] = near + part * ((basis.most[j] if rest > 0 else basis.least[j]) - near)


@helper
def _weigh(market: Submarket, basis: Basis, root: int) -> int:
    """Set the weights in the tree of `root`, and list its nodes, sinks first; counts the sinks."""
    tree, sinks, size = basis.tree, 1, int64(basis.tree.size[root])
    basis.nodes[0], basis.weight[root], basis.offset[root], node = root, 1.0, 0.0, tree.next[root]
    for k in range(1, size):
        parent, arc = tree.parent[node], uint32(tree.arc_in[node])
        if node < len(market.log_price):
            basis.weight[node] = basis.weight[parent] / market.gain[arc]
            basis.offset[node] = basis.offset[parent] - market.log_gain[arc]
            basis.nodes[sinks] = node
            sinks += 1
        else:
            basis.weight[node] = basis.weight[parent] * market.gain[arc]
            basis.offset[node] = basis.offset[parent] + market.log_gain[arc]
            basis.nodes[size - 1 - k + sinks] = node
        node = tree.next[node]
    return sinks


@kernel
def price_tree(market: Submarket, curves: Curves, basis: Basis, root: int) -> int:
    """Set the best prices and demands of the tree of `root`, a sink; returns its new root."""
    sinks = basis.nodes[: _weigh(market, basis, root)]
    log_price = _balance(market, curves, basis, sinks)
    for node in basis.nodes[len(sinks) : basis.tree.size[root]]:
        basis.source_log_price[node - len(market.log_price)] = log_price + basis.offset[node]
        basis.change[node] = 0.0
    # Rounding errors end up at the root, where they must not swamp the demand.
    largest, expenditure = root, basis.least[root] / LEAST_ROOT_SHARE
    for j in sinks:
        market.log_price[j], basis.change[j] = log_price + basis.offset[j], 0.0
        if basis.weight[j] * basis.least[j] > expenditure:
            largest, expenditure = j, basis.weight[j] * basis.least[j]
    reroot(market, basis, largest)
    return largest


@helper
def plan_flows(market: Submarket, basis: Basis, root: int) -> int:
    """From the leaves inwards, the changes of flow that meet the best demands.

    It lists all nodes but the root in `basis.nodes`, and returns their number.
    """
    tree, node, count = basis.tree, basis.tree.last[root], int64(basis.tree.size[root]) - 1
    for k in range(count - 1, -1, -1):
        gain = market.gain[uint32(tree.arc_in[node])]
        # Until its turn comes, a node's entry holds what its children leave it short of.
        if node < len(market.log_price):
            short = basis.change[node] + (basis.least[node] - market.demand[node])
            basis.change[node] = short / gain
            basis.change[tree.parent[node]] -= basis.change[node]
        else:
            basis.change[tree.parent[node]] -= gain * basis.change[node]
        basis.nodes[k], node = node, tree.previous[node]
    return count
