"""The bids that AD³ currently iterates on; most of the others lose by a wide margin."""

from __future__ import annotations

import numpy as np

from mpi_backend.packing import ad3, repair
from mpi_backend.packing.market import Market, bundle_sums, with_bids
from mpi_backend.team import Team

_SCALINGS = 4
_DESCENTS = 4


class WorkingSet:
    """Some bids on one member's goods. Those that several members hold come first."""

    def __init__(
        self, market: Market, chosen: np.ndarray, holding: np.ndarray, team: Team, dtype: type
    ) -> None:
        """`holding` is this member's fraction of each bundle, or NaN if nobody shares the bid."""
        shared = np.flatnonzero(chosen & ~np.isnan(holding)) if team.size > 1 else np.arange(0)
        private = np.flatnonzero(chosen & np.isnan(holding) if team.size > 1 else chosen)
        self.bids = np.concatenate([shared, private])
        self.chosen, self.team = chosen, team
        self.market = with_bids(market, self.bids)
        self.degree = np.diff(self.market.bids_on.start)
        self.factors = ad3.lay_out(self.market, np.empty(0, dtype))
        self._shared = len(shared)
        self._holding = holding[shared]
        self._held = slice(None)
        if team.size > 1:
            self._held = bundle_sums(self.market, np.ones(len(self.degree))) > 0

    def sums(self, per_good: np.ndarray) -> np.ndarray:
        sums = bundle_sums(self.market, per_good)
        self.team.add(sums)
        return sums

    def iterate(self, first_step: int, last_step: int) -> None:
        if not self._shared:
            ad3.iterate(self.factors, first_step, last_step)
            return
        shared_totals = self.factors.total[: self._shared]
        for step in range(first_step, last_step):
            ad3.solve_factors(self.factors, step)
            self.team.add(shared_totals)
            ad3.average_bids(self.factors)

    def read(self, unit: float) -> tuple[np.ndarray, np.ndarray]:
        """The shares of all working bids, and the prices of this member's goods."""
        x, prices = np.empty(len(self.bids)), np.empty(len(self.degree))
        ad3.read_point(self.factors, unit, ad3.Point(x, prices, x))
        if self.team.size > 1 and self._shared < len(x):
            private = x[self._shared :]
            private *= self._held[self._shared :]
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
            part[: self._shared] *= self._holding
            before = part.copy()
            repair.descend(self.market, prices, part, REACH)
            part -= before
            self.team.add(part)
            surplus += part
        return prices


REACH = 0.0
