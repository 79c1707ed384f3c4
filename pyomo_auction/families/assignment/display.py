"""An assignment in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.problem import Assignment
from mpi_backend.solution import Solution
from pyomo_auction.graphs.filling import sides_of
from pyomo_auction.registry import Table


def sizes(problem: Assignment) -> dict[str, Any]:
    return dict(zip(("rows", "columns"), problem.cost.shape, strict=True))


def table(problem: Assignment, solution: Solution) -> Table:
    return ("row", "column"), list(solution.named().items())


def used_edges(graph: Any, solution: Solution) -> dict[tuple[Any, Any], float]:
    (rows, columns), x = sides_of(graph), solution.x
    return {(rows[row], columns[x[row]]): 1.0 for row in np.flatnonzero(x >= 0)}
