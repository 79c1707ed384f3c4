"""A shortest path is checked as the min-cost flow of one unit."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.flow.min_cost import certificate
from mpi_backend.flow.problem import NO_LIMIT, MinCostFlow, ShortestPath
from mpi_backend.jit import int64, kernel
from mpi_backend.problem import MAX_EXACT, frozen
from mpi_backend.solution import Solution
from mpi_backend.team import Team
from mpi_backend.verification.checks import ROUNDING, Gap, require
from mpi_backend.verification.exact import all_integral, total_cost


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


def certify_path(
    problem: ShortestPath, length: np.ndarray, path: np.ndarray, potential: np.ndarray
) -> tuple[Any, Gap, bool]:
    """A quick check in floats, for lengths that are not negative and the `path`'s arcs in order.

    If no arc is shorter than the fall of the potential along it, no path is shorter than the whole
    fall, but for one rounding at each node. Small integers have no rounding.
    """
    ends = problem.source, problem.target
    holds = _is_tight(*problem._ends(), frozen(length), path, potential, *ends)
    require(holds, "the potentials do not prove the path shortest")
    objective, integral = total_cost(problem.length[path], np.ones_like(path)), all_integral(length)
    exact = integral and objective < MAX_EXACT // 4
    gap = Gap(0.0, 0.0 if exact else ROUNDING * problem.nodes * objective, float(objective))
    return objective, gap, gap.closes(lambda: integral)


@kernel
def _is_tight(
    tail: np.ndarray,
    head: np.ndarray,
    length: np.ndarray,
    path: np.ndarray,
    potential: np.ndarray,
    node: int,
    target: int,
) -> bool:
    """Whether no reduced cost is negative, and the path leads to the target on arcs with none."""
    faults = int64(0)
    for arc in range(len(length)):
        faults += potential[head[arc]] + length[arc] < potential[tail[arc]]
    for step in path:
        faults += tail[step] != node or potential[head[step]] + length[step] != potential[node]
        node = int64(head[step])
    return not faults and node == target and potential[target] == 0
