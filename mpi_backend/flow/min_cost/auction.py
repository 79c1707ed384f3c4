"""The auction/sequential shortest path algorithm, which is also a phase of cost scaling.

An arc's reduced cost is cost - potential[tail] + potential[head], and no residual arc has one
below -epsilon. A path starts at a node with excess. It is extended by an admissible arc if its last
node has one; otherwise that node's potential is raised, and the path is contracted. Flow is
augmented when the path reaches a deficit, and the potentials then guide the next path.

With a positive epsilon the admissible arcs are those below zero, which never form a cycle, so every
path arrives. Cost scaling cuts the paths short (partial augmentation), so that excesses meet and
travel together, and a global update now and then gives each an admissible path to a deficit. With
an epsilon of zero, the naive auction, the flow stays optimal, but a path may have to be given up.

Bertsekas, "Network Optimization: Continuous and Discrete Models", 1998, chapter 7. Goldberg, "An
efficient implementation of a scaling minimum-cost flow algorithm", 1997, and "The partial
augment-relabel algorithm for the maximum flow problem", 2008.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.network import (
    MAX_START_POTENTIAL,
    MIN_UNLIMITED,
    ResidualNetwork,
    degree,
    push,
    tail_of,
)
from mpi_backend.flow.tuning import (
    AUGMENTATIONS_PER_CALL,
    MAX_NAIVE_DEGREE,
    NODE_WORK,
    PREFETCH_NODES,
    STEPS_PER_PATH_ARC,
    WORK_PER_CALL,
)
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.jit.lanes import prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.structures.buckets import NONE, Buckets, empty_buckets, link, unlink
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line

# Only excess that finds no deficit drives potentials beyond this.
MAX_POTENTIAL = 2**62
# The places in `_Update.state`: the distance reached, and the nodes that are active and not yet
# scanned, that have been scanned, and that are in `order`.
_RADIUS, _ACTIVE, _SCANNED, _SETTLED = range(4)


class Pseudoflow(NamedTuple):
    """The state of a phase, beside the residual capacities."""

    potential: np.ndarray
    excess: np.ndarray
    current_arc: np.ndarray
    active: Queue
    path: np.ndarray


def start_phase(
    network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray, excess: np.ndarray
) -> Pseudoflow:
    """Saturate every arc of negative reduced cost, and queue the nodes that then have excess."""
    _saturate(network, cost, potential, excess)
    active = Queue.of(np.flatnonzero(excess > 0), len(excess))
    path = np.empty(tuning.MAX_PATH_ARCS, np.uint32)
    return Pseudoflow(potential, excess, network.start[:-1].copy(), active, path)


def naive_auction(
    network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, monitor: Monitor
) -> int:
    """Augment along short paths while that clears most nodes that try; returns the relabels."""
    flow = flow._replace(path=np.empty(tuning.NAIVE_PATH_ARCS, np.uint32))
    relabels, batch = 0, tuning.NAIVE_SAMPLE
    while waiting := flow.active.waiting:
        monitor.check()
        before = np.count_nonzero(flow.excess)
        relabels += discharge(network, cost, flow, 0, WORK_PER_CALL, batch)
        if before - np.count_nonzero(flow.excess) < min(batch, waiting):
            break
        batch = min(2 * batch, AUGMENTATIONS_PER_CALL)
    return relabels


@kernel
def _saturate(
    network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray, excess: np.ndarray
) -> None:
    for node in range(len(potential)):
        for arc in range(network.start[node], network.start[node + 1]):
            negative = cost[arc] + potential[network.head[arc]] < potential[node]
            if negative and 0 < network.residual[arc] < MIN_UNLIMITED:
                push(network, excess, uint32(node), arc, network.residual[arc])


@kernel
def discharge(
    network: ResidualNetwork,
    cost: np.ndarray,
    flow: Pseudoflow,
    epsilon: int,
    max_relabels: int,
    max_paths: int,
) -> int:
    """Move excess, first in first out, until it is gone or a limit is met; returns the relabels."""
    relabels = paths = 0
    while flow.active.ends[1] and relabels < max_relabels and paths < max_paths:
        _look_ahead(network, cost, flow)
        origin, given_up = uint32(in_line(flow.active, 0)), False
        if flow.excess[origin] > 0:
            length, tip, relabelled = _find_path(network, cost, flow, epsilon, origin)
            given_up = epsilon == 0 and flow.excess[tip] >= 0
            _augment(network, flow, origin, 0 if given_up else length)
            relabels, paths = relabels + relabelled, paths + 1
        if given_up or flow.excess[origin] <= 0:
            dequeue(flow.active)
    return relabels


@helper
def _look_ahead(network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow) -> None:
    """Start to load what the next paths begin with."""
    prefetch(network.start, int64(in_line(flow.active, PREFETCH_NODES)))
    soon = uint32(in_line(flow.active, PREFETCH_NODES // 2))
    _prefetch_arcs(network, cost, flow, soon)
    prefetch(network.residual, int64(network.start[soon]))
    prefetch(flow.current_arc, int64(soon))
    prefetch(flow.potential, int64(soon))


@helper
def _find_path(
    network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, epsilon: int, origin: int
) -> tuple[int, int, int]:
    """Extend and contract a path. Returns its number of arcs, its last node, and the relabels."""
    potential, tip, length, relabels, naive = flow.potential, origin, 0, 0, epsilon == 0
    for _ in range(STEPS_PER_PATH_ARC * len(flow.path)):
        if naive and degree(network, tip) > MAX_NAIVE_DEGREE:
            break
        found, limit = False, potential[tip] + int64(naive)
        for arc in range(flow.current_arc[tip], network.start[tip + 1]):
            head = network.head[arc]
            if network.residual[arc] > 0 and cost[arc] + potential[head] < limit:
                flow.current_arc[tip] = flow.path[length] = arc
                found, tip = True, head
                prefetch(network.residual, int64(network.reverse[arc]))
                length += 1
                break
        if found:
            if length == len(flow.path) or flow.excess[tip] < 0:
                break
            continue
        lowest, before = _least_price(network, cost, potential, tip), origin
        if naive and lowest > MAX_START_POTENTIAL:
            break
        if length:
            length -= 1
            before = tail_of(network, flow.path[length])
            # The way back counts as a residual arc, since the tip may have no other.
            lowest = lowest if naive else min(lowest, potential[before] - cost[flow.path[length]])
        potential[tip], flow.current_arc[tip] = lowest + epsilon, network.start[tip]
        tip, relabels = before, relabels + 1
    return length, tip, relabels


@helper
def _least_price(
    network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray, node: int
) -> int:
    """The least sum of a residual arc's cost and its head's potential."""
    lowest = MAX_POTENTIAL
    for arc in range(network.start[node], network.start[node + 1]):
        head = network.head[arc]
        value, usable = cost[arc] + potential[head], network.residual[arc] > 0
        lowest = min(lowest, value if usable & (head != node) else MAX_POTENTIAL)
    return lowest


@helper
def _augment(network: ResidualNetwork, flow: Pseudoflow, origin: int, length: int) -> None:
    node = origin
    for step in range(length):
        arc = flow.path[step]
        push(network, flow.excess, node, arc, min(flow.excess[node], network.residual[arc]))
        if flow.excess[node] > 0:
            enqueue(flow.active, node)
        node = network.head[arc]
    if flow.excess[node] > 0:
        enqueue(flow.active, node)


class _Update(NamedTuple):
    """The state of a global update. The nodes at the radius leave the buckets for `order`."""

    buckets: Buckets
    distance: np.ndarray
    order: np.ndarray
    state: np.ndarray


def global_update(
    network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, epsilon: int, monitor: Monitor
) -> bool:
    """Raise each potential by its distance to a deficit, in epsilons, found with Dial's buckets.

    Returns whether all excess was near enough to a deficit for the buckets.
    """
    nodes, bits = len(flow.excess), epsilon.bit_length() - 1
    count = min(tuning.UPDATE_BUCKETS_PER_NODE * nodes + tuning.UPDATE_MIN_BUCKETS, 2**31 - 1)
    distance, order = np.full(nodes, count - 1, np.int32), np.empty(nodes, np.uint32)
    roots = np.flatnonzero(flow.excess < 0)
    distance[roots], order[: len(roots)] = 0, roots
    state = np.array([0, np.count_nonzero(flow.excess > 0), 0, len(roots)])
    update = _Update(empty_buckets(count, nodes), distance, order, state)
    while state[_ACTIVE] and state[_RADIUS] < count - 1:
        monitor.check()
        _scan(network, cost, flow, update, bits)
    flow.potential[:] += np.minimum(distance, state[_RADIUS], dtype=np.int64) << bits
    flow.current_arc[:] = network.start[:-1]
    return not state[_ACTIVE]


@kernel
def _scan(
    network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, update: _Update, epsilon_bits: int
) -> None:
    buckets, distance, order, state = update
    radius, active, scanned, settled = state
    potential, farthest, work = flow.potential, len(buckets.first) - 1, 0
    while active and radius < farthest and work < WORK_PER_CALL:
        if scanned == settled:
            radius += 1
            first = buckets.first[radius]
            while first != NONE:
                order[settled], settled, first = first, settled + 1, buckets.next[first]
            continue
        if scanned + 2 * PREFETCH_NODES < settled:
            prefetch(network.start, int64(order[scanned + 2 * PREFETCH_NODES]))
            _prefetch_arcs(network, cost, flow, order[scanned + PREFETCH_NODES])
            soon = order[scanned + PREFETCH_NODES // 2]
            for arc in range(network.start[soon], network.start[soon + 1]):
                prefetch(potential, int64(network.head[arc]))
                prefetch(distance, int64(network.head[arc]))
                prefetch(network.residual, int64(network.reverse[arc]))
        node, scanned = order[scanned], scanned + 1
        active -= int64(flow.excess[node] > 0)
        for arc in range(network.start[node], network.start[node + 1]):
            # The reverse arc costs no less than this one negated, which is nearer in memory.
            other = network.head[arc]
            reduced = potential[node] - potential[other] - cost[arc]
            through = radius + max(0, (reduced >> epsilon_bits) + 1)
            if through < distance[other] and network.residual[network.reverse[arc]] > 0:
                if distance[other] < farthest:
                    unlink(buckets, other, int64(distance[other]))
                distance[other] = through
                if through == radius:
                    order[settled], settled = other, settled + 1
                else:
                    link(buckets, other, through)
        work += NODE_WORK + degree(network, node)
    state[_RADIUS], state[_ACTIVE], state[_SCANNED] = radius, active, scanned
    state[_SETTLED] = settled


@helper
def _prefetch_arcs(network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, node: int) -> None:
    first, last = int64(network.start[node]), int64(network.start[node + 1]) - 1
    prefetch(flow.excess, int64(node))
    prefetch(network.head, first)
    prefetch(network.reverse, first)
    prefetch(cost, first)
    prefetch(cost, last)
