"""A transport problem in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

from mpi_backend.solution import Solution
from mpi_backend.transport.problem import Transport
from pyomo_auction.graphs.filling import sides_of
from pyomo_auction.registry import Table


def sizes(problem: Transport) -> dict[str, Any]:
    return dict(zip(("sources", "sinks"), problem.cost.shape, strict=True))


def table(problem: Transport, solution: Solution) -> Table:
    rows = [(*pair, amount) for pair, amount in solution.named().items()]
    return ("source", "sink", "amount"), rows


def used_edges(graph: Any, solution: Solution) -> dict[tuple[Any, Any], float]:
    (sources, sinks), plan = sides_of(graph), solution.x.todok()
    return {(sources[i], sinks[j]): amount for (i, j), amount in plan.items() if amount}
