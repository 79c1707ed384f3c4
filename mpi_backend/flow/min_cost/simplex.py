"""The primal network simplex, from any flow within the bounds, with block pricing.

The basis is a spanning tree under an artificial root. The root's arcs carry the excesses and the
deficits, at a cost above any path's. The tree stays strongly feasible: more flow can go from the
root to every node, so degenerate pivots cannot cycle. An arc outside the tree may lie strictly
between its bounds; either of its residual arcs can then enter.

Dantzig, "Linear Programming and Extensions", 1963. Cunningham, "A network simplex method", 1976.
Grigoriadis, "An efficient implementation of the network simplex method", 1986.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.min_cost.clusters import (
    Clusters,
    cut_tree,
    offset_of,
    shift_subtree,
    split_cluster,
)
from mpi_backend.flow.min_cost.forest import OUTWARD, Forest, follow, grow, push_towards_roots
from mpi_backend.flow.network import MIN_UNLIMITED, NO_ARC, UNLIMITED, ResidualNetwork
from mpi_backend.flow.tuning import CYCLE_ARC_WORK
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.spanning_tree import SpanningTree, move_subtree, spanning_tree

# The places in the state of `_pivot_until`: the next block to price, how many have been priced
# since the last pivot, and four totals, of which the last is the work on potentials.
_BLOCK, _PRICED_BLOCKS, _PIVOTS, _DEGENERATE, _WORK, _SHIFTS = range(6)
# No path costs this much.
_ARTIFICIAL_COST = 2**58


class _Basis(NamedTuple):
    """Tree arc k has the residual arcs 2k and 2k + 1 here, where they lie close in memory."""

    tree: SpanningTree
    residual: np.ndarray
    reverse: np.ndarray
    # By tree arc: what the network calls its first residual arc; `NO_ARC` if it is artificial.
    arc: np.ndarray
    potential: np.ndarray
    clusters: Clusters


class _Nonbasic(NamedTuple):
    """The residual arcs that can enter, a block to a row. A vacant place holds a loop of cost 0."""

    tail: np.ndarray
    head: np.ndarray
    cost: np.ndarray
    arc: np.ndarray


class Pricing(NamedTuple):
    """The arcs are sorted by node and cut into windows, each of which is dealt round its blocks."""

    # Blocks in a window.
    window: int = tuning.WINDOW_BLOCKS
    by_head: bool = False
    # The simplex gives up if a larger share of its pivots move no flow.
    max_degenerate: float = 1.0


SAMPLED, LOCAL, IN_ORDER = Pricing(), Pricing(tuning.LOCAL_WINDOW_BLOCKS), Pricing(window=1)
# Where a few sources serve all nodes, their arcs go with the nodes served, and pivots are local.
FROM_HUBS = Pricing(tuning.HUB_WINDOW_BLOCKS, by_head=True, max_degenerate=tuning.MAX_DEGENERATE)


def network_simplex(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    excess: np.ndarray,
    monitor: Monitor,
    budget: float,
    pricing: Pricing,
) -> tuple[bool, int]:
    """Pivot to the optimum, unless there is none or it looks like more work than `budget`.

    Returns whether it is done, and the number of pivots. Only then does `potential` change.
    """
    if np.count_nonzero(excess > 0) <= tuning.MAX_SOURCES_PER_SINK * np.count_nonzero(excess < 0):
        return _solve(network, cost, potential, excess, monitor, budget, pricing)
    # The crash basis grows from the sources, and is the better the fewer they are.
    back, duals = network.transposed(), -potential
    monitor.check()
    done, pivots = _solve(back, cost.take(back.reverse), duals, -excess, monitor, budget, pricing)
    if done:
        network.residual[:], potential[:] = back.transposed().residual, duals.max() - duals
    return done, pivots


def _solve(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    excess: np.ndarray,
    monitor: Monitor,
    budget: float,
    pricing: Pricing,
) -> tuple[bool, int]:
    basis, nodes = _crash_basis(network, cost, potential, excess.copy(), monitor), len(potential)
    try:
        monitor.check()
        nonbasic, order, eligible = _blocks(network, cost, basis.potential, pricing)
        unsettled = eligible + int(np.count_nonzero(excess))
        expected = min(tuning.PIVOTS_PER_ELIGIBLE_ARC * unsettled, tuning.PIVOTS_PER_NODE * nodes)
        batch = tuning.SAMPLE_WORK_PER_NODE * nodes + tuning.SAMPLE_MIN_WORK
        state, marks = np.zeros(6, np.int64), [(0, 0)]
        while state[_PRICED_BLOCKS] < len(order):
            monitor.check()
            pivots, degenerate, work, shifts = state[_PIVOTS:].tolist()
            if _needs_clusters(basis, pivots, work, shifts):
                if not basis.clusters.used[0]:
                    # The pace so far says nothing of the rest.
                    marks = [(pivots, work)]
                basis.clusters.dissolve(basis.potential)
                basis = basis._replace(clusters=Clusters.one(nodes + 1))
            # Pivots take longer as the trees grow, so the last quarter or more shows their pace.
            while len(marks) > 1 and marks[1][0] <= 0.75 * pivots:
                del marks[0]
            marks.append((pivots, work))
            pace = (work - marks[0][1]) / max(1, pivots - marks[0][0])
            # A run that has outlasted the estimate may well take as many pivots again.
            slow = (expected - pivots if pivots < expected else pivots) * pace > budget
            slow |= degenerate > pricing.max_degenerate * pivots
            if (slow and pivots >= tuning.SAMPLE_PIVOTS) or work > tuning.SIMPLEX_OVERRUN * budget:
                return False, pivots
            batch = min(batch, tuning.WORK_PER_CALL)
            if not _pivot_until(network, cost, basis, nonbasic, state, order, work + batch):
                return False, pivots
            batch *= 2
            monitor.iterations += 1
    finally:
        real = np.flatnonzero(basis.arc != NO_ARC)
        network.residual[basis.arc[real]] = basis.residual[2 * real]
        network.residual[network.reverse[basis.arc[real]]] = basis.residual[2 * real + 1]
    if done := not basis.residual.reshape(-1, 2)[basis.arc == NO_ARC].min(axis=1).any():
        basis.clusters.dissolve(basis.potential)
        potential[:] = basis.potential[:-1] - basis.potential[:-1].min(initial=2**62)
    return done, int(state[_PIVOTS])


def _needs_clusters(basis: _Basis, pivots: int, work: int, shifts: int) -> bool:
    """Whether shifts have become most of the work, or the clusters have no room for a split."""
    if used := basis.clusters.used[0]:
        return used == len(basis.clusters.offset)
    least = tuning.MIN_SHIFT_FOR_CLUSTERS * math.sqrt(len(basis.potential)) * pivots
    return shifts > max(least, tuning.SHIFT_SHARE_FOR_CLUSTERS * work)


def _crash_basis(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    excess: np.ndarray,
    monitor: Monitor,
) -> _Basis:
    """The arcs between their bounds, joined by shortest paths from the nodes with excess.

    Deficits move up that forest, which is cut where they saturate it. The tree's arcs leave the
    network, and are without residual capacity there.
    """
    root, node = len(potential), np.arange(len(potential))
    start = 2**60 * (excess <= 0) if excess.any() else potential - potential.min(initial=0)
    monitor.check()
    forest = Forest.of(network, start)
    monitor.check()
    grow(forest, network, cost, potential, excess, node, monitor, basis=True)
    push_towards_roots(forest, network, excess, OUTWARD)
    arc, child = forest.arc_in, np.flatnonzero(forest.arc_in != NO_ARC)
    full = network.residual[arc[child]] == 0
    arc[child[full]], child = NO_ARC, child[~full]
    down, up = arc[child], network.reverse[arc[child]]
    residual = np.column_stack(
        (np.where(excess > 0, excess, UNLIMITED), np.where(excess > 0, UNLIMITED, -excess))
    )
    residual[child, 0], residual[child, 1] = network.residual[down], network.residual[up]
    monitor.check()
    network.residual[down] = network.residual[up] = 0
    parent, both = np.full(root + 1, root), np.arange(2 * root + 2)
    parent[child] = network.head[up]
    tree = spanning_tree(parent, both[::2].copy(), forest.settled)
    duals = np.append(np.where(excess > 0, _ARTIFICIAL_COST, -_ARTIFICIAL_COST), 0)
    follow(forest, network, cost, duals)
    return _Basis(tree, residual.ravel(), both ^ 1, arc, duals, Clusters.none(root + 1))


def _blocks(
    network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray, pricing: Pricing
) -> tuple[_Nonbasic, np.ndarray, int]:
    """The nonbasic arcs, the order in which to price their blocks, and how many are eligible."""
    count = int(np.count_nonzero(network.residual))
    size = min(math.isqrt(count) + tuning.MIN_BLOCK, tuning.MAX_BLOCK)
    windows = count // (size * pricing.window) + 1
    window = count // (size * windows) + 1
    tail, head, arc = np.zeros((3, windows * window, size), np.uint32)
    nonbasic = _Nonbasic(tail, head, np.zeros(arc.shape, np.int64), arc)
    eligible = _list_nonbasic(network, cost, potential, nonbasic, window, pricing.by_head)
    # Neighbouring blocks hold neighbouring arcs, and steps of the golden ratio spread best.
    turn = np.argsort(0.618034 * np.arange(window) % 1)
    return nonbasic, np.arange(len(arc)).reshape(-1, window)[:, turn].ravel(), eligible


@kernel
def _list_nonbasic(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    nonbasic: _Nonbasic,
    window: int,
    by_head: bool,
) -> int:
    """Deal the arcs round `window` blocks until those are full. Returns how many are eligible."""
    first = turn = column = eligible = 0
    for node in range(len(potential) - 1):
        for out in range(network.start[node], network.start[node + 1]):
            arc = network.reverse[out] if by_head else uint32(out)
            if network.residual[arc] > 0:
                ends = uint32(node), network.head[out]
                tail, head = (ends[1], ends[0]) if by_head else ends
                _put(nonbasic, (first + turn, column), tail, head, cost, int64(arc))
                eligible += int64(cost[arc] + potential[head] < potential[tail])
                turn, column = (turn + 1, column) if turn + 1 < window else (0, column + 1)
                if column == nonbasic.arc.shape[1]:
                    first, column = first + window, 0
    return eligible


@helper
def _put(
    nonbasic: _Nonbasic, place: tuple[int, int], tail: int, head: int, cost: np.ndarray, arc: int
) -> None:
    nonbasic.tail[place], nonbasic.head[place] = tail, head
    nonbasic.cost[place], nonbasic.arc[place] = cost[arc], arc


@kernel
def _pivot_until(
    network: ResidualNetwork,
    cost: np.ndarray,
    basis: _Basis,
    nonbasic: _Nonbasic,
    state: np.ndarray,
    order: np.ndarray,
    work: int,
) -> bool:
    """Enter the most negative arc of each block. False on meeting a cycle that has no limit."""
    blocks, size, clusters = len(order), nonbasic.arc.shape[1], basis.clusters
    if clusters.used[0] == 1:
        cut_tree(basis.tree, clusters)
    while state[_PRICED_BLOCKS] < blocks and state[_WORK] < work:
        if clusters.used[0] == len(clusters.offset):
            break
        block = uint32(order[state[_BLOCK]])
        if clusters.used[0]:
            best, entering = _price(basis, nonbasic, block, True)
        else:
            best, entering = _price(basis, nonbasic, block, False)
        state[_BLOCK] = state[_BLOCK] + 1 if state[_BLOCK] + 1 < blocks else 0
        state[_PRICED_BLOCKS] += 1
        state[_WORK] += size
        if best < 0:
            place = int64(block), entering
            amount, spent, shifts = _pivot(network, cost, basis, nonbasic, place, best)
            if amount >= MIN_UNLIMITED:
                return False
            state[_PRICED_BLOCKS], state[_PIVOTS] = 0, state[_PIVOTS] + 1
            state[_DEGENERATE] += int64(amount == 0)
            state[_WORK] += spent + shifts
            state[_SHIFTS] += shifts
    return True


@helper
def _price(basis: _Basis, nonbasic: _Nonbasic, block: int, clustered: bool) -> tuple[int, int]:
    """The most negative reduced cost in a block, or 0, and its place."""
    best = entering = 0
    for k in range(nonbasic.arc.shape[1]):
        tail, head = nonbasic.tail[block, k], nonbasic.head[block, k]
        reduced = nonbasic.cost[block, k] - basis.potential[tail] + basis.potential[head]
        if clustered:
            reduced += offset_of(basis.clusters, head) - offset_of(basis.clusters, tail)
        if reduced < best:
            best, entering = reduced, k
    return best, entering


@helper
def _pivot(
    network: ResidualNetwork,
    cost: np.ndarray,
    basis: _Basis,
    nonbasic: _Nonbasic,
    place: tuple[int, int],
    reduced: int,
) -> tuple[int, int, int]:
    """Augment round the cycle, and let the first saturated arc from the apex on leave.

    It takes the entering arc's place among the nonbasic ones. Returns the amount, and the work
    on the cycle and on the potentials.
    """
    tree, residual = basis.tree, basis.residual
    tail, head, entering = nonbasic.tail[place], nonbasic.head[place], nonbasic.arc[place]
    reverse = network.reverse[entering]
    # The cycle runs down from the apex to the tail, and up from the head. A tree arc that blocks
    # it is named by the node below.
    down, up, work = tail, head, CYCLE_ARC_WORK
    limit_down, limit_up, below_down, below_up = network.residual[entering], MIN_UNLIMITED, -1, -1
    while down != up:
        work += CYCLE_ARC_WORK
        if tree.size[down] < tree.size[up]:
            if residual[uint32(tree.arc_in[down])] <= limit_down:
                limit_down, below_down = residual[uint32(tree.arc_in[down])], int64(down)
            down = tree.parent[down]
        else:
            if residual[uint32(tree.arc_in[up] ^ 1)] < limit_up:
                limit_up, below_up = residual[uint32(tree.arc_in[up] ^ 1)], int64(up)
            up = tree.parent[up]
    apex, amount, head_moves = up, min(limit_down, limit_up), limit_up < limit_down
    if amount >= MIN_UNLIMITED:
        return amount, work, 0
    if amount:
        _augment_down_to(basis, tail, apex, amount)
        _augment_down_to(basis, head, apex, -amount)
    network.residual[entering] -= amount
    network.residual[reverse] += amount
    if not head_moves and below_down < 0:
        _put(nonbasic, place, head, tail, cost, int64(reverse))
        return amount, work, 0
    top, inside, outside = (below_up, head, tail) if head_moves else (below_down, tail, head)
    k = tree.arc_in[top] >> 1
    _leave(network, cost, basis, nonbasic, place, k)
    basis.arc[k] = entering
    residual[2 * k], residual[2 * k + 1] = network.residual[entering], network.residual[reverse]
    arc = 2 * k + int64(not head_moves)
    shifts = split_cluster(tree, basis.clusters, uint32(top))
    move_subtree(tree, uint32(top), inside, outside, arc, apex, basis.reverse)
    change = -reduced if head_moves else reduced
    shifts += shift_subtree(tree, basis.clusters, basis.potential, uint32(top), inside, change)
    return amount, work, shifts


@helper
def _leave(
    network: ResidualNetwork,
    cost: np.ndarray,
    basis: _Basis,
    nonbasic: _Nonbasic,
    place: tuple[int, int],
    k: int,
) -> None:
    """Give the saturated tree arc k back to the network. An artificial one never returns."""
    if basis.arc[k] == NO_ARC:
        nonbasic.head[place], nonbasic.cost[place] = nonbasic.tail[place], 0
        return
    arc, reverse = uint32(basis.arc[k]), network.reverse[basis.arc[k]]
    network.residual[arc], network.residual[reverse] = (
        basis.residual[2 * k],
        basis.residual[2 * k + 1],
    )
    arc, reverse = (arc, reverse) if network.residual[arc] else (reverse, arc)
    _put(nonbasic, place, network.head[reverse], network.head[arc], cost, int64(arc))


@helper
def _augment_down_to(basis: _Basis, node: int, apex: int, amount: int) -> None:
    while node != apex:
        basis.residual[uint32(basis.tree.arc_in[node])] -= amount
        basis.residual[uint32(basis.tree.arc_in[node] ^ 1)] += amount
        node = basis.tree.parent[node]
