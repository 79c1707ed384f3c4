"""Reading the nodes and edges of a graph as arrays, with errors that name the culprit."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from mpi_backend.problem import as_numbers


@dataclass(frozen=True, eq=False)
class Items:
    """Some nodes or edges of a graph, with their attribute dicts."""

    kind: str
    keys: list[Any]
    data: list[dict[str, Any]]

    @classmethod
    def of_nodes(cls, graph: Any, nodes: Sequence[Any]) -> Items:
        return cls("node", list(nodes), [graph.nodes[node] for node in nodes])

    @classmethod
    def of_edges(cls, graph: Any) -> Items:
        keys = {"keys": True} if graph.is_multigraph() else {}
        edges = list(graph.edges(data=True, **keys))
        if "structure" in graph.graph:
            edges.sort(key=lambda edge: edge[-1].get("index", math.inf))
        return cls("edge", [edge[:-1] for edge in edges], [edge[-1] for edge in edges])

    def __len__(self) -> int:
        return len(self.keys)

    def where(self, kept: Sequence[bool]) -> Items:
        return Items(self.kind, list(compress(self.keys, kept)), list(compress(self.data, kept)))

    def any_has(self, name: str) -> bool:
        return any(name in data for data in self.data)

    def flags(self, name: str) -> np.ndarray:
        return np.array([bool(data.get(name)) for data in self.data], bool)

    def numbers(self, name: str, default: Any = None, *, allow: float | None = None) -> list[Any]:
        """An attribute of each item: finite or `allow`, and required if there is no default."""
        values = [default if (value := data.get(name)) is None else value for data in self.data]
        # NumPy's narrow integers would wrap round when negated.
        values = [int(v) if isinstance(v, np.integer | np.bool_) else v for v in values]
        for key, value in zip(self.keys, values, strict=True):
            if value is None:
                raise ValueError(f"{self.kind} {key!r} has no {name}")
            if not isinstance(value, numbers.Number) or isinstance(value, complex):
                raise ValueError(f"{self.kind} {key!r} has {name} {value!r}, which is no number")
            if value != allow and (value != value or value in (math.inf, -math.inf)):
                raise ValueError(f"{self.kind} {key!r} has {name} {value}, which is not allowed")
        return values

    def reject(self, bad: Any, why: str) -> None:
        for position in np.flatnonzero(bad)[:1]:
            raise ValueError(f"{self.kind} {self.keys[position]!r} {why}")

    def forbid(self, names: Sequence[str], problem: str) -> None:
        """An attribute that another kind of problem would honour must not pass in silence."""
        for name in names:
            neutral = (None, math.inf) if name == "capacity" else (None, 0)
            stated = [data.get(name) not in neutral for data in self.data]
            self.reject(stated, f"has a {name!r}, which {problem} cannot honour")

    def ends(self, position: dict[Any, int]) -> tuple[np.ndarray, np.ndarray]:
        tail, head = (np.array([position[key[k]] for key in self.keys], np.int64) for k in (0, 1))
        return tail, head

    def labels(self, graph: Any) -> list[Any]:
        """The model's names for the edges of a lowered graph, else the edges themselves."""
        if "structure" not in graph.graph:
            return self.keys
        names = [data.get("name", key) for key, data in zip(self.keys, self.data, strict=True)]
        # A user's edges may share a name, as the stretches of a street do.
        is_usable = all(isinstance(name, Hashable) for name in names)
        return names if is_usable and len(set(names)) == len(names) else self.keys


@dataclass(frozen=True, eq=False)
class Sides:
    """A bipartite graph, with the position of each edge's end on either side."""

    first: Items
    second: Items
    edges: Items
    row: np.ndarray
    column: np.ndarray

    @classmethod
    def of(cls, graph: Any) -> Sides:
        side = _sides(graph)
        first, second = ([node for node in graph if side[node] == k] for k in (0, 1))
        edges = Items.of_edges(graph)
        one, other = edges.ends({node: k for k, node in enumerate(first + second)})
        edges.reject((one < len(first)) == (other < len(first)), "joins two nodes of one side")
        row, column = np.minimum(one, other), np.maximum(one, other) - len(first)
        return cls(Items.of_nodes(graph, first), Items.of_nodes(graph, second), edges, row, column)

    @classmethod
    def of_directed(cls, graph: Any) -> Sides:
        sides = cls.of(graph)
        if graph.is_directed():
            sinks = set(sides.second.keys)
            backwards = [edge[0] in sinks for edge in sides.edges.keys]
            sides.edges.reject(backwards, "leads from a sink to a source")
        return sides

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.first), len(self.second)

    def cost_matrix(self, weights: list[Any], maximize: bool) -> Any:
        """Dense if every pair is there. Of parallel edges the best counts."""
        weight = as_numbers(weights, "weight")
        cell = self.row * self.shape[1] + self.column
        order = np.lexsort((weight, cell))
        order = order[::-1] if maximize else order
        best = order[np.unique(cell[order], return_index=True)[1]]
        if len(best) == math.prod(self.shape):
            return weight[best].reshape(self.shape)
        return sparse.csr_array((weight[best], (self.row[best], self.column[best])), self.shape)


def require_sense(graph: Any, structure: str, *, maximised: bool) -> None:
    if bool(graph.graph.get("maximize", maximised)) != maximised:
        sense = "maximised" if maximised else "minimised"
        raise ValueError(f"this {structure} graph is always {sense}; negate its data instead")


def _sides(graph: Any) -> dict[Any, Any]:
    """The `bipartite` attribute; a connected graph needs none, and its first node is on side 0."""
    side = dict(graph.nodes(data="bipartite"))
    if side and all(value is None for value in side.values()):
        plain = graph.to_undirected(as_view=True)
        if not nx.is_bipartite(plain):
            raise ValueError("the graph is not bipartite, so it states no assignment")
        if nx.is_connected(plain):
            depth = nx.single_source_shortest_path_length(plain, next(iter(graph)))
            return {node: steps % 2 for node, steps in depth.items()}
    for node, value in side.items():
        if value not in (0, 1):
            raise ValueError(f"node {node!r} needs the attribute bipartite=0 or bipartite=1")
    return side
