"""Rows of costs as kernels see them.

One type serves dense, sparse and computed costs, so that each kernel is compiled once. A row that
is not stored as consecutive floats is written out as such when it is read.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint32, uint64
from mpi_backend.jit.lanes import WIDTH, prefetch
from mpi_backend.pairs.tuning import RUNS_AHEAD
from mpi_backend.problem import frozen

FLOATS, INTEGERS, SPARSE, POINTS = range(4)
# In the order of `matrix.METRICS`.
EUCLIDEAN, SQUARED, CITY_BLOCK, COSINE = range(4)
# Rows are read in runs of this many entries, for which a scan has five vectors.
RUN = 5 * WIDTH


class CostRows(NamedTuple):
    """`sign` times the costs is minimised. Fields that a kind has no use for are empty."""

    kind: int
    sign: float
    # As long as a dense row.
    scratch: np.ndarray
    floats: np.ndarray = frozen(np.empty(0))
    integers: np.ndarray = frozen(np.empty(0, np.int64))
    # Dense: pair (i, j) is at origin + i * row_step + j * column_step.
    origin: int = 0
    row_step: int = 0
    column_step: int = 0
    # Sparse: compressed rows, whose costs are `floats`.
    start: np.ndarray = frozen(np.empty(0, np.int64))
    column: np.ndarray = frozen(np.empty(0, np.int32))
    # Points: those of the rows and those of the columns.
    points: np.ndarray = frozen(np.empty((0, 1)))
    objects: np.ndarray = frozen(np.empty((0, 1)))
    metric: int = EUCLIDEAN


def dense_rows(matrix: np.ndarray, sign: float) -> CostRows:
    """A view of an aligned float64 or int64 matrix, whatever its strides."""
    steps = [stride // matrix.itemsize for stride in matrix.strides]
    extents = [step * (size - 1) for step, size in zip(steps, matrix.shape, strict=True)]
    ascending = matrix[tuple(slice(None, None, -1 if step < 0 else 1) for step in steps)]
    span = 1 + sum(map(abs, extents)) if matrix.size else 0
    memory = np.lib.stride_tricks.as_strided(ascending, [span], [matrix.itemsize], writeable=False)
    origin = -sum(min(0, extent) for extent in extents)
    rows = CostRows(FLOATS, sign, np.empty(matrix.shape[1]), origin=origin, row_step=steps[0])
    if matrix.dtype.kind == "f":
        return rows._replace(floats=memory, column_step=steps[1])
    return rows._replace(kind=INTEGERS, integers=memory, column_step=steps[1])


@helper
def distance(here: np.ndarray, there: np.ndarray, metric: int) -> float:
    total = 0.0
    for axis in range(len(here)):
        total += axis_term(here[axis] - there[axis], metric)
    return from_sum(total, metric)


@helper
def axis_term(offset: float, metric: int) -> float:
    return abs(offset) if metric == CITY_BLOCK else offset * offset


@helper
def from_sum(total: float, metric: int) -> float:
    """The cosine distance of unit vectors is half their squared distance."""
    if metric == EUCLIDEAN:
        return np.sqrt(total)
    return total / 2 if metric == COSINE else total


@helper
def read_row(rows: CostRows, row: int, first: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """A row's costs before the sign, and its columns, which are empty if it is dense.

    Only the runs that start at `first`, `first + step` and so on are sure to be there.
    """
    if rows.kind == SPARSE:
        start, stop = rows.start[row], rows.start[row + 1]
        return rows.floats[start:stop], rows.column[start:stop]
    origin = rows.origin + row * rows.row_step
    if rows.kind == FLOATS and rows.column_step == 1:
        return rows.floats[origin : origin + len(rows.scratch)], rows.column
    for at in range(first, len(rows.scratch), step):
        stop = min(at + RUN, len(rows.scratch))
        if rows.kind == INTEGERS:
            for line in range(0, RUN, WIDTH):
                prefetch(rows.integers, origin + at + RUNS_AHEAD * step + line)
            _copy(rows.integers, origin, rows.column_step, rows.scratch, at, stop)
        elif rows.kind == FLOATS:
            _copy(rows.floats, origin, rows.column_step, rows.scratch, at, stop)
        else:
            for k in range(at, stop):
                there = rows.objects[uint32(k)]
                rows.scratch[uint32(k)] = distance(rows.points[row], there, rows.metric)
    return rows.scratch, rows.column


@helper
def _copy(
    memory: np.ndarray, origin: int, step: int, scratch: np.ndarray, start: int, stop: int
) -> None:
    for k in range(start, stop):
        scratch[uint64(k)] = memory[uint64(origin + k * step)]


@helper
def column_at(columns: np.ndarray, entry: int) -> int:
    return int64(columns[uint32(entry)]) if len(columns) else entry


@kernel
def find_entries(
    start: np.ndarray, stored: np.ndarray, row: np.ndarray, column: np.ndarray, entry: np.ndarray
) -> None:
    """Where each pair is in compressed rows, or -1, by bisection."""
    for k in range(len(row)):
        low, high = start[row[k]], start[row[k] + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if stored[middle] < column[k] else (low, middle)
        entry[k] = low if low < start[row[k] + 1] and stored[low] == column[k] else -1
