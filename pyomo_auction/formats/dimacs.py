"""The DIMACS formats for assignment, min-cost flow, max flow and shortest path."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.flow.problem import NO_LIMIT, MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.problem import Problem
from pyomo_auction.formats.content import FormatError, line_at
from pyomo_auction.formats.records import Records, repeats, without_comments
from pyomo_auction.formats.request import Request, named_network

PROBLEM_LINE = re.compile(r"\n[ \t]*p[ \t]+([a-z]+)[ \t]+(?=[-+]?\d)", re.IGNORECASE)
# The shortest-path format has no terminals, so we write them in a comment.
_TERMINALS = re.compile(r"\s*c source (\d{1,10}) target (\d{1,10})[ \t]*\n", re.IGNORECASE)
# The letters become numbers, so that the whole file is parsed at once.
_PROBLEM, _NODE, _ARC = 0, 1, 2
_SOURCE, _SINK = 1, -1


class _Parsed(NamedTuple):
    records: Records
    nodes: range
    # The position of the first number on each `n` line and each `a` line.
    node_at: np.ndarray
    arc_at: np.ndarray
    node: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    # The source and the target, if a comment names them.
    terminals: tuple[str, ...]


def read(text: str, request: Request) -> Problem:
    terminals = comment.groups() if (comment := _TERMINALS.match(text)) else ()
    text = without_comments(text.lower(), "c")
    if not (header := PROBLEM_LINE.search(text)):
        raise ValueError("there is no problem line, `p kind nodes arcs`")
    if header[1] not in _KINDS:
        why = f"unknown kind of problem {header[1]!r}; the kinds are {', '.join(_KINDS)}"
        raise FormatError(line_at(text, header.start()), why)
    build, node_layout, arc_layout = _KINDS[header[1]]
    return build(_network(_as_records(text, header), node_layout, arc_layout, terminals), request)


def _as_records(text: str, header: re.Match[str]) -> Records:
    for stray in re.finditer(r"\n[ \t]*(?![ \t\n]|[an][ \t]|\Z)", text):
        if stray.start() != header.start():
            why = "expected a line that starts with c, n or a, and one that starts with p"
            raise FormatError(line_at(text, stray.start()), why)
    text = text.replace(header[0], f"\n{_PROBLEM} ", 1)
    for letter, code in (("n", _NODE), ("a", _ARC)):
        text = re.sub(rf"\n[ \t]*{letter}", f"\n{code}", text)
    if header[1] == "max":
        for letter, code in (("s", _SOURCE), ("t", _SINK)):
            text = re.sub(rf"(\n{_NODE}[ \t]+\S+[ \t]+){letter}\b", rf"\g<1>{code}", text)
    return Records(text)


def _network(
    records: Records, node_layout: str, arc_layout: str, terminals: tuple[str, ...]
) -> _Parsed:
    kind = records.values[records.start]
    header = int(records.require_width(kind == _PROBLEM, 3, "p kind nodes arcs")[0])
    nodes, arcs = records.size(header + 1, "nodes"), records.size(header + 2, "arcs")
    node_at = records.require_width(kind == _NODE, len(node_layout.split()), node_layout) + 1
    arc_at = records.require_width(kind == _ARC, len(arc_layout.split()), arc_layout) + 1
    records.require_count(len(arc_at), arcs, "arcs")
    node, tail, head = (records.indices(at, "node", nodes) for at in (node_at, arc_at, arc_at + 1))
    records.refuse(repeats(node), node_at, "node {} was described before")
    return _Parsed(records, range(1, nodes + 1), node_at, arc_at, node, tail, head, terminals)


def _assignment(network: _Parsed, request: Request) -> Problem:
    records, at = network.records, network.arc_at
    is_row = np.zeros(len(network.nodes), bool)
    is_row[network.node if len(network.node) else network.tail] = True
    records.refuse(~is_row[network.tail], at, "an arc leaves node {}, which has no n line")
    records.refuse(is_row[network.head], at + 1, "an arc enters node {}, which is a row")
    rows, columns = np.flatnonzero(is_row), np.flatnonzero(~is_row)
    row, column = np.searchsorted(rows, network.tail), np.searchsorted(columns, network.head)
    shape = len(rows), len(columns)
    cost = records.pairs(at, row, column, records.numbers(at + 2, "cost"), shape)
    return request.assignment(cost, (rows + 1).tolist(), (columns + 1).tolist())


def _min_cost_flow(network: _Parsed, request: Request) -> Problem:
    records, at = network.records, network.arc_at
    given = records.numbers(network.node_at + 1, "supply")
    supply = np.zeros(len(network.nodes), given.dtype)
    supply[network.node] = given
    lower, capacity = (records.numbers(at + k, "bound", infinite=True) for k in (2, 3))
    capacity = _unlimited_if_negative(capacity, lower, request)
    records.refuse(capacity < lower, at + 3, "capacity {} is below the lower bound")
    cost = records.numbers(at + 4, "cost")
    problem = MinCostFlow(network.tail, network.head, cost, supply, capacity=capacity, lower=lower)
    return named_network(problem, network.nodes)


def _unlimited_if_negative(capacity: np.ndarray, lower: Any, request: Request) -> np.ndarray:
    """LEMON writes -1 for no limit; any other negative capacity is more likely a mistake."""
    is_unlimited = (capacity == -1) & (lower >= 0)
    if not is_unlimited.any():
        return capacity
    request.note("a capacity of -1 is no limit")
    return np.where(is_unlimited, NO_LIMIT if capacity.dtype.kind == "i" else np.inf, capacity)


def _max_flow(network: _Parsed, request: Request) -> Problem:
    records, at = network.records, network.arc_at
    role = records.values[network.node_at + 1]
    records.refuse(abs(role) != 1, network.node_at, "expected `n node s` or `n node t`")
    records.refuse(repeats(role), network.node_at, "node {} is a second source or sink")
    given = dict(zip(role.tolist(), (network.node + 1).tolist(), strict=True))
    source = request.node("source", network.nodes, given.get(_SOURCE))
    sink = request.node("target", network.nodes, given.get(_SINK))
    capacity = records.numbers(at + 2, "capacity", infinite=True)
    capacity = _unlimited_if_negative(capacity, 0, request)
    records.refuse(capacity < 0, at + 2, "capacity {} is negative")
    return named_network(MaxFlow(network.tail, network.head, capacity, source, sink), network.nodes)


def _shortest_path(network: _Parsed, request: Request) -> Problem:
    length = network.records.numbers(network.arc_at + 2, "length")
    first = network.node[0] + 1 if len(network.node) else 1
    start, end = network.terminals or (first, len(network.nodes))
    if len(network.node) + bool(network.terminals) > 1 and request.peek("source") is None:
        line = network.records.fault(network.node_at[-1], "a path has one source")
        request.doubt(f"{line}, and it is taken to be node {start}; give source and target")
    if not network.terminals and request.peek("target") is None:
        request.note("the file names no target, so it is the last node")
    source = request.node("source", network.nodes, start)
    target = request.node("target", network.nodes, end)
    problem = ShortestPath(network.tail, network.head, length, source, target)
    return named_network(problem, network.nodes)


_KINDS = {
    "asn": (_assignment, "n row", "a row column cost"),
    "min": (_min_cost_flow, "n node supply", "a tail head lower capacity cost"),
    "max": (_max_flow, "n node s|t", "a tail head capacity"),
    "sp": (_shortest_path, "n source", "a tail head length"),
}
