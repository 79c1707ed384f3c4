"""The relaxation of a set packing with a dense basis, by the simplex method on a Schur complement.

A sparse simplex method cannot factor such a basis, and a first-order method needs most of its time
for the last digits. But by then it knows most of the basis: the bids with the largest shares, and
the goods with the highest prices. One dense factorisation eliminates those, and HiGHS solves the
small program that is left among the doubtful ones. A wrong guess fails the usual checks.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy import linalg, sparse

from mpi_backend.packing import tuning
from mpi_backend.packing.finish import highs
from mpi_backend.packing.finish.simplex import Sifting
from mpi_backend.packing.standard import price_bound


class Condensed(Sifting):
    """For unit rows without needs."""

    def _sift(self) -> None:
        form, (x, prices) = self._form, self._start
        size = min(int(np.count_nonzero(x)), int(np.count_nonzero(prices)))
        doubtful = int(tuning.DOUBTFUL_FRACTION * size) + tuning.FEWEST_DOUBTFUL
        sure, money = max(size - doubtful, 1), highs.power_of_two(prices.max())
        gain, load = price_bound(form, prices).reduced_cost, form.quantities @ x
        bids = np.lexsort((-gain, -x))[: size + doubtful]
        goods = np.lexsort((-load, -prices))[: size + doubtful]
        matrix, price = form.quantities[goods][:, bids].toarray(), form.price[bids] / money
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            factors = linalg.lu_factor(matrix[:sure, :sure])
        if np.abs(factors[0].diagonal()).min() < tuning.SMALLEST_PIVOT or self.turns.checkpoint():
            return
        # The sure bids' shares are `base - change @ shares` in those of the doubtful ones.
        change = linalg.lu_solve(factors, matrix[:sure, sure:])
        base, lower_left = linalg.lu_solve(factors, np.ones(sure)), matrix[sure:, :sure]
        solved = self._solve_complement(
            price[sure:] - price[:sure] @ change,
            sparse.csc_array(matrix[sure:, sure:] - lower_left @ change),
            1 - lower_left @ base,
        )
        if solved:
            shares, duals = solved
            sure_duals = linalg.lu_solve(factors, price[:sure] - duals @ lower_left, trans=1)
            self.prices, self.x = np.zeros(len(prices)), np.zeros(len(x))
            self.prices[goods] = money * np.append(sure_duals, duals).clip(0)
            self.x[bids] = np.append(base - change @ shares, shares).clip(0)
            self.x /= max((form.quantities @ self.x).max(), 1)

    def _solve_complement(
        self, price: np.ndarray, columns: sparse.csc_array, stock: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Shares and duals."""
        options = {"presolve": "off", "simplex_iteration_limit": self._most_pivots}
        solver = highs.with_rows(self.turns, np.full(len(stock), -np.inf), stock, **options)
        highs.add_columns(solver, -price, np.zeros(len(price)), np.ones(len(price)), columns)
        status = highs.run(solver, SimplexInterrupt=self._look)
        self.pivots, solution = (
            max(solver.getInfo().simplex_iteration_count, 0),
            solver.getSolution(),
        )
        if status != "Optimal":
            return None
        return np.array(solution.col_value), -np.array(solution.row_dual)
