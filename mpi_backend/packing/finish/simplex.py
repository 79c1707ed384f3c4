"""The relaxation by sifting: HiGHS's simplex method on a working set, priced against all bids.

Bids outside the working set stay at zero. While the set is infeasible, its Farkas ray prices the
others instead. Nothing that HiGHS says is believed: shares count if they pass our check of
feasibility, prices give the bound that we compute from them, and a ray must prove its point.

Bixby et al., "Very Large-Scale Linear Programming: A Case Study in Combining Interior Point and
Simplex Methods", 1992.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.packing.finish import highs
from mpi_backend.packing.finish.turns import Turns
from mpi_backend.packing.standard import (
    StandardForm,
    price_bound,
    usable_prices,
    violations,
    with_implied_bounds,
)


class Sifting:
    """Starts from rough shares and prices. When `turns.done`, it has what it could find."""

    def __init__(
        self, form: StandardForm, x: np.ndarray, prices: np.ndarray, most_pivots: int
    ) -> None:
        self._form, self._start, self._most_pivots = form, (x, prices), most_pivots
        self.x: np.ndarray | None = None
        self.prices: np.ndarray | None = None
        self.farkas: np.ndarray | None = None
        self.pivots = 0
        self.turns = Turns(self._sift, by_clock=True)

    def _sift(self) -> None:
        form, (x, prices) = self._form, self._start
        self._scaled = scaled = highs.Scaled(form)
        # HiGHS has no ray for a good that fails on its own.
        alone = (form.quantities @ form.upper < form.need) - 1.0 * (form.stock < 0)
        self._price_by_ray(alone * scaled.good_unit)
        if self.farkas is not None:
            return
        solver = scaled.load(self.turns, 0 * x, self._loose_upper(), presolve="off")
        self._outside, working = form.upper > 0, np.empty(0, int)
        gain = price_bound(form, prices).reduced_cost
        # A bid without goods has nothing to wait for.
        sure = (x > 0) & (np.count_nonzero(x) <= self._batch()) | (
            np.diff(scaled.columns.indptr) == 0
        )
        entering = self._best(np.where(sure, np.inf, gain), tuning.FIRST_BATCHES * self._batch())
        while scaled.add_bids(solver, entering):
            working, self._outside[entering] = np.append(working, entering), False
            solver.setOptionValue(
                "simplex_iteration_limit", max(self._most_pivots - self.pivots, 0)
            )
            status = highs.run(solver, SimplexInterrupt=self._look)
            self.pivots += max(solver.getInfo().simplex_iteration_count, 0)
            if status in ("Optimal", "ModelEmpty"):
                solution = solver.getSolution()
                dual = np.array(solution.row_dual) if len(working) else 0 * prices
                self.prices = usable_prices(form, -dual * scaled.money / scaled.good_unit)
                gain = price_bound(form, self.prices).reduced_cost
                gain[gain <= tuning.ROUNDING * np.abs(form.price)] = -np.inf
            elif status == "Infeasible":
                gain = self._price_by_ray(np.array(solver.getDualRay()[2]))
            else:
                return
            entering = self._best(gain, self._batch())
            if self.farkas is not None or self.turns.checkpoint():
                return
            if not len(entering):
                if status != "Infeasible":
                    self._keep_shares(working, np.array(solution.col_value))
                return

    def _look(self, _: Any, into: Any) -> None:
        into.user_interrupt = self.turns.checkpoint()

    def _loose_upper(self) -> np.ndarray:
        """A bound that the goods imply is moved out of reach, so that their prices do its work."""
        form = self._form
        implied = with_implied_bounds(form._replace(upper=np.full(len(form.upper), np.inf))).upper
        return np.where(implied <= form.upper, 2 * form.upper, form.upper)

    def _batch(self) -> int:
        return max(int(tuning.BATCH_PER_GOOD * len(self._form.need)), tuning.SMALLEST_BATCH)

    def _best(self, gain: np.ndarray, count: int) -> np.ndarray:
        """The best bids outside the set, and the best on each good, so that none is left out."""
        gain = np.where(self._outside, gain * self._scaled.bid_unit, -np.inf)
        bids, rows = np.flatnonzero(gain > -np.inf), self._form.quantities
        if len(bids) <= count:
            return bids
        # Ties go by a fixed shuffle, since bids that are neighbours tend to want the same goods.
        bids = np.random.default_rng(0).permutation(bids)
        order, place = bids[np.argsort(-gain[bids], kind="stable")], np.full(len(gain), len(bids))
        place[order] = np.arange(len(order))
        first = np.minimum.reduceat(place[rows.indices], rows.indptr[:-1][np.diff(rows.indptr) > 0])
        count = max(count, int(np.count_nonzero(gain == np.inf)))
        return np.union1d(order[:count], order[first[first < len(order)]])

    def _price_by_ray(self, ray: np.ndarray) -> np.ndarray:
        """Keep the ray if it refutes all bids; returns what each does to spoil it."""
        form = self._form._replace(price=np.zeros(len(self._form.price)))
        ray = usable_prices(form, -ray / self._scaled.good_unit)
        ray /= np.abs(ray).max(initial=0) or 1.0
        bound, gain, magnitude = price_bound(form, ray)
        if bound < -tuning.FARKAS_MARGIN * magnitude:
            self.farkas = ray
        # Of those that help, the bids that cost least for it.
        cost = np.abs(self._form.price) + self._scaled.money
        helps = gain > tuning.ROUNDING * gain.max(initial=0)
        return np.where(helps, gain / cost, -np.inf)

    def _keep_shares(self, working: np.ndarray, values: np.ndarray) -> None:
        form, x = self._form, np.zeros(len(self._form.price))
        x[working] = values * self._scaled.bid_unit[working]
        x = np.clip(x, 0, form.upper) + 0.0
        if violations(form, x).max(initial=0) <= tuning.LOAD_TOLERANCE:
            self.x = x
