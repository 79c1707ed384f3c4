"""A variable of its own for each linear form that a cost depends on."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.presolve.names import FIRST_SUM
from pyomo_auction.presolve.program import Program, interval_product
from pyomo_auction.presolve.repeats import multiples


def columns_for(program: Program, forms: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """The sums that need a new column; then the column of each form, and its multiple of that."""
    start = forms.indptr[:-1]
    column, factor = forms.indices[start].astype(int), forms.data[start]
    several = np.flatnonzero(np.diff(forms.indptr) > 1)
    first, factor[several] = multiples(forms[several])
    leaders, number = np.unique(first, return_inverse=True)
    column[several] = len(program.columns) + number
    return forms[several[leaders]], column, factor


def with_sums(program: Program, sums: Any) -> Program:
    """A new column for each of the sums, and a row that says so.

    The copy of a single variable takes over one of its entries, which puts two arcs in series.
    """
    (rows, columns), count = program.matrix.shape, sums.shape[0]
    if not count:
        return program
    old, new, added = program.matrix.tocoo(), sums.tocoo(), np.arange(count)
    copies = np.flatnonzero(np.diff(sums.indptr) == 1)
    last_entry, column = np.full(columns, -1), old.col.copy()
    last_entry[column] = np.arange(len(column))
    moved = last_entry[sums.indices[sums.indptr[copies]]]
    column[moved[moved >= 0]] = columns + copies[moved >= 0]
    places = (
        np.r_[old.row, rows + new.row, rows + added],
        np.r_[column, new.col, columns + added],
    )
    entries = np.r_[old.data, new.data, -np.ones(count)]
    lower, upper = interval_product(sums, np.array([program.lower, program.upper]))
    names, zeros = FIRST_SUM - np.count_nonzero(program.rows < 0) - added, np.zeros(count)
    ends = {"rows": names, "columns": names, "lower": lower, "upper": upper, "integer": zeros > 0}
    ends |= dict.fromkeys(("row_lower", "row_upper", "cost"), zeros)
    ends |= dict.fromkeys(("row_error", "column_error"), np.zeros((2, count)))
    return replace(
        program,
        matrix=sparse.csr_array((entries, places), (rows + count, columns + count)),
        **{name: np.append(getattr(program, name), end, axis=-1) for name, end in ends.items()},
    )
