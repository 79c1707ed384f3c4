"""Moves excess to deficits as far as capacity allows: the auction for max flow.

With no costs, a node's price is a lower bound on its distance to a deficit, and bidding becomes
the push-relabel method. The dearest node goes first, and global updates end price wars.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import ResidualNetwork, push
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.buckets import NONE, Buckets, empty_buckets, link, unlink

_WORK_PER_CALL = 2**23
_WORK_PER_RISE = 12
# The places in `_Levels.state`.
_TOP_ACTIVE, _TOP, _WORK_SINCE_UPDATE = range(3)


class _Levels(NamedTuple):
    """The nodes by price: a stack of those with excess, and a doubly linked list of all."""

    price: np.ndarray
    current: np.ndarray
    first_active: np.ndarray
    next_active: np.ndarray
    all: Buckets
    order: np.ndarray
    state: np.ndarray


def route_excess(
    network: ResidualNetwork, excess: np.ndarray, monitor: Monitor, sweeps: float = np.inf
) -> bool:
    """Push until no excess can reach a deficit; False if so many sweeps over the arcs do not do."""
    if not (excess > 0).any():
        return True
    price, first_active, next_active = np.empty((3, len(excess) + 1), np.int32)
    current, order = np.empty((2, len(excess)), np.uint32)
    buckets, state = empty_buckets(len(price), len(price)), np.array([0, 0, 2**62])
    levels = _Levels(price, current, first_active, next_active, buckets, order, state)
    work = sweeps * len(network.head)
    while not _discharge_all(network, excess, levels):
        monitor.iterations += 1
        monitor.check()
        if (work := work - _WORK_PER_CALL) < 0:
            return False
    return True


@kernel
def _discharge_all(network: ResidualNetwork, excess: np.ndarray, levels: _Levels) -> bool:
    state, work = levels.state, 0
    while work < _WORK_PER_CALL:
        if state[_WORK_SINCE_UPDATE] > 12 * len(excess) + len(network.head):
            _update_prices(network, excess, levels)
            work += len(network.head)
        while state[_TOP_ACTIVE] >= 0 and levels.first_active[state[_TOP_ACTIVE]] == NONE:
            state[_TOP_ACTIVE] -= 1
        if state[_TOP_ACTIVE] < 0:
            return True
        node = uint32(levels.first_active[state[_TOP_ACTIVE]])
        levels.first_active[state[_TOP_ACTIVE]] = levels.next_active[node]
        work += 4 + _discharge(network, excess, levels, node)
    return False


@helper
def _discharge(network: ResidualNetwork, excess: np.ndarray, levels: _Levels, node: int) -> int:
    """Push until the node has no excess or is cut off; returns the work done."""
    price, work = levels.price, 0
    while True:
        for direction in range(levels.current[node], network.start[node + 1]):
            there = network.head[direction]
            if network.residual[direction] > 0 and price[there] == price[node] - 1:
                amount = min(excess[node], network.residual[direction])
                if excess[there] <= 0 < excess[there] + amount:
                    _activate(levels, there)
                push(network, excess, node, direction, amount)
                if excess[node] == 0:
                    levels.current[node] = direction
                    return work
        spent = _WORK_PER_RISE + int64(network.start[node + 1] - network.start[node])
        work += spent
        levels.state[_WORK_SINCE_UPDATE] += spent
        if not _raise_price(network, levels, node):
            return work


@helper
def _raise_price(network: ResidualNetwork, levels: _Levels, node: int) -> bool:
    price, cut_off = levels.price, len(levels.order)
    old = price[node]
    unlink(levels.all, node, old)
    price[node] = cut_off
    if levels.all.first[old] == NONE:
        _cut_off_above(levels, old)
        return False
    lowest = cut_off
    for direction in range(network.start[node], network.start[node + 1]):
        if network.residual[direction] > 0 and price[network.head[direction]] < lowest:
            lowest, levels.current[node] = price[network.head[direction]], direction
    if lowest + 1 >= cut_off:
        return False
    price[node] = lowest + 1
    _link(levels, node)
    return True


@helper
def _cut_off_above(levels: _Levels, gap: int) -> None:
    """No path to a deficit can cross a price that no node has."""
    for level in range(gap + 1, levels.state[_TOP] + 1):
        node = levels.all.first[level]
        while node != NONE:
            levels.price[node] = len(levels.order)
            node = levels.all.next[node]
        levels.all.first[level] = levels.first_active[level] = NONE
    levels.state[_TOP] = gap - 1


@helper
def _activate(levels: _Levels, node: int) -> None:
    level = levels.price[node]
    levels.next_active[node], levels.first_active[level] = levels.first_active[level], node
    levels.state[_TOP_ACTIVE] = max(levels.state[_TOP_ACTIVE], level)


@helper
def _link(levels: _Levels, node: int) -> None:
    link(levels.all, node, levels.price[node])
    levels.state[_TOP] = max(levels.state[_TOP], levels.price[node])


@kernel
def _update_prices(network: ResidualNetwork, excess: np.ndarray, levels: _Levels) -> None:
    """Set each price to the exact distance, by a search backwards from the deficits."""
    price, order, cut_off, found = levels.price, levels.order, len(excess), 0
    levels.state[_TOP_ACTIVE], levels.state[_TOP], levels.state[_WORK_SINCE_UPDATE] = -1, 0, 0
    for node in range(len(excess)):
        price[node], levels.all.first[node], levels.first_active[node] = cut_off, NONE, NONE
        if excess[node] < 0:
            price[node], order[found] = 0, node
            found += 1
    for place in range(len(order)):
        if place == found:
            break
        here = order[place]
        levels.current[here] = network.start[here]
        _link(levels, here)
        if excess[here] > 0:
            _activate(levels, here)
        for direction in range(network.start[here], network.start[here + 1]):
            there = network.head[direction]
            if price[there] == cut_off and network.residual[network.reverse[direction]] > 0:
                price[there], order[found] = price[here] + 1, there
                found += 1
