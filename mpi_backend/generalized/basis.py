"""A basis of a network with gains: a forest of one-trees, and the flows and potentials it fixes.

Arc a has the residual arcs 2a, from its tail, and 2a + 1, from its head. Each node has one basic
residual arc that leaves it, and following those ends at the ground or in an absorbing cycle. Sums
along them are therefore stable. A one-tree hangs from the ground in the spanning tree too: its top
node's arc leads to one of its own descendants. After the form's arcs comes an artificial arc from
each node to the ground.

Ahuja, Magnanti and Orlin, "Network Flows", 1993, chapter 15.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.generalized.tuning import SUM_ROUNDING
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.structures.spanning_tree import SpanningTree


class Basis(NamedTuple):
    # By residual arc: the node that it leaves, its reverse, the flow that saturates it, and how far
    # off that is. Unlike the flow, this residual capacity keeps its digits next to a bound.
    origin: np.ndarray
    reverse: np.ndarray
    bound: np.ndarray
    residual: np.ndarray
    # By arc. One outside the basis may lie strictly between its bounds.
    gain: np.ndarray
    cost: np.ndarray
    flow: np.ndarray
    # By node: its potential, and the sum of the sizes of that potential's terms.
    potential: np.ndarray
    magnitude: np.ndarray


@helper
def cost_and_gain(basis: Basis, arc: int) -> tuple[float, float]:
    """Of a residual arc, for each unit that leaves its origin."""
    cost, gain = basis.cost[uint32(arc >> 1)], basis.gain[uint32(arc >> 1)]
    inverse = 1 / gain
    return -cost * inverse if arc & 1 else cost, inverse if arc & 1 else gain


@helper
def successor(basis: Basis, tree: SpanningTree, node: int) -> int:
    return uint32(basis.origin[uint32(tree.arc_in[node] ^ 1)])


@kernel
def _round_cycle(basis: Basis, tree: SpanningTree, top: int) -> tuple[float, float, float]:
    """The cost of sending a unit round the cycle of `top`, its magnitude, and the share lost."""
    node, total, magnitude, amount = top, 0.0, 0.0, 1.0
    while True:
        cost, gain = cost_and_gain(basis, tree.arc_in[node])
        total += amount * cost
        magnitude += amount * abs(cost)
        node, amount = successor(basis, tree, node), amount * gain
        if node == top:
            return total, magnitude, 1 - amount


@kernel
def update_potentials(basis: Basis, tree: SpanningTree, top: int) -> None:
    """Work a subtree's potentials out afresh, so that no error builds up over the pivots."""
    node = top
    for _ in range(tree.size[top]):
        parent = tree.parent[node]
        if parent != node:
            if parent == len(tree.parent) - 1 and successor(basis, tree, node) != parent:
                total, size, loss = _round_cycle(basis, tree, node)
                value, size = total / loss, size / abs(loss)
            else:
                cost, gain = cost_and_gain(basis, tree.arc_in[node])
                value = cost + gain * basis.potential[parent]
                size = abs(cost) + gain * basis.magnitude[parent]
            basis.potential[node] = 0.0 if abs(value) < SUM_ROUNDING * size else value
            basis.magnitude[node] = size
        node = tree.next[node]


@kernel
def pass_on_excess(
    basis: Basis, tree: SpanningTree, excess: np.ndarray, throughput: np.ndarray, ignored: float
) -> None:
    """Balance the nodes from the leaves inwards, as far as the bounds allow.

    An excess within the share `ignored` of its node's throughput stays where it is.
    """
    ground = len(excess) - 1
    node = tree.previous[ground]
    while node != ground:
        if abs(excess[node]) > ignored * throughput[node]:
            sender, amount = node, excess[node]
            is_cycle = successor(basis, tree, node) != tree.parent[node]
            if is_cycle:
                amount /= _round_cycle(basis, tree, node)[2]
            while True:
                amount = _send(basis, int64(tree.arc_in[sender]), amount, excess, throughput)
                sender = successor(basis, tree, sender)
                if sender == node or not is_cycle:
                    break
        node = tree.previous[node]


@helper
def _send(
    basis: Basis, arc: int, amount: float, excess: np.ndarray, throughput: np.ndarray
) -> float:
    """Returns what arrives."""
    a, node = arc >> 1, basis.origin[arc]
    leaves, arrives = (-basis.gain[a], -1.0) if arc & 1 else (1.0, basis.gain[a])
    flow = basis.flow[a] + amount / leaves
    if abs(flow * leaves) <= SUM_ROUNDING * throughput[node]:
        flow = 0.0
    flow = min(max(flow, basis.bound[2 * a + 1]), basis.bound[2 * a])
    change, basis.flow[a] = flow - basis.flow[a], flow
    excess[node] -= leaves * change
    excess[basis.origin[arc ^ 1]] += arrives * change
    return arrives * change
