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
from pyomo_auction.formats.sheets.sheet import Sheet, Table, find_table, keyword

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
# What a blank cell means in each column of an arc; None if it is an error.
_BLANKS = {"cost": None, "capacity": np.inf, "lower": 0}
_SUPPLY_ROW = "a supply goes in a row of its own, with its node under `from` and nothing under `to`"


def read_headed(sheet: Sheet, request: Request) -> Problem | None:
    """The problem, if a header names both ends of the edges."""
    if table := find_table(sheet, _ROLES, ("tail", "head")):
        _require_sense(sheet, table, request)
        return _from_to(table, request)
    if table := find_table(sheet, _SIDES, ("tail", "head", "cost")):
        _require_sense(sheet, table, request)
        return _assignment(table, request)
    return None


def _require_sense(sheet: Sheet, table: Table, request: Request) -> None:
    """Profits are not minimised without a word."""
    if table.has("cost") and request.peek("maximize") is None:
        above = sheet.column(table.columns["cost"])[: len(sheet.rows) - len(table.body.rows)]
        for word in _GAINS.intersection(map(keyword, above)):
            raise ValueError(f"is the {word} to be maximised? Give maximize, or head it cost")


def fitting_formats(sheet: Sheet) -> list[str]:
    """Whether three columns under unknown headings are pairs, a matrix, or could be either."""
    if max(map(len, sheet.rows)) != 3 or not all(sheet.rows[0][:2]):
        return ["csv-matrix"]
    body = _body(sheet)
    one, other = body.column(0), body.column(1)
    is_headed = body is not sheet and keyword(sheet.rows[0][2]) in _ROLES["cost"].split()
    if 2 * sum(bool(c) and not cells.is_numeric(c) for c in other) > len(other):
        return ["csv-edges"]
    if is_headed:
        # `write` gives a matrix this corner, and its last column may well be called time or price.
        may_be_ours = sheet.rows[0][0] == "row" and len(set(one)) == len(one)
        return ["csv-matrix", "csv-edges"] if may_be_ours else ["csv-edges"]
    whole = all(map(str.isdecimal, other)) and not any("." in cell for cell in one)
    if whole and 3 < len(one) == len(set(zip(one, other, strict=True))) > len(set(one)):
        return ["csv-matrix", "csv-edges"]
    return ["csv-matrix"]


def read_by_position(sheet: Sheet, request: Request) -> Problem:
    sheet.require_within(3)
    table = Table(_body(sheet), {"tail": 0, "head": 1, "cost": 2})
    _require_sense(sheet, table, request)
    return _network(table, request) if request.has_terminals() else _assignment(table, request)


def _body(sheet: Sheet) -> Sheet:
    third = sheet.column(2)[0]
    return sheet.below(0) if third and not cells.is_numeric(third) else sheet


def _from_to(table: Table, request: Request) -> Problem:
    """A network if the table or the caller says more than costs, and else an assignment."""
    if table.has("demand"):
        raise ValueError("write a demand as a negative number in the column supply")
    if not (table.has("cost") or table.has("capacity")):
        raise ValueError("an edge list needs a column headed cost or capacity")
    if request.has_terminals() or table.has("supply") or table.has("capacity"):
        return _network(table, request)
    if set(table.cells("tail")) & set(table.cells("head")):
        raise ValueError(
            "for a shortest path give source and target; for a flow add a column supply; "
            "for an assignment head the columns row, column and cost"
        )
    return _assignment(table, request)


def _assignment(table: Table, request: Request) -> Problem:
    if unused := table.columns.keys() - {"tail", "head", "cost"}:
        raise ValueError(f"an assignment has no {min(unused)}; head a network's ends from and to")
    if not table.body.rows:
        raise ValueError("there are no pairs below the header")
    ignore_case = request.take("ignore_case")
    rows, columns = Names(ignore_case), Names(ignore_case)
    row, column = rows.numbers(table, "tail", "row"), columns.numbers(table, "head", "column")
    table.body.refuse(repeats(row * len(columns.labels) + column), "this pair was given before")
    cost = table.numbers("cost", table.decimal_mark(["cost"], request))
    matrix = sparse.csr_array((cost, (row, column)), shape=(len(rows.labels), len(columns.labels)))
    return request.assignment(matrix, rows.labels, columns.labels)


def _network(table: Table, request: Request) -> Problem:
    mark = table.decimal_mark([*_BLANKS, "supply"], request)
    is_arc = [bool(cell) or not table.has("supply") for cell in table.cells("head")]
    arcs, nodes = table.select(is_arc), Names(request.take("ignore_case"))
    # Nodes are numbered in the order of the first column, supply rows included.
    tail = nodes.numbers(table, "tail", "tail")[np.flatnonzero(is_arc)]
    head = nodes.numbers(arcs, "head", "head")
    data = _arc_data(arcs, mark)
    if table.has("supply"):
        supply = _supplies(table.select([not arc for arc in is_arc]), nodes, mark)
        problem: Problem = MinCostFlow(tail, head, data.pop("cost", 0), supply, **data)
    elif data.keys() in ({"cost"}, {"capacity"}):
        source, target = (request.node(name, nodes.labels) for name in ("source", "target"))
        kind = ShortestPath if "cost" in data else MaxFlow
        problem = kind(tail, head, data.popitem()[1], source, target)
    else:
        raise ValueError(f"a min-cost flow needs a column supply: {_SUPPLY_ROW}")
    return named_network(problem, nodes.labels)


def _arc_data(arcs: Table, mark: str) -> dict[str, np.ndarray]:
    data = {role: arcs.numbers(role, mark, _BLANKS[role]) for role in _BLANKS if arcs.has(role)}
    if "capacity" in data:
        arcs.body.refuse(data["capacity"] < data.get("lower", 0), "the capacity is too small")
    if arcs.has("supply"):
        arcs.body.refuse(arcs.numbers("supply", mark, 0) != 0, _SUPPLY_ROW)
    return data


def _supplies(rows: Table, nodes: Names, mark: str) -> np.ndarray:
    node = nodes.numbers(rows, "tail", "node")
    for role in sorted(filter(rows.has, _BLANKS)):
        rows.body.refuse(list(map(bool, rows.cells(role))), f"a {role}, but no head")
    rows.body.refuse(repeats(node), "this node's supply was given before")
    given = rows.numbers("supply", mark)
    supply = np.zeros(len(nodes.labels), given.dtype)
    supply[node] = given
    return supply
