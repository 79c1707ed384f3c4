"""An assignment in the formats that other programs read."""

from __future__ import annotations

import io
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from mpi_backend.pairs.matrix import Distances
from pyomo_auction.formats.lines import Lines, as_dense, csv_matrix, number_lines, numbered_pairs
from pyomo_auction.registry import Writers


def writers(problem: Assignment) -> Writers:
    return {
        "dimacs": _dimacs_assignment,
        "orlib": _orlib,
        "matrix-market": _matrix_market,
        "npy": _npy,
        "csv": partial(csv_matrix, roles=("row", "column")),
    }


def unstatable(problem: Assignment) -> dict[str, Any]:
    return {
        "maximize": problem.maximize,
        "unassigned_cost": problem.unassigned_cost is not None,
        "partial": problem.partial,
        "bottleneck": problem.bottleneck,
        "capacity": problem.capacity is not None,
        "Distances": isinstance(problem.cost, Distances),
    }


def _dimacs_assignment(problem: Assignment) -> Lines:
    (rows, columns), (row, column, cost) = problem.cost.shape, numbered_pairs(problem.cost)
    yield f"p asn {rows + columns} {len(cost)}"
    yield from number_lines("n ", np.arange(1, rows + 1))
    yield from number_lines("a ", row, rows + column, cost)


def _orlib(problem: Assignment) -> Lines:
    cost = problem.cost
    if cost.shape[0] != cost.shape[1]:
        raise ValueError(f"OR-Library's problems are square, not of shape {cost.shape}")
    yield str(cost.shape[0])
    if _is_complete(cost):
        # Twelve a line, so that the costs of a 3 x 3 matrix cannot be taken for pairs.
        flat = cost.ravel()
        yield from (" ".join(map(repr, flat[k : k + 12].tolist())) for k in range(0, flat.size, 12))
    else:
        yield from number_lines("", *numbered_pairs(cost))


def _is_complete(cost: Any) -> bool:
    return not sparse.issparse(cost) and bool(np.isfinite(cost).all())


def _matrix_market(problem: Assignment) -> Lines:
    cost, (rows, columns) = problem.cost, problem.cost.shape
    field = "integer" if cost.dtype.kind == "i" else "real"
    if _is_complete(cost):
        yield f"%%MatrixMarket matrix array {field} general\n{rows} {columns}"
        yield from number_lines("", cost.ravel(order="F"))
    else:
        pairs = numbered_pairs(cost)
        yield f"%%MatrixMarket matrix coordinate {field} general\n{rows} {columns} {len(pairs[0])}"
        yield from number_lines("", *pairs)


def _npy(problem: Assignment) -> bytes:
    np.save(stream := io.BytesIO(), as_dense(problem.cost))
    return stream.getvalue()
