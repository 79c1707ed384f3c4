"""An assignment as a networkx graph, and back."""

from __future__ import annotations

import math
from typing import Any

import networkx as nx

from mpi_backend.assignment.problem import Assignment
from pyomo_auction.graphs.attributes import Sides
from pyomo_auction.graphs.filling import add_pairs, add_sides, set_attribute
from pyomo_auction.graphs.naming import Usage


def graph_class(problem: Assignment) -> Any:
    return nx.Graph


def attributes(problem: Assignment) -> dict[str, Any]:
    flags = {"partial": problem.partial, "bottleneck": problem.bottleneck}
    return {"maximize": problem.maximize} | {key: True for key in flags if flags[key]}


def fill(problem: Assignment, graph: Any) -> None:
    rows, columns = add_sides(problem, graph, ("row", "column"), problem.cost.shape)
    if problem.unassigned_cost is not None:
        set_attribute(graph, rows, "unassigned_cost", problem.unassigned_cost.tolist())
    if problem.capacity is not None:
        set_attribute(graph, columns, "capacity", problem.capacity.tolist())
    add_pairs(graph, rows, columns, problem.cost)


def read(graph: Any) -> Assignment:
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
    cost = sides.cost_matrix(sides.edges.numbers("weight", 1, allow=never), maximize)
    places = sides.second.numbers("capacity", 1, allow=math.inf)
    unfit = [value < 0 or (value != math.inf and value % 1 != 0) for value in places]
    sides.second.reject(unfit, "has a capacity that is negative or fractional")
    problem = Assignment(
        cost,
        maximize=maximize,
        unassigned_cost=out,
        capacity=places if any(value != 1 for value in places) else None,
        partial=graph.graph.get("partial", False),
        bottleneck=graph.graph.get("bottleneck", False),
    )
    return problem._labelled(row=sides.first.keys, column=sides.second.keys)


def usage(problem: Assignment) -> Usage:
    return Usage(
        graph=("partial", "bottleneck"),
        nodes=(("unassigned_cost",), ("capacity",)),
        edge=("weight",),
        second_side="column",
        uses_nodes_once=True,
        default_weight=1,
        ignored="capacity",
        needs_main=False,
    )
