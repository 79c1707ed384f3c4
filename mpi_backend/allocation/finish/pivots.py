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

from mpi_backend.allocation.finish.forest import (
    BasisForest,
    link,
    other_end,
    reroot,
    source_node,
    unlink,
)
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
    market: Submarket, curves: Curves, forest: BasisForest, tolerance: float, budget: int
) -> tuple[int, int, bool]:
    """Go on pivoting for about `budget` node visits and priced arcs.

    Arcs within `tolerance` of their source's price stay as they are.
    Returns the pivots, the visits, and whether no arc is left to enter.
    """
    sources, pending, progress = len(market.supply), forest.pending, forest.progress
    # The trees on the stack, the nodes that have had their tree solved once, the source that was
    # priced last, and how many in a row had no entering arc.
    waiting, started, i, optimal = progress[0], progress[1], progress[2], progress[3]
    for arc in range(0 if started else len(market.flow)):
        if market.in_forest[arc]:
            link(market, forest, arc)
    pivots, visits, priced = 0, 0, 0
    while visits + priced < budget:
        if waiting:
            waiting -= 1
            size, leaving = _solve_tree(market, curves, forest, int64(pending[waiting]))
            visits += size
            if leaving >= 0:
                unlink(market, forest, leaving)
                pending[waiting] = market.sink[leaving]
                pending[waiting + 1] = source_node(market, leaving)
                waiting += 2
        elif started < len(forest.root):
            if forest.root[started] < 0:
                pending[0], waiting = started, 1
            started += 1
        elif optimal < sources:
            i, optimal = i + 1 if i + 1 < sources else 0, optimal + 1
            priced += market.start[i + 1] - market.start[i]
            arc = _entering_arc(market, i, forest.source_log_price[i], tolerance)
            if arc >= 0:
                _enter(market, forest, arc)
                pending[0], waiting, pivots, optimal = market.sink[arc], 1, pivots + 1, 0
        else:
            return pivots, visits, True
    progress[0], progress[1], progress[2], progress[3] = waiting, started, i, optimal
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
def _enter(market: Submarket, forest: BasisForest, arc: int) -> None:
    if forest.root[market.sink[arc]] != forest.root[source_node(market, arc)]:
        link(market, forest, arc)
        _link_leaves(market, forest, int64(market.source[arc]))
        return
    leaving = _push_round_cycle(market, forest, arc)
    if leaving != arc:
        unlink(market, forest, leaving)
        link(market, forest, arc)


@helper
def _link_leaves(market: Submarket, forest: BasisForest, i: int) -> None:
    """Attractive sinks that are empty and alone can all enter at once: none can fall below zero."""
    for arc in range(market.start[i], market.start[i + 1]):
        j = market.sink[arc]
        idle = forest.first[j] < 0 and forest.root[j] == j and market.demand[j] == 0
        if idle and value_of(market, arc) > forest.source_log_price[i]:
            link(market, forest, arc)


@helper
def _solve_tree(
    market: Submarket, curves: Curves, forest: BasisForest, node: int
) -> tuple[int, int]:
    """Move a tree towards its optimum; returns its size, and the arc that blocks or -1."""
    if node >= len(market.log_price):
        if forest.first[node] < 0:
            i = node - len(market.log_price)
            forest.root[node], forest.source_log_price[i] = node, worst_used_value(market, i)
            return 0, -1
        node = int64(market.sink[forest.first[node] >> 1])
    size = price_tree(market, curves, forest, node)
    plan_flows(market, forest, size)
    return size, _ratio_test(market, forest, forest.order[1:size])


@kernel
def _ratio_test(market: Submarket, forest: BasisForest, nodes: np.ndarray) -> int:
    """Make the planned changes as far as the bounds allow; returns the arc that blocks, or -1."""
    step, blocked = 1.0, -1
    for node in nodes:
        arc, change = forest.parent_arc[node], forest.change[node]
        if not math.isfinite(change):
            return arc
        residual = market.capacity[arc] - market.flow[arc] if change > 0 else market.flow[arc]
        if step * abs(change) > residual:
            # An excess too small to matter at either end of the arc does not block.
            at_sink = market.demand[market.sink[arc]] / market.gain[arc]
            rounding = FLOW_ROUNDING * min(market.supply[market.source[arc]], at_sink)
            if abs(change) - residual > rounding:
                step, blocked = residual / abs(change), node
    for node in nodes:
        # The blocking arc overshoots, so that it ends exactly at its bound.
        arc, change = (
            forest.parent_arc[node],
            forest.change[node] * (2 if node == blocked else step),
        )
        flow, j = min(max(market.flow[arc] + change, 0.0), market.capacity[arc]), market.sink[arc]
        market.demand[j] = max(market.demand[j] + market.gain[arc] * (flow - market.flow[arc]), 0.0)
        market.flow[arc] = flow
    return forest.parent_arc[blocked] if blocked >= 0 else -1


@kernel
def _push_round_cycle(market: Submarket, forest: BasisForest, arc: int) -> int:
    """Push flow round the arc's cycle, whose gain goes to its sink; returns the arc that blocks."""
    j, node = int64(market.sink[arc]), source_node(market, arc)
    reroot(market, forest, j)
    # No arc can take twice its source's supply, so some arc blocks.
    change = 2 * market.supply[market.source[arc]]
    if value_of(market, arc) < forest.source_log_price[market.source[arc]]:
        change = -change
    forest.order[0], forest.change[j], forest.parent_arc[j] = j, change, arc
    length, last = 1, arc
    while node != j:
        onward = int64(forest.parent_arc[node])
        change *= -market.gain[last] / market.gain[onward] if node < len(market.log_price) else -1.0
        forest.order[length], forest.change[node] = node, change
        length, last, node = length + 1, onward, other_end(market, onward, node)
    leaving = _ratio_test(market, forest, forest.order[:length])
    return leaving if leaving >= 0 else arc
