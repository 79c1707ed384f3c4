"""The primal network simplex, from any flow within the bounds, with a list of candidates.

The basis is a spanning tree under an artificial root. The root's arcs carry the excesses and the
deficits, at a cost above any path's. The tree stays strongly feasible: more flow can go from the
root to every node, so degenerate pivots cannot cycle. An arc outside the tree may lie strictly
between its bounds; either of its residual arcs can then enter.

The network gets the flows only at the end. Until then, one residual arc a of each arc that has
been in the tree holds the capacity of both; number 2a stands for it, and 2a + 1 for its reverse.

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
from mpi_backend.flow.min_cost.forest import OUTWARD, Forest, grow, push_towards_roots
from mpi_backend.flow.network import (
    MIN_UNLIMITED,
    NO_ARC,
    UNLIMITED,
    ResidualNetwork,
    send,
    tail_of,
)
from mpi_backend.flow.tuning import CYCLE_ARC_WORK, MAX_PART
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.jit.lanes import prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.structures.spanning_tree import SpanningTree, move_subtree, spanning_tree

# The places in the state of `_pivot_until`: the next block's first place, the arcs priced
# since the last pivot, and four totals, of which the last is the work on potentials.
_BLOCK, _PRICED, _PIVOTS, _DEGENERATE, _WORK, _SHIFTS = range(6)
# No path costs this much.
_ARTIFICIAL_COST = 2**58


class _Basis(NamedTuple):
    """Tree arc k has the residual arcs 2k and 2k + 1 here, where they lie close in memory."""

    tree: SpanningTree
    residual: np.ndarray
    reverse: np.ndarray
    # By tree arc: the number of its first residual arc; `NO_ARC` if it is artificial.
    arc: np.ndarray
    potential: np.ndarray
    clusters: Clusters
    # Twice by node: the last pivot that passed it on the way up from the tail, and from the head.
    seen: np.ndarray


class _Nonbasic(NamedTuple):
    """The residual arcs that can enter, in blocks. A vacant place holds a loop of cost 0."""

    tail: np.ndarray
    head: np.ndarray
    cost: np.ndarray
    arc: np.ndarray
    # Places. A block has a part for each candidate, whose best arc replaces it if that is better.
    candidates: np.ndarray
    part: int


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
    nonbasic, eligible = _blocks(network, cost, basis, pricing)
    try:
        unsettled = eligible + int(np.count_nonzero(excess))
        expected = min(tuning.PIVOTS_PER_ELIGIBLE_ARC * unsettled, tuning.PIVOTS_PER_NODE * nodes)
        batch = tuning.SAMPLE_WORK_PER_NODE * nodes + tuning.SAMPLE_MIN_WORK
        state, marks = np.zeros(6, np.int64), [(0, 0)]
        while state[_PRICED] < len(nonbasic.arc):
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
            if not _pivot_until(network, basis, nonbasic, state, work + batch):
                return False, pivots
            batch *= 2
            monitor.iterations += 1
    finally:
        done = _send_flows(network, basis, nonbasic)
    if done:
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
    grow(forest, network, cost, potential, excess, node, monitor, basis=forest.has_free_arcs())
    push_towards_roots(forest, network, excess, OUTWARD)
    parent, both = np.full(root + 1, root), np.arange(2 * root + 2, dtype=np.uint32)
    residual, duals = np.empty(2 * root, np.int64), np.zeros(root + 1, np.int64)
    monitor.check()
    _take_forest(network, cost, excess, forest, parent, residual, duals)
    tree = spanning_tree(parent, both[::2].astype(np.int64), forest.settled)
    seen = np.full(len(both), -1)
    return _Basis(tree, residual, both ^ 1, forest.arc_in, duals, Clusters.none(root + 1), seen)


@kernel
def _take_forest(
    network: ResidualNetwork,
    cost: np.ndarray,
    excess: np.ndarray,
    forest: Forest,
    parent: np.ndarray,
    residual: np.ndarray,
    potential: np.ndarray,
) -> None:
    """Hang each node from its arc in the forest, or from the root if that is full or missing."""
    for node in range(len(excess)):
        down = forest.arc_in[node]
        if down == NO_ARC or not network.residual[down]:
            source = excess[node] > 0
            residual[2 * node] = excess[node] if source else UNLIMITED
            residual[2 * node + 1] = UNLIMITED if source else -excess[node]
            potential[node] = _ARTIFICIAL_COST if source else -_ARTIFICIAL_COST
            forest.arc_in[node] = NO_ARC
        else:
            up = network.reverse[down]
            residual[2 * node] = network.residual[down]
            residual[2 * node + 1] = network.residual[up]
            network.residual[down] = network.residual[up] = 0
            parent[node], forest.arc_in[node] = tail_of(network, down), 2 * down
            potential[node] = -cost[down]
    for node in forest.order:
        potential[node] += potential[parent[node]]


def _blocks(
    network: ResidualNetwork, cost: np.ndarray, basis: _Basis, pricing: Pricing
) -> tuple[_Nonbasic, int]:
    """The nonbasic arcs, and how many are eligible."""
    count = int(np.count_nonzero(network.residual))
    # Pricing takes eight arcs at a time.
    part = min(8 * math.ceil(math.sqrt(count + 1) / (8 * tuning.CANDIDATES)), MAX_PART)
    size = tuning.CANDIDATES * part
    windows = count // (size * pricing.window) + 1
    window = count // (size * windows) + 1
    tail, head, arc = np.zeros((3, windows * window * size), np.uint32)
    candidates = np.zeros(tuning.CANDIDATES, np.uint32)
    nonbasic = _Nonbasic(tail, head, np.zeros(len(arc), np.int64), arc, candidates, part)
    # Neighbouring arcs go to blocks far apart, and steps of the golden ratio spread best.
    step = next(k for k in range(int(0.618 * window), window + 1) if math.gcd(k, window) == 1)
    dealing = window * size, step * size, pricing.by_head
    return nonbasic, _list_nonbasic(network, cost, basis, nonbasic, *dealing)


@kernel
def _list_nonbasic(
    network: ResidualNetwork,
    cost: np.ndarray,
    basis: _Basis,
    nonbasic: _Nonbasic,
    window: int,
    step: int,
    by_head: bool,
) -> int:
    """Deal the arcs round `window` places until those are full. Returns how many are eligible."""
    first = turn = column = eligible = 0
    size, potential = len(nonbasic.candidates) * nonbasic.part, basis.potential
    for node in range(len(potential) - 1):
        for out in range(network.start[node], network.start[node + 1]):
            arc = network.reverse[out] if by_head else uint32(out)
            if network.residual[arc] > 0:
                ends = uint32(node), network.head[out]
                tail, head = (ends[1], ends[0]) if by_head else ends
                place = uint32(first + turn + column)
                _put(nonbasic, place, tail, head, cost[arc], 2 * int64(arc))
                eligible += int64(cost[arc] + potential[head] < potential[tail])
                turn = turn + step if turn + step < window else turn + step - window
                column += int64(turn == 0)
                if column == size:
                    first, column = first + window, 0
    # The tree's arcs had to be without capacity until now, so as not to be listed.
    for k in range(len(basis.arc)):
        if basis.arc[k] != NO_ARC:
            network.residual[basis.arc[k] >> 1] = basis.residual[2 * k] + basis.residual[2 * k + 1]
    return eligible


@kernel
def _send_flows(network: ResidualNetwork, basis: _Basis, nonbasic: _Nonbasic) -> bool:
    """Write the flows into the network; returns whether the artificial arcs carry none."""
    for arc in nonbasic.arc:
        if arc & 1:
            send(network, int64(arc >> 1), network.residual[arc >> 1])
    feasible = True
    for k in range(len(basis.arc)):
        if basis.arc[k] == NO_ARC:
            feasible &= min(basis.residual[2 * k], basis.residual[2 * k + 1]) == 0
        else:
            send(network, basis.arc[k] >> 1, basis.residual[2 * k + 1 - basis.arc[k] % 2])
    return feasible


@helper
def _put(nonbasic: _Nonbasic, place: int, tail: int, head: int, cost: int, arc: int) -> None:
    nonbasic.tail[place], nonbasic.head[place] = tail, head
    nonbasic.cost[place], nonbasic.arc[place] = cost, arc


@kernel
def _pivot_until(
    network: ResidualNetwork, basis: _Basis, nonbasic: _Nonbasic, state: np.ndarray, work: int
) -> bool:
    """Enter the best candidate after each block. False on meeting a cycle that has no limit."""
    places, size = len(nonbasic.arc), len(nonbasic.candidates) * nonbasic.part
    clusters = basis.clusters
    if clusters.used[0] == 1:
        cut_tree(basis.tree, clusters)
    while state[_PRICED] < places and state[_WORK] < work:
        if clusters.used[0] == len(clusters.offset):
            break
        if clusters.used[0]:
            best, place = _price(basis, nonbasic, state[_BLOCK], True)
        else:
            best, place = _price(basis, nonbasic, state[_BLOCK], False)
        state[_BLOCK] = state[_BLOCK] + size if state[_BLOCK] + size < places else 0
        state[_PRICED] += size
        state[_WORK] += size
        if best < 0:
            amount, spent, shifts = _pivot(network, basis, nonbasic, place, state[_PIVOTS])
            if amount >= MIN_UNLIMITED:
                return False
            state[_PRICED], state[_PIVOTS] = 0, state[_PIVOTS] + 1
            state[_DEGENERATE] += int64(amount == 0)
            state[_WORK] += spent + shifts
            state[_SHIFTS] += shifts
    return True


@helper
def _price(basis: _Basis, nonbasic: _Nonbasic, first: int, clustered: bool) -> tuple[int, int]:
    """Renew the candidates from a block. Returns about the least reduced cost, and its place."""
    best, entering = 0, uint32(0)
    for which in range(len(nonbasic.candidates)):
        least, start = 0, first + which * nonbasic.part
        for k in range(nonbasic.part):
            # The last bits give way to the place, which keeps the sign and spares a branch.
            reduced = _reduced_cost(basis, nonbasic, uint32(start + k), clustered)
            least = min(least, reduced & -MAX_PART | k)
        place = nonbasic.candidates[which]
        reduced = _reduced_cost(basis, nonbasic, place, clustered)
        place = uint32(start + least % MAX_PART) if least < reduced else place
        nonbasic.candidates[which], least = place, min(least, reduced)
        prefetch(nonbasic.arc, int64(place))
        best, entering = min(best, least), place if least < best else entering
    return best, entering


@helper
def _reduced_cost(basis: _Basis, nonbasic: _Nonbasic, place: int, clustered: bool) -> int:
    tail, head = nonbasic.tail[place], nonbasic.head[place]
    reduced = nonbasic.cost[place] - basis.potential[tail] + basis.potential[head]
    if clustered:
        reduced += offset_of(basis.clusters, head) - offset_of(basis.clusters, tail)
    return reduced


@helper
def _pivot(
    network: ResidualNetwork, basis: _Basis, nonbasic: _Nonbasic, place: int, number: int
) -> tuple[int, int, int]:
    """Augment round the cycle, and let the first saturated arc from the apex on leave.

    It takes the entering arc's place among the nonbasic ones. Returns the amount, and the work
    on the cycle and on the potentials.
    """
    tree, clustered = basis.tree, basis.clusters.used[0] > 0
    tail, head, entering = nonbasic.tail[place], nonbasic.head[place], int64(nonbasic.arc[place])
    reduced, held = _reduced_cost(basis, nonbasic, place, clustered), uint32(entering >> 1)
    limit, flow = network.residual[held], network.residual[network.reverse[held]]
    # The cycle runs down from the apex to the tail, and up from the head.
    apex, work = _apex(basis, tail, head, number)
    limit_down, below_down = _bottleneck(basis, tail, apex, int64(0))
    limit_up, below_up = _bottleneck(basis, head, apex, int64(1))
    amount, head_moves = min(limit_down, limit, limit_up), limit_up < min(limit_down, limit)
    if amount >= MIN_UNLIMITED:
        return amount, work, 0
    if not limit:
        # Its reverse has entered before, and stands for both.
        _put(nonbasic, place, tail, tail, int64(0), int64(0))
        return amount, work, 0
    network.residual[held], network.residual[network.reverse[held]] = limit + flow, 0
    if amount:
        _augment_down_to(basis, tail, apex, amount)
        _augment_down_to(basis, head, apex, -amount)
    if not head_moves and limit < limit_down:
        _put(nonbasic, place, head, tail, -nonbasic.cost[place], entering ^ 1)
        return amount, work, 0
    top, inside, outside = (below_up, head, tail) if head_moves else (below_down, tail, head)
    leaving = tree.arc_in[top] ^ int64(not head_moves)
    k, above = leaving >> 1, tree.parent[top]
    if basis.arc[k] == NO_ARC:
        # An artificial arc never returns.
        _put(nonbasic, place, tail, tail, int64(0), int64(0))
    else:
        ends = (above, top) if head_moves else (top, above)
        _put(nonbasic, place, ends[0], ends[1], int64(0), basis.arc[k] ^ leaving % 2)
        # In the tree its reduced cost is zero, which spares a look at the network.
        nonbasic.cost[place] = -_reduced_cost(basis, nonbasic, place, clustered)
    basis.arc[k] = entering
    basis.residual[2 * k], basis.residual[2 * k + 1] = limit - amount, flow + amount
    shifts = split_cluster(tree, basis.clusters, top)
    move_subtree(tree, top, inside, outside, 2 * k + int64(not head_moves), apex, basis.reverse)
    change = -reduced if head_moves else reduced
    shifts += shift_subtree(tree, basis.clusters, basis.potential, top, inside, change)
    return amount, work, shifts


@helper
def _apex(basis: _Basis, tail: int, head: int, number: int) -> tuple[int, int]:
    """Two nodes climb in step, so that their waits for memory overlap. Also returns the work."""
    seen, work = basis.seen, 0
    while True:
        one, other, work = 2 * int64(tail), 2 * int64(head), work + CYCLE_ARC_WORK
        seen[one] = seen[other + 1] = number
        if seen[one + 1] == number:
            return tail, work
        if seen[other] == number:
            return head, work
        tail, head = basis.tree.parent[tail], basis.tree.parent[head]


@helper
def _bottleneck(basis: _Basis, node: int, apex: int, up: int) -> tuple[int, int]:
    """The least residual capacity on the way down or up, and the node below its first such arc."""
    limit, below = UNLIMITED, node
    while node != apex:
        residual = basis.residual[uint32(basis.tree.arc_in[node] ^ up)]
        below = node if residual <= limit - up else below
        limit, node = min(limit, residual), basis.tree.parent[node]
    return limit, below


@helper
def _augment_down_to(basis: _Basis, node: int, apex: int, amount: int) -> None:
    while node != apex:
        basis.residual[uint32(basis.tree.arc_in[node])] -= amount
        basis.residual[uint32(basis.tree.arc_in[node] ^ 1)] += amount
        node = basis.tree.parent[node]
