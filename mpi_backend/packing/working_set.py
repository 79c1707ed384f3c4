"""AD³ on some of the bids, as in sifting; most of the others lose by a wide margin.

Each worker iterates on its own goods. Workers exchange one sum an iteration, over the bids that
have goods on several of them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.packing import kernels, repair, tuning, weighted
from mpi_backend.packing.matrix import (
    AnyMatrix,
    WeightedMatrix,
    bundle_sums,
    dot,
    loads,
    with_bids,
)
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
    """The `chosen` bids on one worker's goods, the shared ones first. Methods are collective.

    With quantities, the `held` bids stay accepted in full. All others stay at zero.
    """

    def __init__(
        self,
        matrix: AnyMatrix,
        chosen: np.ndarray,
        held: np.ndarray,
        split: BundleSplit,
        team: Team,
        dtype: type,
    ) -> None:
        shared, private = (np.flatnonzero(chosen & k) for k in (split.shared, ~split.shared))
        self.bids = np.concatenate([shared, private])
        self.chosen, self.team, self.dtype = chosen, team, dtype
        self.held, self.held_revenue, self.held_magnitude = held, 0.0, 0.0
        if isinstance(matrix, WeightedMatrix):
            self.matrix: Any = matrix.restricted(self.bids, held)
            price = matrix.price[held]
            self.held_revenue, self.held_magnitude = price.sum(), np.abs(price).sum()
        else:
            self.matrix = with_bids(matrix, self.bids)
        self.demand, self._is_weighted = self.matrix.demand, isinstance(matrix, WeightedMatrix)
        self._shared, self._fraction = len(shared), split.fraction[self.bids]
        self._prepare()

    def _prepare(self) -> None:
        self._pattern = self.matrix.pattern if self._is_weighted else self.matrix
        bids, factors = len(self.bids), kernels.allocate_factors(self._pattern, self.dtype)
        kernels.lay_out(self._pattern.bids_on, bids, np.empty(bids + 1, np.int64), factors.graph)
        self._factors = factors
        # The module whose kernels iterate, and their first arguments.
        self._kernels: Any = weighted if self._is_weighted else kernels
        self._arrays: list[Any] = [factors]
        if self._is_weighted:
            self._arrays.append(weighted.weights_for(factors, self.matrix, self.demand))
        self._sums = SharedSums.of(self.team, self._shared, self.dtype) if self._shared else None

    def restart(self, point: kernels.PrimalDual, penalty: float, relative: np.ndarray) -> None:
        self._relative_penalty = relative
        self._summed_penalty = bundle_sums(self.matrix, relative, self.team)
        kernels.restart(
            self._factors, self._pattern, point, penalty, relative, self._summed_penalty
        )

    def iterate(self, first_step: int, last_step: int) -> None:
        module, arrays, sums, step = self._kernels, self._arrays, self._sums, first_step
        if not self._shared:
            module.iterate(*arrays, first_step, last_step)
        elif sums:
            while (step := module.iterate_together(*arrays, sums, step, last_step)) < last_step:
                self.team.poll()
                yield_core()
        else:
            for step in range(first_step, last_step):
                module.iterate(*arrays, step, step + 1)
                self.team.add(self._factors.total[: self._shared])

    def end_epoch(self, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The shares of all working bids, and the prices of this worker's goods."""
        x, prices = np.empty(len(self.bids)), np.empty(len(self.demand))
        kernels.end_epoch(self._factors, penalty, x, prices)
        if self._is_weighted:
            np.minimum(x, 1, out=x)
        if self.team.size > 1 and self._shared < len(x):
            private = x[self._shared :]
            private *= self._fraction[self._shared :]
            self.team.add(private)
        return x, prices

    def squared_norms(self, x: np.ndarray, scaled_prices: np.ndarray) -> tuple[float, float]:
        """Of shares and of prices over the penalty, as the last restart weighs them."""
        dual = dot(scaled_prices**2, self.demand / self._relative_penalty)
        return self.team.max(dot(x**2, self._summed_penalty)), self.team.sum(dual)

    def feasible_shares(self, x: np.ndarray, scalings: int) -> np.ndarray:
        """Divide each share by the largest load in its bundle, so that nothing is oversold."""
        # That also fills goods that are not sold out, but a bid that pays nothing only shrinks.
        least = np.where(self.matrix.price > 0, tuning.SMALLEST_LOAD, 1.0)
        if self._is_weighted:
            return self._weighted_shares(x, scalings, least)
        for _ in range(scalings):
            largest = least.copy()
            repair.find_largest_loads(self.matrix.bids_on, x, largest)
            x = x / self.team.max(largest)
        return x

    def _weighted_shares(self, x: np.ndarray, scalings: int, least: np.ndarray) -> np.ndarray:
        """Needs are met first, which is final if no stock is in the way."""
        matrix = self.matrix
        need = np.where(matrix.need < matrix.stock, matrix.need, 0)
        if self.team.any(need.any()):
            # Bids accepted in part are the cheapest to raise, as their reduced costs are near 0.
            x = self._raised(x, np.minimum(x, 1 - x), need)
            x = self._raised(x, 1 - x, need)
        for _ in range(scalings):
            load = loads(matrix, x)
            # A node of a tree may have used up a stock.
            oversold = np.where(load > 0, np.inf, 0).astype(load.dtype)
            np.divide(load, matrix.stock, out=oversold, where=matrix.stock > 0)
            x = np.minimum(x / self._largest(oversold, least), 1)
        return x

    def _raised(self, x: np.ndarray, room: np.ndarray, need: np.ndarray) -> np.ndarray:
        """Each bid takes the largest fraction of its `room` that one of its goods asks for."""
        short, spare = (need - loads(self.matrix, x)).clip(0), loads(self.matrix, room)
        fraction = np.divide(short, np.maximum(spare, short), out=0 * short, where=short > 0)
        return np.minimum(x + room * self._largest(fraction, np.zeros(len(x))), 1)

    def _largest(self, per_good: np.ndarray, least: np.ndarray) -> np.ndarray:
        """For each bid, the largest of `least` and of `per_good` in its bundle."""
        largest = least.copy()
        repair.spread_largest(self.matrix.bids_on, per_good, largest)
        return self.team.max(largest)

    def polished_prices(self, prices: np.ndarray, reduced_cost: np.ndarray) -> np.ndarray:
        """Prices that bound the working bids no worse. Workers split each reduced cost."""
        if self._is_weighted:
            return prices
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
