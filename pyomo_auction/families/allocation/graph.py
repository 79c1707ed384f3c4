"""An allocation as a networkx graph, and back."""

from __future__ import annotations

import math
from typing import Any

from mpi_backend.allocation.problem import Allocation
from mpi_backend.convex.costs import Cost
from pyomo_auction.graphs.attributes import Sides, require_sense
from pyomo_auction.graphs.filling import (
    add_arcs,
    add_sides,
    directed_class,
    limits,
    nodes_at,
    set_attribute,
)
from pyomo_auction.graphs.naming import Usage


def graph_class(problem: Allocation) -> Any:
    return directed_class(problem.source, problem.sink)


def attributes(problem: Allocation) -> dict[str, Any]:
    return {"integer": True} if problem.integer else {}


def fill(problem: Allocation, graph: Any) -> None:
    shape = len(problem.supply), len(problem.cost)
    sources, sinks = add_sides(problem, graph, ("source", "sink"), shape)
    set_attribute(graph, sources, "supply", problem.supply.tolist())
    set_attribute(graph, sources, "at_most", problem.at_most.tolist())
    set_attribute(graph, sinks, "cost", [problem.cost[sink] for sink in range(len(sinks))])
    if problem.minimum is not None:
        set_attribute(graph, sinks, "minimum", problem.minimum.tolist())
    data = {"gain": problem.gain.tolist()}
    if problem.capacity is not None:
        data["capacity"] = limits(problem.capacity)
    add_arcs(problem, graph, nodes_at(sources, problem.source), nodes_at(sinks, problem.sink), data)


def read(graph: Any) -> Allocation:
    require_sense(graph, "allocation", maximised=False)
    sides = Sides.of_directed(graph)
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
        minimum=sinks.numbers("minimum", 0) if sinks.any_has("minimum") else None,
        integer=graph.graph.get("integer", False),
    )
    return problem._labelled(source=sources.keys, sink=sinks.keys, arc=arcs.labels(graph))


def usage(problem: Allocation) -> Usage:
    return Usage(
        graph=("integer",),
        nodes=(("supply", "at_most"), ("cost", "minimum")),
        edge=("gain", "capacity"),
        second_side="sink",
    )
