"""Simulated annealing for an independent set of greatest weight in the conflict graph.

A move accepts one bid and evicts the winners that it conflicts with, by the Metropolis rule.
Invariant: the winners share no good, and `gain` is what each move would bring. So a refused move
costs one comparison, and an accepted one the degrees of the bids that enter and leave.

Kirkpatrick, Gelatt and Vecchi, "Optimization by Simulated Annealing", 1983.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel, row
from mpi_backend.jit.lanes import WIDTH, any_greater, blocks_for, load, spread
from mpi_backend.packing.matrix import BidMatrix, IndexLists, bundles_of
from mpi_backend.packing.tuning import BIDS_SWEPT_PER_WORK, MOVE_WORK

# Places in `MarkovChain.revenue`.
CURRENT, BEST = 0, 1


def count_conflicts(matrix: BidMatrix) -> int:
    """No conflict graph has more entries, nor takes more steps to build."""
    return int((matrix.degree**2).sum())


def conflict_graph(matrix: BidMatrix) -> IndexLists:
    """For each bid, the others that share a good with it."""
    bids = len(matrix.price)
    capacity = min(count_conflicts(matrix), bids * bids) + 1
    conflicts = IndexLists(np.zeros(bids + 1, np.int64), np.empty(capacity, np.uint32))
    _list_conflicts(matrix.bids_on, bundles_of(matrix), np.full(bids, -1, np.int32), conflicts)
    return conflicts


@kernel
def _list_conflicts(
    bids_on: IndexLists, bundles: IndexLists, seen: np.ndarray, conflicts: IndexLists
) -> None:
    count = np.uint64(0)
    for bid in range(len(seen)):
        seen[bid] = bid
        for good in row(bundles, bid):
            for other in row(bids_on, good):
                conflicts.item[count] = other
                count += np.uint64(seen[other] != bid)
                seen[other] = bid
        conflicts.start[bid + 1] = count


class MarkovChain(NamedTuple):
    """Moves are judged by `weight`, and the allocations that they pass through by `price`."""

    conflicts: IndexLists
    weight: np.ndarray
    price: np.ndarray
    gain: np.ndarray  # the weight less that of conflicting winners; -inf for winners and padding
    best: np.ndarray
    revenue: np.ndarray


def start_chain(conflicts: IndexLists, weight: np.ndarray, price: np.ndarray) -> MarkovChain:
    """A chain in which nobody wins yet."""
    weight, best = weight.astype(np.float32), np.zeros(len(price), bool)
    gain = np.append(weight, np.full(WIDTH, -np.inf, np.float32))
    return MarkovChain(conflicts, weight, price, gain, best, np.array([0, -math.inf]))


@helper
def _accept(chain: MarkovChain, bid: int) -> int:
    gain, weight, neighbours = chain.gain, chain.weight[bid], row(chain.conflicts, bid)
    work = MOVE_WORK + len(neighbours)
    for neighbour in neighbours:
        if gain[neighbour] == -np.inf:
            freed = chain.weight[neighbour]
            for other in row(chain.conflicts, neighbour):
                gain[other] += freed
            gain[neighbour] = freed
            chain.revenue[CURRENT] -= chain.price[neighbour]
            work += MOVE_WORK + len(row(chain.conflicts, neighbour))
        gain[neighbour] -= weight
    gain[bid] = -np.inf
    chain.revenue[CURRENT] += chain.price[bid]
    return work


@kernel
def anneal(
    chain: MarkovChain, log_uniform: np.ndarray, seed: int, hot: float, cold: float, budget: int
) -> int:
    """Sweep over the bids while cooling from `hot` to `cold`; returns the work, about `budget`.

    `log_uniform` holds logarithms of uniform draws, more than there are bids; each sweep reads it
    from a place on that a linear congruential generator picks.
    """
    gain, bids = chain.gain, len(chain.weight)
    work, state = 0, np.uint64(seed)
    while work < budget:
        temperature = np.float32(hot + (cold - hot) * work / budget)
        temperatures = spread(temperature, gain)
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        draws = log_uniform[np.int64(state >> np.uint64(33)) % (len(log_uniform) - len(gain)) :]
        for block in range(blocks_for(bids)):
            at = block * WIDTH
            if any_greater(load(gain, at), temperatures * load(draws, at)):
                for bid in range(at, at + WIDTH):
                    if gain[bid] > temperature * draws[bid]:
                        work += _accept(chain, bid)
        work += MOVE_WORK + bids // BIDS_SWEPT_PER_WORK
        if chain.revenue[CURRENT] > chain.revenue[BEST]:
            chain.revenue[BEST] = chain.revenue[CURRENT]
            for bid in range(bids):
                chain.best[bid] = gain[bid] == -np.inf
    return work
