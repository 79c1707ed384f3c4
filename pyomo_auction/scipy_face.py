"""A drop-in for `scipy.optimize.linear_sum_assignment`."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend import engine
from mpi_backend.assignment.problem import Assignment
from mpi_backend.options import Options
from mpi_backend.solution import Status


def linear_sum_assignment(
    cost_matrix: Any, maximize: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted rows and their columns in a best matching of the smaller side.

    Raises what SciPy's function raises.

    >>> rows, columns = linear_sum_assignment([[4, 1], [2, 6]])
    >>> columns.tolist()
    [1, 0]
    """
    matrix = np.asarray(cost_matrix)
    if matrix.ndim != 2:
        raise ValueError(f"expected a matrix (2-D array), got a {matrix.ndim} array")
    if not np.can_cast(matrix.dtype, np.float64):
        if hasattr(cost_matrix, "__array__"):
            raise TypeError(f"Cannot cast array data from {matrix.dtype!r} to dtype('float64')")
        matrix = np.array(cost_matrix, np.float64)
    if matrix.dtype == np.uint64 and matrix.max(initial=0) >= 2**63:
        matrix = matrix.astype(np.float64)
    try:
        problem = Assignment(matrix, maximize=maximize)
    except ValueError as error:
        raise ValueError(f"matrix contains invalid numeric entries: {error}") from None
    # SciPy's function has no partial answer to give, and leaves signals to the program.
    solution = engine.solve(problem, Options(), catch_signals=False)
    if solution.status == Status.INFEASIBLE:
        raise ValueError(f"cost matrix is infeasible: {solution.proof}")
    if solution.status != Status.OPTIMAL:
        raise RuntimeError(f"the solve ended as {solution.status} with no limit set")
    rows = np.flatnonzero(solution.x >= 0)
    return rows, solution.x[rows]
