"""Problems to graphs and back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from mpi_backend.problem import Problem
from pyomo_auction.graphs import naming, networks, two_sided
from pyomo_auction.graphs.lazy import LazyGraph, lazy_graph

_READERS: dict[str, Callable[[Any], Problem]] = {
    "assignment": two_sided.read_assignment,
    "transport": two_sided.read_transport,
    "flow": networks.read_network,
    "allocation": two_sided.read_allocation,
    "packing": two_sided.read_packing,
}


def to_graph(problem: Problem) -> Any:
    """A frozen networkx graph that makes its nodes and edges when they are first used."""
    return lazy_graph(problem)


def to_problem(graph: Any, names: Mapping[str, Any] | None = None) -> Problem:
    """The problem that a graph states now, labelled with its nodes; see docs/graphs.md.

    `names` gives the graph's own name for some of the attributes that we read.
    """
    names = names or {}
    if not names and isinstance(graph, LazyGraph) and (problem := graph.problem_if_unedited()):
        return problem
    graph = naming.renamed(graph, names)
    structure = graph.graph.get("structure") or _guess_structure(graph)
    if structure not in list(_READERS):
        raise ValueError(f"a graph's structure is one of {list(_READERS)}, not {structure!r}")
    if structure != "assignment" and "maximize" in graph.graph:
        maximised = structure == "packing" or (structure == "flow" and "sink" in graph.graph)
        if bool(graph.graph["maximize"]) != maximised:
            sense = "maximised" if maximised else "minimised"
            raise ValueError(f"this {structure} graph is always {sense}; negate its data instead")
    problem = _READERS[structure](graph)
    naming.check_use(graph, problem, names)
    return problem


def _guess_structure(graph: Any) -> str:
    keys = {key for _, data in graph.nodes(data=True) for key in data}
    if "demand" in keys or not graph.graph.keys().isdisjoint(("source", "sink", "target")):
        return "flow"
    if "bipartite" in keys or not graph.is_directed():
        return "assignment"
    # A circulation, as networkx would take it.
    return "flow"
