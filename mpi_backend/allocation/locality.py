"""A copy of the market in which nodes that trade with each other are neighbours in memory.

Bids follow the arcs in use, which form trees. In the order of a walk round those trees, a bid finds
its data in the cache, and members who serve different ranges of nodes seldom meet.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.market import MANY_NODES, Market, arcs_by_sink
from mpi_backend.jit import kernel

_ARCS_PER_NODE_NEAR_A_TREE = 1.75


@contextlib.contextmanager
def in_tree_order(market: Market, curves: Curves) -> Iterator[tuple[Market, Curves]]:
    """Flows, levels and demands are copied back at the end."""
    count, nodes = len(market.level), len(market.level) + len(market.supply)
    if nodes < MANY_NODES or len(market.flow) > _ARCS_PER_NODE_NEAR_A_TREE * nodes:
        yield market, curves
        return
    order, stack = np.empty((2, nodes), np.int32)
    _walk(market, *arcs_by_sink(market), np.zeros(nodes, bool), stack, order)
    sinks, sources = order[order < count], order[order >= count] - count
    degree, number = np.diff(market.start)[sources], np.empty(count, np.int32)
    start, number[sinks] = np.append(0, np.cumsum(degree)), np.arange(count)
    arcs = np.repeat(market.start[sources] - start[:-1], degree) + np.arange(start[-1])
    copy = Market(
        start,
        market.supply[sources],
        np.repeat(np.arange(len(sources), dtype=np.int32), degree),
        number[market.sink[arcs]],
        market.gain[arcs],
        market.log_gain[arcs],
        market.capacity[arcs],
        market.flow[arcs],
        market.in_forest[arcs],
        market.level[sinks],
        market.demand[sinks],
    )
    yield copy, curves.at(sinks)
    market.flow[arcs] = copy.flow
    market.level[sinks], market.demand[sinks] = copy.level, copy.demand


@kernel
def _walk(
    market: Market,
    start: np.ndarray,
    incoming: np.ndarray,
    seen: np.ndarray,
    stack: np.ndarray,
    order: np.ndarray,
) -> None:
    """List all nodes, depth first along the arcs with flow. Source i is node `sinks + i`."""
    sinks, done = len(market.level), 0
    for root in range(len(order)):
        depth = 0 if seen[root] else 1
        stack[0], seen[root] = root, True
        while depth:
            depth, done = depth - 1, done + 1
            node = order[done - 1] = stack[depth]
            ends = start[node:] if node < sinks else market.start[node - sinks :]
            for k in range(ends[0], ends[1]):
                arc = incoming[k] if node < sinks else k
                other = sinks + market.source[arc] if node < sinks else market.sink[arc]
                if market.flow[arc] > 0 and not seen[other]:
                    stack[depth], seen[other] = other, True
                    depth += 1
