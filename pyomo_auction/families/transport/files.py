"""A transport problem in the formats that other programs read."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.pairs.matrix import Distances
from mpi_backend.transport.problem import Transport
from pyomo_auction.families.flow.files import dimacs_min_cost
from pyomo_auction.formats.lines import Lines, csv_matrix, numbered_pairs
from pyomo_auction.registry import Writers


def writers(problem: Transport) -> Writers:
    return {
        "dimacs": _dimacs_transport,
        "csv": partial(csv_matrix, roles=("source", "sink"), margins=True),
    }


def unstatable(problem: Transport) -> dict[str, Any]:
    return {"Distances": isinstance(problem.cost, Distances)}


def _dimacs_transport(problem: Transport) -> Lines:
    """As a min-cost flow, with one more sink that takes any spare supply for nothing."""
    (sources, sinks), (row, column, cost) = problem.cost.shape, numbered_pairs(problem.cost)
    tail, head, supply = row - 1, sources + column - 1, np.append(problem.supply, -problem.demand)
    if (spare := sum(supply.tolist())) > 0:
        tail = np.append(tail, np.arange(sources))
        head = np.append(head, [sources + sinks] * sources)
        cost, supply = np.append(cost, [0] * sources), np.append(supply, -spare)
    return dimacs_min_cost(MinCostFlow(tail, head, cost, supply, capacity=supply[tail]))
