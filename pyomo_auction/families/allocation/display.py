"""An allocation in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

from mpi_backend.allocation.problem import Allocation
from mpi_backend.solution import Solution
from pyomo_auction.registry import Table


def sizes(problem: Allocation) -> dict[str, Any]:
    return {"sources": len(problem.supply), "sinks": len(problem.cost)}


def table(problem: Allocation, solution: Solution) -> Table:
    return ("arc", "flow"), list(solution.named().items())


def used_edges(graph: Any, solution: Solution) -> dict[tuple[Any, Any], float]:
    x = solution.x
    return {(tail, head): abs(x[arc]) for tail, head, arc in graph.edges(data="index") if x[arc]}
