"""An edge list: the pairs of an assignment, or the arcs of a network."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.problem import Problem
from pyomo_auction.formats.records import repeats
from pyomo_auction.formats.request import Request, named_network
from pyomo_auction.formats.sheets import cells
from pyomo_auction.formats.sheets.names import Names
from pyomo_auction.formats.sheets.sheet import Sheet, find_header, keyword

_ROLES = {
    "tail": "from tail source origin",
    "head": "to head target destination sink",
    "cost": "cost unitcost weight length distance time price value profit score",
    "capacity": "capacity cap upper upperbound max maxflow maxcapacity limit",
    "lower": "lower lowerbound min minflow low",
    "supply": "supply",
    "demand": "demand",
}
_GAINS = {"profit", "score", "benefit", "utility", "revenue"}
_SIDES = {
    **_ROLES,
    "tail": "row worker person agent",
    "head": "column col task job object",
}


def read_headed(sheet: Sheet, request: Request) -> Problem | None:
    """The problem, if a header names both ends of the edges."""
    if found := find_header(sheet, _ROLES, ("tail", "head")):
        _require_sense(sheet, *found, request)
        return _network(*found, request)
    if found := find_header(sheet, _SIDES, ("tail", "head", "cost")):
        _require_sense(sheet, *found, request)
        return _assignment(*found, request)
    return None


def _require_sense(sheet: Sheet, columns: dict[str, int], body: Sheet, request: Request) -> None:
    """Profits are not minimised without a word."""
    if "cost" in columns and "maximize" not in request.left:
        above = sheet.column(columns["cost"])[: len(sheet.rows) - len(body.rows)]
        for word in _GAINS.intersection(map(keyword, above)):
            raise ValueError(f"is the {word} to be maximised? Give maximize, or head it cost")


def fits(sheet: Sheet) -> list[str]:
    """Whether three columns under unknown headings are pairs, a matrix, or could be either."""
    if max(map(len, sheet.rows)) != 3 or not all(sheet.rows[0][:2]):
        return ["csv-matrix"]
    body = _body(sheet)
    one, other = body.column(0), body.column(1)
    is_headed = body is not sheet and keyword(sheet.rows[0][2]) in _ROLES["cost"].split()
    if is_headed or 2 * sum(bool(c) and not cells.is_numeric(c) for c in other) > len(other):
        return ["csv-edges"]
    whole = all(map(str.isdecimal, other)) and not any("." in cell for cell in one)
    if whole and 3 < len(one) == len(set(zip(one, other, strict=True))) > len(set(one)):
        return ["csv-matrix", "csv-edges"]
    return ["csv-matrix"]


def read_by_position(sheet: Sheet, request: Request) -> Problem:
    sheet.require_within(3)
    columns, body = {"tail": 0, "head": 1, "cost": 2}, _body(sheet)
    _require_sense(sheet, columns, body, request)
    build = _network if {"source", "target"} & request.left.keys() else _assignment
    return build(columns, body, request)


def _body(sheet: Sheet) -> Sheet:
    third = sheet.column(2)[0]
    return sheet.below(0) if third and not cells.is_numeric(third) else sheet


def _assignment(columns: dict[str, int], body: Sheet, request: Request) -> Problem:
    if unused := columns.keys() - {"tail", "head", "cost"}:
        raise ValueError(f"an assignment has no {min(unused)}; head a network's ends from and to")
    if not body.rows:
        raise ValueError("there are no pairs below the header")
    ignore_case = request.take("ignore_case")
    rows, others = Names(ignore_case), Names(ignore_case)
    row = rows.numbers(body, columns["tail"], "row")
    column = others.numbers(body, columns["head"], "column")
    body.refuse(repeats(row * len(others.labels) + column), "this pair was given before")
    cost = body.numbers(columns["cost"], body.decimal_mark([columns["cost"]], request), "cost")
    matrix = sparse.csr_array((cost, (row, column)), shape=(len(rows.labels), len(others.labels)))
    return request.assignment(matrix, rows.labels, others.labels)


def _network(columns: dict[str, int], body: Sheet, request: Request) -> Problem:
    if "demand" in columns:
        raise ValueError("write a demand as a negative number in the column supply")
    if not columns.keys() & {"cost", "capacity"}:
        raise ValueError("an edge list needs a column headed cost or capacity")
    has_terminals = bool({"source", "target"} & request.left.keys())
    if not (has_terminals or columns.keys() & {"supply", "capacity"}):
        if set(body.column(columns["tail"])) & set(body.column(columns["head"])):
            raise ValueError(
                "for a shortest path give source and target; for a flow add a column supply; "
                "for an assignment head the columns row, column and cost"
            )
        return _assignment(columns, body, request)
    numeric = [index for role, index in columns.items() if role not in ("tail", "head")]
    mark = body.decimal_mark(numeric, request)
    is_arc = [bool(cell) or "supply" not in columns for cell in body.column(columns["head"])]
    arcs = body.select(is_arc)
    names = Names(request.take("ignore_case"))
    names.numbers(body, columns["tail"], "tail")
    tail, head = (names.numbers(arcs, columns[end], end) for end in ("tail", "head"))
    data = {
        role: arcs.numbers(columns[role], mark, role, blank)
        for role, blank in (("cost", None), ("capacity", np.inf), ("lower", 0))
        if role in columns
    }
    if "capacity" in data:
        arcs.refuse(data["capacity"] < data.get("lower", 0), "the capacity is too small")
    nodes = names.labels
    if "supply" in columns:
        arcs.refuse(arcs.numbers(columns["supply"], mark, "supply", 0) != 0, _SUPPLY_ROW)
        supply = _supplies(columns, body.select([not arc for arc in is_arc]), names, mark)
        return named_network(MinCostFlow(tail, head, data.pop("cost", 0), supply, **data), nodes)
    if data.keys() not in ({"cost"}, {"capacity"}):
        raise ValueError(f"a min-cost flow needs a column supply: {_SUPPLY_ROW}")
    source, target = (request.node(name, nodes, None) for name in ("source", "target"))
    kind = ShortestPath if "cost" in data else MaxFlow
    return named_network(kind(tail, head, data.popitem()[1], source, target), nodes)


_SUPPLY_ROW = "a supply goes in a row of its own, with its node under `from` and nothing under `to`"


def _supplies(columns: dict[str, int], rows: Sheet, names: Names, mark: str) -> np.ndarray:
    node = names.numbers(rows, columns["tail"], "node")
    for role in sorted(columns.keys() & {"cost", "capacity", "lower"}):
        rows.refuse(list(map(bool, rows.column(columns[role]))), f"a {role}, but no head")
    rows.refuse(repeats(node), "this node's supply was given before")
    given = rows.numbers(columns["supply"], mark, "supply")
    supply = np.zeros(len(names.labels), given.dtype)
    supply[node] = given
    return supply
