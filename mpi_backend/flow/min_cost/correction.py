"""Bellman-Ford's method with Tarjan's subtree disassembly, which meets a cycle as it closes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import BOUNDLESS, NO_ARC, ResidualNetwork, send
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.queue import Queue, dequeue, enqueue

_WORK_PER_CALL = 2**22
_SETTLED, _UNFINISHED, _OUT_OF_RANGE = -1, -2, -3
# Prices can climb from one cancelled cycle to the next, and must stay well within int64.
_HIGHEST_PRICE = 2**61
_TAKEN_OUT = -1


class _Forest(NamedTuple):
    """The nodes in preorder, as a circular list through a root after the last of them."""

    arc_in: np.ndarray
    depth: np.ndarray
    next: np.ndarray
    previous: np.ndarray
    waiting: Queue


def correct_prices(
    network: ResidualNetwork,
    cost: np.ndarray,
    price: np.ndarray,
    monitor: Monitor,
    most_work: float = np.inf,
    *,
    least_room: int = 1,
    cancel: bool = False,
) -> tuple[bool, list[int]]:
    """Raise prices until no direction with enough room has a negative reduced cost.

    Returns whether that worked and, if a negative cycle stood in the way, its directions. With
    `cancel`, flow goes round each such cycle that has a limit, and the work goes on.
    """
    nodes = len(price)
    node, arc_in = np.arange(nodes + 1, dtype=np.int32), np.full(nodes, NO_ARC)
    depth = (node < nodes).astype(np.int32)
    forest = _Forest(arc_in, depth, np.roll(node, -1), np.roll(node, 1), Queue.of_all(nodes))
    while True:
        work = int(min(most_work, _WORK_PER_CALL))
        outcome = _correct(network, cost, price, forest, least_room, cancel, work)
        most_work -= work
        if outcome != _UNFINISHED or most_work <= 0:
            break
        monitor.check()
    cycle = [outcome] if outcome >= 0 else []
    while cycle and (tail := network.head[network.reverse[cycle[-1]]]) != network.head[outcome]:
        cycle.append(arc_in[tail])
    return outcome == _SETTLED, cycle[::-1]


@kernel
def _correct(
    network: ResidualNetwork,
    cost: np.ndarray,
    price: np.ndarray,
    forest: _Forest,
    least_room: int,
    cancel: bool,
    work: int,
) -> int:
    while forest.waiting.ends[1]:
        if work < 0:
            return _UNFINISHED
        here = uint32(dequeue(forest.waiting))
        if cancel and price[here] > _HIGHEST_PRICE:
            return _OUT_OF_RANGE
        # A node that was taken out will be raised again, so its arcs can wait until then.
        last = network.start[here + 1] if forest.depth[here] >= 0 else network.start[here]
        for direction in range(network.start[here], last):
            there = network.head[direction]
            needed = price[here] - cost[direction]
            if needed <= price[there] or network.residual[direction] < least_room:
                continue
            if not _take_out_subtree(forest, there, here):
                price[there], forest.arc_in[there] = needed, direction
                _hang_below(forest, there, here)
                continue
            length = _cancel_cycle(network, forest, int64(direction)) if cancel else 0
            if not length:
                return int64(direction)
            work -= 4 * length
            break
        work -= 4 + int64(last - network.start[here])
        if cancel and not forest.waiting.ends[1]:
            # A cancelled cycle may have cut the path by which a node would have been raised.
            work -= len(price) // 8
            for node in range(len(price)):
                if forest.depth[node] == _TAKEN_OUT:
                    _hang_below(forest, node, len(price))
    return _SETTLED


@helper
def _take_out_subtree(forest: _Forest, node: int, sought: int) -> bool:
    """Returns whether the sought node was in it."""
    found, depth = node == sought, forest.depth[node]
    if depth != _TAKEN_OUT:
        before, after, forest.depth[node] = forest.previous[node], forest.next[node], _TAKEN_OUT
        while forest.depth[after] > depth:
            found |= after == sought
            forest.depth[after] = _TAKEN_OUT
            after = forest.next[after]
        forest.next[before], forest.previous[after] = after, before
    return found


@helper
def _hang_below(forest: _Forest, node: int, parent: int) -> None:
    after = forest.next[parent]
    forest.next[node], forest.previous[node] = after, parent
    forest.next[parent] = forest.previous[after] = node
    forest.depth[node] = forest.depth[parent] + 1
    enqueue(forest.waiting, node)


@kernel
def _cancel_cycle(network: ResidualNetwork, forest: _Forest, closing: int) -> int:
    """Fill the cycle that a direction closes in the forest. Returns its length; 0 if boundless."""
    top, amount, length = network.head[closing], BOUNDLESS, 0
    for pushing in (False, True):
        direction = closing
        while direction != NO_ARC:
            tail = network.head[network.reverse[direction]]
            if pushing:
                send(network, direction, amount)
                _hang_below(forest, tail, len(forest.arc_in))
                length += 1
            else:
                amount = min(amount, network.residual[direction])
            direction = NO_ARC if tail == top else forest.arc_in[tail]
        if amount == BOUNDLESS:
            break
    return length
