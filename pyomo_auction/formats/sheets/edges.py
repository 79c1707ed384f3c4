"""An edge list: the pairs of an assignment, or the arcs of a network."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.problem import Problem
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.records import repeats
from pyomo_auction.formats.request import Request, named_network
from pyomo_auction.formats.sheets import headings, shape
from pyomo_auction.formats.sheets.headings import ARC_ENDS, PAIR_ENDS, VALUES, keyword, words
from pyomo_auction.formats.sheets.names import NameIndex
from pyomo_auction.formats.sheets.sheet import Sheet
from pyomo_auction.formats.sheets.table import Named, Table, find_table, named_table

# What a blank cell means in each column of an arc; None if it is an error.
_BLANKS = {"cost": None, "capacity": np.inf, "lower": 0}
_SUPPLY_ROW = "a supply goes in a row of its own, with its node under `from` and nothing under `to`"
_WHICH_PROBLEM = (
    "for a shortest path give source and target; for a flow add a column supply; "
    "for an assignment head the columns row, column and cost, or give columns, such as "
    "row=1,column=2"
)


def read_headed(sheet: Sheet, request: Request) -> Problem | None:
    """The problem, if a header names both ends of the edges."""
    if table := find_table(sheet, ARC_ENDS | VALUES, ("from", "to"), request):
        return _from_to(shape.with_values(table, may_guess=False), request)
    if table := find_table(sheet, PAIR_ENDS | VALUES, ("from", "to", "cost"), request):
        return _assignment(table, request)
    return None


def read_named(sheet: Sheet, named: Named, request: Request) -> Problem:
    ends = {"row": "from", "column": "to"}
    if named.keys() & ends.keys() and named.keys() & ends.values():
        raise ValueError("columns names either from and to, or row and column")
    table = named_table(sheet, {ends.get(role, role): named[role] for role in named}, request)
    table = shape.by_shape(table.with_headed(ARC_ENDS).with_headed(PAIR_ENDS))
    if not table.has("supply") and any(named.get(role) for role in ("cost", "capacity")):
        # The caller has chosen among the numbers of a path, a max flow or an assignment.
        unchosen = VALUES.keys() - named.keys()
        table = table._replace(
            columns={r: k for r, k in table.columns.items() if r not in unchosen}
        )
    if named.keys() & ends.keys():
        return _assignment(table, request)
    is_headed = all(keyword(table.heading(table.columns[r])) in ARC_ENDS[r] for r in ARC_ENDS)
    return (_from_to if is_headed or named.keys() & ends.values() else _unheaded)(table, request)


def read_by_shape(table: Table, request: Request) -> Problem:
    return _unheaded(shape.by_shape(table), request)


def _from_to(table: Table, request: Request) -> Problem:
    """A network if the table or the caller says more than costs, and else an assignment."""
    if request.has_terminals() or any(map(table.has, ("supply", "demand", "capacity"))):
        return _network(table, request)
    if set(table.cells("from")) & set(table.cells("to")):
        raise ValueError(_WHICH_PROBLEM)
    return _assignment(table, request)


def _unheaded(table: Table, request: Request) -> Problem:
    """The ends were not headed from and to, so they may as well be the sides of an assignment."""
    of_arcs = bool(headings.ends(table.header, of_arcs=True))
    is_network = (
        table.has("supply") or not table.has("cost") or (of_arcs and len(table.columns) > 3)
    )
    if request.has_terminals() or is_network:
        return _network(table, request)
    one, other = table.cells("from"), table.cells("to")
    # Two sides that are each numbered from 1 share names too, but a network has no loops.
    if set(one) & set(other) and not headings.ends(table.header, of_arcs=False):
        has_loops = any(map(str.__eq__, one, other))
        are_lengths = words(table.heading(table.columns["cost"])) & set(headings.LENGTHS)
        if not has_loops and (of_arcs or are_lengths):
            raise ValueError(f"this looks like a network: {_WHICH_PROBLEM}")
        if of_arcs or not has_loops:
            request.doubt(
                f"read as an assignment, but some names are on both sides: {_WHICH_PROBLEM}"
            )
    _check_sides(table, request)
    return _assignment(table, request)


def _check_sides(table: Table, request: Request) -> None:
    """Warn where the second column could be a matrix's costs, or either could be bundles."""
    one, second = table.cells("from"), table.columns["to"]
    is_headed = any(headings.ends(table.header, of_arcs=kind) for kind in (True, False))
    is_asked = request.format != "csv" or table.named
    if not is_headed and not is_asked and table.is_numeric(second) and len(set(one)) == len(one):
        request.doubt(
            f"{table.title(second)} is read as names in a list of pairs; give the format "
            "csv-edges to confirm that, or csv-matrix if it holds costs"
        )
    for role in () if is_asked else ("from", "to"):
        names = set(table.cells(role))
        joined = [parts for name in names if len(parts := re.split(r" ?[+;|,] ?", name)) > 1]
        why = f"if {table.title(table.columns[role])} holds bundles, give columns, such as "
        why += "bidder=1,bundle=2,price=3; if the table lists pairs, give the format csv-edges"
        is_headed = keyword(table.heading(table.columns[role])) in headings.BIDS["bundle"]
        if is_headed and joined:
            raise ValueError(why)
        if is_headed or any(part in names for parts in joined for part in parts):
            request.doubt(why)


