"""The steps by which a family fills a graph with a problem's nodes and edges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from mpi_backend.flow.problem import NO_LIMIT
from mpi_backend.pairs.matrix import allowed_pairs
from mpi_backend.problem import Problem


def directed_class(tail: np.ndarray, head: np.ndarray) -> Any:
    """Some of networkx's flow algorithms refuse multigraphs, so make one only if need be."""
    pairs = np.sort(tail.astype(np.int64) << 32 | head)
    return nx.MultiDiGraph if (pairs[1:] == pairs[:-1]).any() else nx.DiGraph


def add_sides(
    problem: Problem, graph: Any, roles: tuple[str, str], sizes: tuple[int, int]
) -> tuple[list[Any], list[Any]]:
    numbers = range(sizes[0]), range(sizes[0], sum(sizes))
    first, second = (distinct(problem.labels.get(roles[k], numbers[k])) for k in (0, 1))
    if not set(first).isdisjoint(second):
        first, second = [(roles[0], n) for n in first], [(roles[1], n) for n in second]
    graph.add_nodes_from(first, bipartite=0)
    graph.add_nodes_from(second, bipartite=1)
    return first, second


def distinct(labels: Sequence[Any]) -> list[Any]:
    """The labels, each paired with its position if any two are equal."""
    nodes = list(labels)
    return nodes if len(set(nodes)) == len(nodes) else [(n, k) for k, n in enumerate(nodes)]


def add_pairs(graph: Any, rows: list[Any], columns: list[Any], cost: Any) -> None:
    row, column, weight = allowed_pairs(cost)
    edges = zip(nodes_at(rows, row), nodes_at(columns, column), weight.tolist(), strict=True)
    graph.add_weighted_edges_from(edges)


def add_arcs(
    problem: Problem, graph: Any, tails: list[Any], heads: list[Any], attributes: dict[str, Any]
) -> None:
    """networkx groups edges by tail, so each records its `index` in a solution's `x`."""
    attributes["index"] = range(len(tails))
    if "arc" in problem.labels:
        attributes["name"] = problem.labels["arc"]
    for tail, head, *values in zip(tails, heads, *attributes.values(), strict=True):
        given = zip(attributes, values, strict=True)
        graph.add_edge(tail, head, **{key: value for key, value in given if value is not None})


def limits(capacity: np.ndarray) -> list[Any]:
    """An edge without a limit has no `capacity`, as in networkx."""
    return [None if value in (math.inf, NO_LIMIT) else value for value in capacity.tolist()]


def nodes_at(nodes: list[Any], positions: np.ndarray) -> list[Any]:
    return [nodes[position] for position in positions.tolist()]


def set_attribute(graph: Any, nodes: list[Any], key: str, values: list[Any]) -> None:
    nx.set_node_attributes(graph, dict(zip(nodes, values, strict=True)), key)
