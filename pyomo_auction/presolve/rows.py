"""Taking out rows that say nothing, or only something about bounds."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.conflicts import row_conflict
from pyomo_auction.presolve.program import Program, Step, best_in_group, expand
from pyomo_auction.presolve.rounding import rounding_in
from pyomo_auction.reading.flat import FlatModel

# Constants were summed as the model was read, so their size, and so their rounding, is unknown.
_CONSTANT_TOLERANCE = 1e-12


def remove_vacuous(program: Program) -> Program:
    """Take out rows without variables, which must hold as they stand, and rows without limits."""
    lower, upper = program.row_lower, program.row_upper
    empty = program.row_size == 0
    miss = np.maximum(lower, -upper)
    tolerance = _CONSTANT_TOLERANCE * _scale(program.flat) if (empty & (miss > 0)).any() else 0.0
    if (bad := np.flatnonzero(empty & (miss > program.row_error + tolerance))).size:
        why = f"is off by {miss[bad[0]]:.6g} and has no variable left that could change"
        raise row_conflict(program, bad[0], why)
    free = (lower == -np.inf) & (upper == np.inf)
    return _drop(program, empty | free)


def _scale(flat: FlatModel) -> float:
    """1, unless all the limits on the model's variables are smaller."""
    used = np.diff(flat.matrix.indptr) > 0
    limits = np.concatenate([flat.row_lower[used], flat.row_upper[used], flat.lower, flat.upper])
    return min(np.abs(limits[np.isfinite(limits)]).max(initial=0) or 1.0, 1.0)


def remove_redundant(program: Program) -> Program:
    least, most = program.activity
    holds = (least >= program.row_lower) & (most <= program.row_upper)
    return _drop(program, holds)


def _drop(program: Program, gone: np.ndarray) -> Program:
    if not gone.any():
        return program
    step = Step(
        "rows that always hold dropped", int(gone.sum()), duals=lambda duals: expand(duals, ~gone)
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
    low, high = program.divided_limits(factor, row)
    lower, raising = tightest(program.lower, column, low, 1)
    upper, lowering = tightest(program.upper, column, high, -1)
    error = program.column_error.copy()
    np.maximum.at(error, column, program.row_error[row] / np.abs(factor))

    def restore(kept: np.ndarray) -> np.ndarray:
        duals = expand(kept, ~gone)
        reduced = program.reduced_costs(duals)
        for binding, part in ((raising, np.maximum), (lowering, np.minimum)):
            duals[row[binding]] += part(reduced[column[binding]], 0.0) / factor[binding]
        return duals

    used = np.append(raising, lowering)
    causes = program.rows[row[used]], program.columns[column[used]]
    step = Step("rows taken as bounds", len(row), duals=restore, causes=causes)
    return program.after(step, lower=lower, upper=upper, column_error=error).with_rows(~gone)


def tightest(
    limits: np.ndarray, target: np.ndarray, offers: np.ndarray, direction: int
) -> tuple[np.ndarray, np.ndarray]:
    """`limits` pushed in `direction` by offers for them, and which offers set the new limits."""
    best = best_in_group(target, direction * offers)
    offer = direction * offers[best]
    best = best[(offer >= direction * limits[target[best]]) & (offer > -np.inf)]
    limits = limits.copy()
    limits[target[best]] = offers[best]
    return limits, best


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

    def restore(kept: np.ndarray) -> np.ndarray:
        # Enough to make every pinned variable content at its bound; more from another row is fine.
        duals = expand(kept, ~gone)
        wanted = program.per_row(np.minimum, program.reduced_costs(duals)[column] / data, 0.0)
        return np.where(gone, side * np.minimum(wanted, 0.0), duals)

    causes = program.rows[program.entry_row[forced]], program.columns[column[forced]]
    what = "rows that pin their variables applied"
    step = Step(what, int(gone.sum()), duals=restore, causes=causes)
    return program.after(step, lower=lower, upper=upper).with_rows(~gone)


def _require_reachable(program: Program) -> None:
    least, most = program.activity
    inherited = np.abs(program.matrix.data) * program.column_error[program.matrix.indices]
    error = program.per_row(np.add, rounding_in(*program.entry_range()) + inherited, 0.0)
    miss = np.maximum(least - program.row_upper, program.row_lower - most)
    if (bad := np.flatnonzero(miss > error + program.row_error)).size:
        why = f"is off by {miss[bad[0]]:.6g} or more within the bounds of its variables"
        raise row_conflict(program, bad[0], why)
