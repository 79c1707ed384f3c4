"""The linear program that presolve works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.rounding import divide, rounding_in, single_precision_rounding
from pyomo_auction.reading.flat import FlatModel

# Values and duals, either of which may be unknown, are carried back by separate maps.
Carry = Callable[[np.ndarray], np.ndarray]

_BY_ROW = ("rows", "row_lower", "row_upper", "row_error")
_BY_COLUMN = ("columns", "lower", "upper", "cost", "integer", "column_error")


@dataclass(frozen=True, eq=False)
class Step:
    """One reduction, with the maps from a solution after it to a solution before it."""

    what: str
    count: int
    values: Carry | None = None
    duals: Carry | None = None
    # Pairs of the model's rows and columns: the row has set a bound of the column.
    causes: tuple[np.ndarray, np.ndarray] | None = None
    # Pairs of the model's rows: the first lives on as a limit of the second.
    merged: tuple[np.ndarray, np.ndarray] | None = None
    keeps_duals: bool = True


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `constant + cost @ x` with `row_lower <= matrix @ x <= row_upper`."""

    flat: FlatModel
    matrix: Any
    constant: float

    # Which of the model's constraints each row is.
    rows: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    # How far rounding may have moved the limits of each row.
    row_error: np.ndarray

    # The variable that each column is, or the constraint whose sum it holds, as `Names` counts.
    columns: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    integer: np.ndarray
    # The rounding that the bounds of each column have inherited from rows.
    column_error: np.ndarray

    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, flat: FlatModel) -> Program:
        rows, columns = flat.matrix.shape
        limits = flat.row_lower, flat.row_upper
        return cls(
            flat=flat,
            matrix=flat.matrix,
            constant=flat.sense * flat.constant,
            rows=np.arange(rows),
            row_lower=flat.row_lower,
            row_upper=flat.row_upper,
            row_error=rounding_in(*limits)
            + single_precision_rounding(np.array(limits)).max(axis=0),
            columns=np.arange(columns),
            lower=flat.lower,
            upper=flat.upper,
            cost=flat.sense * flat.cost,
            integer=flat.integer,
            column_error=np.zeros(columns),
        )

    def after(self, step: Step, **changes: Any) -> Program:
        return replace(self, steps=(*self.steps, step), **changes)

    def model_values(self, values: np.ndarray) -> np.ndarray:
        """Carry values back through all the steps."""
        for step in reversed(self.steps):
            values = step.values(values) if step.values else values
        return values

    def model_duals(self, duals: np.ndarray) -> np.ndarray:
        """Carry duals back through all the steps; they stay those of a minimisation."""
        for step in reversed(self.steps):
            duals = step.duals(duals) if step.duals else duals
        return duals

    def with_rows(self, keep: np.ndarray) -> Program:
        parts = {name: getattr(self, name)[keep] for name in _BY_ROW}
        return replace(self, matrix=self.matrix[np.flatnonzero(keep)], **parts)

    def with_columns(self, keep: np.ndarray) -> Program:
        parts = {name: getattr(self, name)[keep] for name in _BY_COLUMN}
        return replace(self, matrix=self.matrix[:, np.flatnonzero(keep)], **parts)

    @cached_property
    def row_size(self) -> np.ndarray:
        return np.diff(self.matrix.indptr)

    @cached_property
    def column_size(self) -> np.ndarray:
        return np.bincount(self.matrix.indices, minlength=len(self.columns))

    @cached_property
    def entry_row(self) -> np.ndarray:
        return self.spread(np.arange(len(self.rows)))

    @cached_property
    def magnitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """The smallest and the largest absolute coefficient of each row."""
        size = np.abs(self.matrix.data)
        return self.per_row(np.minimum, size, 1.0), self.per_row(np.maximum, size, 1.0)

    @cached_property
    def is_unit(self) -> np.ndarray:
        """The rows whose coefficients are all 1 or -1."""
        return (self.magnitudes[0] == 1) & (self.magnitudes[1] == 1)

    @cached_property
    def row_sign(self) -> np.ndarray:
        """1 or -1 for a row whose coefficients all have that sign, else 0."""
        positive = self.matrix.data > 0
        return self.all_in_row(positive).astype(float) - self.all_in_row(~positive)

    @cached_property
    def activity(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each row can be within the variables' bounds."""
        least, most = self.entry_range()
        return self.per_row(np.add, least, 0.0), self.per_row(np.add, most, 0.0)

    def entry_range(self) -> tuple[np.ndarray, np.ndarray]:
        data, column = self.matrix.data, self.matrix.indices
        at_lower, at_upper = data * self.lower[column], data * self.upper[column]
        return np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)

    def signed_limits(self, sign: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The limits of the rows once those of negative `sign` are flipped."""
        lower, upper = self.row_lower, self.row_upper
        return np.where(sign < 0, -upper, lower), np.where(sign < 0, -lower, upper)

    def divided_limits(self, by: np.ndarray, rows: Any = ...) -> tuple[np.ndarray, np.ndarray]:
        """The limits of some rows once each is divided by a factor of either sign."""
        low, high = (
            divide(limit[rows], by, self.row_error[rows])
            for limit in (self.row_lower, self.row_upper)
        )
        return np.where(by > 0, low, high), np.where(by > 0, high, low)

    def spread(self, by_row: np.ndarray) -> np.ndarray:
        """A value per row as a value per entry."""
        return np.repeat(by_row, self.row_size)

    def per_row(self, reduction: np.ufunc, by_entry: np.ndarray, empty: Any) -> np.ndarray:
        result = np.full(len(self.rows), empty, by_entry.dtype)
        filled = self.row_size > 0
        result[filled] = reduction.reduceat(by_entry, self.matrix.indptr[:-1][filled])
        return result

    def all_in_row(self, by_entry: np.ndarray) -> np.ndarray:
        return self.per_row(np.logical_and, by_entry, True)

    def with_entries(self, data: np.ndarray) -> Any:
        """A matrix of the same pattern."""
        return sparse.csr_array((data, self.matrix.indices, self.matrix.indptr), self.matrix.shape)

    def reduced_costs(self, duals: np.ndarray) -> np.ndarray:
        return self.cost - self.matrix.T @ duals

    def row_names(self, rows: Any) -> Names:
        return Names.of_rows(self.flat, np.atleast_1d(self.rows[rows]))

    def column_names(self, columns: Any) -> Names:
        return Names(self.flat, np.atleast_1d(self.columns[columns]))


def expand(kept: np.ndarray, keep: np.ndarray, others: Any = 0.0) -> np.ndarray:
    """Put `kept` back where `keep` is set, among `others`."""
    whole = np.full(len(keep), others, np.float64)
    whole[keep] = kept
    return whole


def best_in_group(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The position of the highest score in each group that has members; the first of equals."""
    order = np.lexsort((-score, group))
    return order[np.diff(group[order], prepend=-1) != 0]
