"""The smallest residual network for a max flow, in O(m) time.

Two opposite arcs share one pair of residual arcs. A node's arc from the source becomes its excess,
and its arc to the sink its deficit. That leaves two fifths of the residual arcs of an image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.batches import in_batches
from mpi_backend.flow.network import NO_ARC, ResidualNetwork
from mpi_backend.flow.problem import MaxFlow
from mpi_backend.jit import int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.problem import frozen


class _Arcs(NamedTuple):
    tail: np.ndarray
    head: np.ndarray
    capacity: np.ndarray
    # No capacity counts for more than this.
    supply: int
    # By arc: the opposite arc that it is paired with, itself if it is folded, or `NO_ARC`.
    mate: np.ndarray


class _Lists(NamedTuple):
    """The arcs that are not folded, each listed at its lower end."""

    first: np.ndarray
    link: np.ndarray
    # By node: the last arc without a mate that was met with this higher end.
    unpaired: np.ndarray
    degree: np.ndarray


class FoldedNetwork:
    """`network.forward` points past the residual arcs for an arc that is folded."""

    def __init__(
        self, problem: MaxFlow, capacity: np.ndarray, supply: int, monitor: Monitor, *, fold: bool
    ) -> None:
        nodes, edges = problem.nodes, problem.edges
        ends = problem._ends()
        arcs = self._arcs = _Arcs(*ends, frozen(capacity), supply, np.empty(edges, np.int32))
        self._monitor = monitor
        # For each node, the capacities of its folded arcs from the source and to the sink.
        folded = np.zeros((2, nodes), np.int64)
        terminals = (problem.source, problem.sink) if fold else (-1, -1)
        first, link = np.full(nodes, NO_ARC, np.int32), np.empty(edges, np.int32)
        start = np.zeros(nodes + 1, np.uint32)
        lists = _Lists(first, link, np.full(nodes, NO_ARC, np.int32), start[1:])
        in_batches(monitor, _fold, edges, tuning.ARCS_PER_CALL, arcs, folded, terminals, lists)
        _pair_opposite_arcs(arcs, lists, monitor)
        size = int(np.cumsum(start, out=start)[-1])
        self._unused = np.empty(size + 2 * nodes, np.int64)
        head, reverse = np.empty((2, size), np.uint32)
        network = ResidualNetwork(start, head, reverse, self._unused[:size], link.view(np.uint32))
        self.network, vacant = network, np.column_stack((start[:-1], start[1:]))
        in_batches(
            monitor, _place, edges, tuning.ARCS_PER_CALL, arcs, network, vacant, problem.source
        )
        folded[0, problem.source] = folded[1, problem.sink] = supply
        self.from_source, self.excess = folded[0], folded[0] - folded[1]

    def flow(self, excess: np.ndarray, deficit: np.ndarray) -> np.ndarray:
        """The flow on each arc, where so much of the folded arcs' capacities is unused."""
        np.concatenate((excess, deficit), out=self._unused[len(self.network.head) :])
        flow = np.empty(len(self._arcs.tail), np.int64)
        arrays = self._arcs, self.network.forward, self._unused, flow
        in_batches(self._monitor, _read_flow, len(flow), tuning.ARCS_PER_CALL, *arrays)
        return flow


@kernel
def _fold(
    begin: int,
    end: int,
    arcs: _Arcs,
    folded: np.ndarray,
    terminals: tuple[int, int],
    lists: _Lists,
) -> None:
    """Fold one arc from the source and one to the sink, and list the rest at their lower ends."""
    source, sink = terminals
    for arc in range(uint32(begin), uint32(end)):
        tail, head = arcs.tail[arc], arcs.head[arc]
        node, side = (head, 0) if tail == source else (tail, 1)
        inner = node != source and node != sink
        if (tail == source or head == sink) and inner and not folded[side, node]:
            folded[side, node], arcs.mate[arc] = min(arcs.capacity[arc], arcs.supply), arc
        else:
            lower = min(tail, head)
            lists.link[arc], lists.first[lower], arcs.mate[arc] = lists.first[lower], arc, NO_ARC
            lists.degree[tail] += 1
            lists.degree[head] += 1


def _pair_opposite_arcs(arcs: _Arcs, lists: _Lists, monitor: Monitor) -> None:
    """The lists are slow to follow, so this ends after a sample of nodes if few arcs pair up."""
    nodes, edges = len(lists.first), len(arcs.tail)
    batch = 1 + tuning.PAIRING_SAMPLE * nodes // (edges + nodes)
    met = paired = 0
    for begin in range(0, nodes, batch):
        if met >= tuning.PAIRING_SAMPLE and paired < tuning.MIN_PAIRED * met:
            break
        monitor.check()
        listed, pairs = _pair(begin, min(begin + batch, nodes), arcs, lists)
        met, paired = met + listed, paired + 2 * pairs


@kernel
def _pair(begin: int, end: int, arcs: _Arcs, lists: _Lists) -> tuple[int, int]:
    """Returns the numbers of arcs met and of pairs made."""
    unpaired, met, pairs = lists.unpaired, 0, 0
    for node in range(uint32(begin), uint32(end)):
        listed = lists.first[node]
        while listed != NO_ARC:
            arc, listed, met = uint32(listed), lists.link[uint32(listed)], met + 1
            tail, head = arcs.tail[arc], arcs.head[arc]
            higher = max(tail, head)
            other = uint32(unpaired[higher])
            if unpaired[higher] != NO_ARC and arcs.tail[other] == head and arcs.head[other] == tail:
                arcs.mate[arc], arcs.mate[other], unpaired[higher] = other, arc, NO_ARC
                lists.degree[tail] -= 1
                lists.degree[head] -= 1
                pairs += 1
            else:
                unpaired[higher] = arc
    return met, pairs


@kernel
def _place(
    begin: int, end: int, arcs: _Arcs, network: ResidualNetwork, vacant: np.ndarray, source: int
) -> None:
    """Arcs without capacity go last in a node's vacant range, so push-relabel tries them last."""
    size, nodes = len(network.head), len(vacant)
    for arc in range(uint32(begin), uint32(end)):
        tail, head, mate = arcs.tail[arc], arcs.head[arc], int64(arcs.mate[arc])
        if mate == arc:
            network.forward[arc] = size + (int64(head) if tail == source else nodes + tail)
        elif mate == NO_ARC or mate > arc:
            out, vacant[tail, 0] = vacant[tail, 0], vacant[tail, 0] + 1
            if mate == NO_ARC:
                back = uint32(vacant[head, 1] - 1)
                vacant[head, 1], network.residual[back] = back, 0
            else:
                back, vacant[head, 0] = vacant[head, 0], vacant[head, 0] + 1
                network.forward[uint32(mate)] = back
                network.residual[back] = min(arcs.capacity[uint32(mate)], arcs.supply)
            network.head[out], network.head[back] = head, tail
            network.reverse[out], network.reverse[back] = back, out
            network.forward[arc], network.residual[out] = out, min(arcs.capacity[arc], arcs.supply)


@kernel
def _read_flow(
    begin: int, end: int, arcs: _Arcs, forward: np.ndarray, unused: np.ndarray, flow: np.ndarray
) -> None:
    for arc in range(uint32(begin), uint32(end)):
        flow[arc] = max(0, min(arcs.capacity[arc], arcs.supply) - unused[forward[arc]])
