"""Pivots of the primal network simplex with gains, with block pricing.

The basis stays strongly feasible: every node can send more along its basic arc, so degenerate
pivots cannot cycle. Where rounding or an artificial arc breaks that rule, the arc is given a
vanishing residual capacity, which restores it. Every tolerance is a share of the terms of the sum
that it judges, so the units of the nodes do not matter.

Elam, Glover and Klingman, "A strongly convergent primal simplex algorithm for generalized
networks", 1979.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.generalized.basis import Basis, successor, update_potentials
from mpi_backend.generalized.tuning import (
    ENTERING_MARGIN,
    GAIN_ROUNDING,
    LEAST_POTENTIAL,
    MAX_PATH_GAIN,
    NODE_WORK,
    PATH_ROUNDING,
    VANISHING_FLOW,
)
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.structures.spanning_tree import SpanningTree, move_subtree

NO_ARC = -1
# The places in the state of `pivot`: the next candidate to price, how many have been priced since
# the last pivot, and two totals.
CURSOR, PRICED, PIVOTS, WORK = range(4)
# A unit more on the entering arc leaves a surplus at its far end and a deficit at its origin.
_SURPLUS, _DEFICIT = range(2)


class Column(NamedTuple):
    """The entering arc in terms of the basis: the paths that its surplus and its deficit take."""

    path: np.ndarray
    length: np.ndarray
    # By node: how much of either leaves it along its basic arc; 0 off the path.
    amount: np.ndarray

    @staticmethod
    def empty(nodes: int) -> Column:
        return Column(np.empty((2, nodes), np.uint32), np.zeros(2, np.int64), np.zeros((nodes, 2)))

    def ray(self, basis: Basis, tree: SpanningTree, entering: int) -> np.ndarray:
        """The change of each arc's flow for a unit on the entering arc."""
        ray = np.zeros(len(basis.flow))
        ray[entering >> 1] = -1 if entering & 1 else 1
        surplus, deficit = self.amount.T
        nodes = np.flatnonzero(np.abs(surplus - deficit) > GAIN_ROUNDING * (surplus + deficit))
        a, is_reverse = np.divmod(tree.arc_in[nodes], 2)
        ray[a] = (surplus - deficit)[nodes] / np.where(is_reverse, -basis.gain[a], 1)
        return ray


@kernel
def pivot(
    basis: Basis,
    tree: SpanningTree,
    column: Column,
    candidates: np.ndarray,
    block: int,
    state: np.ndarray,
    until: int,
) -> int:
    """Pivot until so much work is done. Returns an arc that nothing blocks, or `NO_ARC`."""
    work = state[WORK]
    while state[PRICED] < len(candidates) and work < until:
        first = state[CURSOR]
        stop = min(first + block, len(candidates))
        entering = _most_violated(basis, candidates[first:stop])
        work += stop - first
        state[PRICED] += stop - first
        if entering != NO_ARC:
            _trace(basis, tree, column, entering)
            step, node, side = _ratio_test(basis, tree, column, entering)
            if step == math.inf:
                return entering
            _augment(basis, tree, column, entering, step)
            work += NODE_WORK * (column.length[_SURPLUS] + column.length[_DEFICIT])
            leaving = entering if node < 0 else tree.arc_in[node] ^ side
            basis.flow[leaving >> 1], basis.residual[leaving] = basis.bound[leaving], 0.0
            if node >= 0:
                work += NODE_WORK * _exchange(basis, tree, uint32(node), entering ^ 1 ^ side)
            state[PRICED], state[PIVOTS] = 0, state[PIVOTS] + 1
        state[CURSOR] = stop if stop < len(candidates) else 0
    state[WORK] = work
    return NO_ARC


@helper
def _most_violated(basis: Basis, arcs: np.ndarray) -> int:
    best, entering = LEAST_POTENTIAL, NO_ARC
    for k in range(len(arcs)):
        a = uint32(arcs[k])
        forward = uint32(2 * a)
        tail, head = uint32(basis.origin[forward]), uint32(basis.origin[uint32(forward + 1)])
        reduced = basis.cost[a] - basis.potential[tail] + basis.gain[a] * basis.potential[head]
        arc = uint32(forward + int64(reduced > 0))
        violation = abs(reduced) * int64(basis.residual[arc] > 0)
        if violation > best:
            size = basis.magnitude[tail] + basis.gain[a] * basis.magnitude[head]
            local = abs(basis.potential[tail]) + basis.gain[a] * abs(basis.potential[head])
            if violation > PATH_ROUNDING * size + ENTERING_MARGIN * local:
                best, entering = violation, int64(arc)
    return entering


