"""Epsilon-relaxation. A direction's reduced cost is cost - price[tail] + price[head].

No direction with room has a reduced cost below -epsilon. Those below zero are admissible, and they
never form a cycle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import BOUNDLESS, ResidualNetwork, push
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.structures.buckets import NONE, Buckets, empty_buckets, link, unlink
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line

# The places in `Nodes.state`.
RISES, RISES_SINCE_UPDATE = range(2)

_LONGEST_PATH = 4
_NO_ARC_VALUE = 2**63 - 1


class Nodes(NamedTuple):
    price: np.ndarray
    excess: np.ndarray
    current: np.ndarray
    active: Queue
    path: np.ndarray
    state: np.ndarray
    # For the global update.
    rank: np.ndarray
    by_rank: Buckets


def nodes_of(price: np.ndarray, excess: np.ndarray) -> Nodes:
    count = len(price)
    current, rank = np.zeros(count, np.uint32), np.empty(count, np.int32)
    path, state = np.empty(_LONGEST_PATH, np.uint32), np.zeros(2, np.int64)
    by_rank = empty_buckets(min(4 * count + 64, 2**31 - 1), count)
    return Nodes(price, excess, current, Queue.of_all(count), path, state, rank, by_rank)


@kernel
def saturate(network: ResidualNetwork, cost: np.ndarray, nodes: Nodes) -> None:
    """Fill every direction whose reduced cost is negative."""
    price = nodes.price
    for node in range(len(price)):
        for direction in range(network.start[node], network.start[node + 1]):
            wanted = cost[direction] + price[network.head[direction]] < price[node]
            if wanted and 0 < network.residual[direction] < BOUNDLESS:
                push(network, nodes.excess, node, direction, network.residual[direction])


def line_up(network: ResidualNetwork, nodes: Nodes, first: int, last: int) -> None:
    nodes.current[:] = network.start[:-1]
    nodes.active.drain()
    nodes.active.fill(first + np.flatnonzero(nodes.excess[first:last] > 0))


@helper
def _enqueue_if_active(nodes: Nodes, node: int) -> None:
    if nodes.excess[node] > 0:
        enqueue(nodes.active, node)


@kernel
def relax(
    network: ResidualNetwork,
    cost: np.ndarray,
    nodes: Nodes,
    epsilon: int,
    owned: tuple[int, int],
    most_rises: int,
) -> int:
    """Move the excess of the `owned` range of nodes, until it is gone or enough prices rose.

    Returns the number of rises.
    """
    nodes.state[RISES], steps = 0, 0
    while nodes.active.ends[1] and nodes.state[RISES] < most_rises and steps < 2**19:
        origin = uint32(in_line(nodes.active, 0))
        if nodes.excess[origin] > 0:
            length = _extend_path(network, cost, nodes, epsilon, owned, origin)
            _augment(network, nodes, owned, origin, length)
            steps += 1
        if nodes.excess[origin] <= 0:
            dequeue(nodes.active)
    return nodes.state[RISES]


@helper
def _extend_path(
    network: ResidualNetwork,
    cost: np.ndarray,
    nodes: Nodes,
    epsilon: int,
    owned: tuple[int, int],
    origin: int,
) -> int:
    """Grow a short admissible path; at a dead end, raise its price and step back."""
    price, tip, length = nodes.price, origin, 0
    for _ in range(64):
        found = False
        for direction in range(nodes.current[tip], network.start[tip + 1]):
            there = network.head[direction]
            if network.residual[direction] > 0 and cost[direction] + price[there] < price[tip]:
                nodes.current[tip] = nodes.path[length] = direction
                found, tip = True, there
                length += 1
                break
        if found:
            if length == _LONGEST_PATH or nodes.excess[tip] < 0 or not owned[0] <= tip < owned[1]:
                break
            continue
        lowest, before = _NO_ARC_VALUE, origin
        if length:
            length -= 1
            before = network.head[network.reverse[nodes.path[length]]]
            lowest = price[before] - cost[nodes.path[length]]
        _raise_price(network, cost, nodes, epsilon, tip, lowest)
        tip = before
    return length


@helper
def _raise_price(
    network: ResidualNetwork, cost: np.ndarray, nodes: Nodes, epsilon: int, node: int, lowest: int
) -> None:
    for direction in range(network.start[node], network.start[node + 1]):
        there = network.head[direction]
        value = cost[direction] + nodes.price[there]
        usable = (network.residual[direction] > 0) & (there != node)
        lowest = min(lowest, value if usable else _NO_ARC_VALUE)
    nodes.price[node], nodes.current[node] = lowest + epsilon, network.start[node]
    nodes.state[RISES] += 1
    nodes.state[RISES_SINCE_UPDATE] += 1


@helper
def _augment(
    network: ResidualNetwork, nodes: Nodes, owned: tuple[int, int], origin: int, length: int
) -> None:
    here = origin
    for step in range(length):
        direction = nodes.path[step]
        amount = min(nodes.excess[here], network.residual[direction])
        push(network, nodes.excess, here, direction, amount)
        _enqueue_if_active(nodes, here)
        here = network.head[direction]
    if owned[0] <= here < owned[1]:
        _enqueue_if_active(nodes, here)


@kernel
def update_prices(network: ResidualNetwork, cost: np.ndarray, nodes: Nodes, epsilon: int) -> None:
    """Raise each price by its distance to a deficit, in epsilons, so that excess sees a way."""
    price, rank, farthest, wanted = nodes.price, nodes.rank, len(nodes.by_rank.first) - 1, 0
    shift = 0
    while epsilon >> (shift + 1):
        shift += 1
    for node in range(len(price)):
        rank[node] = farthest
        wanted += nodes.excess[node] > 0
        if nodes.excess[node] < 0:
            rank[node] = 0
            link(nodes.by_rank, node, 0)
    level = 0
    while wanted and level < farthest:
        if nodes.by_rank.first[level] == NONE:
            level += 1
            continue
        here = uint32(nodes.by_rank.first[level])
        unlink(nodes.by_rank, here, level)
        wanted -= nodes.excess[here] > 0
        for direction in range(network.start[here], network.start[here + 1]):
            # The inward direction costs no less than this one negated, which is nearer in memory.
            there = network.head[direction]
            steps = max(0, ((price[here] - price[there] - cost[direction]) >> shift) + 1)
            if level + steps < rank[there] and network.residual[network.reverse[direction]] > 0:
                if rank[there] < farthest:
                    unlink(nodes.by_rank, there, rank[there])
                rank[there] = level + steps
                link(nodes.by_rank, there, level + steps)
    for node in range(len(price)):
        nodes.by_rank.first[rank[node]] = NONE
        price[node] += int64(min(rank[node], level)) * epsilon
        nodes.current[node] = network.start[node]
    nodes.state[RISES_SINCE_UPDATE] = 0
