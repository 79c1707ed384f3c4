"""Attributes under the user's own names, and warnings about those that go unread."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.problem import Problem, warn
from pyomo_auction.graphs.attributes import Items


class Usage(NamedTuple):
    """The attributes that a kind of problem reads."""

    graph: tuple[str, ...] = ()
    # Of the nodes on side 0 and on side 1; a network's are the same.
    nodes: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    # The first is the main one, which the problem can hardly do without if it `needs_main`.
    edge: tuple[str, ...] = ()
    needs_main: bool = True
    # Read too, but their absence is no sign that another attribute was meant.
    optional_edge: tuple[str, ...] = ()
    # The role of the nodes on side 1, if they read other attributes.
    second_side: str = ""
    # Whether a capacity or a supply of 1 on a node says nothing new.
    uses_nodes_once: bool = False
    default_weight: int = 0
    none_hides_edge: bool = False
    # The attribute of edges that networkx's own algorithm passes over.
    ignored: str | None = None
    # Further warnings, from the graph and the problem.
    doubts: Callable[[Any, Any], Iterable[str]] = lambda graph, problem: ()


DEMANDS = ("demand",), ("demand",)
_OF_NODES = ("demand", "supply", "price")
# Words that make an attribute look meant for us.
_LOWER = {"lower", "lb", "min", "demand"}
_LIMITS = {*_LOWER, "capacity", "cap", "upper", "ub", "limit", "max", "supply", "quantity", "qty"}
_GAINS = {"profit", "score", "value", "gain", "utility"}
_COSTS = {"weight", "cost", "costs", "price", "length", "distance", "dist", "time", "duration"}
_TERMS = {"unassigned", "most", "exactly"}
_SENSES = {"maximize", "maximise", "minimize", "minimise", "sense", "integer"}
_VARIANTS = {"partial", "bottleneck"}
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
_NODE_WORDS = _LIMITS | _TERMS | {"weight", "cost", "price", "b", "balance", "stock", "need"}
_GRAPH_WORDS = _SENSES | _VARIANTS | _ENDS | _TERMS | {"demand", "supply", "capacity", "weight"}
_GRAPH_WORDS |= {"stock", "need"}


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
    if "gain" in names.values() and "gain" not in names:
        # What stands for a weight or a limit is not the edge's gain as well.
        for edge, _ in edges:
            edge[2].pop("gain", None)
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


def check_use(graph: Any, problem: Problem, read: Usage, names: Mapping[str, Any]) -> None:
    """Refuse a name that the problem has no use for, and warn of data that it leaves unread."""
    kind = type(problem).__name__
    usable = {*read.edge, *read.nodes[0], *["supply"] * ("demand" in read.nodes[0])}
    for ours in names:
        if ours not in usable and names[ours] is not None:
            raise ValueError(f"the graph states a {kind}, which has no {ours}")
    for doubt in (
        *_graph_doubts(graph, read),
        *_node_doubts(graph, problem, read, names),
        *read.doubts(graph, problem),
        *_edge_doubts(graph, read, names),
    ):
        warn(f"the graph is solved as {kind}, and {doubt}")


def check_flags(graph: Any) -> None:
    """Files may bring a flag as text, and Python takes any text for true."""
    for key in ("maximize", "integer", *sorted(_VARIANTS)):
        value = graph.graph.get(key)
        if isinstance(value, str) and value.lower() not in ("", "true", "yes", "1"):
            raise ValueError(f"the graph's {key} is the text {value!r}; give True or False")


def may_matter(key: Any, read: Usage) -> bool:
    """Whether an attribute of the graph itself is read, or would be warned of."""
    return key in read.graph or bool(_words(key) & _GRAPH_WORDS)


def _graph_doubts(graph: Any, read: Usage) -> Iterator[str]:
    for key in graph.graph:
        if key not in ("maximize", *read.graph) and _words(key) & _GRAPH_WORDS:
            cure = "set it on each node of side 0" if key == "unassigned_cost" else "remove it"
            yield f"its attribute {key!r} is not read; {cure}"


def _node_doubts(
    graph: Any, problem: Problem, read: Usage, names: Mapping[str, Any]
) -> Iterator[str]:
    second = set(problem.labels.get(read.second_side, ()))
    neutral = (0, 1) if read.uses_nodes_once else (0,)
    unread = {
        key: None
        for node, data in graph.nodes(data=True)
        for key, value in data.items()
        if key not in read.nodes[node in second]
        and _is_stated(value, neutral if key in ("capacity", "supply", "quantity") else (0,))
    }
    for key in _unnamed(unread, names):
        if _words(key) & _NODE_WORDS:
            cure = f"give supply={key!r} or demand={key!r}" if "demand" in read.nodes[0] else ""
            yield f"the nodes' attribute {key!r} is not read; {cure or 'remove it'} if need be"


def _edge_doubts(graph: Any, read: Usage, names: Mapping[str, Any]) -> Iterator[str]:
    edges = [data for *_, data in graph.edges(data=True)]
    main = read.edge[0] if read.edge else None
    lacking = [data for data in edges if data.get(main) is None]
    neutral = () if read.edge else (1,)
    unread = {
        key: None
        for data in edges
        for key, value in data.items()
        if key not in (*read.edge, *read.optional_edge, "index") and _is_stated(value, neutral)
    }
    for key in _unnamed(unread, names):
        words = _words(key)
        role = "lower" if words & _LOWER else None
        role = role or ("capacity" if words & _LIMITS else main)
        # A name settles which attribute plays that role, and the main one what the problem is.
        is_settled = (role if role in read.edge else main) in names
        is_suspect = words & _EDGE_WORDS or (main and len(lacking) == len(edges))
        if is_suspect and not is_settled and not _is_harmless(key, read, edges, lacking):
            cure = f"give {role}={key!r} to use it, or " if role in read.edge else ""
            quiet = f"{role if role in read.edge else main}="
            cure += f"name the right one with {quiet}" if main else "remove it"
            yield f"the edges' attribute {key!r} is not read; {cure}"
    # A path hides an edge whose weight is None, and a flow's free arcs commonly have no weight.
    if read.default_weight:
        lacking = [data for data in lacking if not (read.none_hides_edge and main in data)]
        lacking = lacking if any(main in data for data in edges) else []
    else:
        lacking = [data for data in lacking if main == "weight" and main in data]
    if lacking:
        default = read.default_weight
        yield f"{len(lacking):,} of its edges have no weight, and count {default}; give each one"


def _is_harmless(key: Any, read: Usage, edges: list[Any], lacking: list[Any]) -> bool:
    """In networkx one graph commonly serves for paths and flows, with weights and capacities."""
    if key != read.ignored or (len(lacking) == len(edges) and read.needs_main):
        return False
    return key != "capacity" or all(data.get("capacity") != 0 for data in edges)


def _unnamed(keys: Iterable[Any], names: Mapping[str, Any]) -> list[Any]:
    return [key for key in keys if key not in names.values()]


def _is_stated(value: Any, neutral: tuple[int, ...]) -> bool:
    if isinstance(value, str) and re.fullmatch(r"\s*-?\d+(\.\d+)?\s*", value):
        value = float(value)
    is_number = isinstance(value, numbers.Number | np.bool_)
    return is_number and value != math.inf and value not in neutral


def _words(key: Any) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(key))}
