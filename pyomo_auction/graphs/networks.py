"""The flow problems that graphs state, by the conventions of networkx."""

from __future__ import annotations

import math
from typing import Any

from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.problem import Problem
from pyomo_auction.graphs.attributes import Items


def read_network(graph: Any) -> Problem:
    terminals = _terminals(graph)
    if not graph.is_directed():
        if not terminals:
            raise ValueError("min-cost flow needs a directed graph; see graph.to_directed()")
        graph = graph.to_directed(as_view=True)
    nodes, arcs = Items.of_nodes(graph, graph), Items.of_edges(graph)
    if "target" in terminals:
        # As in networkx, a weight of None hides an edge.
        arcs = arcs.where([data.get("weight", 1) is not None for data in arcs.data])
    position = {node: k for k, node in enumerate(graph)}
    ends = [position[graph.graph[key]] for key in terminals]
    tail, head = arcs.ends(position)

    problem: Any
    if "sink" in terminals:
        nodes.forbid(["demand"], "max flow")
        arcs.forbid(["lower"], "max flow")
        problem = MaxFlow(tail, head, _capacity(arcs, [0] * len(arcs)), *ends)
    elif "target" in terminals:
        nodes.forbid(["demand"], "shortest path")
        arcs.forbid(["lower"], "shortest path")
        problem = ShortestPath(tail, head, arcs.numbers("weight", 1), *ends)
    else:
        supply = [0 - demand for demand in nodes.numbers("demand", 0)]
        cost, lower = arcs.numbers("weight", 0), arcs.numbers("lower", 0, allow=-math.inf)
        bounds = {"capacity": _capacity(arcs, lower), "lower": lower}
        partial = graph.graph.get("partial", False)
        problem = MinCostFlow(tail, head, cost, supply, **bounds, partial=partial)
    # Nodes without arcs count too, so that there is a price for each.
    problem.nodes = len(nodes)
    return problem._labelled(node=nodes.keys, arc=arcs.labels(graph))


def _terminals(graph: Any) -> list[str]:
    """Which of source, sink and target the graph names."""
    terminals = [key for key in ("source", "sink", "target") if key in graph.graph]
    if terminals not in ([], ["source", "sink"], ["source", "target"]):
        raise ValueError(
            "a graph needs the attributes source and sink for max flow, or source and target "
            f"for shortest path, but has {' and '.join(terminals)}"
        )
    for key in terminals:
        if graph.graph[key] not in graph:
            raise ValueError(f"the graph's {key}, {graph.graph[key]!r}, is not one of its nodes")
    return terminals


def _capacity(arcs: Items, lower: list[Any]) -> list[Any]:
    capacity = arcs.numbers("capacity", math.inf, allow=math.inf)
    crossed = [most < least for most, least in zip(capacity, lower, strict=True)]
    arcs.reject(crossed, "has a capacity below its lower bound")
    return capacity
