"""A transport problem as a networkx graph, and back."""

from __future__ import annotations

import math
from typing import Any

import networkx as nx

from mpi_backend.transport.problem import Transport
from pyomo_auction.graphs.attributes import Sides, require_sense
from pyomo_auction.graphs.filling import add_pairs, add_sides, set_attribute
from pyomo_auction.graphs.naming import DEMANDS, Usage


def graph_class(problem: Transport) -> Any:
    return nx.DiGraph


def attributes(problem: Transport) -> dict[str, Any]:
    return {}


def fill(problem: Transport, graph: Any) -> None:
    sources, sinks = add_sides(problem, graph, ("source", "sink"), problem.cost.shape)
    set_attribute(graph, sources, "demand", (0 - problem.supply).tolist())
    set_attribute(graph, sinks, "demand", problem.demand.tolist())
    add_pairs(graph, sources, sinks, problem.cost)


def read(graph: Any) -> Transport:
    require_sense(graph, "transport", maximised=False)
    sides = Sides.of_directed(graph)
    sides.edges.forbid(["capacity", "lower"], 'transport (set graph["structure"] to "flow")')
    supply = [0 - demand for demand in sides.first.numbers("demand", 0)]
    demand = sides.second.numbers("demand", 0)
    sides.first.reject([value < 0 for value in supply], "is a source with a positive demand")
    sides.second.reject([value < 0 for value in demand], "is a sink with a negative demand")
    cost = sides.cost_matrix(sides.edges.numbers("weight", 0, allow=math.inf), False)
    problem = Transport(supply, demand, cost)
    return problem._labelled(source=sides.first.keys, sink=sides.second.keys)


def usage(problem: Transport) -> Usage:
    return Usage(nodes=DEMANDS, edge=("weight",))
