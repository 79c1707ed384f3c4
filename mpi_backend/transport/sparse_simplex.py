"""The network simplex method on lists of arcs, with a basis that lasts from one list to the next.

The nodes are the rows, the columns and a root. Each tree of the first plan hangs from the root by
an artificial arc that points to it. The root takes no flow, so those arcs may have any cost, and
the basis is strongly feasible. Pivots are those of `simplex`, on the costs as floats.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.spanning_tree import SpanningTree, shift_potentials, spanning_tree
from mpi_backend.transport import tuning
from mpi_backend.transport.forest import hang_from_root
from mpi_backend.transport.form import Shipments
from mpi_backend.transport.simplex import pivot
from mpi_backend.transport.tuning import CYCLE_NODE_WORK, WORK_PER_CALL

# The places in the state of `_pivot_on`: the next arc to price, how many have been priced since the
# last pivot, and the pivots.
_ARC, _PRICED, _PIVOTS = range(3)


class Arcs(NamedTuple):
    row: np.ndarray
    column: np.ndarray
    cost: np.ndarray


class _Basis(NamedTuple):
    """As `simplex.Basis`, without the tableau."""

    tree: SpanningTree
    flow: np.ndarray
    reverse: np.ndarray
    potential: np.ndarray


class SparseSimplex:
    def __init__(self, plan: Shipments, row_dual: np.ndarray, price: np.ndarray) -> None:
        """`plan` is a forest of positive amounts. The duals are estimates that level its trees."""
        rows, root = len(row_dual), len(row_dual) + len(price)
        tail, head = plan.row, rows + plan.column
        parent, order = hang_from_root(tail, head, root)
        child = np.where(parent[tail] == head, tail, head)
        flow, arc_in = np.zeros(root, np.int64), 2 * np.arange(root + 1) + 1
        flow[child] = plan.amount
        arc_in[child[child >= rows]] -= 1
        potential = np.concatenate((row_dual, price, [0.0]))
        tree = spanning_tree(parent, arc_in, order)
        self._basis = _Basis(tree, flow, np.arange(2 * root + 2) ^ 1, potential)
        self.row_dual, self.price = potential[:rows], potential[rows:root]

    def basic_pairs(self) -> Shipments:
        """The arcs of the tree, some of which may carry nothing."""
        tree, child = self._basis.tree, self._children()
        parent, amount = tree.parent[child], self._basis.flow[tree.arc_in[child] >> 1]
        row, head = np.minimum(child, parent), np.maximum(child, parent)
        return Shipments(row, head - len(self.row_dual), amount)

    def _children(self) -> np.ndarray:
        parent = self._basis.tree.parent
        return np.flatnonzero(parent != len(parent) - 1)

    def compute_duals(self, cost: np.ndarray) -> None:
        """From the costs of `basic_pairs`, which also clears what pivots have rounded off."""
        potential, child = self._basis.potential, self._children()
        potential -= potential[-1]
        potential[child] = np.where(child < len(self.row_dual), cost, -cost)
        _add_down(self._basis.tree, potential)

    def optimise(self, arcs: Arcs, monitor: Monitor) -> int:
        """Pivot until none of the arcs can enter, or for too long; returns the number of pivots."""
        potential, state = self._basis.potential, np.zeros(3, np.int64)
        noise = tuning.PRICE_NOISE * float(np.abs(potential).max())
        block = int(tuning.BLOCK_FACTOR * len(arcs.cost) ** 0.5) + 1
        most = tuning.SIMPLEX_PIVOTS_PER_NODE * len(potential)
        while state[_PRICED] < len(arcs.cost) and state[_PIVOTS] < most:
            monitor.iterations += 1
            monitor.check()
            _pivot_on(self._basis, len(self.row_dual), arcs, block, noise, state)
        return int(state[_PIVOTS])


@kernel
def _add_down(tree: SpanningTree, potential: np.ndarray) -> None:
    root = len(potential) - 1
    node = tree.next[root]
    while node != root:
        potential[node] += potential[tree.parent[node]]
        node = tree.next[node]


@kernel
def _pivot_on(
    basis: _Basis, rows: int, arcs: Arcs, block: int, noise: float, state: np.ndarray
) -> None:
    """Enter the most negative arc of each block, for one call's worth of work."""
    row_dual, price, work = basis.potential, basis.potential[rows:], 0
    while state[_PRICED] < len(arcs.cost) and work < WORK_PER_CALL:
        first, best, entering = state[_ARC], -noise, -1
        stop = min(first + block, len(arcs.cost))
        row, column, cost = arcs.row[first:stop], arcs.column[first:stop], arcs.cost[first:stop]
        for arc in range(len(cost)):
            reduced = cost[arc] + price[column[arc]] - row_dual[row[arc]]
            if reduced < best:
                best, entering = reduced, arc
        state[_ARC], work = stop % len(arcs.cost), work + len(cost)
        state[_PRICED] += len(cost)
        if entering >= 0:
            tail, head = uint32(row[entering]), uint32(rows + int64(column[entering]))
            top, sign, steps = pivot(basis.tree, basis.flow, basis.reverse, tail, head)
            shifted = shift_potentials(basis.tree, basis.potential, top, sign * best)
            work += CYCLE_NODE_WORK * steps + shifted
            state[_PRICED], state[_PIVOTS] = 0, state[_PIVOTS] + 1
