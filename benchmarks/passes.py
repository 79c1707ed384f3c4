"""The time of one pass over a problem's edges, which shows how the machine itself scales."""

import timeit
from typing import Any

import numpy as np
from scipy import sparse


def pass_seconds(problem: Any) -> float | None:
    """SciPy's product of a vector with a matrix of the problem's pattern; None if it has none."""
    if hasattr(problem, "bundles"):
        matrix = problem.bundles.astype(float)
    elif hasattr(problem, "tail"):
        matrix = sparse.csr_array((np.ones(problem.edges), (problem.tail, problem.head)))
    elif hasattr(problem, "gain"):
        matrix = sparse.csr_array((problem.gain, (problem.source, problem.sink)))
    elif sparse.issparse(problem.cost) or isinstance(problem.cost, np.ndarray):
        matrix = problem.cost
    else:
        return None
    vector = np.ones(matrix.shape[1])
    one_pass = matrix.min if isinstance(matrix, np.ndarray) else lambda: matrix @ vector
    return min(timeit.repeat(one_pass, number=1, repeat=5))
