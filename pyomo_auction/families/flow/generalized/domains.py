"""Bounds that rows imply, for a cost that is not defined or not convex without them."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.program import Program, Step
from pyomo_auction.presolve.rounding import FEW_ULPS, rounding_in, tidy
from pyomo_auction.presolve.rows import tightest

# Rows that a bound may pass through, as from shipments to a total and on to its copy.
_MOST_PASSES = 3


def with_implied_bounds(program: Program) -> Program:
    """Curved variables get the bounds that a row implies, and others those that they lack."""
    for _ in range(_MOST_PASSES):
        program = _tightened(program)
    return program


def _tightened(program: Program) -> Program:
    row, column, factor = program.entry_row, program.matrix.indices, program.matrix.data
    bounds = np.array([program.lower, program.upper])
    least, most = program.entry_range()
    limits = _less_the_others(program, program.row_lower, most, -np.inf)
    limits = np.array([limits, _less_the_others(program, program.row_upper, least, np.inf)])
    offers = np.where(factor > 0, limits, limits[::-1]) / factor + 0.0
    inwards, own = np.array([[1.0], [-1.0]]), bounds[:, column]
    # Bounds that cross would be a conflict without a proof, which the solver finds instead.
    offers = inwards * np.minimum(inwards * offers, inwards * own[::-1])
    wanted = (inwards * offers > inwards * own) & (np.isinf(own) | program.is_curved[column])
    if not wanted.any():
        return program
    offers = np.where(wanted, offers, -inwards * np.inf)
    (lower, upper), error, taken = tightest(
        bounds, program.column_error, column, offers, rounding_in(offers)
    )

    def restore(duals: np.ndarray, cost: np.ndarray | None) -> np.ndarray:
        # Where such a bound binds, its row gets the dual.
        reduced, duals = program.reduced_costs(duals, cost), duals.copy()
        for entry, part in zip(taken, (np.maximum, np.minimum), strict=True):
            np.add.at(duals, row[entry], part(reduced[column[entry]], 0.0) / factor[entry])
        return duals

    step = Step("bounds taken from rows", sum(map(len, taken)), duals=restore, mixes_rows=True)
    return program.after(step, lower=lower, upper=upper, column_error=error)


def _less_the_others(
    program: Program, limit: np.ndarray, terms: np.ndarray, missing: float
) -> np.ndarray:
    """By entry, its row's limit less the other terms, or `missing` if any of those is infinite."""
    endless = np.isinf(terms)
    terms = np.where(endless, 0.0, terms)
    total, size, count = (
        program.spread(program.per_row(np.add, each, 0.0))
        for each in (terms, np.abs(terms), endless.astype(float))
    )
    rest = tidy(program.spread(limit) - (total - terms), FEW_ULPS * size)
    return np.where(count > endless, missing, rest)
