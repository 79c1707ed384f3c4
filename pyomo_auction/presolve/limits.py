"""Scaling rows, and rounding and checking the limits of rows and variables."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.conflicts import column_conflict, row_conflict
from pyomo_auction.presolve.program import LOWER, UPPER, Program, Step
from pyomo_auction.presolve.rounding import (
    FEW_ULPS,
    INTEGER_TOLERANCE,
    is_integral,
    round_inwards,
    rounding_in,
    rounding_of_constants,
)


def scale_rows(program: Program) -> Program:
    """Bring each row whose coefficients are all of one size to coefficients of 1 and -1."""
    smallest, largest = program.magnitudes
    # 0.1 * 3 and 0.3 are one size.
    uniform = (largest - smallest <= FEW_ULPS * largest) & ~program.is_unit
    if not uniform.any():
        return program
    scale = np.where(uniform, largest, 1.0)
    (lower, upper), error = program.divided_limits(scale)
    data = program.matrix.data
    return program.after(
        Step("rows scaled", int(uniform.sum()), duals=lambda duals, _: duals / scale),
        matrix=program.with_entries(np.where(program.spread(uniform), np.sign(data), data)),
        row_lower=lower,
        row_upper=upper,
        row_error=error,
    )


def settle_bounds(program: Program) -> Program:
    """Round the bounds of integer variables, and raise if a variable has no value left."""
    if not (program.integer.any() or _is_empty(program.lower, program.upper).any()):
        return program
    bounds, error = np.array([program.lower, program.upper]), program.column_error
    (lower, upper), rounded, changed, empty = _settle(program, bounds, error, program.integer)
    if empty.any():
        column = int(empty.argmax())
        kind = "integer value" if program.integer[column] else "value"
        limits = f"at least {program.lower[column]:.15g} and at most {program.upper[column]:.15g}"
        why = f"has no {kind} that is {limits}"
        raise column_conflict(program, column, why, integral=rounded[column])
    if not changed.any():
        return program
    step = Step("bounds rounded", int(changed.sum()), keeps_duals=not rounded.any())
    return program.after(step, lower=lower, upper=upper, column_error=error * ~program.integer)


def settle_rows(program: Program) -> Program:
    """Round the limits of rows that sum integers, and raise if a row has no value left."""
    integral = np.zeros(len(program.rows), bool)
    if program.integer.any():
        integral = program.is_unit & program.all_in_row(program.integer[program.matrix.indices])
    elif not _is_empty(program.row_lower, program.row_upper).any():
        return program
    error = program.row_error
    (lower, upper), rounded, changed, empty = _settle(program, program.row_limits, error, integral)
    if empty.any():
        row = int(empty.argmax())
        if rounded[row]:
            raise row_conflict(program, row, "cannot hold in integers", ())
        raise row_conflict(program, row, "has limits that cross", (LOWER, UPPER))
    if not changed.any():
        return program
    step = Step("row limits rounded", int(changed.sum()), keeps_duals=not rounded.any())
    return program.after(step, row_lower=lower, row_upper=upper, row_error=error * ~integral)


def _settle(
    program: Program, limits: np.ndarray, error: np.ndarray, integral: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The new limits, and which pairs were rounded, have changed, and leave no value."""
    settled = limits
    if integral.any():
        # Only inherited error counts: a quotient of integers is on the right side of any integer.
        tolerance = np.clip(error - rounding_in(limits), 0.0, INTEGER_TOLERANCE)
        settled = round_inwards(limits, integral, tolerance)
    rounded = (settled != limits).any(axis=0)
    lower, upper = settled
    crossed = _is_empty(lower, upper)
    if not crossed.any():
        return settled, rounded, rounded, crossed
    # A limit of 1e-17 beside others of 1 is what data that cancelled have left of 0.
    residue = rounding_of_constants(program.flat, FEW_ULPS) * ~is_integral(settled)
    error = np.maximum(error, np.maximum(rounding_in(settled), residue)) * ~integral
    empty = _is_empty(lower - error[LOWER], upper + error[UPPER])
    # Of limits that cross by rounding alone, the less certain one gives way.
    surer = np.where(error[LOWER] < error[UPPER], lower, upper)
    return np.where(crossed, surer, settled), rounded, rounded | crossed, empty


def _is_empty(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return (lower > upper) | (lower == np.inf) | (upper == -np.inf)
