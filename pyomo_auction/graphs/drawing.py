"""The nodes, edges and attributes that state a problem; docs/graphs.md lists them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.assignment.problem import Assignment
from mpi_backend.flow.problem import NO_LIMIT, MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.packing.problem import Packing
from mpi_backend.pairs.matrix import Distances, allowed_pairs
from mpi_backend.problem import Problem
from mpi_backend.transport.problem import Transport

# The attributes of a graph that are part of its problem.
GRAPH_KEYS = ("structure", "maximize", "integer", "partial", "source", "sink", "target")
_TERMINALS: dict[type, tuple[str, ...]] = {
    MaxFlow: ("source", "sink"),
    ShortestPath: ("source", "target"),
}


def graph_class(problem: Any) -> Any:
    if isinstance(problem, Assignment | Packing):
        return nx.Graph
    if isinstance(problem, Transport):
        return nx.DiGraph
    allocation = isinstance(problem, Allocation)
    tail, head = (problem.source, problem.sink) if allocation else (problem.tail, problem.head)
    # Some of networkx's flow algorithms refuse multigraphs, so make one only if need be.
    pairs = np.sort(tail.astype(np.int64) << 32 | head)
    return nx.MultiDiGraph if (pairs[1:] == pairs[:-1]).any() else nx.DiGraph


def graph_attributes(problem: Problem) -> dict[str, Any]:
    attributes: dict[str, Any] = {"structure": problem.structure}
    if isinstance(problem, Assignment):
        attributes["maximize"] = problem.maximize
    if isinstance(problem, Packing):
        attributes["integer"] = problem.integer
    if getattr(problem, "partial", False):
        attributes["partial"] = True
    for key in _TERMINALS.get(type(problem), ()):
        node = getattr(problem, key)
        attributes[key] = problem.labels["node"][node] if "node" in problem.labels else node
    return attributes


def count_nodes(problem: Any) -> int:
    if isinstance(problem, Allocation):
        return len(problem.supply) + len(problem.cost)
    if isinstance(problem, Packing):
        return sum(problem.bundles.shape)
    return sum(problem.cost.shape) if isinstance(problem, Assignment | Transport) else problem.nodes


def draw(problem: Problem, graph: Any) -> None:
    """Fill an empty graph."""
    if isinstance(problem, Assignment):
        _draw_assignment(problem, graph)
    elif isinstance(problem, Transport):
        _draw_transport(problem, graph)
    elif isinstance(problem, Allocation):
        _draw_allocation(problem, graph)
    elif isinstance(problem, Packing):
        _draw_packing(problem, graph)
    else:
        _draw_network(problem, graph)


def _draw_assignment(problem: Assignment, graph: Any) -> None:
    rows, columns = _add_sides(problem, graph, ("row", "column"), problem.cost.shape)
    if problem.unassigned_cost is not None:
        _set(graph, rows, "unassigned_cost", problem.unassigned_cost.tolist())
    _add_pairs(graph, rows, columns, problem.cost)


def _draw_transport(problem: Transport, graph: Any) -> None:
    sources, sinks = _add_sides(problem, graph, ("source", "sink"), problem.cost.shape)
    _set(graph, sources, "demand", (0 - problem.supply).tolist())
    _set(graph, sinks, "demand", problem.demand.tolist())
    _add_pairs(graph, sources, sinks, problem.cost)


def _draw_packing(problem: Packing, graph: Any) -> None:
    bids, goods = _add_sides(problem, graph, ("bid", "good"), problem.bundles.shape[::-1])
    _set(graph, bids, "price", problem.price.tolist())
    _set(graph, goods, "exactly_one", np.isin(np.arange(len(goods)), problem.exactly_one).tolist())
    good, bid = problem.bundles.tocoo().coords
    graph.add_edges_from(zip(_at(bids, bid), _at(goods, good), strict=True))


def _draw_allocation(problem: Allocation, graph: Any) -> None:
    shape = len(problem.supply), len(problem.cost)
    sources, sinks = _add_sides(problem, graph, ("source", "sink"), shape)
    _set(graph, sources, "supply", problem.supply.tolist())
    _set(graph, sources, "at_most", problem.at_most.tolist())
    _set(graph, sinks, "cost", [problem.cost[sink] for sink in range(len(sinks))])
    attributes = {"gain": problem.gain.tolist()}
    if problem.capacity is not None:
        attributes["capacity"] = _limits(problem.capacity)
    _add_arcs(problem, graph, _at(sources, problem.source), _at(sinks, problem.sink), attributes)


def _draw_network(problem: Any, graph: Any) -> None:
    nodes = _distinct(problem.labels.get("node", range(problem.nodes)))
    graph.add_nodes_from(nodes)
    if isinstance(problem, ShortestPath):
        attributes = {"weight": problem.length.tolist()}
    else:
        attributes = {"capacity": _limits(problem.capacity)}
    if isinstance(problem, MinCostFlow):
        _set(graph, nodes, "demand", (0 - problem.supply).tolist())
        attributes["weight"] = problem.cost.tolist()
        attributes["lower"] = [lower or None for lower in problem.lower.tolist()]
    _add_arcs(problem, graph, _at(nodes, problem.tail), _at(nodes, problem.head), attributes)


def _add_sides(
    problem: Problem, graph: Any, roles: tuple[str, str], sizes: tuple[int, int]
) -> tuple[list[Any], list[Any]]:
    numbers = range(sizes[0]), range(sizes[0], sum(sizes))
    first, second = (_distinct(problem.labels.get(roles[k], numbers[k])) for k in (0, 1))
    if not set(first).isdisjoint(second):
        first, second = [(roles[0], n) for n in first], [(roles[1], n) for n in second]
    graph.add_nodes_from(first, bipartite=0)
    graph.add_nodes_from(second, bipartite=1)
    return first, second


def _distinct(labels: Sequence[Any]) -> list[Any]:
    """The labels, each paired with its position if any two are equal."""
    nodes = list(labels)
    return nodes if len(set(nodes)) == len(nodes) else [(n, k) for k, n in enumerate(nodes)]


def _add_pairs(graph: Any, rows: list[Any], columns: list[Any], cost: Any) -> None:
    if isinstance(cost, Distances):
        squares = ((cost.rows[:, None] - cost.columns) ** 2).sum(axis=2)
        cost = np.sqrt(squares) if cost.metric == "euclidean" else squares
    row, column, weight = allowed_pairs(cost)
    edges = zip(_at(rows, row), _at(columns, column), weight.tolist(), strict=True)
    graph.add_weighted_edges_from(edges)


def _add_arcs(
    problem: Problem, graph: Any, tails: list[Any], heads: list[Any], attributes: dict[str, Any]
) -> None:
    """networkx groups edges by tail, so each records its `index` in a solution's `x`."""
    attributes["index"] = range(len(tails))
    if "arc" in problem.labels:
        attributes["name"] = problem.labels["arc"]
    for tail, head, *values in zip(tails, heads, *attributes.values(), strict=True):
        given = zip(attributes, values, strict=True)
        graph.add_edge(tail, head, **{key: value for key, value in given if value is not None})


def _limits(capacity: np.ndarray) -> list[Any]:
    """An edge without a limit has no `capacity`, as in networkx."""
    return [None if value in (math.inf, NO_LIMIT) else value for value in capacity.tolist()]


def _at(nodes: list[Any], positions: np.ndarray) -> list[Any]:
    return [nodes[position] for position in positions.tolist()]


def _set(graph: Any, nodes: list[Any], key: str, values: list[Any]) -> None:
    nx.set_node_attributes(graph, dict(zip(nodes, values, strict=True)), key)
