"""Graphs that hold a problem's arrays until someone looks at a node or an edge.

A dict per edge costs more than solving does, so none is made on the way to a solver. At first use
the graph fills itself, forgets the arrays and becomes a plain frozen networkx graph. From then on
its attributes are the only statement of the problem, so an edit to them cannot be missed.
"""

from __future__ import annotations

from typing import Any, ClassVar

import networkx as nx

from mpi_backend.problem import Problem
from pyomo_auction.graphs import naming, networkx_private
from pyomo_auction.registry import family


class _FilledOnUse:
    """Stands in for one of the dicts in which networkx keeps nodes and edges."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, graph: Any, owner: type | None = None) -> Any:
        if graph is None:
            return self
        graph._fill()
        return getattr(graph, self._name)


class LazyGraph:
    _plain: ClassVar[Any]
    _can_wait: ClassVar[bool]
    _problem: Problem
    graph: dict[str, Any]

    def __init_subclass__(cls) -> None:
        cls._can_wait = networkx_private.has_known_layout(cls._plain)
        for name in vars(cls._plain()).keys() & networkx_private.STORES:
            setattr(cls, name, _FilledOnUse(name))

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        # networkx starts each copy and view with `graph.__class__()`.
        return cls._plain(*arguments, **keywords)

    def problem_if_unedited(self) -> Problem | None:
        stated = _attributes(self._problem)
        read = family(self._problem.structure).graph.usage(self._problem)
        keys = [*stated, *(key for key in self.graph if naming.may_matter(key, read))]
        unedited = all(self.graph.get(key) == stated.get(key) for key in keys)
        return self._problem if unedited else None

    def _fill(self) -> None:
        filled = self._plain()
        family(self._problem.structure).graph.fill(self._problem, filled)
        vars(self).update({**vars(filled), "graph": self.graph})
        self.__class__ = self._plain
        del self._problem

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return lazy_graph, (self._problem,), {"graph": self.graph}


class _Graph(LazyGraph, nx.Graph):
    _plain = nx.Graph


class _DiGraph(LazyGraph, nx.DiGraph):
    _plain = nx.DiGraph


class _MultiDiGraph(LazyGraph, nx.MultiDiGraph):
    _plain = nx.MultiDiGraph


def lazy_graph(problem: Problem) -> Any:
    plain = family(problem.structure).graph.graph_class(problem)
    kind = next(kind for kind in (_Graph, _DiGraph, _MultiDiGraph) if kind._plain is plain)
    graph = object.__new__(kind)
    graph.graph, graph._problem = _attributes(problem), problem
    networkx_private.add_empty_cache(graph)
    if not kind._can_wait:
        graph._fill()
    return nx.freeze(graph)


def _attributes(problem: Problem) -> dict[str, Any]:
    return {"structure": problem.structure, **family(problem.structure).graph.attributes(problem)}
