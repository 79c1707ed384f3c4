"""One phase of cost scaling: push and relabel until an epsilon-optimal pseudoflow is a flow.

An arc's reduced cost is cost - potential[tail] + potential[head], and no residual arc has one
below -epsilon. Those below zero are admissible, and never form a cycle. Two heuristics speed the
phase up: excess moves along short paths (partial augmentation), and a global update now and then
gives every excess an admissible path to a deficit.

Goldberg, "An efficient implementation of a scaling minimum-cost flow algorithm", 1997, and "The
partial augment-relabel algorithm for the maximum flow problem", 2008.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.network import MIN_UNLIMITED, ResidualNetwork, degree, push, tail_of
from mpi_backend.flow.tuning import AUGMENTATIONS_PER_CALL, MAX_PATH_STEPS, NODE_WORK, WORK_PER_CALL
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.buckets import NONE, Buckets, empty_buckets, link, unlink
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line

# The largest int64.
_INFINITE = 2**63 - 1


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
    network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, epsilon: int, max_relabels: int
) -> int:
    """Move excess, first in first out, until it is gone or a limit is met; returns the relabels."""
    relabels = augmentations = 0
    while flow.active.ends[1] and relabels < max_relabels:
        origin = uint32(in_line(flow.active, 0))
        if flow.excess[origin] > 0:
            length, relabelled = _find_path(network, cost, flow, epsilon, origin)
            _augment(network, flow, origin, length)
            relabels, augmentations = relabels + relabelled, augmentations + 1
        if flow.excess[origin] <= 0:
            dequeue(flow.active)
        if augmentations == AUGMENTATIONS_PER_CALL:
            break
    return relabels


@helper
def _find_path(
    network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, epsilon: int, origin: int
) -> tuple[int, int]:
    """Advance on admissible arcs; at a dead end, relabel and retreat. Returns arcs and relabels."""
    potential, tip, length, relabels = flow.potential, origin, 0, 0
    for _ in range(MAX_PATH_STEPS):
        found = False
        for arc in range(flow.current_arc[tip], network.start[tip + 1]):
            head = network.head[arc]
            if network.residual[arc] > 0 and cost[arc] + potential[head] < potential[tip]:
                flow.current_arc[tip] = flow.path[length] = arc
                found, tip = True, head
                length += 1
                break
        if found:
            if length == len(flow.path) or flow.excess[tip] < 0:
                break
            continue
        # The way back counts as a residual arc, since the tip may have no other.
        lowest, before = _INFINITE, origin
        if length:
            length -= 1
            before = tail_of(network, flow.path[length])
            lowest = potential[before] - cost[flow.path[length]]
        _relabel(network, cost, flow, epsilon, tip, lowest)
        tip, relabels = before, relabels + 1
    return length, relabels


@helper
def _relabel(
    network: ResidualNetwork,
    cost: np.ndarray,
    flow: Pseudoflow,
    epsilon: int,
    node: int,
    lowest: int,
) -> None:
    for arc in range(network.start[node], network.start[node + 1]):
        head = network.head[arc]
        value, usable = cost[arc] + flow.potential[head], network.residual[arc] > 0
        lowest = min(lowest, value if usable & (head != node) else _INFINITE)
    flow.potential[node], flow.current_arc[node] = lowest + epsilon, network.start[node]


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


def global_update(
    network: ResidualNetwork, cost: np.ndarray, flow: Pseudoflow, epsilon: int, monitor: Monitor
) -> None:
    """Raise each potential by its distance to a deficit, in epsilons, found with Dial's buckets."""
    nodes, bits = len(flow.excess), epsilon.bit_length() - 1
    count = min(tuning.UPDATE_BUCKETS_PER_NODE * nodes + tuning.UPDATE_MIN_BUCKETS, 2**31 - 1)
    buckets, distance = empty_buckets(count, nodes), np.full(nodes, count - 1, np.int32)
    roots, radius, active = np.flatnonzero(flow.excess < 0), 0, int((flow.excess > 0).sum())
    while active and radius < count - 1:
        monitor.check()
        radius, active = _scan(network, cost, flow, buckets, distance, roots, bits, radius, active)
        roots = roots[:0]
    flow.potential[:] += np.minimum(distance, radius, dtype=np.int64) << bits
    flow.current_arc[:] = network.start[:-1]


@kernel
def _scan(
    network: ResidualNetwork,
    cost: np.ndarray,
    flow: Pseudoflow,
    buckets: Buckets,
    distance: np.ndarray,
    roots: np.ndarray,
    epsilon_bits: int,
    radius: int,
    active: int,
) -> tuple[int, int]:
    """Returns the distance reached, and how many active nodes lie beyond it."""
    potential, farthest, work = flow.potential, len(buckets.first) - 1, 0
    for root in roots:
        distance[root] = 0
        link(buckets, uint32(root), radius)
    while active and radius < farthest and work < WORK_PER_CALL:
        if buckets.first[radius] == NONE:
            radius += 1
            continue
        node = uint32(buckets.first[radius])
        unlink(buckets, node, radius)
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
                link(buckets, other, through)
        work += NODE_WORK + degree(network, node)
    return radius, active
