"""The exact finish: pivots of the network simplex, from a flow and prices that are nearly optimal.

An arc outside the tree may have room both ways; each of its directions can enter by itself.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.flow.min_cost.basis import Basis, move_subtree, plant_basis
from mpi_backend.flow.network import BOUNDLESS, NO_ARC, ResidualNetwork, send
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor

# The places in the state of `_pivot_until`.
_NODE, _CLEAN_NODES, _PIVOTS, _WORK = range(4)
_WORK_PER_CALL = 2**23
# In nodes whose price is changed, the work of a step round a cycle.
_STEP_WORK = 4
# Prices stay this near the root's, whose own may drift as far.
_MOST_DRIFT = 2**59
# The first pivots show the pace, and each direction that gains will take a few.
_SAMPLE, _PIVOTS_PER_GAIN = 32, 2
_OVERRUN = 3


def pivot_to_optimum(
    network: ResidualNetwork, cost: np.ndarray, price: np.ndarray, monitor: Monitor, worth: float
) -> tuple[bool, int]:
    """From a feasible flow, unless it looks like more work than it is `worth`.

    Returns whether it is done, and the number of pivots. Only then does `price` change.
    """
    basis, state = plant_basis(network, cost, price), np.zeros(4, np.int64)
    expected = _PIVOTS_PER_GAIN * _count_gains(network, cost, basis.price)
    block, call = math.isqrt(len(cost)) + 8, _SAMPLE * (len(price) + 64) // 4
    while state[_CLEAN_NODES] < len(price):
        pivots, work = state[_PIVOTS:].tolist()
        slow = pivots >= _SAMPLE and (expected - pivots) * work > worth * pivots
        if slow or work > _OVERRUN * worth:
            return False, pivots
        if not _pivot_until(network, cost, basis, state, block, work + min(call, _WORK_PER_CALL)):
            return False, pivots
        monitor.check()
        call *= 2
    price[:] = basis.price[:-1] - basis.price.min()
    return True, int(state[_PIVOTS])


@kernel
def _count_gains(network: ResidualNetwork, cost: np.ndarray, price: np.ndarray) -> int:
    count = 0
    for node in range(len(price) - 1):
        for direction in range(network.start[node], network.start[node + 1]):
            gains = cost[direction] + price[network.head[direction]] < price[node]
            count += gains & (network.residual[direction] > 0)
    return count


@kernel
def _pivot_until(
    network: ResidualNetwork,
    cost: np.ndarray,
    basis: Basis,
    state: np.ndarray,
    block: int,
    work: int,
) -> bool:
    """Enter the best direction of each block. False on meeting a cycle that has no limit."""
    price, nodes = basis.price, len(basis.price) - 1
    while state[_CLEAN_NODES] < nodes and state[_WORK] < work:
        best, entering, node, scanned = 0, NO_ARC, state[_NODE], 0
        while scanned < block and state[_CLEAN_NODES] < nodes:
            for direction in range(network.start[node], network.start[node + 1]):
                reduced = cost[direction] - price[node] + price[network.head[direction]]
                reduced = reduced if network.residual[direction] > 0 else 0
                if reduced < best:
                    best, entering = reduced, int64(direction)
            scanned += 1 + int64(network.start[node + 1] - network.start[node])
            node = node + 1 if node + 1 < nodes else 0
            state[_CLEAN_NODES] += 1
        state[_NODE], state[_WORK] = node, state[_WORK] + scanned
        if entering != NO_ARC:
            done = _pivot(network, basis, int64(entering), int64(best))
            if not done:
                return False
            state[_CLEAN_NODES], state[_PIVOTS] = 0, state[_PIVOTS] + 1
            state[_WORK] += done
    return True


@kernel
def _pivot(network: ResidualNetwork, basis: Basis, entering: int, reduced: int) -> int:
    """Fill the cycle, and let the first direction from the apex on that is full leave.

    Returns the work; 0 if the cycle has no limit.
    """
    tail, head = network.head[network.reverse[entering]], network.head[entering]
    down, up, steps = tail, head, 1
    room_down, room_up, top_down, top_up = network.residual[entering], BOUNDLESS, -1, -1
    while down != up:
        steps += 1
        if basis.size[down] < basis.size[up]:
            direction = basis.arc_in[down]
            if direction != NO_ARC and network.residual[direction] <= room_down:
                room_down, top_down = network.residual[direction], int64(down)
            down = basis.parent[down]
        else:
            direction = basis.arc_in[up]
            room = 0 if direction == NO_ARC else network.residual[network.reverse[direction]]
            if room < room_up:
                room_up, top_up = room, int64(up)
            up = basis.parent[up]
    apex, amount = up, min(room_down, room_up)
    if amount >= BOUNDLESS:
        return 0
    if amount:
        send(network, entering, amount)
        _push_down_to(network, basis, tail, apex, amount)
        _push_down_to(network, basis, head, apex, -amount)
    if room_up < room_down:
        move_subtree(network, basis, uint32(top_up), head, entering, apex)
        return _STEP_WORK * steps + _raise_subtree(basis, head, -reduced)
    if top_down >= 0:
        move_subtree(network, basis, uint32(top_down), tail, int64(network.reverse[entering]), apex)
        return _STEP_WORK * steps + _raise_subtree(basis, tail, reduced)
    return _STEP_WORK * steps


@helper
def _push_down_to(
    network: ResidualNetwork, basis: Basis, node: int, apex: int, amount: int
) -> None:
    while node != apex:
        send(network, basis.arc_in[node], amount)
        node = basis.parent[node]


@helper
def _raise_subtree(basis: Basis, top: int, rise: int) -> int:
    """Or lower all other nodes, if they are fewer. Returns how many prices changed."""
    price, count, first, last = basis.price, int64(basis.size[top]), top, basis.last[top]
    if 2 * count > len(price) and abs(price[len(price) - 1] - rise) < _MOST_DRIFT:
        count, rise, first, last = len(price) - count, -rise, basis.next[last], basis.previous[top]
    # From both ends, so that two waits for memory overlap.
    for _ in range(count // 2):
        price[first] += rise
        price[last] += rise
        first, last = basis.next[first], basis.previous[last]
    price[first] += rise * (count % 2)
    return count
