"""Epsilon-scaling that finds its own starting point.

Scaling usually starts from the range of the costs (Bertsekas, "Auction Algorithms"). Here epsilon
starts small, grows while the first phase is a price war, and then shrinks. Starting from below
keeps a big-M that nobody needs out of the prices. Powers of two keep the arithmetic on integer
costs exact.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.pairs import tuning
from mpi_backend.structures.shortlists import Shortlists, listed_values

# Sums of many values up to this size stay within float64.
_LARGEST = 2.0**960
# Below this share of a price or a cost, rounding would swallow a bid's increment.
_RESOLUTION = 2.0**-47


class EpsilonSchedule:
    def __init__(self, epsilon: float, bidders: int) -> None:
        self.epsilon = self.highest = math.ldexp(0.5, math.frexp(min(epsilon, _LARGEST))[1])
        self.war_bids = tuning.WAR_BIDS_PER_BIDDER * bidders + tuning.MIN_WAR_BIDS
        self.raises = self.phases = 0
        self.bound_allowance = tuning.BOUND_ALLOWANCE
        self._war_at, self._later_war_bids = self.war_bids, tuning.LATER_WAR_FACTOR * self.war_bids

    def raise_in_price_war(self, bids: int) -> bool:
        if bids < self._war_at:
            return False
        if self.phases:
            # The earlier phases left poor prices. Doubling the limit makes sure of progress.
            self.epsilon, self.bound_allowance = tuning.RAISE_FACTOR * self.epsilon, 0.0
            self._later_war_bids *= 2
            self._war_at = bids + self._later_war_bids // tuning.RAISE_FACTOR
        else:
            factors = min(max(1, self.raises - tuning.PLAIN_RAISES), tuning.MAX_FACTORS_PER_RAISE)
            self.epsilon *= tuning.RAISE_FACTOR**factors
            self._war_at = bids + self.war_bids
            self.raises += 1
        self.highest = max(self.highest, self.epsilon)
        return True

    def shrink(self, factor: float, bids: int) -> None:
        self.phases += 1
        self.epsilon /= factor
        self.restart_count(bids)

    def restart_count(self, bids: int) -> None:
        """The bids so far do not count towards a price war."""
        self._war_at = bids + (self._later_war_bids if self.phases else self.war_bids)

    def out_of_range(self, largest: float) -> bool:
        """Whether float64 cannot add epsilon to values up to `largest`."""
        return not max(_RESOLUTION * largest, 1 / _LARGEST) <= self.epsilon <= _LARGEST


def typical_step(lists: Shortlists, price: np.ndarray) -> float:
    """The usual difference between successive values on a shortlist, from a sample of the lists."""
    sample = slice(None, None, len(lists.length) // tuning.SAMPLED_LISTS + 1)
    middle = lists.length[sample] // 2
    with np.errstate(all="ignore"):
        values = np.sort(listed_values(lists, sample, price))
        above_best = values - values[:, :1]
        steps = above_best[np.arange(len(middle)), middle] / middle
    steps = np.sort(steps[np.isfinite(steps)])
    # A low quantile, since half of a small matrix may be big-Ms.
    if not (step := steps[len(steps) // 4] if len(steps) else 0.0):
        sizes = np.append(np.abs(values), above_best)
        step = tuning.STEP_AMONG_TIES * sizes.min(initial=1.0, where=sizes > 0)
    return max(4 / _LARGEST, float(step))
