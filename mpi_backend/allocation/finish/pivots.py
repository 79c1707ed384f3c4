"""The exact finish: a simplex-like method on a forest of tight arcs. No step raises the cost.

Each tree moves towards its own optimum, and splits where an arc empties or fills. An arc that is
worth more or less than its source's price then joins two trees, or closes a cycle that gains.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.finish.forest import (
    Forest,
    link,
    make_root,
    other_end,
    source_node,
    unlink,
)
from mpi_backend.allocation.finish.tree import plan_flows, price_tree
from mpi_backend.allocation.market import (
    Market,
    has_room,
    level_noise,
    value_of,
    wide,
    worst_used_value,
)
from mpi_backend.jit import helper, kernel

_CRUMB = 1e-14


@kernel
def improve(
    market: Market,
    curves: Curves,
    forest: Forest,
    mine: np.ndarray,
    turn: int,
    tolerance: float,
    budget: int,
) -> tuple[int, int]:
    """Pivot among the nodes marked `mine`, from source `turn` on, for about `budget` node visits.

    Arcs within `tolerance` of their source's level stay as they are.
    Returns the number of pivots, and the visits, which are within the budget only if it finished.
    """
    sinks, sources = len(market.level), len(market.supply)
    for arc in range(len(market.flow)):
        if market.in_forest[arc] and mine[market.sink[arc]]:
            link(market, forest, arc)
    visits, pivots, quiet = 0, 0, 0
    for node in range(sinks + sources):
        if mine[node] and forest.root[node] < 0 and visits <= budget:
            visits += _settle(market, curves, forest, node, budget - visits)
    while quiet < sources and visits <= budget:
        turn = turn + 1 if turn + 1 < sources else 0
        quiet += 1
        arc = _entering_arc(market, forest, mine, turn, tolerance) if mine[sinks + turn] else -1
        if arc >= 0:
            visits += _enter(market, curves, forest, arc, budget - visits)
            pivots, quiet = pivots + 1, 0
    return pivots, visits


@helper
def _entering_arc(
    market: Market, forest: Forest, mine: np.ndarray, i: int, tolerance: float
) -> int:
    """The arc of source i that is furthest from complementary slackness, or -1."""
    level = forest.source_level[i]
    chosen, worst = -1, max(tolerance, level_noise(level))
    for arc in range(market.start[i], market.start[i + 1]):
        premium = value_of(market, arc) - level
        if abs(premium) > worst and not market.in_forest[arc] and mine[market.sink[arc]]:
            movable = has_room(market, arc) if premium > 0 else market.flow[arc] > 0
            if movable:
                chosen, worst = arc, abs(premium)
    return chosen


@helper
def _enter(market: Market, curves: Curves, forest: Forest, arc: int, budget: int) -> int:
    j = wide(market.sink[arc])
    if forest.root[j] != forest.root[source_node(market, arc)]:
        link(market, forest, arc)
        _link_leaves(market, forest, market.source[arc])
    else:
        leaving = _push_round_cycle(market, forest, arc)
        if leaving != arc:
            unlink(market, forest, leaving)
            link(market, forest, arc)
    return _settle(market, curves, forest, j, budget)


@helper
def _link_leaves(market: Market, forest: Forest, i: int) -> None:
    """Attractive sinks that are empty and alone can all enter at once: none can fall below zero."""
    for arc in range(market.start[i], market.start[i + 1]):
        j = market.sink[arc]
        idle = forest.first[j] < 0 and forest.root[j] == j and market.demand[j] == 0
        if idle and value_of(market, arc) > forest.source_level[i]:
            link(market, forest, arc)


@kernel
def _settle(market: Market, curves: Curves, forest: Forest, node: int, budget: int) -> int:
    """Bring a tree, and the trees that it splits into, to their optima; returns the visits."""
    forest.pending[0], waiting, visits = node, 1, 0
    while waiting and visits <= budget:
        waiting -= 1
        node = wide(forest.pending[waiting])
        if node >= len(market.level):
            if forest.first[node] < 0:
                i = node - len(market.level)
                forest.root[node], forest.source_level[i] = node, worst_used_value(market, i)
                continue
            node = wide(market.sink[forest.first[node] >> 1])
        size = price_tree(market, curves, forest, node)
        visits += size
        plan_flows(market, forest, size)
        leaving = _advance(market, forest, forest.order[1:size])
        if leaving >= 0:
            unlink(market, forest, leaving)
            forest.pending[waiting] = market.sink[leaving]
            forest.pending[waiting + 1] = source_node(market, leaving)
            waiting += 2
    return visits


@kernel
def _advance(market: Market, forest: Forest, nodes: np.ndarray) -> int:
    """Make the planned changes as far as the bounds allow; returns the arc that blocks, or -1."""
    step, blocked = 1.0, -1
    for node in nodes:
        arc, change = forest.parent_arc[node], forest.change[node]
        if not math.isfinite(change):
            return arc
        room = market.capacity[arc] - market.flow[arc] if change > 0 else market.flow[arc]
        if step * abs(change) > room and abs(change) - room > _crumb(market, arc):
            step, blocked = room / abs(change), node
    for node in nodes:
        # The blocking arc overshoots, so that it ends exactly at its bound.
        change = forest.change[node]
        _shift_flow(market, forest.parent_arc[node], change * (2 if node == blocked else step))
    return forest.parent_arc[blocked] if blocked >= 0 else -1


@helper
def _crumb(market: Market, arc: int) -> float:
    """A flow too small to matter at either end of the arc."""
    at_sink = market.demand[market.sink[arc]] / market.gain[arc]
    return _CRUMB * min(market.supply[market.source[arc]], at_sink)


@helper
def _shift_flow(market: Market, arc: int, change: float) -> None:
    flow, j = min(max(market.flow[arc] + change, 0.0), market.capacity[arc]), market.sink[arc]
    market.demand[j] = max(market.demand[j] + market.gain[arc] * (flow - market.flow[arc]), 0.0)
    market.flow[arc] = flow


@kernel
def _push_round_cycle(market: Market, forest: Forest, arc: int) -> int:
    """Push flow round the arc's cycle, whose gain goes to its sink; returns the arc that blocks."""
    j, node = wide(market.sink[arc]), source_node(market, arc)
    make_root(market, forest, j)
    # No arc can take twice its source's supply, so some arc blocks.
    change = 2 * market.supply[market.source[arc]]
    if value_of(market, arc) < forest.source_level[market.source[arc]]:
        change = -change
    forest.order[0], forest.change[j], forest.parent_arc[j] = j, change, arc
    length, last = 1, arc
    while node != j:
        onward = wide(forest.parent_arc[node])
        change *= -market.gain[last] / market.gain[onward] if node < len(market.level) else -1.0
        forest.order[length], forest.change[node] = node, change
        length, last, node = length + 1, onward, other_end(market, onward, node)
    leaving = _advance(market, forest, forest.order[:length])
    return leaving if leaving >= 0 else arc
