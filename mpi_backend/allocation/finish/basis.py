"""The basis: a forest of tight arcs, whose trees hang from the ground in one spanning tree.

Sink j is node j, source i is node `sinks + i`, and the ground is the last node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.locality import depth_first_order
from mpi_backend.allocation.market import Submarket
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.structures.components import find_root
from mpi_backend.structures.spanning_tree import SpanningTree, move_subtree, spanning_tree

# What a tree's root hangs from the ground by.
NO_ARC = -1


class Basis(NamedTuple):
    tree: SpanningTree
    # By arc: itself, since an arc has one number in both directions.
    reverse: np.ndarray
    # By node: its price relative to the root's, and the log of that.
    weight: np.ndarray
    offset: np.ndarray
    # By node: the change of flow on the arc from its parent.
    change: np.ndarray
    source_log_price: np.ndarray
    # By sink: the ends of the range in which its best demand lies.
    least: np.ndarray
    most: np.ndarray
    # Room for a list of nodes of the current tree.
    nodes: np.ndarray
    # A node of each tree that waits to be solved, as a stack.
    pending: np.ndarray
    # Where the pivots left off; see `run_pivots`.
    progress: np.ndarray

    @staticmethod
    def of(market: Submarket, first_source: int) -> Basis:
        """Of the arcs `in_forest`, with every tree yet to be solved."""
        sinks, order = len(market.log_price), depth_first_order(market, market.in_forest)
        ground, arcs = len(order), np.flatnonzero(market.in_forest)
        place, sink, source = np.empty_like(order), market.sink[arcs], market.source[arcs] + sinks
        place[order] = np.arange(ground)
        child = np.where(place[sink] > place[source], sink, source)
        parent, arc_in = np.full(ground + 1, ground), np.full(ground + 1, NO_ARC)
        parent[child], arc_in[child] = sink + source - child, arcs
        roots = np.flatnonzero(parent[:ground] == ground)
        return Basis(
            spanning_tree(parent, arc_in, order.astype(np.int64)),
            reverse=np.arange(len(market.flow), dtype=np.int32),
            weight=np.empty(ground),
            offset=np.empty(ground),
            change=np.empty(ground),
            source_log_price=np.empty(len(market.supply)),
            least=np.empty(sinks),
            most=np.empty(sinks),
            nodes=np.empty(ground, np.int64),
            pending=np.append(roots, np.empty(len(arcs), np.int64)),
            progress=np.array([len(roots), first_source, 0]),
        )


@helper
def ground_of(basis: Basis) -> int:
    return len(basis.tree.parent) - 1


@helper
def root_of(basis: Basis, node: int) -> int:
    while basis.tree.arc_in[node] != NO_ARC:
        node = int64(basis.tree.parent[node])
    return node


@kernel
def hang(market: Submarket, basis: Basis, top: int, new_top: int, parent: int, arc: int) -> None:
    """Exchange the arc above `top` for `arc`, which joins `new_top` in its subtree to `parent`."""
    if basis.tree.arc_in[top] != NO_ARC:
        market.in_forest[basis.tree.arc_in[top]] = False
    if arc != NO_ARC:
        market.in_forest[arc] = True
    move_subtree(basis.tree, top, new_top, parent, arc, ground_of(basis), basis.reverse)


@helper
def reroot(market: Submarket, basis: Basis, node: int) -> None:
    if basis.tree.arc_in[node] != NO_ARC:
        hang(market, basis, root_of(basis, node), node, ground_of(basis), int64(NO_ARC))


def crash_basis(market: Submarket, largest: int) -> None:
    """Guess the tight arcs: trees of up to `largest` nodes, from the busiest unsaturated arcs."""
    market.make_feasible()
    # Arcs of no value fix no price, and would join all satiated sinks in one huge tree.
    priced = market.log_price[market.sink] > -np.inf
    free = np.flatnonzero(priced & (market.flow > 0) & (market.flow < market.capacity))
    share = market.flow[free] / market.supply[market.source[free]]
    parent = np.arange(len(market.log_price) + len(market.supply))
    market.in_forest[:] = False
    _span(market, free[np.argsort(-share, kind="stable")], parent, np.ones_like(parent), largest)


@kernel
def _span(
    market: Submarket, arcs: np.ndarray, parent: np.ndarray, size: np.ndarray, largest: int
) -> None:
    """Kruskal's algorithm, on the disjoint sets `parent`."""
    for arc in arcs:
        one = find_root(parent, int64(market.sink[arc]))
        other = find_root(parent, len(market.log_price) + int64(market.source[arc]))
        if one != other and size[one] + size[other] <= largest:
            parent[other], market.in_forest[arc] = one, True
            size[one] += size[other]
