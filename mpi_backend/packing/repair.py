"""From the iterates of AD³ to a feasible point and a tight bound, in float64.

Any prices, negative only for goods that must be sold, bound the revenue by their sum plus every
positive surplus.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import kernel
from mpi_backend.packing.market import Market, row


@kernel
def measure_loads(market: Market, x: np.ndarray, load: np.ndarray, worst: np.ndarray) -> None:
    """How much of each good is sold, and the largest such load in each bundle."""
    worst[:] = 0
    for good in range(len(load)):
        bids, sold = row(market.bids_on, good), 0.0
        for bid in bids:
            sold += x[bid]
        load[good] = sold
        for bid in bids:
            worst[bid] = max(worst[bid], sold)


@kernel
def descend(market: Market, prices: np.ndarray, surplus: np.ndarray) -> None:
    """Minimise the bound over one price at a time, keeping `surplus` in step.

    Every price between the second and the best offer for a good is a minimum. The price moves to
    the nearest.
    """
    for good in range(len(prices)):
        bids = row(market.bids_on, good)
        best = second = -np.inf
        for bid in bids:
            second = max(second, min(best, surplus[bid]))
            best = max(best, surplus[bid])
        if not market.must_sell[good]:
            best, second = max(best, -prices[good]), max(second, -prices[good])
        elif len(bids) == 0:
            continue
        change = min(max(0.0, second), best)
        prices[good] += change
        for bid in bids:
            surplus[bid] -= change


@kernel
def absorb_surplus(market: Market, prices: np.ndarray, surplus: np.ndarray) -> None:
    """Raise prices until no bid with goods has a surplus; this never raises the bound."""
    for good in range(len(prices)):
        bids, best = row(market.bids_on, good), 0.0
        for bid in bids:
            best = max(best, surplus[bid])
        if best > 0:
            prices[good] += best
            for bid in bids:
                surplus[bid] -= best


@kernel
def best_offers(market: Market, offer: np.ndarray, best: np.ndarray) -> None:
    """Raise each good's entry of `best` to the largest `offer` among its bids."""
    for good in range(len(best)):
        largest = best[good]
        for bid in row(market.bids_on, good):
            largest = max(largest, offer[bid])
        best[good] = largest
