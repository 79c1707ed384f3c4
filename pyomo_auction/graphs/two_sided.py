"""The problems that bipartite graphs state."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.allocation.costs import Cost
from mpi_backend.allocation.problem import Allocation
from mpi_backend.assignment.problem import Assignment
from mpi_backend.packing.problem import Packing
from mpi_backend.problem import as_numbers
from mpi_backend.transport.problem import Transport
from pyomo_auction.graphs.attributes import Sides


def read_assignment(graph: Any) -> Assignment:
    sides, maximize = Sides.of(graph), bool(graph.graph.get("maximize"))
    sides.edges.forbid(["lower"], "an assignment")
    capacity = sides.edges.numbers("capacity", 1, allow=math.inf)
    sides.edges.reject([value < 1 for value in capacity], "has a capacity below 1")
    sides.first.forbid(["demand"], "an assignment")
    sides.second.forbid(["demand"], "an assignment")
    stays_out = ["unassigned_cost" in data for data in sides.second.data]
    sides.second.reject(stays_out, "has an unassigned_cost, which only side 0 may have")
    never, out = -math.inf if maximize else math.inf, None
    if sides.first.any_has("unassigned_cost"):
        out = sides.first.numbers("unassigned_cost", never, allow=never)
    cost = _cost_matrix(sides, sides.edges.numbers("weight", 1, allow=never), maximize)
    problem = Assignment(cost, maximize=maximize, unassigned_cost=out)
    return problem._labelled(row=sides.first.keys, column=sides.second.keys)


def read_transport(graph: Any) -> Transport:
    sides = _directed_sides(graph)
    sides.edges.forbid(["capacity", "lower"], 'transport (set graph["structure"] to "flow")')
    supply = [0 - demand for demand in sides.first.numbers("demand", 0)]
    demand = sides.second.numbers("demand", 0)
    sides.first.reject([value < 0 for value in supply], "is a source with a positive demand")
    sides.second.reject([value < 0 for value in demand], "is a sink with a negative demand")
    cost = _cost_matrix(sides, sides.edges.numbers("weight", 0, allow=math.inf), False)
    problem = Transport(supply, demand, cost)
    return problem._labelled(source=sides.first.keys, sink=sides.second.keys)


def read_allocation(graph: Any) -> Allocation:
    sides = _directed_sides(graph)
    sources, sinks, arcs = sides.first, sides.second, sides.edges
    arcs.forbid(["lower"], "an allocation")
    costs: list[Any] = [data.get("cost") for data in sinks.data]
    unfit = [not isinstance(cost, Cost) or len(cost) != 1 for cost in costs]
    sinks.reject(unfit, "needs a cost for one sink, from pyomo_auction.costs")
    capacity = arcs.numbers("capacity", math.inf, allow=math.inf)
    problem = Allocation(
        sides.row,
        sides.column,
        arcs.numbers("gain", 1),
        sources.numbers("supply"),
        costs,
        capacity=capacity if arcs.any_has("capacity") else None,
        at_most=sources.flags("at_most"),
    )
    return problem._labelled(source=sources.keys, sink=sinks.keys, arc=arcs.labels(graph))


def read_packing(graph: Any) -> Packing:
    sides = Sides.of(graph)
    incidence = np.ones(len(sides.edges), bool), (sides.column, sides.row)
    problem = Packing(
        sides.first.numbers("price"),
        sparse.csr_array(incidence, sides.shape[::-1]),
        integer=graph.graph.get("integer", True),
        exactly_one=np.flatnonzero(sides.second.flags("exactly_one")),
    )
    return problem._labelled(bid=sides.first.keys, good=sides.second.keys)


def _directed_sides(graph: Any) -> Sides:
    sides = Sides.of(graph)
    if graph.is_directed():
        sinks = set(sides.second.keys)
        backwards = [edge[0] in sinks for edge in sides.edges.keys]
        sides.edges.reject(backwards, "leads from a sink to a source")
    return sides


def _cost_matrix(sides: Sides, weights: list[Any], maximize: bool) -> Any:
    """Dense if every pair is there. Of parallel edges the best counts."""
    weight = as_numbers(weights, "weight")
    cell = sides.row * sides.shape[1] + sides.column
    order = np.lexsort((weight, cell))
    order = order[::-1] if maximize else order
    best = order[np.unique(cell[order], return_index=True)[1]]
    if len(best) == math.prod(sides.shape):
        return weight[best].reshape(sides.shape)
    return sparse.csr_array((weight[best], (sides.row[best], sides.column[best])), sides.shape)
