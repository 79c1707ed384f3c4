"""The basis: a forest of tight arcs. Sink j is node j, and source i is node `sinks + i`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.market import Submarket
from mpi_backend.jit import helper, int64, kernel


class BasisForest(NamedTuple):
    # Lists of half-arcs: 2 * arc leads to the arc's source, and 2 * arc + 1 to its sink.
    first: np.ndarray
    following: np.ndarray
    # By node: the root of its tree, and the arc towards that root or -1.
    root: np.ndarray
    parent_arc: np.ndarray
    # By node: its price relative to the root's, and the log of that.
    weight: np.ndarray
    offset: np.ndarray
    # By node: the change of flow on its parent arc.
    change: np.ndarray
    source_log_price: np.ndarray
    # By sink: the ends of the range in which its best demand lies.
    least: np.ndarray
    most: np.ndarray
    # The nodes of the current tree, parents first, and its sinks.
    order: np.ndarray
    sinks: np.ndarray
    # A node of each tree that waits to be solved, as a stack.
    pending: np.ndarray
    # Where the pivots left off; see `run_pivots`.
    progress: np.ndarray

    @staticmethod
    def empty(market: Submarket, first_source: int) -> BasisForest:
        sinks, sources = len(market.log_price), len(market.supply)
        nodes = sinks + sources
        return BasisForest(
            first=np.full(nodes, -1, np.int32),
            following=np.empty(2 * len(market.flow), np.int32),
            root=np.full(nodes, -1, np.int32),
            parent_arc=np.empty(nodes, np.int32),
            weight=np.empty(nodes),
            offset=np.empty(nodes),
            change=np.empty(nodes),
            source_log_price=np.empty(sources),
            least=np.empty(sinks),
            most=np.empty(sinks),
            order=np.empty(nodes, np.int32),
            sinks=np.empty(sinks, np.int64),
            pending=np.empty(nodes + 1, np.int32),
            progress=np.array([0, 0, first_source, 0]),
        )


@helper
def source_node(market: Submarket, arc: int) -> int:
    return len(market.log_price) + market.source[arc]


@helper
def other_end(market: Submarket, arc: int, node: int) -> int:
    return source_node(market, arc) + market.sink[arc] - node


@kernel
def explore(market: Submarket, forest: BasisForest, root: int) -> tuple[int, int]:
    """Make the tree of `root` current, breadth first; returns its numbers of nodes and sinks."""
    forest.order[0], forest.parent_arc[root] = root, -1
    forest.weight[root], forest.offset[root] = 1.0, 0.0
    done, size, sinks = 0, 1, 0
    while done < size:
        node = forest.order[done]
        done += 1
        forest.root[node], forest.change[node] = root, 0.0
        if node < len(market.log_price):
            forest.sinks[sinks] = node
            sinks += 1
        half = forest.first[node]
        while half >= 0:
            arc = int64(half >> 1)
            if arc != forest.parent_arc[node]:
                if half & 1:
                    child = int64(market.sink[arc])
                    forest.weight[child] = forest.weight[node] / market.gain[arc]
                    forest.offset[child] = forest.offset[node] - market.log_gain[arc]
                else:
                    child = source_node(market, arc)
                    forest.weight[child] = forest.weight[node] * market.gain[arc]
                    forest.offset[child] = forest.offset[node] + market.log_gain[arc]
                forest.order[size], forest.parent_arc[child] = child, arc
                size += 1
            half = forest.following[half]
    return size, sinks


@helper
def reroot(market: Submarket, forest: BasisForest, node: int) -> None:
    towards_root = -1
    while True:
        arc = int64(forest.parent_arc[node])
        forest.parent_arc[node] = towards_root
        if arc < 0:
            return
        node, towards_root = other_end(market, arc, node), arc


@helper
def link(market: Submarket, forest: BasisForest, arc: int) -> None:
    market.in_forest[arc] = True
    j, node = int64(market.sink[arc]), source_node(market, arc)
    forest.following[2 * arc], forest.first[j] = forest.first[j], 2 * arc
    forest.following[2 * arc + 1], forest.first[node] = forest.first[node], 2 * arc + 1


@helper
def unlink(market: Submarket, forest: BasisForest, arc: int) -> None:
    market.in_forest[arc] = False
    _remove_half(forest.first, forest.following, int64(market.sink[arc]), 2 * arc)
    _remove_half(forest.first, forest.following, source_node(market, arc), 2 * arc + 1)


@helper
def _remove_half(first: np.ndarray, following: np.ndarray, node: int, half: int) -> None:
    before = first[node]
    if before == half:
        first[node] = following[half]
        return
    while following[before] != half:
        before = following[before]
    following[before] = following[half]
