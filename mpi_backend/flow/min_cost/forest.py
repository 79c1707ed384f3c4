"""Shortest-path forests by reduced cost, out from their roots or in towards them.

This is Dijkstra's method, in O(m log n) time. Near the optimum most nodes are reached by arcs of
length zero, and those bypass the heap.

Dijkstra, "A note on two problems in connexion with graphs", 1959.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.network import NO_ARC, ResidualNetwork, degree, push, tail_of
from mpi_backend.flow.tuning import NODE_WORK, PREFETCH_MIN_NODES, PREFETCH_NODES
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.jit.lanes import prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.structures.heap import ABSENT, Heap, decrease_key, empty_heap, min_key, pop

# A forest's direction, which is also the sign of the excess at its roots.
OUTWARD, INWARD = 1, -1
# The bits of `Forest.usable`: whether an arc has residual capacity, and whether its reverse has.
_ALONG, _AGAINST = 1, 2
# The places in `Forest.state`.
_SETTLED, _SCANNED, _WANTED, _WORK = range(4)


class Forest(NamedTuple):
    # By node. Its arc comes from its parent, in an inward forest too.
    distance: np.ndarray
    arc_in: np.ndarray
    # The settled nodes, nearest first.
    order: np.ndarray
    # By residual arc, which spares the search the residual capacities, scattered in memory.
    usable: np.ndarray
    heap: Heap
    state: np.ndarray

    @staticmethod
    def of(network: ResidualNetwork, distance: np.ndarray, *, both_ways: bool = True) -> Forest:
        """Without `both_ways` it can only grow outwards, and not as a basis."""
        nodes, usable = len(distance), (network.residual > 0).view(np.uint8)
        if both_ways:
            _mark_against(network, usable)
        arc_in, order = np.empty((2, nodes), np.int64)
        heap = empty_heap(nodes, distance.dtype)
        return Forest(distance, arc_in, order, usable, heap, np.zeros(4, np.int64))

    def has_free_arcs(self) -> bool:
        """Whether any arc lies strictly between its bounds."""
        return bool(self.usable.max(initial=0) == _ALONG + _AGAINST)

    @property
    def settled(self) -> np.ndarray:
        return self.order[: self.state[_SETTLED]]

    @property
    def work(self) -> int:
        """The steps of all searches so far."""
        return int(self.state[_WORK])


def grow(
    forest: Forest,
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    excess: np.ndarray,
    roots: np.ndarray,
    monitor: Monitor,
    *,
    direction: int = OUTWARD,
    wanted: int = 2**62,
    epsilon: int = 0,
    basis: bool = False,
) -> None:
    """Lower the distances from the roots', until `wanted` nodes with the other sign are settled.

    An arc's length is its reduced cost plus `epsilon`, or 0 if that is negative. For a `basis`, the
    arcs that lie between their bounds have length 0, and no others.
    """
    forest.state[:_WORK], forest.arc_in[:] = (0, 0, wanted), NO_ARC
    forest.heap.size[0], forest.heap.slot[:] = 0, ABSENT
    search = _for_type(_search, cost)
    work = tuning.EXACT_ARCS_PER_CALL if cost.dtype == object else tuning.WORK_PER_CALL
    lengths = cost, potential, epsilon, int(basis)
    while not search(forest, network, lengths, excess, roots, direction, forest.work + work):
        roots = roots[:0]
        monitor.check()


def _for_type(loop: Any, values: np.ndarray) -> Any:
    """Only plain Python can run a kernel on integers of any size."""
    return loop.plain if values.dtype == object else loop


@kernel
def _mark_against(network: ResidualNetwork, usable: np.ndarray) -> None:
    for arc in network.forward:
        back = network.reverse[arc]
        along, against = usable[arc], usable[back]
        usable[arc], usable[back] = along + _AGAINST * against, against + _AGAINST * along


@kernel
def _search(
    forest: Forest,
    network: ResidualNetwork,
    lengths: tuple[np.ndarray, np.ndarray, int, int],
    excess: np.ndarray,
    roots: np.ndarray,
    direction: int,
    max_work: int,
) -> bool:
    """Returns whether the search is over."""
    # `basis` is 0 or 1, and so also the least length of an arc at a bound.
    cost, potential, epsilon, basis = lengths
    distance, order, heap, state = forest.distance, forest.order, forest.heap, forest.state
    only, needed = int64(0), _ALONG if direction == OUTWARD else _AGAINST
    settled, scanned, wanted, work = state[_SETTLED], state[_SCANNED], state[_WANTED], state[_WORK]
    for root in roots:
        decrease_key(heap, only, root, distance[root])
    while wanted > 0 and scanned < len(order) and work < max_work:
        if scanned == settled:
            if not heap.size[only]:
                break
            radius = min_key(heap, only)
            # Ties leave together, so that their waits for memory overlap. In a basis, each must
            # first take the arcs of length zero.
            while (
                heap.size[only]
                and min_key(heap, only) == radius
                and not (basis and scanned < settled)
            ):
                node = pop(heap, only)
                if distance[node] == radius:
                    order[settled], settled = node, settled + 1
            continue
        _prefetch_arcs(forest, network, cost, scanned, settled)
        if len(order) > PREFETCH_MIN_NODES and scanned + PREFETCH_NODES // 2 < settled:
            soon = uint32(order[scanned + PREFETCH_NODES // 2])
            prefetch(excess, int64(soon))
            _prefetch_heads(forest, network, potential, soon, needed)
        node, scanned = uint32(order[scanned]), scanned + 1
        wanted -= int64(direction * excess[node] < 0)
        radius, own = distance[node], potential[node]
        for arc in range(network.start[node], network.start[node + 1]):
            if forest.usable[arc] & needed:
                # Inwards, the reverse arc costs no less than this one negated.
                head = network.head[arc]
                length = max(direction * (cost[arc] - own + potential[head]) + epsilon, basis)
                length = 0 if basis and forest.usable[arc] == _ALONG + _AGAINST else length
                if radius + length < distance[head]:
                    distance[head], forest.arc_in[head] = radius + length, arc
                    if length:
                        decrease_key(heap, only, int64(head), radius + length)
                    else:
                        order[settled], settled = head, settled + 1
        work += NODE_WORK + degree(network, node)
    state[_SETTLED], state[_SCANNED], state[_WANTED], state[_WORK] = settled, scanned, wanted, work
    return work < max_work


@helper
def _prefetch_arcs(
    forest: Forest, network: ResidualNetwork, cost: np.ndarray, scanned: int, settled: int
) -> None:
    if scanned + 2 * PREFETCH_NODES < settled:
        prefetch(network.start, forest.order[scanned + 2 * PREFETCH_NODES])
    if scanned + PREFETCH_NODES < settled:
        node = uint32(forest.order[scanned + PREFETCH_NODES])
        first = int64(network.start[node])
        prefetch(network.head, first)
        prefetch(forest.usable, first)
        prefetch(cost, first)
        prefetch(cost, int64(network.start[node + 1]) - 1)


@helper
def _prefetch_heads(
    forest: Forest, network: ResidualNetwork, potential: np.ndarray, node: int, needed: int
) -> None:
    for arc in range(network.start[node], network.start[node + 1]):
        if forest.usable[arc] & needed:
            prefetch(forest.distance, int64(network.head[arc]))
            prefetch(potential, int64(network.head[arc]))


@kernel
def push_towards_roots(
    forest: Forest, network: ResidualNetwork, excess: np.ndarray, direction: int
) -> None:
    """From the leaves in, pass on what has the other sign than the roots, as far as it fits."""
    for place in range(forest.state[_SETTLED] - 1, -1, -1):
        node = uint32(forest.order[place])
        if direction * excess[node] < 0 and forest.arc_in[node] != NO_ARC:
            arc = uint32(forest.arc_in[node])
            arc = arc if direction == OUTWARD else network.reverse[arc]
            amount = min(abs(excess[node]), network.residual[arc])
            push(network, excess, tail_of(network, arc), arc, amount)
            left = int64(network.residual[arc] > 0)
            forest.usable[arc] = _AGAINST + left * _ALONG
            forest.usable[network.reverse[arc]] = _ALONG + left * _AGAINST


def follow(
    forest: Forest, network: ResidualNetwork, cost: np.ndarray, potential: np.ndarray
) -> np.ndarray:
    """Extend the potentials at the roots, so that the forest's arcs have no reduced cost."""
    _for_type(_follow, cost)(network, cost, forest.arc_in, forest.settled, potential)
    return potential


@kernel
def _follow(
    network: ResidualNetwork,
    cost: np.ndarray,
    arc_in: np.ndarray,
    order: np.ndarray,
    potential: np.ndarray,
) -> None:
    for node in order:
        if arc_in[node] != NO_ARC:
            potential[node] = potential[tail_of(network, arc_in[node])] - cost[arc_in[node]]
