"""Merging rows that are multiples of one another."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_auction.presolve.program import Program, Step, expand
from pyomo_auction.presolve.rounding import FEW_ULPS
from pyomo_auction.presolve.rows import tightest


def merge_repeated(program: Program) -> Program:
    """Keep the first of each set with the tightest limits; a binding limit gets the dual."""
    if not program.row_size.all():
        return program
    first, factor = program.derived("repeats", lambda: multiples(program.matrix))
    keep = first == np.arange(len(first))
    if keep.all():
        return program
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


def multiples(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each row, none empty, the first of which it is a multiple to rounding, and the factor.

    A hash proposes that row, and then the two are compared.
    """
    matrix, own = matrix.sorted_indices(), np.arange(matrix.shape[0])
    column, start, size = matrix.indices, matrix.indptr[:-1], np.diff(matrix.indptr)
    lead = matrix.data[start]
    data = matrix.data / np.repeat(lead, size)
    terms = data * np.random.default_rng(0).random(matrix.shape[1])[column]
    digest, error = np.add.reduceat(terms, start), FEW_ULPS * np.add.reduceat(np.abs(terms), start)
    order = np.argsort(digest)
    begins = np.append(True, ~(np.diff(digest[order]) <= 2 * error[order[1:]]))[: len(own)]
    if begins.all():
        return own, np.ones(len(own))
    first = own.copy()
    first[order] = np.minimum.reduceat(order, np.flatnonzero(begins))[np.cumsum(begins) - 1]
    first = np.where(size[first] == size, first, own)
    twin = np.arange(len(data)) + np.repeat(start[first] - start, size)
    same = (column == column[twin]) & (np.abs(data - data[twin]) <= FEW_ULPS * np.abs(data))
    first = np.where(np.logical_and.reduceat(same, start), first, own)
    return first, lead / lead[first]
