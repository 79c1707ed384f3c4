"""Scaling rows, and rounding and checking the limits of rows and variables."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.conflicts import column_conflict, row_conflict
from pyomo_auction.presolve.program import Program, Step
from pyomo_auction.presolve.rounding import EPS, round_inwards, rounding_in


def scale_rows(program: Program) -> Program:
    """Bring each row whose coefficients are all of one size to coefficients of 1 and -1."""
    smallest, largest = program.magnitudes
    # 0.1 * 3 and 0.3 are one size.
    uniform = (largest - smallest <= 4 * EPS * largest) & ~program.is_unit
    if not uniform.any():
        return program
    scale = np.where(uniform, largest, 1.0)
    lower, upper = program.divided_limits(scale)
    data = program.matrix.data
    return program.after(
        Step("rows scaled", int(uniform.sum()), duals=lambda duals: duals / scale),
        matrix=program.with_entries(np.where(program.spread(uniform), np.sign(data), data)),
        row_lower=lower,
        row_upper=upper,
        row_error=np.maximum(program.row_error / scale, rounding_in(lower, upper)),
    )


def settle_bounds(program: Program) -> Program:
    """Round the bounds of integer variables, and raise if a variable has no value left."""
    lower, upper = round_inwards(program.lower, program.upper, program.integer)
    rounded = (lower != program.lower) | (upper != program.upper)
    empty = _is_empty(lower, upper)
    if not (rounded.any() or empty.any()):
        return program
    if (bad := np.flatnonzero(_is_empty(lower, upper, program.column_error))).size:
        column = bad[0]
        kind = "whole value" if program.integer[column] else "value"
        limits = f"at least {program.lower[column]:.15g} and at most {program.upper[column]:.15g}"
        raise column_conflict(program, column, f"has no {kind} that is {limits}")
    step = Step("bounds rounded", int((rounded | empty).sum()), keeps_duals=not rounded.any())
    return program.after(step, lower=np.minimum(lower, upper), upper=upper)


def settle_rows(program: Program) -> Program:
    """Round the limits of rows that sum integers, and raise if a row has no value left."""
    whole = np.zeros(len(program.rows), bool)
    if program.integer.any():
        whole = program.is_unit & program.all_in_row(program.integer[program.matrix.indices])
    lower, upper = round_inwards(program.row_lower, program.row_upper, whole)
    rounded = (lower != program.row_lower) | (upper != program.row_upper)
    changed = rounded | _is_empty(lower, upper)
    if not changed.any():
        return program
    if (bad := np.flatnonzero(_is_empty(lower, upper, program.row_error))).size:
        why = "cannot hold in whole numbers" if rounded[bad[0]] else "has limits that cross"
        raise row_conflict(program, bad[0], why)
    return program.after(
        Step("row limits rounded", int(changed.sum()), keeps_duals=not rounded.any()),
        row_lower=np.minimum(lower, upper),
        row_upper=upper,
        row_error=np.where(whole, 0.0, program.row_error),
    )


def _is_empty(lower: np.ndarray, upper: np.ndarray, error: np.ndarray | None = None) -> np.ndarray:
    reach = upper if error is None else upper + error + rounding_in(lower, upper)
    return (lower > reach) | (lower == np.inf) | (upper == -np.inf)
