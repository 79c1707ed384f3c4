"""A graph's edges as arrays, with networkx's defaults, and flows as its dictionaries."""

from __future__ import annotations

import contextlib
import math
from itertools import chain
from typing import Any

import numpy as np

from mpi_backend import engine
from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution


class Arcs:
    """In the order of the graph's adjacency, so an undirected edge is an arc each way."""

    def __init__(self, graph: Any) -> None:
        self.number = {node: k for k, node in enumerate(graph)}
        self._adjacency, self._is_multi = dict(graph.adjacency()), graph.is_multigraph()
        heads = [self._adjacency[node] for node in graph]
        self.tail = np.repeat(np.arange(len(heads)), list(map(len, heads)))
        self.head = np.fromiter(map(self.number.get, chain.from_iterable(heads)), np.int64)
        self._data = [data for each in heads for data in each.values()]
        if self._is_multi:
            parallel = np.fromiter(map(len, self._data), np.int64)
            self.tail, self.head = np.repeat(self.tail, parallel), np.repeat(self.head, parallel)
            self._data = [data for keys in self._data for data in keys.values()]

    def values(self, attribute: Any, default: float) -> list[Any]:
        return [data.get(attribute, default) for data in self._data]

    def capacities(self, attribute: Any) -> list[Any]:
        return self.values(attribute, math.inf)

    def name(self, arc: int) -> tuple[Any, Any]:
        nodes = list(self.number)
        return nodes[self.tail[arc]], nodes[self.head[arc]]

    def as_dict(self, x: np.ndarray) -> dict[Any, dict[Any, Any]]:
        flows, heads = iter(x.tolist()), self._adjacency
        if self._is_multi:
            return {
                tail: {v: {key: next(flows) for key in keys} for v, keys in heads[tail].items()}
                for tail in self.number
            }
        return {tail: dict(zip(heads[tail], flows, strict=False)) for tail in self.number}


def packed(values: list[Any]) -> Any:
    """An array if the numbers are of one type, which spares the problem a look at each of them."""
    if (kinds := set(map(type, values)) or {int}) in ({int}, {float}):
        with contextlib.suppress(OverflowError):
            return np.fromiter(values, kinds.pop(), len(values))
    return values


def solve(problem: Problem) -> Solution:
    """networkx's functions have no partial answer to give, and leave signals to the program."""
    solution = engine.solve(problem, Options(), catch_signals=False)
    if isinstance(solution.objective, np.generic):
        solution.objective = solution.objective.item()
    return solution