@helper
def _trace(basis: Basis, tree: SpanningTree, column: Column, entering: int) -> None:
    ground = len(tree.parent) - 1
    for side in range(2):
        for k in range(column.length[side]):
            column.amount[column.path[side, k], side] = 0.0
        end = entering ^ 1 ^ side
        node, length = uint32(basis.origin[end]), 0
        amount = basis.gain[end >> 1] if end & 1 else 1.0
        while node != ground and 1 / MAX_PATH_GAIN < amount < MAX_PATH_GAIN:
            if column.amount[node, side]:
                # Round an absorbing cycle the amounts form a geometric series.
                factor = 1 / (1 - amount / column.amount[node, side])
                for k in range(length - 1, -1, -1):
                    column.amount[column.path[side, k], side] *= factor
                    if column.path[side, k] == node:
                        break
                break
            column.path[side, length], column.amount[node, side] = node, amount
            arc = tree.arc_in[node]
            gain = basis.gain[uint32(arc >> 1)]
            amount *= 1 / gain if arc & 1 else gain
            node, length = successor(basis, tree, node), length + 1
        column.length[side] = length


@helper
def _rate(basis: Basis, column: Column, node: int, side: int, arc: int) -> float:
    """How fast flow grows on a node's residual arc of one side; 0 unless that side prevails."""
    own, other = column.amount[node, side], column.amount[node, 1 - side]
    if own - other <= GAIN_ROUNDING * (own + other):
        return 0.0
    return (own - other) / basis.gain[uint32(arc >> 1)] if arc & 1 else own - other


@helper
def _ratio_test(
    basis: Basis, tree: SpanningTree, column: Column, entering: int
) -> tuple[float, int, int]:
    """The step, the node whose arc blocks it (-1 for the entering arc), and that node's side.

    Ties go to the last arc in the direction of the flow, which keeps the basis strongly feasible.
    """
    step, blocking, blocking_side = math.inf, -1, _DEFICIT
    for k in range(column.length[_DEFICIT]):
        node = column.path[_DEFICIT, k]
        arc = tree.arc_in[node]
        rate = _rate(basis, column, node, int64(_DEFICIT), arc)
        if rate and basis.residual[arc ^ 1] / rate < step:
            step, blocking = basis.residual[arc ^ 1] / rate, int64(node)
            if not step:
                return step, blocking, blocking_side
    if basis.residual[entering] <= step:
        step, blocking = basis.residual[entering], -1
    for k in range(column.length[_SURPLUS]):
        node = column.path[_SURPLUS, k]
        arc = tree.arc_in[node]
        rate = _rate(basis, column, node, int64(_SURPLUS), arc)
        residual = basis.residual[arc] if basis.residual[arc] else VANISHING_FLOW
        if rate and residual / rate <= step:
            step, blocking, blocking_side = residual / rate, int64(node), _SURPLUS
    return step, blocking, blocking_side


@helper
def _augment(basis: Basis, tree: SpanningTree, column: Column, entering: int, step: float) -> None:
    if step:
        _send(basis, entering, step)
        for side in range(2):
            for k in range(column.length[side]):
                node = column.path[side, k]
                arc = tree.arc_in[node]
                _send(basis, arc ^ side, step * _rate(basis, column, node, side, arc))


@helper
def _send(basis: Basis, arc: int, change: float) -> None:
    basis.flow[uint32(arc >> 1)] += -change if arc & 1 else change
    basis.residual[uint32(arc)] = max(basis.residual[uint32(arc)] - change, 0.0)
    basis.residual[uint32(arc ^ 1)] += change


@helper
def _exchange(basis: Basis, tree: SpanningTree, node: int, arc: int) -> int:
    """Drop the arc of `node` for `arc`, whose origin leads to it; returns how many nodes move."""
    ground, top = uint32(len(tree.parent) - 1), node
    while tree.parent[top] != ground:
        top = tree.parent[top]
    closing = successor(basis, tree, top)
    if top != node and _is_below(tree, closing, node):
        # The cycle breaks at `node`, so the arc that closed it becomes a tree arc.
        _hang(basis, tree, node, node, ground, tree.arc_in[node])
        _hang(basis, tree, top, top, closing, tree.arc_in[top])
    inside, outside = uint32(basis.origin[arc]), uint32(basis.origin[arc ^ 1])
    _hang(basis, tree, node, inside, ground if _is_below(tree, outside, node) else outside, arc)
    update_potentials(basis, tree, inside)
    return int64(tree.size[inside])


@helper
def _is_below(tree: SpanningTree, node: int, ancestor: int) -> bool:
    while tree.size[node] < tree.size[ancestor]:
        node = tree.parent[node]
    return node == ancestor


@kernel
def _hang(basis: Basis, tree: SpanningTree, top: int, new_top: int, parent: int, arc: int) -> None:
    move_subtree(tree, top, new_top, parent, arc, uint32(len(tree.parent) - 1), basis.reverse)
