"""The residual network, on which every flow kernel works."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.problem import frozen

# The room of an arc without a limit; those of both its directions add up within int64. Between
# phases flows are below 2^60, so it is then never under `BOUNDLESS`.
UNLIMITED = 2**62 - 1
BOUNDLESS = 2**61
MAX_FLOW = 2**60
NO_ARC = -1


class ResidualNetwork(NamedTuple):
    """Each arc has two directions, sisters to each other, which are sorted by their tail."""

    start: np.ndarray
    head: np.ndarray
    reverse: np.ndarray
    residual: np.ndarray
    # The place of each arc's own direction.
    forward: np.ndarray

    def spread(self, along: np.ndarray, against: np.ndarray) -> np.ndarray:
        """A value per direction, from two per arc."""
        values = np.empty(len(self.head), np.result_type(along, against))
        values[self.forward], values[self.reverse[self.forward]] = along, against
        return values

    def arcs(self) -> np.ndarray:
        """The arc of each direction."""
        index = np.arange(len(self.forward), dtype=np.int32)
        return self.spread(index, index)

    def tails(self) -> np.ndarray:
        return self.head[self.reverse]

    def reversed(self) -> ResidualNetwork:
        """A copy in which deficits can be pushed as if they were excesses."""
        return self._replace(residual=self.residual[self.reverse])


def build_network(
    nodes: int, tail: np.ndarray, head: np.ndarray, along: np.ndarray, against: np.ndarray
) -> ResidualNetwork:
    """`along` and `against` are each arc's room for more flow and for less."""
    # Unsigned indices spare the kernels Python's wrap-around on every access.
    directions = 2 * len(tail)
    network = ResidualNetwork(
        start=np.zeros(nodes + 1, np.uint32),
        head=np.empty(directions, np.uint32),
        reverse=np.empty(directions, np.uint32),
        residual=np.empty(directions, np.int64),
        forward=np.empty(len(tail), np.uint32),
    )
    ends = (frozen(np.ascontiguousarray(end, np.int32).view(np.uint32)) for end in (tail, head))
    _fill(network, *ends, *(frozen(np.ascontiguousarray(r, np.int64)) for r in (along, against)))
    return network


@kernel
def _fill(
    network: ResidualNetwork,
    tail: np.ndarray,
    head: np.ndarray,
    along: np.ndarray,
    against: np.ndarray,
) -> None:
    start = network.start
    for arc in range(len(tail)):
        start[tail[arc]] += 1
        start[head[arc]] += 1
    for node in range(1, len(start)):
        start[node] += start[node - 1]
    # Filled from the back, so that a node's own arcs come before the reversed ones.
    for arc in range(len(tail) - 1, -1, -1):
        start[head[arc]] -= 1
        network.forward[arc] = start[head[arc]]
    for arc in range(len(tail) - 1, -1, -1):
        start[tail[arc]] -= 1
        forward, backward = start[tail[arc]], network.forward[arc]
        network.forward[arc] = forward
        network.head[forward], network.head[backward] = head[arc], tail[arc]
        network.reverse[forward], network.reverse[backward] = backward, forward
        network.residual[forward], network.residual[backward] = along[arc], against[arc]


@helper
def send(network: ResidualNetwork, direction: int, amount: int) -> None:
    """For flow round a cycle, which changes no excess."""
    network.residual[direction] -= amount
    network.residual[network.reverse[direction]] += amount


@helper
def push(
    network: ResidualNetwork, excess: np.ndarray, node: int, direction: int, amount: int
) -> None:
    send(network, direction, amount)
    excess[node] -= amount
    excess[network.head[direction]] += amount


def reachable(network: ResidualNetwork, seeds: np.ndarray, least_room: int = 1) -> np.ndarray:
    """Which nodes can be reached from those marked in `seeds`."""
    reached = np.array(seeds, bool)
    _search(network, reached, np.empty(len(reached), np.uint32), least_room)
    return reached


@kernel
def _search(
    network: ResidualNetwork, reached: np.ndarray, stack: np.ndarray, least_room: int
) -> None:
    depth = 0
    for node in range(len(reached)):
        if reached[node]:
            stack[depth] = node
            depth += 1
    while depth:
        depth -= 1
        here = stack[depth]
        for direction in range(network.start[here], network.start[here + 1]):
            there = network.head[direction]
            if network.residual[direction] >= least_room and not reached[there]:
                reached[there], stack[depth] = True, there
                depth += 1


def net_outflow(nodes: int, tail: np.ndarray, head: np.ndarray, flow: np.ndarray) -> np.ndarray:
    total, used = np.zeros(nodes, flow.dtype), (flow != 0).nonzero()[0]
    tail, head, flow = tail[used], head[used], flow[used]
    np.add.at(total, tail, flow)
    np.subtract.at(total, head, flow)
    return total
