"""Augmenting paths from two forests of search trees, which are kept from one path to the next.

Trees grow from the excesses along residual arcs, and from the deficits against them. An arc from
one forest to the other closes a path. Augmenting saturates arcs, and the nodes below those, the
orphans, look for new parents or leave their forest. That is very quick where paths are short, but
has no polynomial bound, so it gives up where they are not.

Boykov and Kolmogorov, "An experimental comparison of min-cut/max-flow algorithms for energy
minimization in vision", 2004.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.batches import in_batches
from mpi_backend.flow.network import ResidualNetwork, degree, push, send
from mpi_backend.flow.tuning import NODE_WORK
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.queue import Queue, dequeue, enqueue, queue_length

# In place of a parent.
_ROOT, _ORPHAN = -1, -2
_NO_DEPTH = 2**31 - 1


class _Forests(NamedTuple):
    # 1 in a tree of an excess, -1 in that of a deficit, and 0 in none.
    side: np.ndarray
    parent: np.ndarray
    # The residual arc between a node and its parent, in the direction of the flow.
    arc: np.ndarray
    # A node's depth in its tree, and the number of the path after which that was last true.
    depth: np.ndarray
    checked: np.ndarray
    paths: np.ndarray
    active: Queue
    orphans: Queue


def augment_from_trees(
    network: ResidualNetwork, excess: np.ndarray, monitor: Monitor
) -> np.ndarray | None:
    """The nodes that reach a deficit once no excess does, or None if that is taking too long."""
    nodes, size = len(excess), len(network.head) + len(excess)
    budget = tuning.TREE_PASSES * size + tuning.TREE_WORK_PER_ROOT * int(np.count_nonzero(excess))
    batch = 1 + tuning.ARCS_PER_CALL * nodes // size
    in_batches(monitor, _push_to_neighbours, nodes, batch, network, excess)
    side, work = np.sign(excess).astype(np.int8), 0
    forests = _Forests(
        side,
        parent=np.full(nodes, _ROOT, np.int32),
        arc=np.zeros(nodes, np.uint32),
        depth=np.zeros(nodes, np.uint32),
        checked=np.zeros(nodes, np.int64),
        paths=np.zeros(1, np.int64),
        active=Queue.of(np.flatnonzero(side), nodes),
        orphans=Queue.of(np.arange(0), nodes),
    )
    while forests.active.waiting:
        if work >= budget:
            return None
        monitor.check()
        spent = _grow(network, excess, forests, min(budget - work, tuning.WORK_PER_CALL))
        monitor.iterations += (work % tuning.WORK_PER_CALL + spent) // tuning.WORK_PER_CALL
        work += spent
    return side < 0


@kernel
def _push_to_neighbours(begin: int, end: int, network: ResidualNetwork, excess: np.ndarray) -> None:
    """Paths of one arc need no trees."""
    for node in range(uint32(begin), uint32(end)):
        if excess[node] > 0:
            for arc in range(network.start[node], network.start[node + 1]):
                amount = min(excess[node], -excess[network.head[arc]], network.residual[arc])
                push(network, excess, node, arc, max(0, amount))


@kernel
def _grow(network: ResidualNetwork, excess: np.ndarray, forests: _Forests, max_work: int) -> int:
    """Scan active nodes, and return the work done."""
    work, depth, checked = 0, forests.depth, forests.checked
    while queue_length(forests.active) and work < max_work:
        node = uint32(dequeue(forests.active))
        side, arc = forests.side[node], network.start[node]
        work += NODE_WORK + degree(network, node)
        while arc < network.start[node + 1] and side and forests.side[node] == side:
            other, along = network.head[arc], arc if side > 0 else network.reverse[arc]
            is_nearer = depth[other] > depth[node] and checked[other] <= checked[node]
            # The residual capacity comes last, since that of a reverse arc lies far in memory.
            if (forests.side[other] != side or is_nearer) and network.residual[along] > 0:
                if forests.side[other] == -side:
                    work += _augment(network, excess, forests, along)
                    while queue_length(forests.orphans):
                        work += _adopt(network, forests, uint32(dequeue(forests.orphans)))
                    if work < max_work:
                        continue
                    enqueue(forests.active, node)
                    break
                if forests.side[other] == 0:
                    enqueue(forests.active, other)
                forests.side[other], forests.parent[other], forests.arc[other] = side, node, along
                depth[other], checked[other] = depth[node] + 1, checked[node]
            arc = uint32(arc + 1)
    return work


@helper
def _augment(network: ResidualNetwork, excess: np.ndarray, forests: _Forests, bridge: int) -> int:
    """Send all that fits on the path through `bridge`, and return the work done."""
    ends = network.head[network.reverse[bridge]], network.head[bridge]
    amount, work = network.residual[bridge], 0
    for node in ends:
        while forests.parent[node] != _ROOT:
            amount, work = min(amount, network.residual[forests.arc[node]]), work + 2
            node = uint32(forests.parent[node])
        amount = min(amount, abs(excess[node]))
    send(network, bridge, amount)
    for node in ends:
        while forests.parent[node] != _ROOT:
            parent = uint32(forests.parent[node])
            send(network, forests.arc[node], amount)
            if not network.residual[forests.arc[node]]:
                _orphan(forests, node)
            node = parent
        excess[node] -= int64(forests.side[node]) * amount
        if not excess[node]:
            _orphan(forests, node)
    forests.paths[0] += 1
    return work + NODE_WORK


@helper
def _orphan(forests: _Forests, node: int) -> None:
    forests.parent[node] = _ORPHAN
    enqueue(forests.orphans, node)


@helper
def _adopt(network: ResidualNetwork, forests: _Forests, node: int) -> int:
    """Give an orphan the parent nearest to a root, or else free it; returns the work done."""
    side, least, work = forests.side[node], _NO_DEPTH, NODE_WORK + degree(network, node)
    parent = int64(_ORPHAN)
    for arc in range(network.start[node], network.start[node + 1]):
        other, along = network.head[arc], network.reverse[arc] if side > 0 else uint32(arc)
        if forests.side[other] == side and network.residual[along] > 0:
            depth, steps = _true_depth(forests, other)
            work += steps
            if depth < least:
                least, parent, forests.arc[node] = depth, int64(other), along
    if parent != _ORPHAN:
        forests.parent[node], forests.depth[node] = parent, least + 1
        forests.checked[node] = forests.paths[0]
        return work
    forests.side[node] = 0
    for arc in range(network.start[node], network.start[node + 1]):
        other, along = network.head[arc], network.reverse[arc] if side > 0 else uint32(arc)
        if forests.side[other] == side:
            if network.residual[along] > 0:
                enqueue(forests.active, other)
            if forests.parent[other] == node:
                _orphan(forests, other)
    return work + degree(network, node)


@helper
def _true_depth(forests: _Forests, node: int) -> tuple[int, int]:
    """`_NO_DEPTH` below an orphan; also the steps taken. Later walks stop at the nodes passed."""
    now, top, steps = forests.paths[0], node, 0
    while forests.checked[top] != now and forests.parent[top] >= 0:
        top, steps = uint32(forests.parent[top]), steps + 1
    if forests.parent[top] == _ORPHAN:
        return _NO_DEPTH, steps
    depth, forests.checked[top] = int64(forests.depth[top]) + steps, now
    for step in range(steps):
        forests.depth[node], forests.checked[node] = depth - step, now
        node = uint32(forests.parent[node])
    return depth, 2 * steps
