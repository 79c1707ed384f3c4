"""From an iterate to a feasible point and a tight bound, in float64 and a pass or two each.

The price bound is the Lagrangian dual: any prices, negative only for goods that must be sold, bound
the revenue by their sum plus every positive reduced cost. No kernel here raises it.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import kernel, row
from mpi_backend.packing.matrix import BidMatrix, IndexLists


@kernel
def find_largest_loads(bids_on: IndexLists, x: np.ndarray, largest: np.ndarray) -> None:
    """Raise each bid's entry of `largest` to the load of every good in its bundle."""
    for good in range(len(bids_on.start) - 1):
        bids, load = row(bids_on, good), 0.0
        for bid in bids:
            load += x[bid]
        for bid in bids:
            largest[bid] = max(largest[bid], load)


@kernel
def spread_largest(bids_on: IndexLists, per_good: np.ndarray, largest: np.ndarray) -> None:
    """Raise each bid's entry of `largest` to `per_good` of every good in its bundle."""
    for good in range(len(per_good)):
        value = per_good[good]
        for bid in row(bids_on, good):
            largest[bid] = max(largest[bid], value)


@kernel
def descend(matrix: BidMatrix, prices: np.ndarray, reduced_cost: np.ndarray) -> None:
    """Coordinate descent on the price bound, which keeps `reduced_cost` in step.

    Every price between the second and the best offer for a good is a minimum. The price moves to
    the nearest.
    """
    for good in range(len(prices)):
        bids = row(matrix.bids_on, good)
        best = second = -np.inf
        for bid in bids:
            second = max(second, min(best, reduced_cost[bid]))
            best = max(best, reduced_cost[bid])
        if not matrix.must_sell[good]:
            best, second = max(best, -prices[good]), max(second, -prices[good])
        elif len(bids) == 0:
            continue
        change = min(max(0.0, second), best)
        prices[good] += change
        for bid in bids:
            reduced_cost[bid] -= change


@kernel
def make_dual_feasible(bids_on: IndexLists, prices: np.ndarray, reduced_cost: np.ndarray) -> None:
    """Raise prices until no bid with goods has a positive reduced cost."""
    for good in range(len(prices)):
        bids, best = row(bids_on, good), 0.0
        for bid in bids:
            best = max(best, reduced_cost[bid])
        if best > 0:
            prices[good] += best
            for bid in bids:
                reduced_cost[bid] -= best


@kernel
def find_best_offers(bids_on: IndexLists, offer: np.ndarray, best: np.ndarray) -> None:
    """Raise each good's entry of `best` to the largest `offer` among its bids."""
    for good in range(len(best)):
        largest = best[good]
        for bid in row(bids_on, good):
            largest = max(largest, offer[bid])
        best[good] = largest
