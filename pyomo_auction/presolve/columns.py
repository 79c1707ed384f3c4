"""Taking out variables whose value is known."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_auction.presolve.program import Program, Step, expand
from pyomo_auction.presolve.rounding import is_integral, rounding_in, tidy


def remove_settled(program: Program) -> Program:
    """Take out variables with equal bounds, and those in no row that have a best value.

    A variable in no row that can improve for ever stays: the model is unbounded only if the
    rest of it is feasible, which is for a solver to find out.
    """
    lower, upper, cost = program.lower, program.upper, program.cost
    gone = ((lower == upper) | (program.column_size == 0)) & ~program.is_curved
    if not gone.any():
        return program
    best = np.select([cost > 0, cost < 0], [lower, upper], np.clip(0.0, lower, upper))
    gone &= np.isfinite(best)
    if not gone.any():
        return program
    value = np.where(gone, best, 0.0)

    def restore(kept: np.ndarray, ray: bool) -> np.ndarray:
        return expand(kept, ~gone, 0.0 if ray else value)

    return program.after(
        Step("variables settled", int(gone.sum()), values=restore),
        constant=program.constant + float(cost @ value),
        **_shifted_limits(program, value, gone[program.matrix.indices]),
    ).with_columns(~gone)


def fold_curved(program: Program) -> Program:
    """A variable of a nonlinear term keeps its column even if it has one value, but no entries."""
    if program.curved is None:
        return program
    return fold_entries(program, (program.lower == program.upper)[program.matrix.indices])


def fold_entries(program: Program, folded: np.ndarray) -> Program:
    """Move marked entries, of variables with equal bounds, to the limits; the columns stay."""
    if not folded.any():
        return program
    matrix = program.with_entries(program.matrix.data * ~folded).copy()
    matrix.eliminate_zeros()
    value = np.where(program.lower == program.upper, program.lower, 0.0)
    step = Step("settled terms moved to limits", int(folded.sum()))
    return program.after(step, matrix=matrix, **_shifted_limits(program, value, folded))


def _shifted_limits(program: Program, value: np.ndarray, moved: np.ndarray) -> dict[str, Any]:
    """The rows' limits and errors, once the `moved` entries are constants at `value`."""
    data, column = program.matrix.data * moved, program.matrix.indices
    terms = data * value[column]
    at_bound = np.array([program.lower, program.upper]) == value
    inherited = np.abs(data) * (program.column_error * at_bound).max(axis=0)[column]
    error = program.row_error + program.per_row(np.add, rounding_in(terms) + inherited, 0.0)
    # Adding a fraction to an integer rounds at the size of the integer.
    size = program.per_row(np.add, np.abs(terms), 0.0)
    error += np.where(program.all_in_row(is_integral(terms)), 0.0, 2 * np.spacing(size))
    shift = program.per_row(np.add, terms, 0.0)
    shifted = program.row_limits - shift
    lower, upper = np.where(shift != 0, tidy(shifted, error), shifted)
    error = np.maximum(error, rounding_in(shifted))
    return {"row_lower": lower, "row_upper": upper, "row_error": error}
