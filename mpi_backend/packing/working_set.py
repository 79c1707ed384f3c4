"""Iterations on some of the bids, as in sifting; most of the others lose by a wide margin.

A worker has the edges of its goods, and so the working bids that it owns and ghosts of others.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing import repair, tuning
from mpi_backend.packing.gathered import Gathered, exchange_work
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import (
    AnyMatrix,
    WeightedMatrix,
    bundle_sums,
    dot,
    loads,
    with_bids,
)
from mpi_backend.packing.splitting import Penalties, Splitting
from mpi_backend.team.ghosts import Ghosts


class WorkingSet:
    """The `chosen` bids on one worker's goods, iterated by `method`. All methods are collective.

    With quantities, the `held` bids stay accepted in full. All others stay at zero. `chosen`,
    `held` and `bids` are of the bids that this worker owns, and `matrix` has the ghosts too.
    """

    def __init__(
        self,
        matrix: AnyMatrix,
        chosen: np.ndarray,
        held: np.ndarray,
        ghosts: Ghosts,
        method: Any,
        dtype: type,
    ) -> None:
        self.chosen, self.method, self.dtype, self.team = chosen, method, dtype, ghosts.team
        self.held, self.held_revenue, self.held_magnitude = held, 0.0, 0.0
        bids = np.flatnonzero(chosen := ghosts.spread(chosen))
        self.ghosts = ghosts.restricted(chosen)
        self.bids = bids[: self.ghosts.owned].copy()
        if isinstance(matrix, WeightedMatrix):
            self.matrix: Any = matrix.restricted(bids, ghosts.spread(held))
            price = matrix.price[: ghosts.owned][held]
            self.held_revenue, self.held_magnitude = price.sum(), np.abs(price).sum()
        else:
            self.matrix = with_bids(matrix, bids)
        self.demand, self._is_weighted = self.matrix.demand, isinstance(matrix, WeightedMatrix)
        if method is not Splitting:
            self._weigh(np.ones(len(self.demand)))

        exchange = exchange_work(self.ghosts, method.OTHER_ROUNDS)
        own = len(self.matrix.bids_on.item), len(self.bids), exchange
        edges, counts, exchanges = self.team.concatenate(np.array([own], float)).T
        self.edges, self.count = int(edges.sum()), int(counts.sum())
        # Of an iteration, on the worker that has the most.
        self.work = int(min(self.edges, (edges + exchanges).max()))
        arguments = self.matrix, self.ghosts, dtype
        if self.ghosts.most_neighbours and self.edges < (edges + exchanges).max():
            self._iteration = Gathered(method, *arguments, root=int(edges.argmax()))
        else:
            self._iteration = method(*arguments)
        self.iterate = self._iteration.iterate

    def restart(self, point: PrimalDual, penalty: float, relative: np.ndarray) -> None:
        """`point` has no ghosts."""
        if self.method is Splitting:
            self._weigh(relative)
        x, reduced_cost = self.ghosts.spread(point.x), self.ghosts.spread(point.reduced_cost)
        penalties = Penalties(penalty, self._relative_penalty, self._summed_penalty)
        self._iteration.restart(PrimalDual(x, point.prices, reduced_cost), penalties)

    def _weigh(self, relative: np.ndarray) -> None:
        self._relative_penalty = relative
        self._summed_penalty = self.ghosts.combine(bundle_sums(self.matrix, relative))

    def end_epoch(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares, with ghosts, and the prices of this worker's goods."""
        x, prices = self._iteration.end_epoch()
        return self.ghosts.spread(x), prices

    def squared_norms(self, x: np.ndarray, scaled_prices: np.ndarray) -> list[float]:
        """Of owned shares and of prices over the penalty, as the last restart weighs them."""
        dual = dot(scaled_prices**2, self.demand / self._relative_penalty)
        return self.team.sum(np.array([dot(x**2, self._summed_penalty[: len(x)]), dual])).tolist()

    def feasible_shares(self, x: np.ndarray, scalings: int) -> np.ndarray:
        """Divide each share by the largest load in its bundle, so that nothing is oversold."""
        # That also fills goods that are not sold out, but a bid that pays nothing only shrinks.
        least = np.where(self.matrix.price > 0, tuning.SMALLEST_LOAD, 1.0)
        if self._is_weighted:
            return self._weighted_shares(x, scalings, least)
        for _ in range(scalings):
            largest = least.copy()
            repair.find_largest_loads(self.matrix.bids_on, x, largest)
            x = x / self.ghosts.combine(largest, np.maximum)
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
        return self.ghosts.combine(largest, np.maximum)

    def polished_prices(self, prices: np.ndarray, reduced_cost: np.ndarray) -> np.ndarray:
        """Prices that bound the working bids no worse. Workers split each reduced cost."""
        if self._is_weighted:
            return prices
        prices, reduced_cost = prices.copy(), self.ghosts.spread(reduced_cost).copy()
        fraction: Any = 1.0
        if self.ghosts.most_neighbours:
            fraction = bundle_sums(self.matrix, np.ones(len(prices)))
            fraction /= self.ghosts.combine(fraction.copy())
        for _ in range(tuning.POLISH_DESCENTS):
            before = reduced_cost * fraction
            part = before.copy()
            repair.descend(self.matrix, prices, part)
            reduced_cost += self.ghosts.combine(part - before)
        return prices
