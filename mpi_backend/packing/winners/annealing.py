"""Simulated annealing on the conflict graph. A move accepts one bid and evicts its rivals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.lanes import WIDTH, any_greater, blocks_for, load, spread
from mpi_backend.packing.market import Lists, Market, bundles_of, row

# Places in `Chain.score`.
CURRENT, BEST = 0, 1
# In edges, the cost of a move beyond its updates.
_MOVE_WORK = 40


def count_clashes(market: Market) -> int:
    """No conflict graph has more entries, nor takes more steps to build."""
    return int((np.diff(market.bids_on.start) ** 2).sum())


def conflict_graph(market: Market) -> Lists:
    """For each bid, the others that share a good with it."""
    bids = len(market.price)
    room = min(count_clashes(market), bids * bids) + 1
    rivals = Lists(np.zeros(bids + 1, np.int64), np.empty(room, np.uint32))
    _list_rivals(market, bundles_of(market), np.full(bids, -1, np.int32), rivals)
    return rivals


@kernel
def _list_rivals(market: Market, bundles: Lists, seen: np.ndarray, rivals: Lists) -> None:
    count = np.uint64(0)
    for bid in range(len(seen)):
        seen[bid] = bid
        for good in row(bundles, bid):
            for rival in row(market.bids_on, good):
                rivals.item[count] = rival
                count += np.uint64(seen[rival] != bid)
                seen[rival] = bid
        rivals.start[bid + 1] = count


class Chain(NamedTuple):
    """Moves are judged by `weight`, and the allocations that they pass through by `price`."""

    rivals: Lists
    weight: np.ndarray
    price: np.ndarray
    gain: np.ndarray  # the weight less that of the winning rivals; -inf for winners and padding
    best: np.ndarray
    score: np.ndarray


def start_chain(rivals: Lists, weight: np.ndarray, price: np.ndarray) -> Chain:
    """A chain in which nobody wins yet."""
    weight = weight.astype(np.float32)
    gain = np.append(weight, np.full(WIDTH, -np.inf, np.float32))
    return Chain(rivals, weight, price, gain, np.zeros(len(price), bool), np.array([0, -math.inf]))


@helper
def _accept(chain: Chain, bid: int) -> int:
    gain, weight, rivals = chain.gain, chain.weight[bid], row(chain.rivals, bid)
    work = _MOVE_WORK + len(rivals)
    for rival in rivals:
        if gain[rival] == -np.inf:
            freed = chain.weight[rival]
            for other in row(chain.rivals, rival):
                gain[other] += freed
            gain[rival] = freed
            chain.score[CURRENT] -= chain.price[rival]
            work += _MOVE_WORK + len(row(chain.rivals, rival))
        gain[rival] -= weight
    gain[bid] = -np.inf
    chain.score[CURRENT] += chain.price[bid]
    return work


@kernel
def anneal(chain: Chain, luck: np.ndarray, seed: int, hot: float, cold: float, budget: int) -> int:
    """Sweep over the bids while cooling from `hot` to `cold`; returns the work, about `budget`.

    `luck` holds logarithms of uniform draws, more than there are bids; each sweep reads it from a
    random place on.
    """
    gain, bids = chain.gain, len(chain.weight)
    work, state = 0, np.uint64(seed)
    while work < budget:
        temperature = np.float32(hot + (cold - hot) * work / budget)
        heat = spread(temperature, gain)
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        draws = luck[np.int64(state >> np.uint64(33)) % (len(luck) - len(gain)) :]
        for block in range(blocks_for(bids)):
            at = block * WIDTH
            if any_greater(load(gain, at), heat * load(draws, at)):
                for bid in range(at, at + WIDTH):
                    if gain[bid] > temperature * draws[bid]:
                        work += _accept(chain, bid)
        work += _MOVE_WORK + bids // 4
        if chain.score[CURRENT] > chain.score[BEST]:
            chain.score[BEST] = chain.score[CURRENT]
            for bid in range(bids):
                chain.best[bid] = gain[bid] == -np.inf
    return work
