"""AD³ on some of the bids, as in sifting; most of the others lose by a wide margin.

Each worker iterates on its own goods. Workers exchange one sum an iteration, over the bids that
have goods on several of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.packing import kernels, repair, tuning
from mpi_backend.packing.matrix import BidMatrix, bundle_sums, dot, with_bids
from mpi_backend.team import Team
from mpi_backend.team.base import yield_core
from mpi_backend.team.summing import SharedSums


def own_goods(edge_start: np.ndarray, team: Team) -> tuple[int, int]:
    """This worker's range of goods, balanced by edges. A small problem goes to few workers."""
    workers = min(max(int(edge_start[-1]) // tuning.EDGES_PER_WORKER, 1), team.size)
    cuts = np.searchsorted(edge_start, np.arange(workers + 1) * int(edge_start[-1]) / workers)
    cuts[-1] = len(edge_start) - 1
    return int(cuts[min(team.rank, workers)]), int(cuts[min(team.rank + 1, workers)])


class BundleSplit(NamedTuple):
    """By bid: how much of its bundle this worker owns, and whether several workers own some."""

    fraction: np.ndarray
    shared: np.ndarray


class WorkingSet:
    """The `chosen` bids on one worker's goods, the shared ones first. Methods are collective."""

    def __init__(
        self, matrix: BidMatrix, chosen: np.ndarray, split: BundleSplit, team: Team, dtype: type
    ) -> None:
        shared, private = (np.flatnonzero(chosen & k) for k in (split.shared, ~split.shared))
        self.bids = np.concatenate([shared, private])
        self.chosen, self.team, self.dtype = chosen, team, dtype
        self.matrix = with_bids(matrix, self.bids)
        self.degree = self.matrix.degree
        self._shared, self._fraction = len(shared), split.fraction[self.bids]
        self._prepare()

    def _prepare(self) -> None:
        bids, self._factors = len(self.bids), kernels.allocate_factors(self.matrix, self.dtype)
        scratch = np.empty(bids + 1, np.int64)
        kernels.lay_out(self.matrix.bids_on, bids, scratch, self._factors.graph)
        self._sums = SharedSums.of(self.team, self._shared, self.dtype) if self._shared else None

    def restart(self, point: kernels.PrimalDual, penalty: float, relative: np.ndarray) -> None:
        self._relative_penalty = relative
        self._summed_penalty = bundle_sums(self.matrix, relative, self.team)
        kernels.restart(self._factors, self.matrix, point, penalty, relative, self._summed_penalty)

    def iterate(self, first_step: int, last_step: int) -> None:
        factors, sums, step = self._factors, self._sums, first_step
        if not self._shared:
            kernels.iterate(factors, first_step, last_step)
        elif sums:
            while (step := kernels.iterate_together(factors, sums, step, last_step)) < last_step:
                self.team.poll()
                yield_core()
        else:
            for step in range(first_step, last_step):
                kernels.iterate(factors, step, step + 1)
                self.team.add(factors.total[: self._shared])

    def end_epoch(self, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The shares of all working bids, and the prices of this worker's goods."""
        x, prices = np.empty(len(self.bids)), np.empty(len(self.degree))
        kernels.end_epoch(self._factors, penalty, x, prices)
        if self.team.size > 1 and self._shared < len(x):
            private = x[self._shared :]
            private *= self._fraction[self._shared :]
            self.team.add(private)
        return x, prices

    def squared_norms(self, x: np.ndarray, scaled_prices: np.ndarray) -> tuple[float, float]:
        """Of shares and of prices over the penalty, as the last restart weighs them."""
        dual = dot(scaled_prices**2, self.degree / self._relative_penalty)
        return self.team.max(dot(x**2, self._summed_penalty)), self.team.sum(dual)

    def feasible_shares(self, x: np.ndarray, scalings: int) -> np.ndarray:
        """Divide each share by the largest load in its bundle, so that nothing is oversold."""
        # That also fills goods that are not sold out, but a bid that pays nothing only shrinks.
        least = np.where(self.matrix.price > 0, tuning.SMALLEST_LOAD, 1.0)
        for _ in range(scalings):
            largest = least.copy()
            repair.find_largest_loads(self.matrix.bids_on, x, largest)
            x = x / self.team.max(largest)
        return x

    def polished_prices(self, prices: np.ndarray, reduced_cost: np.ndarray) -> np.ndarray:
        """Prices that bound the working bids no worse. Workers split each reduced cost."""
        prices, reduced_cost = prices.copy(), reduced_cost.copy()
        for _ in range(tuning.POLISH_DESCENTS):
            part = reduced_cost.copy()
            part[: self._shared] *= self._fraction[: self._shared]
            before = part.copy()
            repair.descend(self.matrix, prices, part)
            part -= before
            self.team.add(part)
            reduced_cost += part
        return prices
