"""The linear program that presolve works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.rounding import (
    INTEGER_TOLERANCE,
    divide,
    is_integral,
    limit_errors,
    rounding_in,
    tidy,
)
from pyomo_auction.reading.flat import FlatModel

# The two sides of a pair of limits, as the first index of an array that holds both.
LOWER, UPPER = 0, 1

T = TypeVar("T")

_BY_ROW = ("rows", "row_lower", "row_upper", "row_error")
_BY_COLUMN = ("columns", "lower", "upper", "cost", "integer", "column_error")


@dataclass(frozen=True, eq=False)
class Step:
    """One reduction, with the maps from a solution after it to a solution before it."""

    what: str
    count: int
    # The second arguments are those of `Program.model_values` and `Program.model_duals`.
    values: Callable[[np.ndarray, bool], np.ndarray] | None = None
    duals: Callable[[np.ndarray, np.ndarray | None], np.ndarray] | None = None
    # What the step makes of another cost of the model's variables, if it changes costs.
    cost: Callable[[np.ndarray], np.ndarray] | None = None
    # Pairs of the model's rows and columns: the row has set a bound of the column.
    causes: tuple[np.ndarray, np.ndarray] | None = None
    # Pairs of the model's rows: the first lives on as a limit of the second.
    merged: tuple[np.ndarray, np.ndarray] | None = None
    # False if the step relies on variables being integers.
    keeps_duals: bool = True
    # True if rows were added to others, so that they no longer say what their names do.
    mixes_rows: bool = False


def _from_matrix(method: Callable[[Program], T]) -> cached_property[T]:
    """A cached property that depends on the matrix alone."""

    @wraps(method)
    def recalled(program: Program) -> T:
        return program.derived(method.__name__, lambda: method(program))

    return cached_property(recalled)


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
    # How far rounding may have moved each limit, by side and row.
    row_error: np.ndarray

    # The variable that each column is, or the constraint whose sum it holds, as `Names` counts.
    columns: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    integer: np.ndarray
    # The same for each bound, by side and column.
    column_error: np.ndarray

    steps: tuple[Step, ...] = ()
    # Marks the model's variables that nonlinear terms depend on, which presolve must keep.
    curved: np.ndarray | None = None

    @classmethod
    def of(cls, flat: FlatModel) -> Program:
        rows, columns = flat.matrix.shape
        limits, (error, folded) = np.array([flat.row_lower, flat.row_upper]), limit_errors(flat)
        row_lower, row_upper = tidy(limits, folded) if folded.any() else limits
        program = cls(
            flat=flat,
            matrix=flat.matrix,
            constant=flat.sense * flat.constant,
            rows=np.arange(rows),
            row_lower=row_lower,
            row_upper=row_upper,
            row_error=error,
            columns=np.arange(columns),
            lower=flat.lower,
            upper=flat.upper,
            cost=flat.sense * flat.cost,
            integer=flat.integer,
            column_error=np.zeros((2, columns)),
        )
        needs_tolerance = flat.integer.any() and not flat.has_integral_limits
        return program._with_integer_tolerance() if needs_tolerance else program

    def _with_integer_tolerance(self) -> Program:
        """Let fractional limits on integers give a little, in the units of their own rows."""
        on_integers = ~self.all_in_row(~self.integer[self.matrix.indices])
        exact = is_integral(self.row_limits) & self.all_in_row(is_integral(self.matrix.data))
        tolerance = INTEGER_TOLERANCE * np.minimum(self.magnitudes[0], 1.0) * (on_integers & ~exact)
        fractional = self.integer & ~is_integral(np.array([self.lower, self.upper]))
        return replace(
            self, row_error=self.row_error + tolerance, column_error=INTEGER_TOLERANCE * fractional
        )

    def derived(self, name: str, compute: Callable[[], T], key: bytes = b"") -> T:
        """Something that the matrix and `key` settle; for the model's own matrix it is kept."""
        is_own = self.matrix is self.flat.matrix
        return self.flat.derived.get(name, compute, key) if is_own else compute()

    def checkpoint(self) -> None:
        """Before a pass over the matrix: raises if a time limit or a signal has ended the solve."""
        self.flat.checkpoint.after(self.matrix.nnz)

    def after(self, step: Step, **changes: Any) -> Program:
        self.checkpoint()
        return replace(self, steps=(*self.steps, step), **changes)

    @property
    def keeps_duals(self) -> bool:
        return all(step.keeps_duals for step in self.steps)

    def model_values(self, values: np.ndarray, *, ray: bool = False) -> np.ndarray:
        """Postsolve a point, or a direction that meets no limit."""
        for step in reversed(self.steps):
            values = step.values(values, ray) if step.values else values
        return values

    def model_duals(self, duals: np.ndarray, cost: np.ndarray | None = None) -> np.ndarray:
        """Postsolve the duals of a minimisation.

        They may belong to another `cost` of the model's variables: one that is zero on those that
        presolve took out, or the objective's gradient. With a cost of zero, they are Farkas
        multipliers.
        """
        costs = [cost]
        for step in self.steps[:-1]:
            costs.append(cost := cost if cost is None or not step.cost else step.cost(cost))
        for step, own in zip(reversed(self.steps), reversed(costs), strict=False):
            duals = step.duals(duals, own) if step.duals else duals
        return duals

    def with_rows(self, keep: np.ndarray) -> Program:
        self.checkpoint()
        parts = {name: getattr(self, name).compress(keep, axis=-1) for name in _BY_ROW}
        return replace(self, matrix=self.matrix[np.flatnonzero(keep)], **parts)

    def with_columns(self, keep: np.ndarray) -> Program:
        parts = {name: getattr(self, name).compress(keep, axis=-1) for name in _BY_COLUMN}
        return replace(self, matrix=self.matrix[:, np.flatnonzero(keep)], **parts)

    @property
    def is_curved(self) -> np.ndarray:
        return np.zeros(len(self.cost), bool) if self.curved is None else self.curved[self.columns]

    @cached_property
    def row_limits(self) -> np.ndarray:
        return np.array([self.row_lower, self.row_upper])

    @_from_matrix
    def row_size(self) -> np.ndarray:
        return np.diff(self.matrix.indptr)

    @_from_matrix
    def column_size(self) -> np.ndarray:
        return np.bincount(self.matrix.indices, minlength=len(self.columns))

    @cached_property
    def entry_row(self) -> np.ndarray:
        return self.spread(np.arange(len(self.rows)))

    @_from_matrix
    def magnitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """The smallest and the largest absolute coefficient of each row."""
        size = np.abs(self.matrix.data)
        return self.per_row(np.minimum, size, 1.0), self.per_row(np.maximum, size, 1.0)

    @_from_matrix
    def is_unit(self) -> np.ndarray:
        """The rows whose coefficients are all 1 or -1."""
        return (self.magnitudes[0] == 1) & (self.magnitudes[1] == 1)

    @_from_matrix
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

    def divided_limits(
        self, by: np.ndarray, rows: Any = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The limits of some rows, and their errors, once each is divided by a signed factor."""
        error = self.row_error[:, rows]
        limits = divide(self.row_limits[:, rows], by, error)
        error = np.maximum(error / np.abs(by), rounding_in(limits))
        return np.where(by > 0, limits, limits[::-1]), np.where(by > 0, error, error[::-1])

    def error_of(self, masses: np.ndarray) -> np.ndarray:
        """The error of the limit that each row's supply or demand was taken from."""
        taken = (np.abs(self.row_limits) == np.abs(masses)) & (masses != 0)
        return np.where(taken, self.row_error, 0.0).max(axis=0)

    def inherited_error(self, side: int) -> np.ndarray:
        """By entry, the error that the bounds bring to one side of `entry_range`."""
        data = self.matrix.data
        return np.abs(data) * self.column_error[(data < 0) ^ side, self.matrix.indices]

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

    def reduced_costs(self, duals: np.ndarray, cost: np.ndarray | None = None) -> np.ndarray:
        return (self.cost if cost is None else cost[self.columns]) - self.matrix.T @ duals

    def row_names(self, rows: Any) -> Names:
        return Names.of_rows(self.flat, np.atleast_1d(self.rows[rows]))

    def column_names(self, columns: Any) -> Names:
        return Names(self.flat, np.atleast_1d(self.columns[columns]))


def expand(kept: np.ndarray, keep: np.ndarray, others: Any = 0.0) -> np.ndarray:
    """Put `kept` back where `keep` is set, among `others`."""
    expanded = np.full(len(keep), others, np.float64)
    expanded[keep] = kept
    return expanded


def interval_product(matrix: Any, bounds: np.ndarray) -> np.ndarray:
    """The least and the most that `matrix @ x` can be, for x between two rows of `bounds`."""
    data, rows = matrix.data, matrix.shape[0]
    row = np.repeat(np.arange(rows), np.diff(matrix.indptr))
    ends = bounds[:, matrix.indices]
    terms = data * np.where(data > 0, ends, np.where(data < 0, ends[::-1], 0.0))
    return np.array([np.bincount(row, side, rows) for side in terms], np.float64)


def best_in_group(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The position of the highest score in each group that has members; the first of equals."""
    order = np.lexsort((-score, group))
    return order[np.diff(group[order], prepend=-1) != 0]
