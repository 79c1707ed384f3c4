"""The iteration for bundles that hold a large part of all goods.

There, raising all prices together moves every surplus far more than any other change does, and
that one direction forces AD³ to tiny steps in all of them. This is AD³ linearised, the primal-dual
hybrid gradient method, in a metric that damps that direction alone.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.jit import kernel
from mpi_backend.jit.lanes import WIDTH, gather, spread, store
from mpi_backend.packing.gaps import inner
from mpi_backend.packing.kernels import Point
from mpi_backend.packing.market import Market, bundle_sums, row
from mpi_backend.packing.working_set import WorkingSet

_POWER_STEPS = 12
# The power method approaches the eigenvalue from below.
_SAFETY = 1.25
_LEAST_EIGENVALUE = 1e-4


class DeflatedSet(WorkingSet):
    """A working set of a market in which no good must be sold."""

    def prepare(self) -> None:
        self._stiffness = self._costs(np.ones(len(self.degree)))
        self._penalty = np.ones(len(self.degree))
        self._per_degree = 1 / np.maximum(self.degree, 1)
        self._edges = float(self._stiffness.sum())
        self._second = min(max(_SAFETY * self._second_eigenvalue(), _LEAST_EIGENVALUE), 1.0)

    def restart(self, point: Point, unit: float, penalty: np.ndarray) -> None:
        self._anchor = self._state = self._result = point.x, point.prices
        self._share_step = 1 / (unit * math.sqrt(self._second) * self._stiffness)
        self._price_step = unit / math.sqrt(self._second) * self._per_degree

    def iterate(self, first_step: int, last_step: int) -> None:
        (x, prices), (first_x, first_prices) = self._state, self._anchor
        for step in range(first_step, last_step):
            surplus = self.market.price - self._costs(prices)
            new_x = np.clip(x + self._share_step * surplus, 0, 1)
            x = 2 * new_x - x
            new_prices = self._damp(prices, prices + self._price_step * (self._loads(x) - 1))
            prices = 2 * new_prices - prices
            x += (first_x - x) / (step + 2)
            prices += (first_prices - prices) / (step + 2)
            self._result = new_x, new_prices
        self._state = x, prices

    def read(self, unit: float) -> tuple[np.ndarray, np.ndarray]:
        return self._result

    def _damp(self, old: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """`max(wanted - shift, 0)`, where the shift is in proportion to the mean rise in price."""
        resistance = (1 / self._second - 1) / self._edges
        before, shift, counted = inner(self.degree, old), -math.inf, -1.0
        # Newton's steps rise to the root, and are exact once the priced goods stay the same.
        while True:
            weight = self.degree * (wanted > shift)
            rise, edges = self.team.sum(np.array([inner(weight, wanted) - before, weight.sum()]))
            if edges == counted:
                return np.maximum(wanted - shift, 0)
            shift, counted = max(shift, resistance * rise / (1 + resistance * edges)), edges

    def _second_eigenvalue(self) -> float:
        """Of averaging over bundles and then over bids; the first is 1, for equal prices."""
        vector, growth = np.random.default_rng(self.team.rank).normal(size=len(self.degree)), 0.0
        for step in range(_POWER_STEPS + 1):
            if step:
                vector = self._loads(self._costs(vector) / self._stiffness) * self._per_degree
            vector -= self.team.sum(inner(self.degree, vector)) / self._edges
            growth = math.sqrt(self.team.sum(inner(self.degree, vector**2)))
            vector /= growth or 1.0
        return growth

    def _costs(self, prices: np.ndarray) -> np.ndarray:
        costs = bundle_sums(self.market, prices)
        self.team.add(costs)
        return costs

    def _loads(self, x: np.ndarray) -> np.ndarray:
        load = np.empty(len(self.degree))
        _sum_shares(self.market, x, load, np.empty(WIDTH))
        return load


@kernel
def _sum_shares(market: Market, x: np.ndarray, load: np.ndarray, lanes: np.ndarray) -> None:
    for good in range(len(load)):
        bids, sums = row(market.bids_on, good), spread(0.0, x)
        whole = len(bids) - len(bids) % WIDTH
        for at in range(0, whole, WIDTH):
            sums = sums + gather(x, bids, at)
        store(lanes, 0, sums)
        load[good] = 0
        for part in lanes:
            load[good] += part
        for bid in bids[whole:]:
            load[good] += x[bid]
