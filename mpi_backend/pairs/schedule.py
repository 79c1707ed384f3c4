"""Epsilon-scaling that finds its own starting point."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.pairs.shortlists import Shortlists

_LARGEST = 2.0**960
# Below this share of the prices, rounding would swallow a bid's increment.
_RESOLUTION = 2.0**-47


class Schedule:
    """Epsilon starts small, grows while the first phase is a price war, and then shrinks.

    Starting from below keeps a big-M that nobody needs out of the prices. Powers of two keep the
    arithmetic on integer costs exact.
    """

    def __init__(self, epsilon: float, patience: int) -> None:
        self.epsilon = self.highest = 2.0 ** math.floor(math.log2(min(epsilon, _LARGEST)))
        self.patience = patience
        self.raises = self.phases = 0
        self._bids_at_raise = 0

    def raise_in_price_war(self, bids: int) -> bool:
        if self.phases or bids - self._bids_at_raise < self.patience:
            return False
        self._bids_at_raise = bids
        # A long war is over a big-M, which small steps would take too long to reach.
        self.epsilon *= 4.0 ** min(max(1, self.raises - 4), 16)
        self.highest = self.epsilon
        self.raises += 1
        return True

    def shrink(self, factor: float) -> None:
        self.phases += 1
        self.epsilon /= factor

    def out_of_range(self, price: np.ndarray) -> bool:
        finest = max(_RESOLUTION * price.max(initial=0), 1 / _LARGEST)
        return not finest <= self.epsilon <= _LARGEST


def typical_spread(lists: Shortlists, price: np.ndarray) -> float:
    """The usual distance between neighbours on a shortlist, from a sample of the lists."""
    sample = slice(None, None, max(1, len(lists.count) // 64))
    listed = np.arange(lists.column.shape[1]) < lists.count[sample, None]
    values = np.where(listed, lists.cost[sample] + price[lists.column[sample]], np.inf)
    values, middle = np.sort(values), np.maximum(1, lists.count[sample] // 2)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = (values[np.arange(len(values)), middle] - values[:, 0]) / middle
    steps = np.sort(steps[steps < np.inf])
    # A low quantile, since half of a small matrix may be big-Ms.
    if len(steps) and steps[len(steps) // 4]:
        return max(4 / _LARGEST, float(steps[len(steps) // 4]))
    # Ties abound, and any small step will sort them out.
    sizes = np.abs(np.append(steps, values))
    return max(4 / _LARGEST, float(sizes[sizes > 0].min(initial=1.0)) / 64)
