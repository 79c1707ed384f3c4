"""Attributes under the user's own names, and warnings about those that go unread."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from mpi_backend.problem import Problem, warn
from pyomo_auction.graphs.attributes import Items


class _Attributes(NamedTuple):
    """What a kind of problem reads. The first of `edge` is the one it can hardly do without."""

    graph: tuple[str, ...]
    # Of the nodes on side 0 and on side 1; a network's are the same.
    nodes: tuple[tuple[str, ...], tuple[str, ...]]
    edge: tuple[str, ...]


_DEMANDS = ("demand",), ("demand",)
_READ = {
    "Assignment": _Attributes((), (("unassigned_cost",), ()), ("weight",)),
    "Transport": _Attributes((), _DEMANDS, ("weight",)),
    "MinCostFlow": _Attributes(("partial",), _DEMANDS, ("weight", "capacity", "lower")),
    "MaxFlow": _Attributes(("source", "sink"), ((), ()), ("capacity",)),
    "ShortestPath": _Attributes(("source", "target"), ((), ()), ("weight",)),
    "Allocation": _Attributes((), (("supply", "at_most"), ("cost",)), ("gain", "capacity")),
    "Packing": _Attributes(("integer",), (("price",), ("exactly_one",)), ()),
}
_SECOND_SIDE = {"Assignment": "column", "Allocation": "sink", "Packing": "good"}
_OF_NODES = ("demand", "supply", "price")
# Words that make an attribute look meant for us.
_LOWER = {"lower", "lb", "min", "demand"}
_LIMITS = {*_LOWER, "capacity", "cap", "upper", "ub", "limit", "max", "supply", "quantity", "qty"}
_GAINS = {"profit", "score", "value", "gain", "utility"}
_COSTS = {"weight", "cost", "costs", "price", "length", "distance", "dist", "time", "duration"}
_TERMS = {"unassigned", "most", "exactly"}
_SENSES = {"maximize", "maximise", "minimize", "minimise", "sense", "integer", "partial"}
_ENDS = {
    "source",
    "sink",
    "target",
    "sources",
    "sinks",
    "targets",
    "s",
    "t",
    "origin",
    "destination",
}
_EDGE_WORDS = _COSTS | _GAINS | _LIMITS
_NODE_WORDS = _LIMITS | _TERMS | {"weight", "cost", "price", "b", "balance", "stock"}
_GRAPH_WORDS = _SENSES | _ENDS | _TERMS | {"demand", "supply", "capacity", "weight"}


def renamed(graph: Any, names: Mapping[str, Any]) -> Any:
    """A copy that has the named attributes under our names; one named None is left out."""
    if not names:
        return graph
    copy = graph.copy()
    nodes = [(graph.nodes[node], data) for node, data in copy.nodes(data=True)]
    edges = [(edge, dict(edge[2])) for edge in copy.edges(data=True)]
    for ours, theirs in names.items():
        if ours == "weight" and callable(theirs):
            for (tail, head, data), given in edges:
                # networkx passes the parallel edges of a multigraph by key.
                data[ours] = theirs(tail, head, {0: given} if graph.is_multigraph() else given)
        elif ours in _OF_NODES:
            _rename(nodes, ours, theirs, "node")
        else:
            _rename([(given, edge[2]) for edge, given in edges], ours, theirs, "edge")
    if names.get("supply") is not None and graph.graph.get("structure") != "allocation":
        for node, data in copy.nodes(data=True):
            _net_demand(node, data)
    return copy


def _rename(items: list[tuple[Any, Any]], ours: str, theirs: Any, kind: str) -> None:
    """Each item has the attributes as they were given, and those of the copy."""
    if theirs is not None and items and not any(theirs in given for given, _ in items):
        found = sorted({repr(key) for given, _ in items for key in given})
        raise ValueError(f"{ours}={theirs!r}, but no {kind} has that; they have {', '.join(found)}")
    for given, data in items:
        data.pop(ours, None)
        if theirs in given:
            data[ours] = given[theirs]


def _net_demand(node: Any, data: dict[Any, Any]) -> None:
    """A network knows a supply as a negative demand."""
    amounts = Items("node", [node], [data])
    data["demand"] = amounts.numbers("demand", 0)[0] - amounts.numbers("supply", 0)[0]
    data.pop("supply", None)


def check_use(graph: Any, problem: Problem, names: Mapping[str, Any]) -> None:
    """Refuse a name that the problem has no use for, and warn of data that it leaves unread."""
    kind = type(problem).__name__
    read = _READ[kind]
    usable = {*read.edge, *read.nodes[0], *(["supply"] if read.nodes is _DEMANDS else [])}
    for ours in names:
        if ours not in usable and names[ours] is not None:
            raise ValueError(f"the graph states a {kind}, which has no {ours}")
    for doubt in (
        *_graph_doubts(graph, read),
        *_node_doubts(graph, problem, read, names),
        *_edge_doubts(graph, kind, read, names),
    ):
        warn(f"the graph is solved as {kind}, and {doubt}")


def _graph_doubts(graph: Any, read: _Attributes) -> Iterator[str]:
    for key in graph.graph:
        if key not in ("maximize", *read.graph) and _words(key) & _GRAPH_WORDS:
            cure = "set it on each node of side 0" if key == "unassigned_cost" else "remove it"
            yield f"its attribute {key!r} is not read; {cure}, or see docs/graphs.md"


def _node_doubts(
    graph: Any, problem: Problem, read: _Attributes, names: Mapping[str, Any]
) -> Iterator[str]:
    kind = type(problem).__name__
    second = set(problem.labels.get(_SECOND_SIDE.get(kind, ""), ()))
    # Each node of a matching or an auction is used once anyway.
    neutral = (0, 1) if kind in ("Assignment", "Packing") else (0,)
    unread = {
        key: None
        for node, data in graph.nodes(data=True)
        for key, value in data.items()
        if key not in read.nodes[node in second]
        and _is_stated(value, neutral if key in ("capacity", "supply", "quantity") else (0,))
    }
    has_demands = any("demand" in data for _, data in graph.nodes(data=True))
    for key in _unnamed(unread, names):
        if _words(key) & _NODE_WORDS:
            cure = f"give supply={key!r} or demand={key!r}" if read.nodes is _DEMANDS else ""
            yield f"the nodes' attribute {key!r} is not read; {cure or 'remove it'} if need be"
    is_guess = kind == "MinCostFlow" and not has_demands and "structure" not in graph.graph
    if is_guess and not _may_circulate(graph, problem):
        yield (
            "no node has a demand, so nothing flows; give demand=, or set graph.graph['source'] "
            "and ['target'] for a path, or ['structure'] = 'assignment' for a matching"
        )


def _may_circulate(graph: Any, flow: Any) -> bool:
    has_cause = (flow.cost < 0).any() or flow.lower.any()
    return bool(has_cause) and not nx.is_directed_acyclic_graph(graph)


def _edge_doubts(
    graph: Any, kind: str, read: _Attributes, names: Mapping[str, Any]
) -> Iterator[str]:
    edges = [data for *_, data in graph.edges(data=True)]
    main = read.edge[0] if read.edge else None
    lacking = [data for data in edges if data.get(main) is None]
    neutral = (1,) if kind == "Packing" else ()
    unread = {
        key: None
        for data in edges
        for key, value in data.items()
        if key not in read.edge and key != "index" and _is_stated(value, neutral)
    }
    for key in _unnamed(unread, names):
        words = _words(key)
        role = "lower" if words & _LOWER else None
        role = role or ("capacity" if words & _LIMITS else main)
        # A name settles which attribute plays that role, and the main one what the problem is.
        is_settled = (role if role in read.edge else main) in names
        is_suspect = words & _EDGE_WORDS or (main and len(lacking) == len(edges))
        if is_suspect and not is_settled and not _is_harmless(key, kind, edges, lacking):
            cure = f"give {role}={key!r} to use it, or " if role in read.edge else ""
            quiet = f"{role if role in read.edge else main}="
            cure += f"name the right one with {quiet}" if main else "remove it"
            yield f"the edges' attribute {key!r} is not read; {cure}"
    # A path hides an edge whose weight is None, and a flow's free arcs commonly have no weight.
    if kind in ("Assignment", "ShortestPath"):
        lacking = [data for data in lacking if kind == "Assignment" or main not in data]
        lacking = lacking if any(main in data for data in edges) else []
    else:
        lacking = [data for data in lacking if main == "weight" and main in data]
    if lacking:
        default = int(kind in ("Assignment", "ShortestPath"))
        yield f"{len(lacking):,} of its edges have no weight, and count {default}; give each one"


def _is_harmless(key: Any, kind: str, edges: list[Any], lacking: list[Any]) -> bool:
    """In networkx one graph commonly serves for paths and flows, with weights and capacities."""
    if len(lacking) == len(edges) and kind != "Assignment":
        return False
    if kind == "MaxFlow":
        return key == "weight"
    is_open = all(data.get("capacity") != 0 for data in edges)
    return key == "capacity" and kind in ("Assignment", "ShortestPath") and is_open


def _unnamed(keys: Iterable[Any], names: Mapping[str, Any]) -> list[Any]:
    return [key for key in keys if key not in names.values()]


def _is_stated(value: Any, neutral: tuple[int, ...]) -> bool:
    is_number = isinstance(value, numbers.Number | np.bool_)
    return is_number and value != math.inf and value not in neutral


def _words(key: Any) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(key))}
