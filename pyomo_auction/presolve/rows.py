"""Taking out rows that say nothing, or only something about bounds."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.conflicts import row_conflict
from pyomo_auction.presolve.program import LOWER, UPPER, Program, Step, best_in_group, expand
from pyomo_auction.presolve.rounding import rounding_in, rounding_of_constants


def remove_vacuous(program: Program) -> Program:
    """Take out rows without variables, which must hold as they stand, and rows without limits."""
    lower, upper = program.row_lower, program.row_upper
    empty = program.row_size == 0
    if empty.any() and ((miss := np.where(empty, [lower, -upper], 0.0)) > 0).any():
        error = program.row_error + rounding_of_constants(program.flat)
        _require_within(program, miss, error, "and has no variable left that could change")
    free = (lower == -np.inf) & (upper == np.inf)
    return drop_rows(program, empty | free)


def remove_redundant(program: Program) -> Program:
    least, most = program.activity
    holds = (least >= program.row_lower) & (most <= program.row_upper)
    return drop_rows(program, holds)


def drop_rows(program: Program, gone: np.ndarray) -> Program:
    if not gone.any():
        return program
    step = Step(
        "rows that always hold dropped",
        int(gone.sum()),
        duals=lambda duals, _: expand(duals, ~gone),
    )
    return program.after(step).with_rows(~gone)


def singletons_to_bounds(program: Program) -> Program:
    """A row with one variable is a bound; where that bound binds, the row gets the dual."""
    gone = program.row_size == 1
    if not gone.any():
        return program
    row = np.flatnonzero(gone)
    entry = program.matrix.indptr[row]
    column, factor = program.matrix.indices[entry], program.matrix.data[entry]
    bounds, offers = np.array([program.lower, program.upper]), program.divided_limits(factor, row)
    (lower, upper), error, (raising, lowering) = tightest(
        bounds, program.column_error, column, *offers
    )

    def restore(kept: np.ndarray, cost: np.ndarray | None) -> np.ndarray:
        duals = expand(kept, ~gone)
        reduced = program.reduced_costs(duals, cost)
        for binding, part in ((raising, np.maximum), (lowering, np.minimum)):
            duals[row[binding]] += part(reduced[column[binding]], 0.0) / factor[binding]
        return duals

    used = np.append(raising, lowering)
    causes = program.rows[row[used]], program.columns[column[used]]
    step = Step("rows taken as bounds", len(row), duals=restore, causes=causes)
    return program.after(step, lower=lower, upper=upper, column_error=error).with_rows(~gone)


def tightest(
    limits: np.ndarray,
    error: np.ndarray,
    target: np.ndarray,
    offers: np.ndarray,
    offer_error: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Limits and their errors once tightened by offers, and by side the offers that were taken."""
    limits, error, taken = limits.copy(), error.copy(), []
    for side, inwards in ((LOWER, 1), (UPPER, -1)):
        best = best_in_group(target, inwards * offers[side])
        offer = inwards * offers[side, best]
        best = best[(offer >= inwards * limits[side, target[best]]) & (offer > -np.inf)]
        limits[side, target[best]] = offers[side, best]
        error[side, target[best]] = offer_error[side, best]
        taken.append(best)
    return limits, error, taken


def apply_forcing(program: Program) -> Program:
    """A row that can only just hold, as `x + y <= 0` can, pins each variable to a bound."""
    least, most = program.activity
    at_upper, at_lower = least >= program.row_upper, most <= program.row_lower
    if not (at_upper.any() or at_lower.any()):
        return program
    _require_reachable(program)
    side, gone = (1.0, at_upper) if at_upper.any() else (-1.0, at_lower)
    data, column = side * program.matrix.data, program.matrix.indices
    forced = program.spread(gone)
    down, up = column[forced & (data > 0)], column[forced & (data < 0)]
    lower, upper = program.lower.copy(), program.upper.copy()
    upper[down], lower[up] = program.lower[down], program.upper[up]
    error = program.column_error.copy()
    error[UPPER, down], error[LOWER, up] = error[LOWER, down], error[UPPER, up]

    def restore(kept: np.ndarray, cost: np.ndarray | None) -> np.ndarray:
        # Enough to give each pinned variable's reduced cost its sign; another row may add more.
        duals = expand(kept, ~gone)
        wanted = program.per_row(np.minimum, program.reduced_costs(duals, cost)[column] / data, 0.0)
        return np.where(gone, side * np.minimum(wanted, 0.0), duals)

    causes = program.rows[program.entry_row[forced]], program.columns[column[forced]]
    what = "rows that pin their variables applied"
    step = Step(what, int(gone.sum()), duals=restore, causes=causes)
    return program.after(step, lower=lower, upper=upper, column_error=error).with_rows(~gone)


def _require_reachable(program: Program) -> None:
    least, most = program.activity
    error = [
        program.per_row(np.add, rounding_in(terms) + program.inherited_error(side), 0.0)
        for side, terms in enumerate(program.entry_range())
    ]
    miss = np.array([program.row_lower - most, least - program.row_upper])
    why = "or more within the bounds of its variables"
    _require_within(program, miss, program.row_error + error[::-1], why)


def _require_within(program: Program, miss: np.ndarray, error: np.ndarray, why: str) -> None:
    for row, side in np.argwhere((miss > error).T)[:1]:
        raise row_conflict(program, row, f"is off by {miss[side, row]:.6g} {why}", (side,))
