"""An approximate Cholesky factor of a weighted Laplacian with gains.

Eliminating a node would join all its neighbours in a clique. A random tree with the same expected
value takes the clique's place, so the number of edges never grows. Each edge is a term
(a * p[u] - b * p[v])**2, and so is each edge of the clique, which is why gains change nothing. No
step subtracts one weight from another.

The sampling is that of Kyng and Sachdeva's approximate Gaussian elimination.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.generalized.tuning import ENTRIES_PER_CALL, LEAST_WEIGHT
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.monitor import Monitor

# Multiples of the golden ratio, modulo 1, are spread more evenly than random numbers.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Edges(NamedTuple):
    """The sum of (at_tail * p[tail] - at_head * p[head])**2 and of grounding * p**2."""

    tail: np.ndarray
    head: np.ndarray
    at_tail: np.ndarray
    at_head: np.ndarray
    grounding: np.ndarray


class Factor(NamedTuple):
    """L D L', where column v of the unit triangle L has -share at the rows `node`."""

    start: np.ndarray
    node: np.ndarray
    share: np.ndarray
    inverse_pivot: np.ndarray

    @staticmethod
    def diagonal(nodes: int) -> Factor:
        return Factor(
            np.zeros(nodes + 1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(nodes)
        )


class _Lists(NamedTuple):
    # Each edge is listed at its tail, the end that is eliminated first.
    first: np.ndarray
    following: np.ndarray
    # By neighbour of the node in hand: the term is weight * (p[node] - ratio * p[neighbour])**2.
    weight: np.ndarray
    ratio: np.ndarray
    # One edge to each neighbour, and the sum of the weights from each on.
    edge: np.ndarray
    rest: np.ndarray


def factorise(edges: Edges, factor: Factor, monitor: Monitor) -> Factor:
    """Reuses the arrays of `factor`."""
    nodes, left = len(edges.grounding), Edges._make(array.copy() for array in edges)
    first, following = np.full(nodes, -1, np.int32), np.empty(len(edges.tail), np.int32)
    weight, ratio, rest = np.zeros((3, nodes + 1))
    lists, done = _Lists(first, following, weight, ratio, np.empty(nodes, np.int32), rest), 0
    while done < nodes:
        monitor.check()
        if len(factor.node) < factor.start[done] + nodes:
            # Pages that are never written take no memory.
            used = factor.start[done]
            node, share = np.empty(4 * (used + nodes), np.int32), np.empty(4 * (used + nodes))
            node[:used], share[:used] = factor.node[:used], factor.share[:used]
            factor = factor._replace(node=node, share=share)
        done = _eliminate(left, lists, factor, done)
    return factor


@kernel
def _eliminate(edges: Edges, lists: _Lists, factor: Factor, begin: int) -> int:
    """Returns the next node, when the factor may be full or it is time to look at the limits."""
    nodes, weight, ratio, rest = len(lists.first), lists.weight, lists.ratio, lists.rest
    if begin == 0:
        for e in range(len(edges.tail)):
            _link(
                edges,
                lists,
                e,
                int64(edges.tail[e]),
                int64(edges.head[e]),
                edges.at_tail[e],
                edges.at_head[e],
            )
    for v in range(begin, nodes):
        start = factor.start[v]
        if start + nodes > len(factor.node) or start - factor.start[begin] > ENTRIES_PER_CALL // 16:
            return v
        degree = _gather(edges, lists, v)
        _sort_by_weight(edges, lists, degree)
        rest[degree] = 0.0
        for i in range(degree - 1, -1, -1):
            factor.node[start + i] = edges.head[lists.edge[i]]
            rest[i] = rest[i + 1] + weight[factor.node[start + i]]
        pivot = rest[0] + edges.grounding[v]
        factor.inverse_pivot[v] = inverse = 1 / pivot if pivot > LEAST_WEIGHT else 0.0
        factor.start[v + 1] = start + degree
        for i in range(degree):
            u = int64(factor.node[start + i])
            factor.share[start + i] = share = weight[u] * ratio[u] * inverse
            edges.grounding[u] += share * edges.grounding[v] * ratio[u]
            if i < degree - 1:
                draw = (start + i) * _GOLDEN
                j = _last_above(rest, i + 1, degree, (draw - int64(draw)) * rest[i + 1])
                other, root = (
                    int64(factor.node[start + j]),
                    math.sqrt(weight[u] * inverse * rest[i + 1]),
                )
                _link(
                    edges,
                    lists,
                    int64(lists.edge[i]),
                    u,
                    other,
                    root * ratio[u],
                    root * ratio[other],
                )
            weight[u] = 0.0
    return nodes


@helper
def _link(edges: Edges, lists: _Lists, e: int, u: int, v: int, at_u: float, at_v: float) -> None:
    first = min(u, v)
    edges.head[e] = max(u, v)
    edges.at_tail[e], edges.at_head[e] = (at_u, at_v) if u < v else (at_v, at_u)
    lists.following[e] = lists.first[first]
    lists.first[first] = e


@helper
def _gather(edges: Edges, lists: _Lists, v: int) -> int:
    """Merge parallel edges. Where their gains differ, the difference grounds the neighbour."""
    degree, e = 0, lists.first[v]
    while e >= 0:
        u, weight = edges.head[e], edges.at_tail[e] ** 2
        if not weight > LEAST_WEIGHT:
            edges.grounding[u] += edges.at_head[e] ** 2
        elif lists.weight[u] == 0:
            lists.weight[u], lists.ratio[u] = weight, edges.at_head[e] / edges.at_tail[e]
            lists.edge[degree] = e
            degree += 1
        else:
            ratio, total = edges.at_head[e] / edges.at_tail[e], lists.weight[u] + weight
            old, new, difference = lists.weight[u] / total, weight / total, ratio - lists.ratio[u]
            edges.grounding[u] += old * weight * difference * difference
            lists.weight[u], lists.ratio[u] = total, old * lists.ratio[u] + new * ratio
        e = lists.following[e]
    return degree


@helper
def _sort_by_weight(edges: Edges, lists: _Lists, degree: int) -> None:
    """Shell's sort. Joining light neighbours to heavy ones keeps the variance low."""
    edge, key, stride = lists.edge, lists.rest, 1
    for i in range(degree):
        key[i] = lists.weight[edges.head[edge[i]]]
    while 9 * stride < degree:
        stride = 3 * stride + 1
    while stride > 0:
        for i in range(stride, degree):
            e, weight, j = edge[i], key[i], i
            while j >= stride and key[j - stride] > weight:
                edge[j], key[j] = edge[j - stride], key[j - stride]
                j -= stride
            edge[j], key[j] = e, weight
        stride //= 3


@helper
def _last_above(falling: np.ndarray, low: int, high: int, level: float) -> int:
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if falling[middle] > level else (low, middle)
    return low


@kernel
def substitute(factor: Factor, rhs: np.ndarray, solution: np.ndarray) -> float:
    """Solve with the factor, and return rhs @ solution."""
    start, node, share, inverse_pivot = factor
    energy = 0.0
    for v in range(len(rhs)):
        solution[v] = rhs[v]
    for v in range(len(rhs)):
        value = solution[v]
        for i in range(uint32(start[v]), uint32(start[v + 1])):
            solution[uint32(node[i])] += share[i] * value
        solution[v] = value * inverse_pivot[v]
        energy += value * solution[v]
    for v in range(len(rhs) - 1, -1, -1):
        value = solution[v]
        for i in range(uint32(start[v]), uint32(start[v + 1])):
            value += share[i] * solution[uint32(node[i])]
        solution[v] = value
    return energy
