"""A forest of tight arcs. Sink j is node j, and source i is node `sinks + i`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.market import Market, wide
from mpi_backend.jit import helper, kernel


class Forest(NamedTuple):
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
    source_level: np.ndarray
    # By sink: the ends of the range in which its best demand lies.
    least: np.ndarray
    most: np.ndarray
    # The nodes of the tree in hand, parents first, and its sinks.
    order: np.ndarray
    sinks: np.ndarray
    # A node of each tree that waits to be settled.
    pending: np.ndarray

    @staticmethod
    def empty(market: Market) -> Forest:
        sinks, sources = len(market.level), len(market.supply)
        nodes = sinks + sources
        return Forest(
            first=np.full(nodes, -1, np.int32),
            following=np.empty(2 * len(market.flow), np.int32),
            root=np.full(nodes, -1, np.int32),
            parent_arc=np.empty(nodes, np.int32),
            weight=np.empty(nodes),
            offset=np.empty(nodes),
            change=np.empty(nodes),
            source_level=np.empty(sources),
            least=np.empty(sinks),
            most=np.empty(sinks),
            order=np.empty(nodes, np.int32),
            sinks=np.empty(sinks, np.int32),
            pending=np.empty(nodes + 1, np.int32),
        )


@helper
def source_node(market: Market, arc: int) -> int:
    return len(market.level) + market.source[arc]


@helper
def other_end(market: Market, arc: int, node: int) -> int:
    return source_node(market, arc) + market.sink[arc] - node


@kernel
def explore(market: Market, forest: Forest, root: int) -> tuple[int, int]:
    """Take the tree of `root` in hand; returns how many nodes and how many sinks it has."""
    forest.order[0], forest.parent_arc[root] = root, -1
    forest.weight[root], forest.offset[root] = 1.0, 0.0
    done, size, sinks = 0, 1, 0
    while done < size:
        node = forest.order[done]
        done += 1
        forest.root[node], forest.change[node] = root, 0.0
        if node < len(market.level):
            forest.sinks[sinks] = node
            sinks += 1
        half = forest.first[node]
        while half >= 0:
            arc = half >> 1
            if arc != forest.parent_arc[node]:
                if half & 1:
                    child = wide(market.sink[arc])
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
def make_root(market: Market, forest: Forest, node: int) -> None:
    towards_root = -1
    while True:
        arc = forest.parent_arc[node]
        forest.parent_arc[node] = towards_root
        if arc < 0:
            return
        node, towards_root = other_end(market, arc, node), arc


@helper
def link(market: Market, forest: Forest, arc: int) -> None:
    market.in_forest[arc] = True
    j, node = market.sink[arc], source_node(market, arc)
    forest.following[2 * arc], forest.first[j] = forest.first[j], 2 * arc
    forest.following[2 * arc + 1], forest.first[node] = forest.first[node], 2 * arc + 1


@helper
def unlink(market: Market, forest: Forest, arc: int) -> None:
    market.in_forest[arc] = False
    _remove_half(forest, market.sink[arc], 2 * arc)
    _remove_half(forest, source_node(market, arc), 2 * arc + 1)


@helper
def _remove_half(forest: Forest, node: int, half: int) -> None:
    before = forest.first[node]
    if before == half:
        forest.first[node] = forest.following[half]
        return
    while forest.following[before] != half:
        before = forest.following[before]
    forest.following[before] = forest.following[half]
