"""A shortest path is checked as the min-cost flow of one unit."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.min_cost import certificate
from mpi_backend.flow.problem import NO_LIMIT, MinCostFlow, ShortestPath
from mpi_backend.solution import Solution
from mpi_backend.team import Team


def as_flow(problem: ShortestPath) -> MinCostFlow:
    supply = np.zeros(problem.nodes, np.int64)
    supply[problem.source] += 1
    supply[problem.target] -= 1
    capacity, lower = (np.broadcast_to(np.int64(bound), problem.edges) for bound in (NO_LIMIT, 0))
    return MinCostFlow._derived(
        problem, cost=problem.length, supply=supply, capacity=capacity, lower=lower
    )


def verify(problem: ShortestPath, solution: Solution, team: Team) -> None:
    certificate.verify(as_flow(problem), solution, team)
