"""Push-relabel: move excess to deficits as far as the residual capacities allow.

A node's distance label is a lower bound on the number of residual arcs from it to a deficit, and
flow is pushed only to the next lower label. Discharging the highest label first takes
O(n^2 sqrt(m)) time. Global relabelling and the gap heuristic make it quick in practice. This is
also what the auction becomes without costs, with the labels as its prices.

Goldberg and Tarjan, "A new approach to the maximum-flow problem", 1988.
Cherkassky and Goldberg, "On implementing the push-relabel method for the maximum flow problem",
1997.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.network import BACKWARD, ResidualNetwork, breadth_first, degree, push
from mpi_backend.flow.tuning import NODE_WORK, RELABEL_WORK, WORK_PER_CALL
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.structures.buckets import NONE, Buckets, empty_buckets, link, unlink

# The places in `_DistanceLabels.state`.
_HIGHEST_ACTIVE, _HIGHEST, _RELABEL_BUDGET = range(3)


class _DistanceLabels(NamedTuple):
    # The number of nodes stands for a node that reaches no deficit.
    label: np.ndarray
    current_arc: np.ndarray
    # For each label, a stack of the active nodes, which are those with excess, and a list of all.
    first_active: np.ndarray
    next_active: np.ndarray
    buckets: Buckets
    state: np.ndarray


def route_excess(
    network: ResidualNetwork, excess: np.ndarray, monitor: Monitor, budget: float = np.inf
) -> bool:
    """Push until no excess can reach a deficit; False if `budget` steps of work do not suffice."""
    if not (excess > 0).any():
        return True
    labels, work = _global_relabel(network, excess, monitor), 0
    while labels.state[_HIGHEST_ACTIVE] >= 0:
        if work > budget:
            return False
        monitor.check()
        if labels.state[_RELABEL_BUDGET] < 0:
            labels, spent = _global_relabel(network, excess, monitor), len(network.head)
        else:
            spent = _discharge_highest(network, excess, labels)
        monitor.iterations += (work % WORK_PER_CALL + spent) // WORK_PER_CALL
        work += spent
    return True


@kernel
def _discharge_highest(
    network: ResidualNetwork, excess: np.ndarray, labels: _DistanceLabels
) -> int:
    """Discharge active nodes until none is left or a global relabel is due; returns the work."""
    state, work = labels.state, 0
    while state[_HIGHEST_ACTIVE] >= 0 and state[_RELABEL_BUDGET] >= 0 and work < WORK_PER_CALL:
        node = labels.first_active[state[_HIGHEST_ACTIVE]]
        if node == NONE:
            state[_HIGHEST_ACTIVE] -= 1
        else:
            labels.first_active[state[_HIGHEST_ACTIVE]] = labels.next_active[node]
            work += NODE_WORK + _discharge(network, excess, labels, uint32(node))
    return work


@helper
def _discharge(
    network: ResidualNetwork, excess: np.ndarray, labels: _DistanceLabels, node: int
) -> int:
    """Push and relabel until the node has no excess or reaches no deficit; returns the work."""
    label, work = labels.label, 0
    while True:
        for arc in range(labels.current_arc[node], network.start[node + 1]):
            head = network.head[arc]
            if network.residual[arc] > 0 and label[head] == label[node] - 1:
                amount = min(excess[node], network.residual[arc])
                if excess[head] <= 0 < excess[head] + amount:
                    _activate(labels, head)
                push(network, excess, node, arc, amount)
                if excess[node] == 0:
                    labels.current_arc[node] = arc
                    return work
        work += RELABEL_WORK + degree(network, node)
        labels.state[_RELABEL_BUDGET] -= RELABEL_WORK + degree(network, node)
        if not _relabel(network, labels, node):
            return work


@helper
def _relabel(network: ResidualNetwork, labels: _DistanceLabels, node: int) -> bool:
    """Returns whether the node may still reach a deficit."""
    label, nodes = labels.label, len(labels.label)
    old, label[node] = label[node], nodes
    unlink(labels.buckets, node, old)
    if labels.buckets.first[old] == NONE:
        _remove_above_gap(labels, old)
        return False
    lowest = nodes
    for arc in range(network.start[node], network.start[node + 1]):
        if network.residual[arc] > 0 and label[network.head[arc]] < lowest:
            lowest, labels.current_arc[node] = int64(label[network.head[arc]]), arc
    if lowest + 1 >= nodes:
        return False
    label[node] = lowest + 1
    _link(labels, node)
    return True


@helper
def _activate(labels: _DistanceLabels, node: int) -> None:
    label = labels.label[node]
    labels.next_active[node], labels.first_active[label] = labels.first_active[label], node
    labels.state[_HIGHEST_ACTIVE] = max(labels.state[_HIGHEST_ACTIVE], label)


@helper
def _link(labels: _DistanceLabels, node: int) -> None:
    link(labels.buckets, node, labels.label[node])
    labels.state[_HIGHEST] = max(labels.state[_HIGHEST], labels.label[node])


@helper
def _remove_above_gap(labels: _DistanceLabels, gap: int) -> None:
    """The gap heuristic: no path to a deficit can cross a label that no node has."""
    for label in range(gap + 1, labels.state[_HIGHEST] + 1):
        node = labels.buckets.first[label]
        while node != NONE:
            labels.label[node] = len(labels.label)
            node = labels.buckets.next[node]
        labels.buckets.first[label] = labels.first_active[label] = NONE
    labels.state[_HIGHEST] = gap - 1


def _global_relabel(
    network: ResidualNetwork, excess: np.ndarray, monitor: Monitor
) -> _DistanceLabels:
    """Exact distances, by a search backwards from the deficits."""
    nodes = len(excess)
    distance, order = breadth_first(network, excess < 0, BACKWARD, monitor)
    state = np.array([-1, 0, tuning.GLOBAL_RELABEL_WORK_PER_NODE * nodes + len(network.head)])
    stacks = np.full(nodes, NONE, np.int32), np.empty(nodes, np.int32)
    buckets = empty_buckets(nodes, nodes)
    labels = _DistanceLabels(distance, network.start[:-1].copy(), *stacks, buckets, state)
    _fill_buckets(labels, order, excess)
    return labels


@kernel
def _fill_buckets(labels: _DistanceLabels, order: np.ndarray, excess: np.ndarray) -> None:
    for node in order:
        _link(labels, node)
        if excess[node] > 0:
            _activate(labels, node)
