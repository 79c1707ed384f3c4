"""The network simplex method on a dense transport tableau.

Problem: meet the demands within the supplies at least cost, with integer masses and costs. A root
takes unused supply at no cost, and at first meets all demand over artificial arcs.
Invariant: the basis is a strongly feasible tree (flow can go from every node to the root), so
degenerate pivots cannot cycle, and the potentials give its arcs a reduced cost of zero. The
entering arc is the best of a block of rows. Cunningham, "A Network Simplex Method", 1976; block
search is from Grigoriadis, "An Efficient Implementation of the Network Simplex Method", 1986.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import UNLIMITED
from mpi_backend.jit import allocating_kernel, helper, int64, kernel, uint32
from mpi_backend.pairs.grid import least_value
from mpi_backend.structures.spanning_tree import SpanningTree, move_subtree, thread_tree
from mpi_backend.transport.tuning import SIMPLEX_BLOCK_ROWS, SIMPLEX_PIVOTS_PER_NODE


class Basis(NamedTuple):
    """The nodes are the sources, the sinks and the root; `cost` has a last column for the root.

    Tree arc k has the flow `flow[k]`. Its residual arc 2k goes with the flow, and 2k + 1 against.
    """

    cost: np.ndarray
    tree: SpanningTree
    flow: np.ndarray
    reverse: np.ndarray
    # The reduced cost of an arc is its cost, plus the head's potential, less the tail's.
    potential: np.ndarray


@allocating_kernel
def artificial_basis(cost: np.ndarray, mass: np.ndarray, artificial_cost: float) -> Basis:
    """`mass` has the supplies and then the demands."""
    sources, root = len(cost), len(mass)
    links, integers = np.empty((5, root + 1), np.uint32), np.empty(3 * root + 3, np.int64)
    arc_in, reverse = integers[: root + 1], integers[root + 1 :]
    potential = np.zeros(sources + cost.shape[1])
    for node in range(root + 1):
        down = sources <= node < root and mass[node] > 0
        if sources <= node < root:
            potential[node] = -artificial_cost if down else artificial_cost
        arc_in[node] = 2 * node + (0 if down else 1)
        reverse[2 * node], reverse[2 * node + 1] = 2 * node + 1, 2 * node
        links[0, node] = root
    tree = SpanningTree(links[0], arc_in, links[1], links[2], links[3], links[4])
    thread_tree(tree, np.arange(root))
    return Basis(cost, tree, mass, reverse, potential)


@kernel
def pivot_to_optimum(basis: Basis) -> int:
    """Returns the number of pivots, or -1 if they grow too many for one call."""
    cost, potential = basis.cost, basis.potential
    sources, price = len(cost), potential[len(cost) :]
    row = clean_rows = pivots = 0
    while clean_rows < sources:
        best, tail = 0.0, -1
        for _ in range(SIMPLEX_BLOCK_ROWS):
            reduced = least_value(cost, row, price) - potential[row]
            if reduced < best:
                best, tail = reduced, row
            row = row + 1 if row + 1 < sources else 0
        clean_rows += SIMPLEX_BLOCK_ROWS
        if tail >= 0:
            column, least = 0, best + potential[tail]
            while cost[tail, column] + price[column] != least:
                column += 1
            ends = uint32(tail), uint32(sources + column)
            node, sign, _ = pivot(basis.tree, basis.flow, basis.reverse, ends[0], ends[1])
            for _ in range(basis.tree.size[node]):
                potential[node] += sign * best
                node = basis.tree.next[node]
            clean_rows, pivots = 0, pivots + 1
            if pivots > SIMPLEX_PIVOTS_PER_NODE * len(potential):
                return -1
    return pivots


@kernel
def pivot(
    tree: SpanningTree, flow: np.ndarray, reverse: np.ndarray, tail: int, head: int
) -> tuple[int, float, int]:
    """Augment round the cycle. The last blocking arc from the apex on leaves the tree.

    Returns the top of the subtree that has moved, the sign with which the arc's reduced cost is to
    be added to the potentials there, and the length of the cycle.
    """
    down, up, length = tail, head, 1
    least_down, least_up, top_down, top_up = UNLIMITED, UNLIMITED, tail, head
    while down != up:
        length += 1
        if tree.size[down] < tree.size[up]:
            arc = tree.arc_in[down]
            if arc & 1 and flow[arc >> 1] < least_down:
                least_down, top_down = flow[arc >> 1], down
            down = tree.parent[down]
        else:
            arc = tree.arc_in[up]
            if not arc & 1 and flow[arc >> 1] <= least_up:
                least_up, top_up = flow[arc >> 1], up
            up = tree.parent[up]
    apex, amount, head_moves = up, min(least_down, least_up), least_up <= least_down
    if amount:
        _send_down(tree, flow, tail, apex, amount)
        _send_down(tree, flow, head, apex, -amount)
    top, new_top, parent = (top_up, head, tail) if head_moves else (top_down, tail, head)
    place = tree.arc_in[top] >> 1
    flow[place] = amount
    move_subtree(tree, top, new_top, parent, 2 * place + int64(not head_moves), apex, reverse)
    return new_top, -1.0 if head_moves else 1.0, length


@helper
def _send_down(tree: SpanningTree, flow: np.ndarray, node: int, apex: int, amount: int) -> None:
    while node != apex:
        arc = tree.arc_in[node]
        flow[arc >> 1] += -amount if arc & 1 else amount
        node = tree.parent[node]
