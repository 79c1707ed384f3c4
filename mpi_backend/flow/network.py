"""The residual network, on which every flow kernel works, and breadth-first search in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.tuning import NODE_WORK, PLACE_ARC_WORK, WORK_PER_CALL
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.monitor import Monitor
from mpi_backend.problem import frozen

# The residual capacity of an arc without a limit; with its reverse arc's, it still fits int64.
# Between phases flows are below `MAX_FLOW`, so it is then never under `MIN_UNLIMITED`.
UNLIMITED = 2**62 - 1
MIN_UNLIMITED = 2**61
FLOW_BITS = 60
MAX_FLOW = 2**FLOW_BITS
NO_ARC = -1
# Potentials up to here leave cost scaling room in int64.
MAX_START_POTENTIAL = 2**59
# How a search follows residual arcs.
FORWARD, BACKWARD, UNDIRECTED = range(3)


class ResidualNetwork(NamedTuple):
    """Each arc of a problem gives a forward and a backward residual arc, sorted by their tails.

    The arrays of indices are unsigned, which spares compiled code the test for negative ones.
    """

    # By node: its first residual arc.
    start: np.ndarray
    # By residual arc: its head, its reverse arc and its residual capacity.
    head: np.ndarray
    reverse: np.ndarray
    residual: np.ndarray
    # By arc of the problem: its forward residual arc.
    forward: np.ndarray

    def backward(self) -> np.ndarray:
        return self.reverse[self.forward]

    def spread(self, forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
        """A value for each residual arc, from two for each arc of the problem."""
        values = np.empty(len(self.head), np.result_type(forward, backward))
        values[self.forward], values[self.backward()] = forward, backward
        return values

    def original_arcs(self) -> np.ndarray:
        """The problem's arc behind each residual arc."""
        index = np.arange(len(self.forward), dtype=np.int32)
        return self.spread(index, index)

    def transposed(self) -> ResidualNetwork:
        """A copy with every arc reversed, in which deficits can move as if they were excesses."""
        return self._replace(residual=self.residual.take(self.reverse))

    def copy(self) -> ResidualNetwork:
        """The same network, with a flow of its own."""
        return self._replace(residual=self.residual.copy())


def build_network(
    nodes: int,
    tail: np.ndarray,
    head: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    monitor: Monitor | None = None,
) -> ResidualNetwork:
    """`forward` and `backward` are each arc's residual capacities for more flow and for less."""
    arcs, start = len(tail), np.zeros(nodes + 1, np.uint32)
    # A small network is built without a look at the monitor, which is a collective call.
    batch = WORK_PER_CALL // PLACE_ARC_WORK
    look = monitor.check if monitor and arcs > batch else bool
    look()
    ends = [frozen(np.ascontiguousarray(end, np.int32).view(np.uint32)) for end in (tail, head)]
    degrees = np.zeros((2, nodes), np.uint32)
    _count_ends(ends[0], ends[1], degrees)
    start[1:] = np.cumsum(degrees[0] + degrees[1])
    heads, reverse = np.empty((2, 2 * arcs), np.uint32)
    residual = np.empty(2 * arcs, np.int64)
    network = ResidualNetwork(start, heads, reverse, residual, np.empty(arcs, np.uint32))
    # A node's forward arcs come before its backward ones.
    vacant = start[:-1].copy(), start[:-1] + degrees[0]
    capacities = [frozen(np.ascontiguousarray(each, np.int64)) for each in (forward, backward)]
    for first in range(0, arcs, batch):
        look()
        _place_arcs(network, vacant, first, min(first + batch, arcs), *ends, *capacities)
    return network


@kernel
def _count_ends(tail: np.ndarray, head: np.ndarray, degrees: np.ndarray) -> None:
    for arc in range(len(tail)):
        degrees[0, tail[arc]] += 1
        degrees[1, head[arc]] += 1


@kernel
def _place_arcs(
    network: ResidualNetwork,
    vacant: tuple[np.ndarray, np.ndarray],
    first: int,
    last: int,
    tail: np.ndarray,
    head: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
) -> None:
    for arc in range(first, last):
        out, back = vacant[0][tail[arc]], vacant[1][head[arc]]
        vacant[0][tail[arc]], vacant[1][head[arc]] = out + 1, back + 1
        network.forward[arc] = out
        network.head[out], network.head[back] = head[arc], tail[arc]
        network.reverse[out], network.reverse[back] = back, out
        network.residual[out], network.residual[back] = forward[arc], backward[arc]


@helper
def tail_of(network: ResidualNetwork, arc: int) -> int:
    return network.head[network.reverse[arc]]


@helper
def send(network: ResidualNetwork, arc: int, amount: int) -> None:
    """For flow round a cycle, which changes no excess."""
    network.residual[arc] -= amount
    network.residual[network.reverse[arc]] += amount


@helper
def push(network: ResidualNetwork, excess: np.ndarray, node: int, arc: int, amount: int) -> None:
    send(network, arc, amount)
    excess[node] -= amount
    excess[network.head[arc]] += amount


def net_outflow(nodes: int, tail: np.ndarray, head: np.ndarray, flow: np.ndarray) -> np.ndarray:
    total, used = np.zeros(nodes, flow.dtype), (flow != 0).nonzero()[0]
    tail, head, flow = tail[used], head[used], flow[used]
    np.add.at(total, tail, flow)
    np.subtract.at(total, head, flow)
    return total


def reachable(
    network: ResidualNetwork, roots: np.ndarray, monitor: Monitor | None = None, way: int = FORWARD
) -> np.ndarray:
    """Which nodes a search reaches from those marked in `roots`."""
    return breadth_first(network, roots, way, monitor)[0] < len(roots)


def breadth_first(
    network: ResidualNetwork,
    roots: np.ndarray,
    way: int,
    monitor: Monitor | None,
    max_width: int = 2**31,
) -> tuple[np.ndarray, np.ndarray]:
    """The depth of each node, or the number of nodes if unreached, and the scanned ones in order.

    An undirected search ignores capacities, and goes on to every component. Any search ends early
    when its queue holds more than `max_width` nodes.
    """
    nodes, first = len(roots), np.flatnonzero(roots)
    depth, order = np.full(nodes, nodes, np.int32), np.empty(nodes, np.uint32)
    depth[first], order[: len(first)] = 0, first
    scanned, found, done = 0, len(first), False
    while not done:
        if monitor and scanned:
            monitor.check()
        scanned, found, done = _search(network, depth, order, scanned, found, way, max_width)
    return depth, order[:scanned]


@kernel
def _search(
    network: ResidualNetwork,
    depth: np.ndarray,
    order: np.ndarray,
    scanned: int,
    found: int,
    way: int,
    max_width: int,
) -> tuple[int, int, bool]:
    nodes, root, work = len(depth), 0, 0
    while work < WORK_PER_CALL:
        if way == UNDIRECTED and scanned == found < nodes:
            while depth[root] < nodes:
                root += 1
            depth[root], order[found], found = 0, root, found + 1
        if not 0 < found - scanned <= max_width:
            return scanned, found, True
        node, scanned = order[scanned], scanned + 1
        for arc in range(network.start[node], network.start[node + 1]):
            head = network.head[arc]
            if depth[head] == nodes:
                followed = network.reverse[arc] if way == BACKWARD else arc
                if way == UNDIRECTED or network.residual[followed] > 0:
                    depth[head], order[found], found = depth[node] + 1, head, found + 1
        work += NODE_WORK + degree(network, node)
    return scanned, found, False


@helper
def degree(network: ResidualNetwork, node: int) -> int:
    return int64(network.start[node + 1] - network.start[node])
