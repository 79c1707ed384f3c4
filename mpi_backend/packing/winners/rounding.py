"""From fractional shares to winners."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.packing.market import Lists, Market, row, useful_bids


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
def _accept_in_order(bundles: Lists, order: np.ndarray, sold: np.ndarray, won: np.ndarray) -> None:
    for bid in order:
        won[bid] = try_to_sell(row(bundles, bid), sold)


def by_merit(x: np.ndarray, surplus: np.ndarray) -> np.ndarray:
    """The bids by falling share, and then by falling surplus."""
    return np.lexsort((-surplus, -x))


def round_greedily(
    market: Market, bundles: Lists, x: np.ndarray, surplus: np.ndarray
) -> np.ndarray:
    """Accept the bids that fit, in order of merit."""
    useful = np.flatnonzero(useful_bids(market))
    order = useful[by_merit(x[useful], surplus[useful])]
    won = np.zeros(len(x), bool)
    _accept_in_order(bundles, order, np.zeros(len(market.must_sell), bool), won)
    return won


@kernel
def revenue(market: Market, bundles: Lists, won: np.ndarray) -> float:
    """The total price of winners that share no good; -inf if they leave a good that must go."""
    total, unsold = 0.0, 0
    for must_sell in market.must_sell:
        unsold += must_sell
    for bid in range(len(won)):
        if won[bid]:
            total += market.price[bid]
            for good in row(bundles, bid):
                unsold -= market.must_sell[good]
    return -math.inf if unsold else total
