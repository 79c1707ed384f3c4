"""A transport problem in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

from mpi_backend.solution import Solution
from mpi_backend.transport.problem import Transport
from pyomo_auction.registry import Table, UsedEdges


def sizes(problem: Transport) -> dict[str, Any]:
    return dict(zip(("sources", "sinks"), problem.cost.shape, strict=True))


def table(problem: Transport, solution: Solution) -> Table:
    rows = [(*pair, amount) for pair, amount in solution.named().items()]
    return ("source", "sink", "amount"), rows


def sides(problem: Transport) -> dict[str, int]:
    return dict(zip(("source", "sink"), problem.cost.shape, strict=True))


def used_edges(problem: Transport, solution: Solution) -> UsedEdges:
    plan = solution.x.tocoo()
    used = plan.data != 0
    return UsedEdges(plan.row[used], plan.shape[0] + plan.col[used], plan.data[used])
