"""Epsilon-scaling that finds its own starting point."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.jit import kernel
from mpi_backend.pairs.shortlists import Shortlists, best_two

# Prices behind a list's bound have usually risen, so bids take it to be so many epsilons higher.
# That spares most scans. Repair and the certificate use the true bounds.
_OPTIMISM = 10.0
_LATER_PATIENCE = 6
_SAMPLED_LISTS = 32
_LARGEST = 2.0**960
# Below this share of a price or a cost, rounding would swallow a bid's increment.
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
        self.optimism = _OPTIMISM
        self._war_at, self._later_patience = patience, _LATER_PATIENCE * patience

    def raise_in_price_war(self, bids: int) -> bool:
        if bids < self._war_at:
            return False
        if self.phases:
            # The earlier phases left poor prices. Growing patience makes sure of progress.
            self.epsilon, self.optimism = 4 * self.epsilon, 0.0
            self._later_patience *= 2
            self._war_at = bids + self._later_patience // 4
        else:
            # A long war is over a big-M, which small steps would take too long to reach.
            self.epsilon *= 4.0 ** min(max(1, self.raises - 4), 16)
            self._war_at = bids + self.patience
            self.raises += 1
        self.highest = max(self.highest, self.epsilon)
        return True

    def shrink(self, factor: float, bids: int) -> None:
        self.phases += 1
        self.epsilon /= factor
        self._war_at = bids + self._later_patience

    def out_of_range(self, largest: float) -> bool:
        """Whether float64 cannot add epsilon to values up to `largest`."""
        return not max(_RESOLUTION * largest, 1 / _LARGEST) <= self.epsilon <= _LARGEST


def typical_spread(lists: Shortlists, price: np.ndarray) -> float:
    """The usual distance between neighbours on a shortlist, from a sample of the lists."""
    steps = np.empty(_SAMPLED_LISTS)
    count, finest = _sample_steps(lists, price, steps)
    # A low quantile, since half of a small matrix may be big-Ms. Among ties any small step will do.
    usual = sorted(steps[:count].tolist())[count // 4] if count else 0.0
    return max(4 / _LARGEST, usual or finest / 64)


@kernel
def _sample_steps(lists: Shortlists, price: np.ndarray, steps: np.ndarray) -> tuple[int, float]:
    """Each sampled list's mean step up to its middle; their number, and the least step or cost."""
    count, finest = 0, 1.0
    for bidder in range(0, len(lists.length), len(lists.length) // len(steps) + 1):
        length, best, middle = lists.length[bidder], best_two(lists, bidder, price)[0], np.inf
        for slot in range(length):
            value, lower = lists.cost[bidder, slot] + price[lists.column[bidder, slot]], 0
            if value < middle:
                for other in range(length):
                    lower += lists.cost[bidder, other] + price[lists.column[bidder, other]] <= value
                middle = value if lower > length // 2 else middle
            finest = min(
                finest, abs(value) if value else 1.0, value - best if value > best else 1.0
            )
        if length > 1 and middle - best < np.inf:
            steps[count] = (middle - best) / (length // 2)
            count += 1
        elif lists.column.shape[1] == 1 and lists.bound[bidder] - best < np.inf:
            steps[count] = lists.bound[bidder] - best
            count += 1
    return count, finest
