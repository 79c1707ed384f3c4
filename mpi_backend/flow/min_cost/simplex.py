"""The primal network simplex, from any feasible flow, with block pricing.

The basis is a spanning tree under an artificial root, whose arcs carry no flow. It stays strongly
feasible: more flow can go from the root to every node, so degenerate pivots cannot cycle. An arc
outside the tree may lie strictly between its bounds; either of its residual arcs can then enter.

Dantzig, "Linear Programming and Extensions", 1963. Cunningham, "A network simplex method", 1976.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.dijkstra import dijkstra, tree_potentials
from mpi_backend.flow.network import MIN_UNLIMITED, NO_ARC, ResidualNetwork, degree, send, tail_of
from mpi_backend.flow.tuning import CYCLE_ARC_WORK
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.spanning_tree import SpanningTree, move_subtree, spanning_tree

# The places in the state of `_pivot_until`: the next node to price, how many have been priced since
# the last pivot, and two totals.
_NODE, _PRICED_NODES, _PIVOTS, _WORK = range(4)
# Potentials stay this near the root's, whose own may drift as far, so all fit int64.
_MAX_DRIFT = 2**59


def network_simplex(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    monitor: Monitor,
    budget: float,
) -> tuple[bool, int]:
    """Pivot to the optimum, unless a cycle has no limit or it looks like more work than `budget`.

    Returns whether it is done, and the number of pivots. Only then does `potential` change.
    """
    tree, duals = _crash_basis(network, cost, potential, monitor)
    expected = tuning.PIVOTS_PER_ELIGIBLE_ARC * _count_eligible(network, cost, duals)
    block, state = math.isqrt(len(cost)) + tuning.MIN_BLOCK, np.zeros(4, np.int64)
    batch = tuning.SAMPLE_WORK_PER_NODE * len(potential) + tuning.SAMPLE_MIN_WORK
    while state[_PRICED_NODES] < len(potential):
        monitor.check()
        pivots, work = state[_PIVOTS:].tolist()
        slow = pivots >= tuning.SAMPLE_PIVOTS and (expected - pivots) * work > budget * pivots
        if slow or work > tuning.SIMPLEX_OVERRUN * budget:
            return False, pivots
        batch = min(batch, tuning.WORK_PER_CALL)
        if not _pivot_until(network, cost, tree, duals, state, block, work + batch):
            return False, pivots
        batch *= 2
        monitor.iterations += 1
    potential[:] = duals[:-1] - duals.min()
    return True, int(state[_PIVOTS])


@kernel
def _pivot_until(
    network: ResidualNetwork,
    cost: np.ndarray,
    tree: SpanningTree,
    potential: np.ndarray,
    state: np.ndarray,
    block: int,
    work: int,
) -> bool:
    """Enter the most negative arc of each block. False on meeting a cycle that has no limit."""
    nodes = len(potential) - 1
    while state[_PRICED_NODES] < nodes and state[_WORK] < work:
        best, entering, node, scanned = 0, NO_ARC, state[_NODE], 0
        while scanned < block and state[_PRICED_NODES] < nodes:
            for arc in range(network.start[node], network.start[node + 1]):
                reduced = cost[arc] - potential[node] + potential[network.head[arc]]
                reduced = reduced if network.residual[arc] > 0 else 0
                if reduced < best:
                    best, entering = reduced, int64(arc)
            scanned += 1 + degree(network, node)
            node = node + 1 if node + 1 < nodes else 0
            state[_PRICED_NODES] += 1
        state[_NODE], state[_WORK] = node, state[_WORK] + scanned
        if entering != NO_ARC:
            spent = _pivot(network, tree, potential, int64(entering), int64(best))
            if not spent:
                return False
            state[_PRICED_NODES], state[_PIVOTS] = 0, state[_PIVOTS] + 1
            state[_WORK] += spent
    return True


@kernel
def _pivot(
    network: ResidualNetwork, tree: SpanningTree, potential: np.ndarray, entering: int, reduced: int
) -> int:
    """Augment round the cycle, and let the first saturated arc from the apex on leave.

    Returns the work; 0 if the cycle has no limit.
    """
    tail, head = tail_of(network, entering), network.head[entering]
    # The cycle runs down from the apex to the tail, and up from the head. A tree arc that blocks
    # it is named by the node below.
    down, up, work = tail, head, CYCLE_ARC_WORK
    limit_down, limit_up, below_down, below_up = network.residual[entering], MIN_UNLIMITED, -1, -1
    while down != up:
        work += CYCLE_ARC_WORK
        if tree.size[down] < tree.size[up]:
            arc = tree.arc_in[down]
            if arc != NO_ARC and network.residual[arc] <= limit_down:
                limit_down, below_down = network.residual[arc], int64(down)
            down = tree.parent[down]
        else:
            arc = tree.arc_in[up]
            residual = 0 if arc == NO_ARC else network.residual[network.reverse[arc]]
            if residual < limit_up:
                limit_up, below_up = residual, int64(up)
            up = tree.parent[up]
    apex, amount = up, min(limit_down, limit_up)
    if amount >= MIN_UNLIMITED:
        return 0
    if amount:
        send(network, entering, amount)
        _augment_down_to(network, tree, tail, apex, amount)
        _augment_down_to(network, tree, head, apex, -amount)
    if limit_up < limit_down:
        top, inside, outside, arc, change = below_up, head, tail, entering, -reduced
    elif below_down >= 0:
        top, inside, outside, change = below_down, tail, head, reduced
        arc = int64(network.reverse[entering])
    else:
        return work
    move_subtree(tree, uint32(top), inside, outside, arc, apex, network.reverse)
    return work + _update_potentials(tree, potential, inside, change)


@helper
def _augment_down_to(
    network: ResidualNetwork, tree: SpanningTree, node: int, apex: int, amount: int
) -> None:
    while node != apex:
        send(network, tree.arc_in[node], amount)
        node = tree.parent[node]


@helper
def _update_potentials(tree: SpanningTree, potential: np.ndarray, top: int, change: int) -> int:
    """Shift a subtree, or all other nodes the other way if they are fewer; returns how many."""
    nodes, count, first, last = len(potential), int64(tree.size[top]), top, tree.last[top]
    if 2 * count > nodes and abs(potential[nodes - 1] - change) < _MAX_DRIFT:
        count, change, first, last = nodes - count, -change, tree.next[last], tree.previous[top]
    # From both ends, so that two waits for memory overlap.
    for _ in range(count // 2):
        potential[first] += change
        potential[last] += change
        first, last = tree.next[first], tree.previous[last]
    potential[first] += change * (count % 2)
    return count


def _crash_basis(
    network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray, monitor: Monitor
) -> tuple[SpanningTree, np.ndarray]:
    """The arcs between their bounds, joined by those of least reduced cost, and their duals."""
    root, length = len(potential), np.empty_like(cost)
    _crash_lengths(network, cost, potential, length)
    monitor.check()
    distance = potential - potential.min(initial=0)
    forest = dijkstra(network, length, distance, np.arange(root), monitor)
    parent, arc_in = np.full(root + 1, root), np.append(forest.arc_in, NO_ARC)
    parent[arc_in != NO_ARC] = network.head[network.reverse[arc_in[arc_in != NO_ARC]]]
    duals = np.append(tree_potentials(network, cost, forest), 0)
    monitor.check()
    return spanning_tree(parent, arc_in, forest.order), duals


@kernel
def _crash_lengths(
    network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray, length: np.ndarray
) -> None:
    for node in range(len(potential)):
        for arc in range(network.start[node], network.start[node + 1]):
            reduced = cost[arc] - potential[node] + potential[network.head[arc]]
            free = network.residual[arc] > 0 and network.residual[network.reverse[arc]] > 0
            length[arc] = 0 if free else max(reduced, 0) + 1


@kernel
def _count_eligible(network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray) -> int:
    count = 0
    for node in range(len(potential) - 1):
        for arc in range(network.start[node], network.start[node + 1]):
            negative = cost[arc] + potential[network.head[arc]] < potential[node]
            count += negative & (network.residual[arc] > 0)
    return count
