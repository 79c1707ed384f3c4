"""Beasley's OR-Library: n, then n x n costs or a `row column cost` line per pair."""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment.problem import Assignment
from pyomo_auction.formats.records import Records
from pyomo_auction.formats.request import Request


def read_dense(records: Records, request: Request) -> Assignment:
    n = records.size(0, "rows")
    records.require_count(len(records.values) - 1, n * n, "costs")
    cost = records.numbers(np.arange(1, 1 + n * n), "cost", infinite=True)
    return request.assignment(cost.reshape(n, n))


def read_sparse(records: Records, request: Request) -> Assignment:
    n = records.size(0, "rows")
    records.require_width([0], 1, "n")
    at = records.require_width(slice(1, None), 3, "row column cost")
    row, column = records.indices(at, "row", n), records.indices(at + 1, "column", n)
    cost = records.numbers(at + 2, "cost")
    return request.assignment(records.pairs(at, row, column, cost, (n, n)))


def fitting_formats(records: Records) -> list[str]:
    """Which of the two layouts the numbers fit; the nearer one if neither."""
    n, triples = records.size(0, "rows"), records.width[1:] == 3
    if len(records.values) - 1 != n * n:
        # Three costs a line and too few of them is a cut-off matrix, not a list of pairs.
        pairs = 2 * triples.sum() > len(triples) >= n and (n > 3 or triples.all())
        return ["orlib-sparse" if pairs else "orlib"]
    every = np.arange(1, n + 1)
    if triples.all() and all(
        np.array_equal(np.unique(records.values[k::3]), every) for k in (1, 2)
    ):
        return ["orlib", "orlib-sparse"]
    return ["orlib"]
