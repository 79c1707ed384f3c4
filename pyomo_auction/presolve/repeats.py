"""Merging rows that are multiples of one another."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.program import Program, Step, expand
from pyomo_auction.presolve.rows import tightest


def merge_repeated(program: Program) -> Program:
    """Keep the first of each set with the tightest limits; a binding limit gets the dual."""
    if not program.row_size.all():
        return program
    lead, first = program.derived("repeats", lambda: _multiples(program))
    keep = first == np.arange(len(first))
    if keep.all():
        return program
    factor = lead / lead[first]
    offers = program.divided_limits(factor)
    (lower, upper), error, (raising, lowering) = tightest(
        program.row_limits, program.row_error, first, *offers
    )

    def restore(kept: np.ndarray, _: np.ndarray | None) -> np.ndarray:
        shared, duals = expand(kept, keep), np.zeros(len(keep))
        for binding, part in ((raising, np.maximum), (lowering, np.minimum)):
            duals[binding] += part(shared[first[binding]], 0.0) / factor[binding]
        return duals

    used = np.append(raising, lowering)
    merged = program.rows[used], program.rows[first[used]]
    step = Step("repeated rows merged", int((~keep).sum()), duals=restore, merged=merged)
    return program.after(step, row_lower=lower, row_upper=upper, row_error=error).with_rows(keep)


def _multiples(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first coefficient, and the first row of which it is a multiple."""
    matrix = program.matrix.sorted_indices()
    lead = matrix.data[matrix.indptr[:-1]]
    return lead, _first_equal(program, matrix.indices, matrix.data / program.spread(lead))


def _first_equal(program: Program, column: np.ndarray, data: np.ndarray) -> np.ndarray:
    """For each row the first with the same entries: proposed by a hash, then compared."""
    weight = np.random.default_rng(0).random(len(program.columns))
    digest = program.per_row(np.add, data * weight[column], 0.0)
    _, where, group = np.unique(digest, return_index=True, return_inverse=True)
    own = np.arange(len(digest))
    first = np.where(program.row_size[where[group]] == program.row_size, where[group], own)
    if (first == own).all():
        return own
    start = program.matrix.indptr
    twin = np.arange(len(data)) + program.spread(start[first] - start[own])
    return np.where(program.all_in_row((column == column[twin]) & (data == data[twin])), first, own)
