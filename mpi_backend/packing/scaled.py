"""The relaxation of a `StandardForm`: scaled for relaxation.py, with results in the form's units.

Each bid is measured in units of its upper bound, and then each good in units of its largest
quantity. So the iterates do not depend on the units in which the problem is stated.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import tuning
from mpi_backend.packing.matrix import AnyMatrix, BidMatrix, WeightedMatrix, lists_of, matrix_of
from mpi_backend.packing.partition import OwnGoods
from mpi_backend.packing.relaxation import InitialPoint, Relaxation
from mpi_backend.packing.standard import StandardForm
from mpi_backend.solution import Status
from mpi_backend.team import SOLO, Team


class ScaledRelaxation:
    """Ignores `integer`, and needs a finite `upper`. All methods are collective.

    Prices are those of the goods of `form`, which is this worker's shard if `sharded`. The relative
    gap is that of the objective plus `offset`.
    """

    def __init__(
        self,
        form: StandardForm,
        options: Options,
        team: Team,
        monitor: Monitor,
        *,
        sharded: bool = False,
        offset: float = 0.0,
    ) -> None:
        self._upper, pattern = form.upper, matrix_of(form)
        self._own = OwnGoods(pattern, SOLO if sharded else team)
        matrix, self._unit = self._matrix_and_units(form, pattern)
        del pattern
        # Its `objective`, `bound`, `penalty`, `stalls` and counts of edges need no scaling back.
        self.inner = Relaxation(matrix, options, team, monitor, offset)

    def start_from(self, start: InitialPoint) -> None:
        x = np.divide(start.x, self._upper, out=np.zeros(len(start.x)), where=self._upper > 0)
        prices = start.prices[self._own.goods] * self._unit
        self.inner.start_from(start._replace(x=x, prices=prices))

    def run(self, budget: float) -> Status | None:
        """Until the gap closes or a stop; None after visiting `budget` more edges."""
        return self.inner.run(budget)

    def iterate(self) -> InitialPoint:
        """The last shares, which are within their bounds but need not be feasible, and prices."""
        x, prices, _ = self.inner.point
        return InitialPoint(self._shares(x), self._unscaled(prices), self.inner.penalty)

    def best_x(self) -> np.ndarray | None:
        """The feasible point that earns `inner.objective`, if one is known."""
        return None if self.inner.best_x is None else self._shares(self.inner.best_x)

    def best_prices(self) -> np.ndarray:
        """Those whose price bound is `inner.bound`."""
        return self._unscaled(self.inner.best_prices)

    def farkas(self) -> np.ndarray | None:
        """Prices whose bound is negative when no bid pays, if the relaxation is infeasible."""
        return None if self.inner.farkas is None else self._unscaled(self.inner.farkas)

    def _matrix_and_units(self, form: StandardForm, pattern: BidMatrix) -> tuple[AnyMatrix, Any]:
        return _scaled(form, self._own.goods)

    def _shares(self, owned: np.ndarray) -> np.ndarray:
        x = self.inner.of_all_bids(owned)
        x *= self._upper
        return x

    def _unscaled(self, prices: np.ndarray) -> np.ndarray:
        return self._own.joined(prices / self._unit)


class UnitRelaxation(ScaledRelaxation):
    """Set packing and partitioning, which need no scaling and have quicker kernels."""

    def best_prices(self) -> np.ndarray:
        """Raised to cover every bid with goods, which may lower `inner.bound`."""
        prices, _, self.inner.bound = self.inner.dual_prices()
        return self._unscaled(prices)

    def _matrix_and_units(self, form: StandardForm, pattern: BidMatrix) -> tuple[AnyMatrix, Any]:
        return self._own.of(pattern), 1.0


def _scaled(form: StandardForm, goods: np.ndarray) -> tuple[WeightedMatrix, np.ndarray]:
    """The matrix of these goods, without the edges that cannot matter, and each good's unit."""
    rows = form.quantities if len(goods) == len(form.need) else form.quantities[goods]
    need, stock, degree = form.need[goods], form.stock[goods], np.diff(rows.indptr)
    data, unit = rows.data * form.upper.take(rows.indices), np.zeros(len(need))
    unit[degree > 0] = np.maximum.reduceat(data, rows.indptr[:-1][degree > 0])
    unit[unit == 0] = 1
    ample = rows @ form.upper <= stock
    idle = ample & (need == 0)
    data *= np.repeat(~idle / unit, degree)
    if (negligible := data < tuning.SMALLEST_QUANTITY).any():
        data[negligible] = 0
        rows = sparse.csr_array((data, rows.indices, rows.indptr), rows.shape, copy=True)
        rows.eliminate_zeros()
        data = rows.data
    stock = np.where(idle, 1.0, np.where(ample, np.inf, stock / unit))
    bids_on = lists_of(rows)
    return WeightedMatrix(
        bids_on, bids_on._replace(item=data), need / unit, stock, form.price * form.upper
    ), unit
