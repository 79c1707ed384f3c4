"""A standard form as HiGHS is given it. Only this module imports highspy, and on first use.

HiGHS's tolerances are absolute, and it drops or refuses entries of extreme size. So prices, goods
and continuous bids are scaled, by powers of two, which round nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.packing.finish.turns import Turns
from mpi_backend.packing.standard import StandardForm


def power_of_two(values: Any) -> Any:
    """The largest that is no larger; 1 for zero and infinity."""
    usable = np.where((values > 0) & (values < np.inf), values, 1.0)
    return np.ldexp(0.5, np.frexp(usable)[1])


class Scaled:
    """HiGHS sees x / `bid_unit`, quantities / `good_unit` and prices / `money`, negated."""

    def __init__(self, form: StandardForm, gcd: float = 0.0) -> None:
        self.bid_unit = np.where(form.integer, 1.0, power_of_two(form.upper))
        rows = form.quantities.copy()
        rows.data *= self.bid_unit[rows.indices]
        used, (least, most) = np.diff(rows.indptr) > 0, np.ones((2, len(form.need)))
        least[used] = np.minimum.reduceat(rows.data, rows.indptr[:-1][used])
        most[used] = np.maximum.reduceat(rows.data, rows.indptr[:-1][used])
        unit = np.minimum(least, np.where(form.need > 0, form.need, np.inf))
        self.good_unit = power_of_two(np.maximum(unit, most / tuning.HIGHS_LARGEST_ENTRY))
        rows.data /= np.repeat(self.good_unit, np.diff(rows.indptr))
        self.columns = rows.tocsc()
        self.need = np.where(form.need > 0, form.need / self.good_unit, -np.inf)
        self.stock = form.stock / self.good_unit
        # Whether HiGHS can tell every quantity from nothing, and every whole number from the next.
        widest = max((most / unit).max(initial=1), form.upper[form.integer].max(initial=1))
        self.is_faithful = bool(widest <= tuning.HIGHS_WIDEST_RANGE)

        price = form.price * self.bid_unit
        money = float(np.abs(price).max(initial=0)) / tuning.HIGHS_LARGEST_ENTRY
        # HiGHS prunes sooner when it sees that revenue is whole.
        self.money = float(gcd * power_of_two(max(money / gcd, 1)) if gcd else power_of_two(money))
        self.cost = -price / self.money

    def load(self, turns: Turns, lower: np.ndarray, upper: np.ndarray, **options: Any) -> Any:
        """A HiGHS that holds the goods, and no bids yet."""
        self._lower, self._upper = lower / self.bid_unit, upper / self.bid_unit
        return with_rows(turns, self.need, self.stock, **options)

    def add_bids(self, solver: Any, bids: np.ndarray) -> bool:
        """Returns whether HiGHS holds what it should."""
        before, limits = solver.getNumCol(), (self._lower[bids], self._upper[bids])
        add_columns(solver, self.cost[bids], *limits, self.columns[:, bids])
        return (solver.getNumRow(), solver.getNumCol()) == (len(self.need), before + len(bids))


def with_rows(turns: Turns, lower: np.ndarray, upper: np.ndarray, **options: Any) -> Any:
    """A silent HiGHS on one thread, with these rows and no columns."""
    import highspy

    turns.solver = solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    rows, none = len(lower), np.empty(0, np.int32)
    solver.addRows(rows, lower, upper, 0, np.zeros(rows, np.int32), none, np.empty(0))
    return solver


def add_columns(
    solver: Any, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, columns: Any
) -> None:
    entries = columns.nnz, columns.indptr, columns.indices, columns.data
    solver.addCols(len(cost), cost, lower, upper, *entries)


def run(solver: Any, **callbacks: Callable[[Any, Any], None]) -> str:
    """Returns the status by name. A callback, named by its event, gets output and input."""
    from highspy import cb

    events = {int(getattr(cb, f"kCallback{name}")): call for name, call in callbacks.items()}
    solver.setCallback(lambda event, _, out, into, __: events[int(event)](out, into), None)
    for event in events:
        solver.startCallback(cb.HighsCallbackType(event))
    solver.run()
    # The callbacks hold the solver, and Python's collector cannot see a cycle through C++.
    solver.setCallback(None, None)
    return solver.getModelStatus().name.removeprefix("k")