def _check_sense(table: Table, request: Request, *, of_pairs: bool) -> None:
    """Profits are not minimised without a word."""
    index, maximize = table.columns["cost"], request.peek("maximize")
    heading, title = table.heading(index), table.title(index)
    gains = [k for k in table.free() if words(table.heading(k)) & set(headings.GAINS)]
    if words(heading) & set(headings.GAINS):
        if maximize is None:
            raise ValueError(f"is {title} to be maximised? Give maximize, or head it cost")
    elif "cost" in table.named:
        return
    elif maximize and gains:
        why = f"either {table.title(gains[0])} or {title} could be what is maximised"
        raise table.unsettled(why, "cost", gains[0])
    elif not of_pairs:
        if heading and keyword(heading) not in VALUES["cost"] and not headings.value_role(heading):
            role = table.unsettled(f"{title} is read as costs, not as capacities", "cost", index)
            request.doubt(f"{role} or capacity={table.reference(index)}")
    elif maximize is None:
        is_known = keyword(heading) in VALUES["cost"] or headings.value_role(heading) == "cost"
        said = words(heading).union(*map(words, table.body.titles))
        if said & {"price", *headings.GAINS, *headings.PERHAPS_GAINS} or (heading and not is_known):
            request.doubt(f"{title} is minimised, but may be a gain; give maximize, true or false")


def _require_no_total(table: Table, cost: np.ndarray) -> None:
    names = table.cells("from")[-1], table.cells("to")[-1]
    is_total = any(keyword(name) in headings.TOTALS for name in names)
    if is_total and len(cost) > 2 and np.isclose(cost[-1], cost[:-1].sum(dtype=float)):
        raise FormatError(table.body.lines[-1], "this row holds the sum of the others; remove it")


def _assignment(table: Table, request: Request) -> Problem:
    if not table.body.rows:
        raise ValueError("there are no pairs below the header")
    if unused := table.columns.keys() - {"from", "to", "cost"}:
        why = f"an assignment has no {min(unused)}; head a network's ends from and to"
        if not table.has("cost"):
            raise ValueError(why)
        raise table.unsettled(f"{why}, or leave it out", "cost", table.columns["cost"])
    table.require_no_total()
    _check_sense(table, request, of_pairs=True)
    request.note("a list of pairs")
    table.account(request, "cost", {"from": "row", "to": "column"})
    ignore_case = request.take("ignore_case")
    rows, columns = NameIndex(ignore_case), NameIndex(ignore_case)
    row, column = rows.numbers(table, "from", "row"), columns.numbers(table, "to", "column")
    table.body.refuse(repeats(row * len(columns.labels) + column), "this pair was given before")
    cost = table.numbers("cost", table.decimal_mark(["cost"], request))
    _require_no_total(table, cost)
    matrix = sparse.csr_array((cost, (row, column)), shape=(len(rows.labels), len(columns.labels)))
    return request.assignment(matrix, rows.labels, columns.labels)


