"""Greedy rounding: accept bids by falling share, and then by falling reduced cost, if they fit.

No good is sold twice, but one that must be sold may be left. It takes a sort and a few passes.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.jit import helper, kernel, row
from mpi_backend.packing.matrix import (
    BidMatrix,
    IndexLists,
    bundle_sums,
    bundles_of,
    gathered,
    loads,
    useful_bids,
    with_bids,
)
from mpi_backend.team import SOLO, Team


def round_greedily(
    matrix: BidMatrix, x: np.ndarray, reduced_cost: np.ndarray, shards: Team = SOLO
) -> np.ndarray:
    """The winners. Collective among the `shards`, which have some of the goods each."""
    useful, winners = useful_bids(matrix, shards), np.zeros(len(x), bool)
    # The few bids with a share block most others, which then need not be sorted or gathered.
    for candidates in (useful & (x > 0), useful & (x <= 0)):
        blocked = bundle_sums(matrix, loads(matrix, winners), shards) > 0
        bids = np.flatnonzero(candidates & ~blocked)
        order = bids[by_merit(x[bids], reduced_cost[bids])]
        ordered, won = gathered(with_bids(matrix, order), shards), np.empty(len(order), bool)
        _accept_in_order(bundles_of(ordered), np.zeros(len(ordered.must_sell), bool), won)
        winners[order] = won
    return winners


def by_merit(x: np.ndarray, reduced_cost: np.ndarray) -> np.ndarray:
    """The sort is stable, so that all workers break ties alike."""
    return np.lexsort((-reduced_cost, -x))


@kernel
def _accept_in_order(bundles: IndexLists, sold: np.ndarray, won: np.ndarray) -> None:
    for bid in range(len(won)):
        won[bid] = try_to_sell(row(bundles, bid), sold)


@helper
def try_to_sell(bundle: np.ndarray, sold: np.ndarray) -> bool:
    """Mark the goods of a bundle as sold, unless one already is."""
    for good in bundle:
        if sold[good]:
            return False
    for good in bundle:
        sold[good] = True
    return True


@kernel
def revenue(matrix: BidMatrix, bundles: IndexLists, won: np.ndarray) -> float:
    """The total price of winners that share no good; -inf if they leave one that must be sold."""
    total, unsold = 0.0, 0
    for good in range(len(matrix.must_sell)):
        unsold += matrix.must_sell[good]
    for bid in range(len(won)):
        if won[bid]:
            total += matrix.price[bid]
            for taken in row(bundles, bid):
                unsold -= matrix.must_sell[taken]
    return -math.inf if unsold else total
