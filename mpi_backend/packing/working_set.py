"""The bids that AD³ currently iterates on; most of the others lose by a wide margin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.packing import kernels, repair
from mpi_backend.packing.gaps import inner
from mpi_backend.packing.market import Market, bundle_sums, with_bids
from mpi_backend.team import Team
from mpi_backend.team.base import yield_core
from mpi_backend.team.summing import SharedSums

_SCALINGS = 4
_DESCENTS = 6
# With fewer edges than this, a member's part of an iteration is quicker than the exchange.
_EDGES_PER_MEMBER = 60_000


def own_goods(edge_start: np.ndarray, team: Team) -> tuple[int, int]:
    """This member's range of goods, balanced by edges. A small market goes to few members."""
    members = min(max(int(edge_start[-1]) // _EDGES_PER_MEMBER, 1), team.size)
    cuts = np.searchsorted(edge_start, np.linspace(0, edge_start[-1], members + 1))
    cuts[-1] = len(edge_start) - 1
    return int(cuts[min(team.rank, members)]), int(cuts[min(team.rank + 1, members)])


class Holding(NamedTuple):
    """By bid: how much of its bundle this member owns, and whether several members own some."""

    fraction: np.ndarray
    shared: np.ndarray


class WorkingSet:
    """Some bids on one member's goods. Those that several members hold come first."""

    def __init__(
        self, market: Market, chosen: np.ndarray, holding: Holding, team: Team, dtype: type
    ) -> None:
        shared, private = (np.flatnonzero(chosen & k) for k in (holding.shared, ~holding.shared))
        self.bids = np.concatenate([shared, private])
        self.chosen, self.team, self.dtype = chosen, team, dtype
        self.market = with_bids(market, self.bids)
        self.degree = np.diff(self.market.bids_on.start)
        self._shared = len(shared)
        self._holding = holding.fraction[self.bids]
        self.prepare()

    def prepare(self) -> None:
        self.factors = kernels.lay_out(self.market, np.empty(0, self.dtype))
        self._sums = SharedSums.of(self.team, self._shared, self.dtype) if self._shared else None

    def restart(self, point: kernels.Point, unit: float, penalty: np.ndarray) -> None:
        self._penalty, self._stiffness = penalty, bundle_sums(self.market, penalty)
        self.team.add(self._stiffness)
        kernels.restart(self.factors, self.market, point, unit, penalty, self._stiffness)

    def squared_norms(self, x: np.ndarray, prices: np.ndarray) -> tuple[float, float]:
        """Of shares of the working bids and of prices in units, as the last restart weighs them."""
        dual = self.team.sum(inner(prices**2, self.degree / self._penalty))
        return inner(x**2, self._stiffness), dual

    def iterate(self, first_step: int, last_step: int) -> None:
        factors, sums, step = self.factors, self._sums, first_step
        if not self._shared:
            kernels.iterate(factors, first_step, last_step)
        elif sums:
            while (step := kernels.iterate_together(factors, sums, step, last_step)) < last_step:
                self.team.poll()
                yield_core()
        else:
            for step in range(first_step, last_step):
                kernels.solve_factors(factors, step)
                self.team.add(factors.total[: self._shared])
                kernels.average_bids(factors)

    def read(self, unit: float) -> tuple[np.ndarray, np.ndarray]:
        """The shares of all working bids, and the prices of this member's goods."""
        x, prices = np.empty(len(self.bids)), np.empty(len(self.degree))
        kernels.read_point(self.factors, unit, kernels.Point(x, prices, x))
        if self.team.size > 1 and self._shared < len(x):
            private = x[self._shared :]
            private *= self._holding[self._shared :]
            self.team.add(private)
        return x, prices

    def feasible(self, x: np.ndarray, *, thorough: bool) -> tuple[np.ndarray, np.ndarray]:
        """Shares that oversell nothing, and what they leave of each good that must be sold."""
        load, worst = np.empty(len(self.degree)), np.empty(len(x))
        # Dividing by the fullest good of the bundle also fills room; a losing bid only shrinks.
        least = np.where(self.market.price > 0, 1e-9, 1.0)
        for _ in range(_SCALINGS if thorough else 1):
            repair.measure_loads(self.market, x, load, worst)
            x = x / np.maximum(self.team.max(worst), least)
        if not self.market.must_sell.any():
            return x, np.zeros(len(load))
        repair.measure_loads(self.market, x, load, worst)
        return x, np.maximum(1 - load, 0) * self.market.must_sell

    def tightened(self, prices: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        """Prices that bound the working bids no worse. Members split each surplus among them."""
        prices, surplus = prices.copy(), surplus.copy()
        for _ in range(_DESCENTS):
            part = surplus.copy()
            part[: self._shared] *= self._holding[: self._shared]
            before = part.copy()
            repair.descend(self.market, prices, part)
            part -= before
            self.team.add(part)
            surplus += part
        return prices
