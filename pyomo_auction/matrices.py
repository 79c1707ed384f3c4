"""SciPy's `linear_sum_assignment`, for one matrix and for a batch."""

from __future__ import annotations

import bisect
import contextlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mpi_backend import engine
from mpi_backend.assignment.hungarian.stages import NO_DUALS, match_matrices
from mpi_backend.assignment.matrices import MatrixError, match_stack
from mpi_backend.assignment.problem import Assignment
from mpi_backend.assignment.tuning import BATCH_ENTRIES_PER_THREAD, MOST_HUNGARIAN_ENTRIES
from mpi_backend.jit import policy
from mpi_backend.options import Options
from mpi_backend.pairs.matrix import fits_floats
from mpi_backend.process.cores import usable_cores
from mpi_backend.solution import Solution
from mpi_backend.team import Team
from mpi_backend.team.agreement import require_same
from pyomo_auction.solving import joined

_match: Any = match_matrices
_FLOAT64, _INT64 = np.dtype(np.float64), np.dtype(np.int64)


def linear_sum_assignment(
    cost_matrix: Any, maximize: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Solve an assignment problem, in place of `scipy.optimize.linear_sum_assignment`.

    The matching is optimal in exact arithmetic, however large or small the costs are.

    Parameters
    ----------
    cost_matrix : array_like of shape (n, m)
        A forbidden pair costs `inf`, or `-inf` when maximising.
    maximize : bool, default False
        Seek the greatest total.

    Returns
    -------
    rows, columns : ndarray of int of shape (min(n, m),)
        The matched rows in ascending order, and the column of each.

    Raises
    ------
    ValueError
        If the matrix has an invalid entry, or no matching of its smaller side.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> rows, columns = pa.linear_sum_assignment([[4, 1], [2, 6]])
    >>> columns.tolist()
    [1, 0]
    """
    # A tracker calls this every frame, so a small matrix passes through no other function.
    plain = type(cost_matrix) is np.ndarray and cost_matrix.dtype is _FLOAT64
    matrix = cost_matrix if plain and cost_matrix.ndim == 2 else _as_matrix(cost_matrix)
    rows, columns = matrix.shape
    count = rows if rows < columns else columns
    if rows * columns <= MOST_HUNGARIAN_ENTRIES and (plain or fits_floats(matrix)):
        cost = matrix if plain and matrix.flags.carray else np.array(matrix, _FLOAT64, order="C")
        left, right = np.empty(count, _INT64), np.empty(count, _INT64)
        if _match.unchecked(cost, 1, -1.0 if maximize else 1.0, left, right, NO_DUALS):
            return left, right
    pairs = np.empty((2, 1, count), _INT64)
    try:
        match_stack(matrix[None], bool(maximize), pairs, _solve)
    except MatrixError as error:
        raise ValueError(error.args[0]) from None
    return pairs[0, 0], pairs[1, 0]


def linear_sum_assignment_batch(
    costs: Any, maximize: bool = False, *, threads: int | None = None, comm: Any = None
) -> tuple[Any, Any]:
    """Solve many assignment problems, each as `linear_sum_assignment` does.

    Parameters
    ----------
    costs : array_like of shape (batch, n, m), or list of matrices
        The matrices of a list may differ in shape. An error says which matrix it is about.
    maximize : bool, default False
        Seek the greatest totals.
    threads : int, optional
        The threads that share the matrices. By default, as many as the batch can use.
    comm : mpi4py communicator or "world", optional
        The ranks that share the matrices. All pass the same batch and get the whole answer.

    Returns
    -------
    rows, columns : ndarray of int or list
        Two arrays of shape (batch, min(n, m)), or two lists of arrays for a list.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> rows, columns = pa.linear_sum_assignment_batch([[[4, 1], [2, 6]], [[5, 3, 4]]])
    >>> [each.tolist() for each in columns]
    [[1, 0], [1]]
    """
    with joined({"threads": threads, "comm": comm}) as (options, team):
        stacks = _as_stacks(costs)
        if team.size > 1:
            require_same(team, [stacks, bool(maximize)], "batches")
        found = _match_stacks(stacks, bool(maximize), options.threads, team)
    if isinstance(costs, list | tuple):
        return [pairs[0, 0] for pairs in found], [pairs[1, 0] for pairs in found]
    return found[0][0], found[0][1]


def _match_stacks(
    stacks: list[np.ndarray], maximize: bool, threads: int | None, team: Team
) -> list[np.ndarray]:
    """Collective. Each thread of each rank takes a run of matrices, balanced by their entries."""
    counts = [len(stack) for stack in stacks]
    first = np.cumsum([0, *counts]).tolist()
    sizes = np.repeat(
        np.array([stack.shape[1:] for stack in stacks], _INT64).reshape(-1, 2), counts, 0
    )
    entries, places = (np.append(0, np.cumsum(each)) for each in (sizes.prod(1), 2 * sizes.min(1)))
    output = np.zeros(places[-1], _INT64)
    found = [
        output[places[start] : places[stop]].reshape(2, len(stack), min(stack.shape[1:]))
        for stack, start, stop in zip(stacks, first, first[1:], strict=False)
    ]

    def match_run(start: int, stop: int) -> None:
        for k in range(max(0, bisect.bisect_right(first, start) - 1), len(stacks)):
            if first[k] >= stop:
                break
            part = slice(max(start - first[k], 0), stop - first[k])
            try:
                match_stack(stacks[k][part], maximize, found[k][:, part], _solve_on_one_thread)
            except MatrixError as error:
                number = first[k] + part.start + error.args[1]
                raise ValueError(f"matrix {number} of the batch: {error.args[0]}") from None

    start, stop = team.partition(entries)[team.rank : team.rank + 2]
    if threads is None:
        useful = (entries[stop] - entries[start]) // BATCH_ENTRIES_PER_THREAD
        threads = min(useful, usable_cores(team.on_host, team.on_same_cores)) if useful > 1 else 1
    work = entries[start : stop + 1] + np.arange(stop - start + 1)
    cuts = start + np.searchsorted(
        work, np.linspace(work[0], work[-1], min(threads, len(work)) + 1)
    )
    with policy.compiled() if entries[-1] > policy.LARGE_ARRAY else contextlib.nullcontext():
        if threads == 1:
            match_run(start, stop)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(match_run, cuts, cuts[1:]))
    if team.size > 1:
        # Indices of small matrices take an eighth of the bytes.
        team.add(narrow := output.astype(np.min_scalar_type(sizes.max(initial=0))))
        output[:] = narrow
    return found


def _as_stacks(costs: Any) -> list[np.ndarray]:
    if not isinstance(costs, list | tuple):
        if np.ndim(costs) != 3:
            raise ValueError(f"expected a 3-D array or a list of matrices, got {np.ndim(costs)}-D")
        return [_as_numbers(costs)]
    stacks = []
    for number, matrix in enumerate(costs):
        try:
            stacks.append(_as_matrix(matrix)[None])
        except (TypeError, ValueError, OverflowError) as error:
            raise type(error)(f"matrix {number} of the batch: {error}") from None
    return stacks


def _as_matrix(given: Any) -> np.ndarray:
    matrix = _as_numbers(given)
    if matrix.ndim != 2:
        raise ValueError(f"expected a matrix (2-D array), got a {matrix.ndim} array")
    return matrix


def _as_numbers(given: Any) -> np.ndarray:
    """Converted as by SciPy, except that integers stay exact."""
    array = np.asarray(given)
    if array.dtype.kind in "biuf" and array.itemsize <= 8:
        return array
    if isinstance(given, np.ndarray):
        return array.astype(_FLOAT64, casting="safe")
    return np.asarray(given, _FLOAT64)


def _solve(problem: Assignment, threads: int | None = None) -> Solution:
    # SciPy's function has no partial answer to give, and leaves signals to the program.
    return engine.solve(problem, Options(threads=threads), catch_signals=False)


def _solve_on_one_thread(problem: Assignment) -> Solution:
    return _solve(problem, 1)
