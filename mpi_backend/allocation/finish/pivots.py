"""The exact finish: a primal active-set method, the convex form of the generalised network simplex.

The basis is a forest of tight arcs, and every other arc keeps its flow. Each tree moves towards its
own optimum, and splits where the ratio test finds an arc that empties or fills. An arc that is
worth more or less than its source's price then enters: it joins two trees, or closes a cycle that
gains, round which flow is pushed until an arc leaves.

Invariant: the flows are feasible, and no step raises the cost. A pivot takes time linear in the
size of its tree. There is no rule against cycling; the driver goes back to bids if pivots stall.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.finish.basis import NO_ARC, Basis, ground_of, hang, reroot, root_of
from mpi_backend.allocation.finish.tree import plan_flows, price_tree
from mpi_backend.allocation.market import (
    Submarket,
    is_unsaturated,
    tolerance_at,
    value_of,
    worst_used_value,
)
from mpi_backend.allocation.tuning import FLOW_ROUNDING
from mpi_backend.convex.curves import Curves
from mpi_backend.jit import helper, int64, kernel


@kernel
def run_pivots(
    market: Submarket, curves: Curves, basis: Basis, tolerance: float, budget: int
) -> tuple[int, int, bool]:
    """Go on pivoting for about `budget` node visits and priced arcs.

    Arcs within `tolerance` of their source's price stay as they are.
    Returns the pivots, the visits, and whether no arc is left to enter.
    """
    sources, pending, progress = len(market.supply), basis.pending, basis.progress
    # The trees on the stack, the source that was priced last, and how many in a row had no
    # entering arc.
    waiting, i, optimal = progress[0], progress[1], progress[2]
    pivots, visits, priced = 0, 0, 0
    while visits + priced < budget:
        if waiting:
            waiting -= 1
            size, blocked = _solve_tree(market, curves, basis, pending[waiting])
            visits += size
            if blocked >= 0:
                pending[waiting], pending[waiting + 1] = basis.tree.parent[blocked], blocked
                waiting += 2
                hang(market, basis, blocked, blocked, ground_of(basis), int64(NO_ARC))
        elif optimal < sources:
            i, optimal = i + 1 if i + 1 < sources else 0, optimal + 1
            priced += market.start[i + 1] - market.start[i]
            arc = _entering_arc(market, i, basis.source_log_price[i], tolerance)
            if arc >= 0:
                _enter(market, basis, arc)
                pending[0], waiting, pivots, optimal = market.sink[arc], 1, pivots + 1, 0
        else:
            return pivots, visits, True
    progress[0], progress[1], progress[2] = waiting, i, optimal
    return pivots, visits, False


@helper
def _entering_arc(market: Submarket, i: int, log_price: float, tolerance: float) -> int:
    """The arc of source i that is furthest from complementary slackness at its price, or -1."""
    chosen, worst = -1, max(tolerance, tolerance_at(log_price))
    for arc in range(market.start[i], market.start[i + 1]):
        premium = value_of(market, arc) - log_price
        if abs(premium) > worst and not market.in_forest[arc]:
            movable = is_unsaturated(market, arc) if premium > 0 else market.flow[arc] > 0
            if movable:
                chosen, worst = arc, abs(premium)
    return chosen


@helper
def _enter(market: Submarket, basis: Basis, arc: int) -> None:
    j, i = int64(market.sink[arc]), int64(market.source[arc])
    source = len(market.log_price) + i
    reroot(market, basis, j)
    if root_of(basis, source) == j:
        blocked = _push_round_cycle(market, basis, arc)
        if blocked != j:
            hang(market, basis, blocked, source, j, arc)
        return
    reroot(market, basis, source)
    # Attractive sinks that are empty and alone can all enter with it: none can fall below zero.
    for other in range(market.start[i], market.start[i + 1]):
        k = int64(market.sink[other])
        idle = basis.tree.arc_in[k] == NO_ARC and basis.tree.size[k] == 1 and market.demand[k] == 0
        attractive = k != j and idle and value_of(market, other) > basis.source_log_price[i]
        if other == arc or attractive:
            hang(market, basis, k, k, source, other)


@helper
def _solve_tree(market: Submarket, curves: Curves, basis: Basis, node: int) -> tuple[int, int]:
    """Move a tree towards its optimum; returns its size, and the node whose arc blocks or -1."""
    tree, i = basis.tree, node - len(market.log_price)
    if i >= 0:
        if tree.arc_in[node] == NO_ARC and tree.size[node] == 1:
            basis.source_log_price[i] = worst_used_value(market, i)
            return 0, -1
        node = int64(tree.next[node] if tree.size[node] > 1 else tree.parent[node])
    reroot(market, basis, node)
    count = plan_flows(market, basis, price_tree(market, curves, basis, node))
    return count + 1, _ratio_test(market, basis, basis.nodes[:count])


@kernel
def _ratio_test(market: Submarket, basis: Basis, nodes: np.ndarray) -> int:
    """Make the planned changes as far as the bounds allow; returns the node that blocks, or -1."""
    step, blocked = 1.0, -1
    for node in nodes:
        arc, change = basis.tree.arc_in[node], basis.change[node]
        if not math.isfinite(change):
            return node
        residual = market.capacity[arc] - market.flow[arc] if change > 0 else market.flow[arc]
        if step * abs(change) > residual:
            # An excess too small to matter at either end of the arc does not block.
            at_sink = market.demand[market.sink[arc]] / market.gain[arc]
            rounding = FLOW_ROUNDING * min(market.supply[market.source[arc]], at_sink)
            if abs(change) - residual > rounding:
                step, blocked = residual / abs(change), node
    for node in nodes:
        # The blocking arc overshoots, so that it ends exactly at its bound.
        arc, change = basis.tree.arc_in[node], basis.change[node] * (2 if node == blocked else step)
        flow, j = min(max(market.flow[arc] + change, 0.0), market.capacity[arc]), market.sink[arc]
        market.demand[j] = max(market.demand[j] + market.gain[arc] * (flow - market.flow[arc]), 0.0)
        market.flow[arc] = flow
    return blocked


@kernel
def _push_round_cycle(market: Submarket, basis: Basis, arc: int) -> int:
    """Push flow round the arc's cycle, whose gain goes to its sink, which must be the root.

    Returns the node whose arc blocks; the root's is the entering arc.
    """
    tree, j, i = basis.tree, int64(market.sink[arc]), int64(market.source[arc])
    # No arc can take twice its source's supply, so some arc blocks.
    change = 2 * market.supply[i]
    if value_of(market, arc) < basis.source_log_price[i]:
        change = -change
    basis.nodes[0], basis.change[j], tree.arc_in[j] = j, change, arc
    length, last, node = 1, arc, len(market.log_price) + i
    while node != j:
        onward = tree.arc_in[node]
        change *= -market.gain[last] / market.gain[onward] if node < len(market.log_price) else -1.0
        basis.nodes[length], basis.change[node] = node, change
        length, last, node = length + 1, onward, int64(tree.parent[node])
    blocked = _ratio_test(market, basis, basis.nodes[:length])
    tree.arc_in[j] = NO_ARC
    return blocked if blocked >= 0 else j
