"""Finding the supply rows, and the arcs that spend them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_auction.presolve.conflicts import row_conflict
from pyomo_auction.presolve.program import LOWER, UPPER, Program
from pyomo_auction.presolve.rounding import FEW_ULPS

# Relative: what substituting definitions and summing a row may lose.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Sources:
    # The rows of the first sources, and their signs. Each further source is one variable's range.
    rows: np.ndarray
    sign: np.ndarray
    # By source.
    least: np.ndarray
    supply: np.ndarray
    # By arc. Its flow is `weight` times the variable's distance from its lower bound.
    column: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    capacity: np.ndarray

    @property
    def span(self) -> np.ndarray:
        """How far each arc's variable can rise."""
        return np.minimum(self.capacity, self.supply[self.source]) / self.weight


def limits_a_sum(program: Program) -> np.ndarray:
    """Marks the rows that put an upper limit on a sum of variables which are bounded below."""
    bounded = program.all_in_row(np.isfinite(program.lower[program.matrix.indices]))
    upper = program.signed_limits(program.row_sign)[1]
    return (program.row_sign != 0) & np.isfinite(upper) & bounded


def find_supply_rows(program: Program, forms: Any) -> np.ndarray:
    """Rows that limit a sum and share no variable. Those that might describe a sink come last."""
    matrix, column = program.matrix, program.matrix.indices
    rate = program.cost[column] / matrix.data
    spread = program.per_row(np.maximum, rate, 0.0) - program.per_row(np.minimum, rate, 0.0)
    size = program.per_row(np.maximum, np.abs(rate), 0.0)
    form_of = np.full(len(program.columns), -1)
    form_of[forms.indices] = np.repeat(np.arange(forms.shape[0]), np.diff(forms.indptr))
    form = form_of[column]
    first, last = program.per_row(np.minimum, form, -1), program.per_row(np.maximum, form, -1)
    is_equality = program.row_lower == program.row_upper
    caps_a_sink = (
        ~is_equality & (spread <= ROUNDING * size) & (first == last) & ((size > 0) | (last >= 0))
    )
    # As in `shortfall + received == target`.
    own_cost = ((form >= 0) | (rate != 0)) & (program.column_size[column] == 1)
    defines = is_equality & (program.per_row(np.add, own_cost.astype(int), 0) == 1)

    rows = np.flatnonzero(limits_a_sum(program))
    taken, chosen = np.zeros(len(program.columns), bool), np.zeros(len(program.rows), bool)
    for row in rows[np.argsort((caps_a_sink | defines)[rows], kind="stable")].tolist():
        members = column[matrix.indptr[row] : matrix.indptr[row + 1]]
        if not taken[members].any():
            taken[members] = chosen[row] = True
    return chosen


def implied_upper(program: Program, rows: np.ndarray) -> np.ndarray:
    """The upper bounds, tightened by the supply `rows`."""
    matrix, sign = program.matrix[rows], program.row_sign[rows]
    left = program.signed_limits(program.row_sign)[1][rows] - sign * (matrix @ program.lower)
    column, upper = matrix.indices, program.upper.copy()
    rise = np.repeat(np.maximum(left, 0.0), np.diff(matrix.indptr)) / np.abs(matrix.data)
    upper[column] = np.minimum(upper[column], program.lower[column] + rise)
    return upper


def make_sources(
    program: Program, rows: np.ndarray, alone: np.ndarray, base: np.ndarray
) -> Sources:
    """A source for each of the supply `rows`, and for each of the columns that are `alone`."""
    matrix = program.matrix[rows]
    sign = program.row_sign[rows]
    least, supply = (limit[rows] for limit in program.signed_limits(program.row_sign))
    used = sign * (matrix @ base)
    at_bounds = abs(matrix) @ np.abs(base)
    inherited = abs(matrix) @ program.column_error[LOWER]
    rounding = inherited + FEW_ULPS * at_bounds
    allowed = inherited + ROUNDING * at_bounds + program.row_error[1 * (sign > 0), rows]
    if (over := used - supply > allowed).any():
        why = "cannot hold even with its variables at their lower bounds"
        row = over.argmax()
        raise row_conflict(program, rows[row], why, (UPPER if sign[row] > 0 else LOWER,))
    width, weight = program.upper - base, np.abs(matrix.data)
    source = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
    # Limits that the lower bounds use up to within rounding leave nothing.
    least, supply = (
        np.where(limit - used > rounding, limit - used, 0.0) for limit in (least, supply)
    )
    # A capacity that the supply implies would take a share of the supply's price.
    capacity = weight * width[matrix.indices]
    capacity[(capacity >= supply[source] * (1 - FEW_ULPS)) & (capacity > 0)] = np.inf
    return Sources(
        rows=rows,
        sign=sign,
        least=np.append(least, np.zeros(len(alone))),
        supply=np.append(supply, np.nan_to_num(width[alone], posinf=0)),
        column=np.append(matrix.indices, alone),
        source=np.append(source, len(rows) + np.arange(len(alone))),
        weight=np.append(weight, np.ones(len(alone))),
        capacity=np.append(capacity, np.full(len(alone), np.inf)),
    )