def _network(table: Table, request: Request) -> Problem:
    _require_one_problem(table)
    table.require_no_total()
    if table.has("cost"):
        _check_sense(table, request, of_pairs=False)
    request.note("a list of arcs, each of which leads one way")
    for index in table.free():
        cells = set(map(keyword, {"".join(row[index : index + 1]) for row in table.body.rows}))
        if cells.intersection(headings.TWO_WAY):
            why = "each arc leads one way; list a two-way link once in each direction"
            request.doubt(f"{table.title(index)} is not read, and {why}")
    table.account(request, "cost" if table.has("cost") else "capacity", {})
    mark = table.decimal_mark([*_BLANKS, "supply"], request)
    is_arc = [bool(cell) or not table.has("supply") for cell in table.cells("to")]
    arcs, nodes = table.select(is_arc), NameIndex(request.take("ignore_case"))
    # Nodes are numbered in the order of the first column, supply rows included.
    tail = nodes.numbers(table, "from", "tail")[np.flatnonzero(is_arc)]
    head = nodes.numbers(arcs, "to", "head")
    data: dict[str, Any] = _arc_data(arcs, mark)
    if table.has("supply"):
        supply = _supplies(table.select([not arc for arc in is_arc]), nodes, mark)
        problem: Problem = MinCostFlow(tail, head, data.pop("cost", 0), supply, **data)
    else:
        source, target = (request.node(name, nodes.labels) for name in ("source", "target"))
        kind = ShortestPath if "cost" in data else MaxFlow
        problem = kind(tail, head, data.popitem()[1], source, target)
    return named_network(problem, nodes.labels)


def _require_one_problem(table: Table) -> None:
    if table.has("demand"):
        raise ValueError("write a demand as a negative number in the column supply")
    roles = [role for role in _BLANKS if table.has(role)]
    if table.has("supply") or roles in (["cost"], ["capacity"]):
        return
    why = f"a min-cost flow needs a column supply: {_SUPPLY_ROW}"
    if table.has("cost") and table.has("capacity"):
        cost, capacity = (table.reference(table.columns[role]) for role in ("cost", "capacity"))
        why += (
            f". Otherwise give source and target, and choose one heading with columns: cost={cost} "
            f"for a shortest path, or capacity={capacity} for a max flow"
        )
    raise ValueError(why)


def _arc_data(arcs: Table, mark: str) -> dict[str, np.ndarray]:
    data = {role: arcs.numbers(role, mark, _BLANKS[role]) for role in _BLANKS if arcs.has(role)}
    if "capacity" in data:
        arcs.body.refuse(data["capacity"] < data.get("lower", 0), "the capacity is too small")
    if arcs.has("supply"):
        arcs.body.refuse(arcs.numbers("supply", mark, 0) != 0, _SUPPLY_ROW)
    return data


def _supplies(rows: Table, nodes: NameIndex, mark: str) -> np.ndarray:
    node = nodes.numbers(rows, "from", "node")
    for role in sorted(filter(rows.has, _BLANKS)):
        rows.body.refuse(list(map(bool, rows.cells(role))), f"a {role}, but no head")
    rows.body.refuse(repeats(node), "this node's supply was given before")
    given = rows.numbers("supply", mark)
    supply = np.zeros(len(nodes.labels), given.dtype)
    supply[node] = given
    return supply
