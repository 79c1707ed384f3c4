"""Taking out variables whose value is known."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.program import Program, Step, expand
from pyomo_auction.presolve.rounding import is_whole, rounding_in, tidy


def remove_settled(program: Program) -> Program:
    """Take out variables with equal bounds, and those in no row that have a best value.

    A variable in no row that can improve for ever stays: the model is unbounded only if the
    rest of it is feasible, which is for a solver to find out.
    """
    lower, upper, cost = program.lower, program.upper, program.cost
    gone = (lower == upper) | (program.column_size == 0)
    if not gone.any():
        return program
    best = np.select([cost > 0, cost < 0], [lower, upper], np.clip(0.0, lower, upper))
    gone &= np.isfinite(best)
    if not gone.any():
        return program
    value = np.where(gone, best, 0.0)
    shift = program.matrix @ value
    error = program.row_error + _error_of_shift(program, value, gone)
    return program.after(
        Step("variables settled", int(gone.sum()), values=lambda x: expand(x, ~gone, value)),
        constant=program.constant + float(cost @ value),
        row_lower=np.where(shift != 0, tidy(program.row_lower - shift, error), program.row_lower),
        row_upper=np.where(shift != 0, tidy(program.row_upper - shift, error), program.row_upper),
        row_error=error,
    ).with_columns(~gone)


def _error_of_shift(program: Program, value: np.ndarray, gone: np.ndarray) -> np.ndarray:
    data, column = program.matrix.data, program.matrix.indices
    terms = data * value[column]
    error = rounding_in(terms) + np.abs(data) * (program.column_error * gone)[column]
    # Adding a fraction to a whole number rounds at the size of the whole number.
    size = program.per_row(np.add, np.abs(terms), 0.0)
    exact = program.all_in_row(is_whole(terms))
    return program.per_row(np.add, error, 0.0) + np.where(exact, 0.0, 2 * np.spacing(size))
