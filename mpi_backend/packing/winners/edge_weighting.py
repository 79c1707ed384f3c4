"""Edge weighting local search for a largest independent set: set packing at equal prices.

The search keeps one more winner than the best allocation has. Each step accepts the bid with the
least weight of conflicts, evicts one end of a random conflict, and raises the weights of the
conflicts that remain. Annealing has one temperature for the whole graph; these weights adapt to
each part of it. Invariant: `score` is the weight of a bid's edges to winners.

Cai, Su, Luo and Sattar, "NuMVC: An Efficient Local Search Algorithm for Minimum Vertex Cover",
2013.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel
from mpi_backend.packing import tuning
from mpi_backend.packing.matrix import BidMatrix, IndexLists
from mpi_backend.packing.winners.core import IndexSet, include, random_state, uniform

# Added to a winner's score, to keep it out of the search for the least. No weights add up to it.
_WON = 2**40


class WeightedGraph(NamedTuple):
    """Each edge has two entries in `conflicts`, one from either end."""

    conflicts: IndexLists
    twin: np.ndarray  # per entry: the other one
    weight: np.ndarray  # per entry
    violated: IndexSet  # of the lower entries of the edges between winners
    score: np.ndarray
    changed: np.ndarray  # per bid: the step in which it last did
    may_leave: np.ndarray  # per bid: whether a neighbour has changed since it won
    best: np.ndarray
    counts: np.ndarray  # steps, winners, and winners in `best`
    random: np.ndarray


def suits(matrix: BidMatrix, conflicts: IndexLists) -> bool:
    price = matrix.price
    small = (
        len(price) <= tuning.WEIGHTING_BIDS and conflicts.start[-1] <= tuning.WEIGHTING_CONFLICTS
    )
    return bool(small and not matrix.must_sell.any() and 0 < price.min() == price.max())


def search(
    conflicts: IndexLists, length: float, random: np.random.Generator
) -> Iterator[tuple[int, np.ndarray | None]]:
    """One run from nothing. Yields the work of each turn, and the winners if they are more."""
    graph = _start_graph(conflicts, random)
    while length > 0:
        before = graph.counts[2]
        work = _weight_edges(graph, math.ceil(min(length, tuning.ANNEALING_SLICE)))
        length -= work
        yield work, graph.best if graph.counts[2] > before else None


def _start_graph(conflicts: IndexLists, random: np.random.Generator) -> WeightedGraph:
    """Nobody wins yet."""
    bids, item = len(conflicts.start) - 1, conflicts.item[: conflicts.start[-1]]
    owner = np.repeat(np.arange(bids), np.diff(conflicts.start))
    twin = np.empty(len(item), np.uint32)
    twin[np.argsort(owner * bids + item)] = np.argsort(item * np.int64(bids) + owner)
    may_leave, best = np.zeros((2, bids), bool)
    return WeightedGraph(
        conflicts,
        twin,
        weight=np.ones(len(item), np.int32),
        violated=IndexSet.of(np.zeros(len(item), bool)),
        score=np.zeros(bids, np.int64),
        changed=-random.permutation(bids),
        may_leave=may_leave,
        best=best,
        counts=np.zeros(3, np.int64),
        random=random_state(random),
    )


@helper
def _flip(graph: WeightedGraph, bid: int, sign: int) -> int:
    (start, item), score = graph.conflicts, graph.score
    for at in range(start[bid], start[bid + 1]):
        other = item[at]
        score[other] += sign * graph.weight[at]
        if score[other] >= _WON:
            graph.may_leave[other] = True
            include(graph.violated, min(at, int64(graph.twin[at])), sign > 0)
    score[bid] += sign * _WON
    graph.changed[bid], graph.may_leave[bid] = graph.counts[0], False
    graph.counts[1] += sign
    return 20 + start[bid + 1] - start[bid]


@helper
def _least_conflicted(graph: WeightedGraph, tabu: int) -> int:
    """The oldest of them, other than `tabu`."""
    score, changed, least, bid = graph.score, graph.changed, 2 * _WON, tabu
    score[tabu] += _WON // 2
    for each in range(len(score)):
        least = min(least, score[each])
    oldest = graph.counts[0]
    for each in range(len(score)):
        oldest = min(oldest, changed[each] if score[each] == least else oldest)
    for each in range(len(score)):
        if changed[each] == oldest and score[each] == least:
            bid = each
            break
    score[tabu] -= _WON // 2
    return bid


@kernel
def _weight_edges(graph: WeightedGraph, budget: int) -> int:
    """Returns the work, about `budget`."""
    violated, item, score, counts = graph.violated, graph.conflicts.item, graph.score, graph.counts
    work, leaving = 0, 0
    while work < budget and counts[1] < len(score):
        counts[0] += 1
        if violated.size[0] == 0 and counts[1] > counts[2]:
            counts[2] = counts[1]
            for bid in range(len(score)):
                graph.best[bid] = score[bid] >= _WON
        work += _flip(graph, _least_conflicted(graph, leaving), 1) + len(score) // 4
        if counts[1] > counts[2] + 1 and violated.size[0]:
            at = violated.members[int64(uniform(graph.random) * violated.size[0])]
            leaving, other = int64(item[at]), int64(item[graph.twin[at]])
            mine = graph.may_leave[leaving], score[leaving], -graph.changed[leaving]
            if (graph.may_leave[other], score[other], -graph.changed[other]) > mine:
                leaving = other
            work += _flip(graph, leaving, -1)
        for at in violated.members[: violated.size[0]]:
            for entry in (at, int64(graph.twin[at])):
                graph.weight[entry] += 1
                score[item[entry]] += 1
    return max(work, budget)
