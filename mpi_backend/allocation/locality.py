"""A copy of the market in which nodes that trade with each other are neighbours in memory.

Bids follow the arcs in use, which form trees. In depth-first order of those trees, a bid finds
its data in the cache, and workers who serve different ranges of nodes seldom meet.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.market import Submarket
from mpi_backend.allocation.shard import arcs_by_node
from mpi_backend.convex.curves import Curves
from mpi_backend.jit import kernel


@contextlib.contextmanager
def in_tree_order(market: Submarket, curves: Curves) -> Iterator[tuple[Submarket, Curves]]:
    """Flows, the forest, log prices and demands are copied back at the end."""
    count, nodes = len(market.log_price), len(market.log_price) + len(market.supply)
    if nodes < tuning.LARGE_MARKET or len(market.flow) > tuning.NEARLY_A_FOREST * nodes:
        yield market, curves
        return
    order = depth_first_order(market, market.flow > 0)
    sinks, sources = order[order < count], order[order >= count] - count
    degree, number = np.diff(market.start)[sources], np.empty(count, np.int32)
    start, number[sinks] = np.append(0, np.cumsum(degree)), np.arange(count)
    arcs = np.repeat(market.start[sources] - start[:-1], degree) + np.arange(start[-1])
    copy = Submarket(
        start,
        market.supply[sources],
        np.repeat(np.arange(len(sources), dtype=np.int32), degree),
        number[market.sink[arcs]],
        market.gain[arcs],
        market.log_gain[arcs],
        market.capacity[arcs],
        market.flow[arcs],
        market.in_forest[arcs],
        market.log_price[sinks],
        market.demand[sinks],
    )
    yield copy, curves.at(sinks)
    market.flow[arcs], market.in_forest[arcs] = copy.flow, copy.in_forest
    market.log_price[sinks], market.demand[sinks] = copy.log_price, copy.demand


def depth_first_order(market: Submarket, used: np.ndarray) -> np.ndarray:
    """The nodes along the arcs that `used` marks. Source i is node `sinks + i`."""
    nodes = len(market.log_price) + len(market.supply)
    sink, source = market.sink[used], market.source[used] + np.int32(len(market.log_price))
    first, halves = arcs_by_node(np.append(sink, source), nodes)
    order = np.empty(nodes, np.int32)
    _depth_first(first, np.append(source, sink)[halves], np.zeros(nodes, bool), order.copy(), order)
    return order


@kernel
def _depth_first(
    first: np.ndarray, neighbour: np.ndarray, seen: np.ndarray, stack: np.ndarray, order: np.ndarray
) -> None:
    """List all nodes, one component after another."""
    done = 0
    for root in range(len(order)):
        depth = 0 if seen[root] else 1
        stack[0], seen[root] = root, True
        while depth:
            depth, done = depth - 1, done + 1
            node = order[done - 1] = stack[depth]
            for k in range(first[node], first[node + 1]):
                if not seen[neighbour[k]]:
                    stack[depth], seen[neighbour[k]] = neighbour[k], True
                    depth += 1
