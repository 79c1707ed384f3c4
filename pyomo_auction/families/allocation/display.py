"""An allocation in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.solution import Solution
from pyomo_auction.registry import Table, UsedEdges


def sizes(problem: Allocation) -> dict[str, Any]:
    return {"sources": len(problem.supply), "sinks": len(problem.cost)}


def table(problem: Allocation, solution: Solution) -> Table:
    return ("arc", "flow"), list(solution.named().items())


def sides(problem: Allocation) -> dict[str, int]:
    return {"source": len(problem.supply), "sink": len(problem.cost)}


def used_edges(problem: Allocation, solution: Solution) -> UsedEdges:
    used = np.flatnonzero(solution.x)
    return UsedEdges(
        problem.source[used], len(problem.supply) + problem.sink[used], solution.x[used]
    )
