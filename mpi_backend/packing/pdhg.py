"""The primal-dual hybrid gradient method (PDHG), for bundles that hold a large part of all goods.

There, raising all prices together moves every reduced cost far more than any other change does,
and that one direction forces AD³ to tiny steps in all of them. PDHG is AD³ linearised. Its diagonal
preconditioner gets a rank-one term that deflates that direction, so the second singular value of
the scaled matrix limits the steps and not the first. Reflection, Halpern's iteration and restarts
are as for AD³. An iteration takes two passes over the edges.

Chambolle and Pock, "A First-Order Primal-Dual Algorithm for Convex Problems with Applications to
Imaging", 2011. Lu and Yang, "Restarted Halpern PDHG for Linear Programming", 2024.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import AnyMatrix, bundle_sums, dot, loads
from mpi_backend.packing.splitting import Penalties
from mpi_backend.team.ghosts import Ghosts


class Pdhg:
    """In place of `Splitting`, for problems in which no good must be sold."""

    # Newton's steps in `_project`.
    OTHER_ROUNDS = 4

    def __init__(self, matrix: AnyMatrix, ghosts: Ghosts, dtype: type) -> None:
        self.matrix, self.demand = matrix, matrix.demand
        self.team, self._ghosts = ghosts.team, ghosts
        self._summed_penalty = self._bundle_sums(np.ones(len(self.demand)))
        self._per_demand = 1 / np.where(self.demand > 0, self.demand, 1)
        self._edges = self.team.sum(float(self._summed_penalty[: ghosts.owned].sum()))
        estimate = tuning.EIGENVALUE_MARGIN * self._second_eigenvalue()
        self._eigenvalue = min(max(estimate, tuning.SMALLEST_EIGENVALUE), 1.0)

    def restart(self, point: PrimalDual, penalties: Penalties) -> None:
        penalty = penalties.scale
        self._anchor = self._state = self._result = point.x, point.prices
        self._primal_step = 1 / (penalty * math.sqrt(self._eigenvalue) * self._summed_penalty)
        self._dual_step = penalty / math.sqrt(self._eigenvalue) * self._per_demand

    def iterate(self, first_step: int, last_step: int) -> None:
        matrix, (x, prices), (anchor_x, anchor_prices) = self.matrix, self._state, self._anchor
        stock = matrix.stock
        for step in range(first_step, last_step):
            reduced_cost = matrix.price - self._bundle_sums(prices)
            new_x = np.clip(x + self._primal_step * reduced_cost, 0, 1)
            x = 2 * new_x - x
            excess = loads(matrix, x) - stock
            new_prices = self._project(prices, prices + self._dual_step * excess)
            prices = 2 * new_prices - prices
            x += (anchor_x - x) / (step + 2)
            prices += (anchor_prices - prices) / (step + 2)
            self._result = new_x, new_prices
        self._state = x, prices

    def end_epoch(self) -> tuple[np.ndarray, np.ndarray]:
        x, prices = self._result
        return x[: self._ghosts.owned], prices

    def _bundle_sums(self, per_good: np.ndarray) -> np.ndarray:
        return self._ghosts.combine(bundle_sums(self.matrix, per_good))

    def _project(self, old: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """`max(wanted - shift, 0)`, where the shift is in proportion to the mean rise in price."""
        damping = (1 / self._eigenvalue - 1) / self._edges
        before, shift, counted = dot(self.demand, old), -math.inf, -1.0
        # Newton's steps rise to the root, and are exact once the priced goods stay the same.
        while True:
            weight = self.demand * (wanted > shift)
            rise, edges = self.team.sum(np.array([dot(weight, wanted) - before, weight.sum()]))
            if edges == counted:
                return np.maximum(wanted - shift, 0)
            shift, counted = max(shift, damping * rise / (1 + damping * edges)), edges

    def _second_eigenvalue(self) -> float:
        """Of averaging over bundles and then over bids; the first is 1, for equal prices."""
        vector, growth = np.random.default_rng(self.team.rank).normal(size=len(self.demand)), 0.0
        for step in range(tuning.POWER_STEPS + 1):
            if step:
                means = self._bundle_sums(vector) / self._summed_penalty
                vector = loads(self.matrix, means) * self._per_demand
            vector -= self.team.sum(dot(self.demand, vector)) / self._edges
            growth = math.sqrt(self.team.sum(dot(self.demand, vector**2)))
            vector /= growth or 1.0
        return growth
