"""Finding the supply rows, and the variables that equalities define in terms of others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.detection.program import Program, best_in_group
from pyomo_auction.errors import UnsupportedModelError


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
        ~is_equality & (spread <= 1e-12 * size) & (first == last) & ((size > 0) | (last >= 0))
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


@dataclass(frozen=True, eq=False)
class Definitions:
    """`rows[k]`, in which `columns[k]` has the coefficient `pivots[k]`, defines that variable.

    The variables in full are `matrix @ x + constant`, whatever x holds for the defined ones.
    """

    rows: np.ndarray
    columns: np.ndarray
    pivots: np.ndarray
    matrix: Any
    constant: np.ndarray


def find_definitions(program: Program, forms: Any, supplies: np.ndarray) -> list[Definitions]:
    """In layers: a variable defined in one layer appears in no equality of a later one."""
    size = len(program.columns)
    spent = np.zeros(size, bool)
    spent[program.matrix[np.flatnonzero(supplies)].indices] = True
    column, row = program.matrix.indices, program.entry_row
    waiting = ~supplies & (program.row_lower == program.row_upper)
    score = own_variable_score(program, forms)
    layers = []
    while waiting.any():
        live = waiting[row] & ~spent[column]
        # Only a row's likeliest variable will do; the row waits while that is in other equalities.
        entries = np.flatnonzero(live)
        entries = entries[best_in_group(row[entries], score[entries])]
        entries = entries[np.bincount(column[live], minlength=size)[column[entries]] == 1]
        if not entries.size:
            raise UnsupportedModelError(
                f"constraint {program.row_names(waiting.argmax())} neither spends a supply of its "
                "own nor defines what a sink receives"
            )
        layers.append(_define(program, row[entries], column[entries], program.matrix.data[entries]))
        waiting[row[entries]] = False
    return layers


def own_variable_score(program: Program, forms: Any) -> np.ndarray:
    """For each entry, how much its variable looks like the row's result rather than an input."""
    column, positive = program.matrix.indices, program.matrix.data > 0
    positives = program.spread(program.per_row(np.add, positive.astype(int), 0))
    odd_one_out = np.where(positive, positives, program.spread(program.row_size) - positives) == 1
    costly = (program.cost != 0) | (np.bincount(forms.indices, minlength=len(program.cost)) > 0)
    unbounded = np.isinf(program.upper - program.lower)
    return (
        4 * odd_one_out
        + 2 * unbounded[column]
        + costly[column]
        + 0.5 * (program.column_size[column] == 1)
    )


def _define(program: Program, rows: np.ndarray, columns: np.ndarray, pivots: Any) -> Definitions:
    size = len(program.columns)
    solved = sparse.csr_array((1 / pivots, (columns, np.arange(len(rows)))), (size, len(rows)))
    others = np.ones(size)
    others[columns] = 0
    matrix = (sparse.eye_array(size) - solved @ program.matrix[rows]) @ sparse.diags_array(others)
    return Definitions(rows, columns, pivots, matrix.tocsr(), solved @ program.row_upper[rows])
