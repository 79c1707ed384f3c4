"""Problems to graphs and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mpi_backend.problem import Problem
from pyomo_auction.graphs import naming
from pyomo_auction.graphs.lazy import LazyGraph, lazy_graph
from pyomo_auction.registry import STRUCTURES, family


def to_graph(problem: Problem) -> Any:
    """A frozen networkx graph that makes its nodes and edges when they are first used."""
    return lazy_graph(problem)


def to_problem(graph: Any, names: Mapping[str, Any] | None = None) -> Problem:
    """The problem that a graph states now, labelled with its nodes.

    `names` gives the graph's own name for some of the attributes that we read.
    """
    names = names or {}
    if not names and isinstance(graph, LazyGraph) and (problem := graph.problem_if_unedited()):
        return problem
    naming.check_flags(graph)
    graph = naming.renamed(graph, names)
    structure = graph.graph.get("structure") or _guess_structure(graph)
    if structure == "parts":
        raise ValueError('this graph has parts; solve each graph of graph.graph["parts"]')
    if structure not in STRUCTURES:
        raise ValueError(f"a graph's structure is one of {list(STRUCTURES)}, not {structure!r}")
    part = family(structure).graph
    problem = part.read(graph)
    naming.check_use(graph, problem, part.usage(problem), names)
    return problem


def _guess_structure(graph: Any) -> str:
    keys = {key for _, data in graph.nodes(data=True) for key in data}
    if "demand" in keys or not graph.graph.keys().isdisjoint(("source", "sink", "target")):
        return "flow"
    if "bipartite" in keys or not graph.is_directed():
        return "assignment"
    # A circulation, as networkx would take it.
    return "flow"
