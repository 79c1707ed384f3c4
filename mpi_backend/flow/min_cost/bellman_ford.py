"""The Bellman-Ford method on potentials, in O(nm) time, which finds or cancels negative cycles.

When a node's potential is raised, its subtree of predecessors is taken apart, because those nodes
will be raised again. That also shows a negative cycle as soon as it closes.

Tarjan's subtree disassembly, as in Cherkassky and Goldberg, "Negative-cycle detection algorithms",
1999.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import MIN_UNLIMITED, NO_ARC, ResidualNetwork, degree, send, tail_of
from mpi_backend.flow.tuning import CYCLE_ARC_WORK, NODE_WORK, WORK_PER_CALL
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.queue import Queue, dequeue, enqueue

_SETTLED, _UNFINISHED, _OUT_OF_RANGE = -1, -2, -3
# Potentials can climb from one cancelled cycle to the next, and must stay well within int64.
_MAX_POTENTIAL = 2**61
# The depth of a node whose subtree was taken apart.
_DETACHED = -1


class _PredecessorTree(NamedTuple):
    """The nodes in preorder, as a circular list through a root after the last of them."""

    arc_in: np.ndarray
    depth: np.ndarray
    next: np.ndarray
    previous: np.ndarray
    queue: Queue


def correct_potentials(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    monitor: Monitor,
    budget: float = np.inf,
    *,
    min_residual: int = 1,
    cancel: bool = False,
) -> tuple[bool, list[int]]:
    """Raise potentials until no arc with `min_residual` or more has a negative reduced cost.

    Returns whether that worked within `budget` steps and, if a negative cycle stood in the way, its
    residual arcs. With `cancel`, each such cycle that has a limit is saturated, and work goes on.
    """
    nodes = len(potential)
    node, arc_in = np.arange(nodes + 1, dtype=np.int32), np.full(nodes, NO_ARC)
    depth = (node < nodes).astype(np.int32)
    tree = _PredecessorTree(arc_in, depth, np.roll(node, -1), np.roll(node, 1), Queue.of_all(nodes))
    outcome = _UNFINISHED
    while outcome == _UNFINISHED and budget > 0:
        monitor.check()
        work = int(min(budget, WORK_PER_CALL))
        outcome = _scan(network, cost, potential, tree, min_residual, cancel, work)
        budget -= work
    cycle = [outcome] if outcome >= 0 else []
    while cycle and (tail := network.head[network.reverse[cycle[-1]]]) != network.head[outcome]:
        cycle.append(arc_in[tail])
    return outcome == _SETTLED, cycle[::-1]


@kernel
def _scan(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    tree: _PredecessorTree,
    min_residual: int,
    cancel: bool,
    work: int,
) -> int:
    """Returns one of the outcomes above, or the arc that closes a negative cycle."""
    while tree.queue.ends[1]:
        if work < 0:
            return _UNFINISHED
        node = uint32(dequeue(tree.queue))
        if cancel and potential[node] > _MAX_POTENTIAL:
            return _OUT_OF_RANGE
        # A detached node will be raised again, so its arcs can wait until then.
        arcs = 0 if tree.depth[node] == _DETACHED else degree(network, node)
        for arc in range(network.start[node], network.start[node] + uint32(arcs)):
            head, needed = network.head[arc], potential[node] - cost[arc]
            if needed <= potential[head] or network.residual[arc] < min_residual:
                continue
            if not _disassemble(tree, head, node):
                potential[head], tree.arc_in[head] = needed, arc
                _attach(tree, int64(head), int64(node))
                continue
            length = _cancel_cycle(network, tree, int64(arc)) if cancel else 0
            if not length:
                return int64(arc)
            work -= CYCLE_ARC_WORK * length
            break
        work -= NODE_WORK + arcs
        if cancel and not tree.queue.ends[1]:
            # A cancelled cycle may have cut the path by which a node would have been raised.
            # This loop reads memory in order, at about eight nodes to a step.
            work -= len(potential) // 8
            for other in range(len(potential)):
                if tree.depth[other] == _DETACHED:
                    _attach(tree, other, len(potential))
    return _SETTLED


@helper
def _disassemble(tree: _PredecessorTree, top: int, sought: int) -> bool:
    """Detach a subtree; returns whether the sought node was in it."""
    found, depth = top == sought, tree.depth[top]
    if depth != _DETACHED:
        before, after, tree.depth[top] = tree.previous[top], tree.next[top], _DETACHED
        while tree.depth[after] > depth:
            found |= after == sought
            tree.depth[after] = _DETACHED
            after = tree.next[after]
        tree.next[before], tree.previous[after] = after, before
    return found


@helper
def _attach(tree: _PredecessorTree, node: int, parent: int) -> None:
    after = tree.next[parent]
    tree.next[node], tree.previous[node] = after, parent
    tree.next[parent] = tree.previous[after] = node
    tree.depth[node] = tree.depth[parent] + 1
    enqueue(tree.queue, uint32(node))


@kernel
def _cancel_cycle(network: ResidualNetwork, tree: _PredecessorTree, closing: int) -> int:
    """Saturate the cycle that an arc closes in the tree. Returns its length; 0 if unlimited."""
    top, amount, length = network.head[closing], MIN_UNLIMITED, 0
    for augmenting in (False, True):
        arc = closing
        while arc != NO_ARC:
            tail = tail_of(network, arc)
            if augmenting:
                send(network, arc, amount)
                _attach(tree, int64(tail), len(tree.arc_in))
                length += 1
            else:
                amount = min(amount, network.residual[arc])
            arc = NO_ARC if tail == top else tree.arc_in[tail]
        if amount == MIN_UNLIMITED:
            break
    return length
