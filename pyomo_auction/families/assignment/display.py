"""An assignment in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.problem import Assignment
from mpi_backend.solution import Solution
from pyomo_auction.registry import Table, UsedEdges


def sizes(problem: Assignment) -> dict[str, Any]:
    return dict(zip(("rows", "columns"), problem.cost.shape, strict=True))


def table(problem: Assignment, solution: Solution) -> Table:
    return ("row", "column"), list(solution.named().items())


def sides(problem: Assignment) -> dict[str, int]:
    return dict(zip(("row", "column"), problem.cost.shape, strict=True))


def used_edges(problem: Assignment, solution: Solution) -> UsedEdges:
    rows = np.flatnonzero(solution.x >= 0)
    return UsedEdges(rows, len(solution.x) + solution.x[rows], np.ones(len(rows)))
