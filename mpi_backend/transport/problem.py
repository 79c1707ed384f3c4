"""The transport problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.flow.problem import mass_precision
from mpi_backend.options import Options
from mpi_backend.pairs.matrix import (
    Distances,
    as_cost_matrix,
    cost_statement,
    count_pairs,
    frame_labels,
    in_label_order,
)
from mpi_backend.problem import (
    MAX_INDEX,
    Problem,
    Statement,
    as_vector,
    reject,
    require_in_proportion,
)
from mpi_backend.team import Team
from mpi_backend.transport.tuning import MOST_SIMPLEX_ENTRIES, MOST_SIMPLEX_SIDE


class Transport(Problem):
    """Ship from sources to sinks, meeting every demand within the supplies at least cost.

    In the solution, `x` is a sparse array of shape (n, m) with the amounts shipped.

    Parameters
    ----------
    supply : array_like of shape (n,)
        The most that each source can send.
    demand : array_like of shape (m,)
        What each sink must receive.
    cost : array_like, sparse array, DataFrame or Distances of shape (n, m)
        The cost of a unit on each route. A route is forbidden if it costs `inf`, or if a sparse
        array does not store it.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.solve(pa.Transport([3, 2], [4, 1], [[1, 5], [2, 2]])).objective
    7

    References
    ----------
    Bertsekas and Castañón, "The Auction Algorithm for Transportation Problems", 1989.
    """

    structure = "transport"
    _family = "mpi_backend.transport"

    def __init__(self, supply: Any, demand: Any, cost: Any) -> None:
        self.cost = as_cost_matrix(cost)
        given = self.edges + np.size(supply) + np.size(demand)
        require_in_proportion(max(self.cost.shape), given, "sources or sinks")
        self.labels = frame_labels(cost, "source", "sink")
        supply = in_label_order(supply, "supply", self.labels, "source")
        demand = in_label_order(demand, "demand", self.labels, "sink")
        self.supply = as_vector(supply, "supply", self.cost.shape[0])
        self.demand = as_vector(demand, "demand", self.cost.shape[1])
        reject(self.supply < 0, self.supply, "supply", "is negative")
        reject(self.demand < 0, self.demand, "demand", "is negative")
        self._precision = max(mass_precision(supply), mass_precision(demand))

    def _statement(self) -> Statement:
        (by_row, common), rows = cost_statement(self.cost), self.cost.shape[0]
        lengths = {"x": rows, "source_prices": rows}
        return Statement([common, self.demand], [by_row, self.supply], lengths)

    @property
    def edges(self) -> int:
        return count_pairs(self.cost)

    def _one_call_module(self) -> str | None:
        shape = self.cost.shape
        small = 0 < math.prod(shape) <= MOST_SIMPLEX_ENTRIES and max(shape) <= MOST_SIMPLEX_SIDE
        return "direct" if small else None

    def _useful_workers(self, options: Options, team: Team) -> int:
        computed = team.size > 1 and isinstance(self.cost, Distances)
        return MAX_INDEX if computed and self._module("sides").ranks_pay(self, team) else 1
