"""A network as a networkx graph, and back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.problem import Problem
from pyomo_auction.graphs.attributes import Items, require_sense
from pyomo_auction.graphs.filling import (
    add_arcs,
    directed_class,
    distinct,
    limits,
    nodes_at,
    set_attribute,
)
from pyomo_auction.graphs.naming import Usage


def graph_class(problem: Any) -> Any:
    return directed_class(problem.tail, problem.head)


def attributes(problem: Any) -> dict[str, Any]:
    if isinstance(problem, MinCostFlow):
        return {"partial": True} if problem.partial else {}
    names = problem.labels.get("node", range(problem.nodes))
    return {key: names[getattr(problem, key)] for key in usage(problem).graph}


def fill(problem: Any, graph: Any) -> None:
    nodes = distinct(problem.labels.get("node", range(problem.nodes)))
    graph.add_nodes_from(nodes)
    if isinstance(problem, ShortestPath):
        data = {"weight": problem.length.tolist()}
    else:
        data = {"capacity": limits(problem.capacity)}
    if isinstance(problem, MinCostFlow):
        set_attribute(graph, nodes, "demand", (0 - problem.supply).tolist())
        if problem.min_supply is not None:
            for node in np.flatnonzero(problem.min_supply < problem.supply).tolist():
                graph.nodes[nodes[node]]["max_demand"] = 0 - problem.min_supply[node].item()
        if problem.gain is not None:
            data["gain"] = problem.gain.tolist()
        if (curve := problem.curve) is not None:
            data["curve"] = [curve[k] if w else None for k, w in enumerate(curve.weight.tolist())]
        data["weight"] = problem.cost.tolist()
        data["lower"] = [lower or None for lower in problem.lower.tolist()]
    add_arcs(problem, graph, nodes_at(nodes, problem.tail), nodes_at(nodes, problem.head), data)


def read(graph: Any) -> Problem:
    require_sense(graph, "flow", maximised="sink" in graph.graph)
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
        supply, min_supply = _supplies(nodes)
        cost, lower = arcs.numbers("weight", 0), arcs.numbers("lower", 0, allow=-math.inf)
        problem = MinCostFlow(
            tail,
            head,
            cost,
            supply,
            capacity=_capacity(arcs, lower),
            lower=lower,
            partial=graph.graph.get("partial", False),
            gain=_gains(arcs),
            curve=_curves(arcs, lower),
            min_supply=min_supply,
        )
    # Nodes without arcs count too, so that there is a price for each.
    problem.nodes = len(nodes)
    return problem._labelled(node=nodes.keys, arc=arcs.labels(graph))


def usage(problem: Any) -> Usage:
    if isinstance(problem, MaxFlow):
        return Usage(graph=("source", "sink"), edge=("capacity",), ignored="weight")
    if isinstance(problem, ShortestPath):
        return Usage(
            graph=("source", "target"),
            edge=("weight",),
            default_weight=1,
            none_hides_edge=True,
            ignored="capacity",
        )
    return Usage(
        graph=("partial",),
        nodes=(("demand", "max_demand"),) * 2,
        edge=("weight", "capacity", "lower", "gain", "curve"),
        doubts=_doubts,
    )


def _doubts(graph: Any, flow: MinCostFlow) -> Iterator[str]:
    if flow.curve is None and any(curve is not None for *_, curve in graph.edges(data="curve")):
        yield "the edges' attribute 'curve' is not read; take curves from pyomo_auction.costs"
    if "structure" in graph.graph or any("demand" in data for _, data in graph.nodes(data=True)):
        return
    if flow._is_generalized:
        return
    has_cause = (flow.cost < 0).any() or flow.lower.any()
    if not has_cause or nx.is_directed_acyclic_graph(graph):
        yield (
            "no node has a demand, so nothing flows; give demand=, or set graph.graph['source'] "
            "and ['target'] for a path, or ['structure'] = 'assignment' for a matching"
        )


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


def _supplies(nodes: Items) -> tuple[list[Any], list[Any] | None]:
    """The most and the least that each node may send."""
    if not nodes.any_has("max_demand"):
        return [0 - demand for demand in nodes.numbers("demand", 0)], None
    least = nodes.numbers("demand", 0, allow=-math.inf)
    given = nodes.numbers("max_demand", 0, allow=math.inf)
    stated = [data.get("max_demand") is not None for data in nodes.data]
    most = [b if is_stated else a for a, b, is_stated in zip(least, given, stated, strict=True)]
    nodes.reject(np.equal(most, -math.inf), "has a demand of -inf, but no max_demand")
    nodes.reject(np.less(most, least), "has a max_demand below its demand")
    return [0 - demand for demand in least], [0 - demand for demand in most]


def _gains(arcs: Items) -> list[Any] | None:
    gain = arcs.numbers("gain", 1) if arcs.any_has("gain") else []
    arcs.reject([each <= 0 for each in gain], "has a gain that is not positive")
    return gain if any(each != 1 for each in gain) else None


def _curves(arcs: Items, lower: list[Any]) -> Any:
    if not arcs.any_has("curve"):
        return None
    # A plain network need not wait for the curves' kernels.
    from mpi_backend.convex.costs import Cost, Linear, Mixed

    given, straight = [data.get("curve") for data in arcs.data], Linear(0.0)
    # A road's bend, say, may go by this name.
    if not any(map(callable, given)):
        return None
    curves: list[Any] = [straight if curve is None else curve for curve in given]
    unfit = [not isinstance(curve, Cost) or len(curve) != 1 for curve in curves]
    arcs.reject(unfit, "needs a curve for one arc, from pyomo_auction.costs")
    curve = Mixed(curves)
    arcs.reject(lower < curve._least(), "has a lower bound at which its curve is undefined")
    return curve
