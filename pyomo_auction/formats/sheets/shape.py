"""Tables under unknown headings, or none: whether they list edges, and in which columns."""

from __future__ import annotations

import re

from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import headings
from pyomo_auction.formats.sheets.headings import keyword
from pyomo_auction.formats.sheets.sheet import Sheet
from pyomo_auction.formats.sheets.table import MAX_COLUMNS, Table

_MATRIX, _EDGES = "csv-matrix", "csv-edges"
# As a program writes a node's number: 7, 7.0 or 7.000e+00.
_INTEGER = re.compile(r"\d+(\.0*)?|\d\.\d{15,}e\+\d+")
# In fewer rows, a repeated first cell is too likely a coincidence.
_MIN_PAIRS = 4


def without_notes(sheet: Sheet, request: Request) -> Sheet:
    """A last column of notes belongs to neither a matrix nor a list."""
    header, table = sheet.rows[0], Table([], sheet.below(0), {})
    last = len(header) - 1
    if last < 3 or keyword(header[last]) not in headings.NOTES:
        return sheet
    # A column without a word in it may be a job called Notes.
    if table.is_numeric(last) or _width(table) > len(header):
        return sheet
    request.note(f"left out {header[last]!r}")
    return sheet._replace(rows=[row[:last] for row in sheet.rows])


def fitting_formats(table: Table, request: Request) -> list[str]:
    """Whether the table is a matrix or an edge list, or could be either."""
    if request.has_terminals():
        return [_EDGES]
    width = _width(table)
    if not 3 <= width <= MAX_COLUMNS or not table.body.rows:
        return [_MATRIX]
    used = table.free()
    text = [k for k in used if not table.is_numeric(k)]
    first = table.header or table.body.rows[0]
    if text == used or (not first[0] and (0 in text or width == 3)):
        return [_MATRIX]
    if any(k > 0 for k in text):
        return [_EDGES]
    one, other = table.body.column(0), table.body.column(1)
    has_repeats = len(set(one)) < len(one)
    # `write` gives a matrix this corner, and its columns may well be called time or price.
    may_be_ours = table.heading(0) == "row" and not has_repeats
    if width == 3 and keyword(table.heading(2)) in headings.VALUES["cost"]:
        return [_MATRIX, _EDGES] if may_be_ours else [_EDGES]
    if may_be_ours:
        return [_MATRIX]
    are_pairs = _are_pairs(one, other)
    if _has_headings_of_edges(table, text, has_repeats, are_pairs):
        return [_EDGES]
    if width == 3 and are_pairs and all(map(str.isdecimal, other)):
        return [_MATRIX, _EDGES]
    if _has_headed_ends(table) or (are_pairs and _looks_numbered(one, other)):
        request.doubt(
            "the table is read as a matrix of costs, but may list edges; give the format "
            f"{_MATRIX}, or columns, such as from={table.reference(0)},to={table.reference(1)}"
        )
    return [_MATRIX]


def _has_headings_of_edges(table: Table, text: list[int], repeats: bool, are_pairs: bool) -> bool:
    has_value = sum(headings.value_role(cell) is not None for cell in table.header) > 0
    if _has_headed_ends(table):
        # A matrix too may have the columns start and end, or i and j, but not as its first two.
        leads = sorted(headings.ends(table.header, of_arcs=True).values()) == [0, 1]
        return has_value or are_pairs or (leads and len(table.header[0]) > 1)
    if text:
        # The labels of a matrix do not repeat.
        return has_value and repeats
    is_plain = any(keyword(cell) in headings.PLAIN_VALUES for cell in table.header)
    has_keys = sum(_is_key(table, k) for k in table.free()) >= 2
    return (is_plain and has_keys) or (has_value and are_pairs and len(table.header) == 3)


def _has_headed_ends(table: Table) -> bool:
    return any(headings.ends(table.header, of_arcs=kind) for kind in (True, False))


def _are_pairs(one: list[str], other: list[str]) -> bool:
    """Whether the first column repeats itself, and the two together never do."""
    are_keys = all(map(_INTEGER.fullmatch, other)) and all(
        "." not in cell or _INTEGER.fullmatch(cell) for cell in one
    )
    distinct = len(set(zip(one, other, strict=True)))
    return are_keys and _MIN_PAIRS <= len(one) == distinct > len(set(one))


def _looks_numbered(one: list[str], other: list[str]) -> bool:
    """Whether two columns hold all the numbers from 0 or 1 up, and the first is in order."""
    if not all(map(_INTEGER.fullmatch, one)):
        return False
    tails, heads = ([float(cell) for cell in column] for column in (one, other))
    nodes = {*tails, *heads}
    return tails == sorted(tails) and min(nodes) <= 1 and max(nodes) - min(nodes) < len(nodes)


def with_headed_ends(table: Table) -> Table:
    """Those of a network go by their headings; an assignment's rows are the ones on the left."""
    arcs, pairs = (headings.ends(table.header, of_arcs=kind) for kind in (True, False))
    found = arcs or dict(zip(pairs, sorted(pairs.values()), strict=True))
    taken = table.columns.values()
    return table.with_columns(
        {role: k for role, k in found.items() if not table.has(role) and k not in taken}
    )


def with_values(table: Table, *, may_guess: bool) -> Table:
    """Find numbers under headings such as `cost_eur`; with `may_guess`, a lone column is cost."""
    has_main = table.has("cost") or table.has("capacity")
    if has_main and not table.has("supply"):
        return table
    numeric = [k for k in table.free() if table.is_numeric(k)]
    for role in ("cost", "capacity", "lower")[: 3 if table.has("supply") else 2]:
        found = [k for k in numeric if headings.value_role(table.heading(k)) == role]
        if found and not table.has(role) and role not in table.named:
            if len(found) > 1:
                rivals = " and ".join(map(table.title, found))
                raise table.unsettled(f"{rivals} could each be the {role}", role, found[0])
            table = table.with_columns({role: found[0]})
    if table.has("cost") or table.has("capacity"):
        return table
    numeric = [k for k in numeric if not table.is_remark(k)] or numeric
    if may_guess and len(numeric) == 1 and "cost" not in table.named:
        return table.with_columns({"cost": numeric[0]})
    why = "an edge list needs a column headed cost or capacity"
    if not numeric:
        raise ValueError(why)
    if may_guess:
        why = f"a matrix of costs has text only in its first row and column, and {why}"
    raise table.unsettled(why, "cost", numeric[-1])


def by_shape(table: Table) -> Table:
    """Fill the roles of an edge list that the caller has left open."""
    if table.header:
        table.body.require_within(max(k for k, cell in enumerate(table.header) if cell) + 1)
    elif table.body.rows:
        table.body.require_within(max(3, len(table.body.rows[0])))
    if not table.body.rows:
        raise ValueError("there are no pairs below the header")
    table = with_headed_ends(table)
    numeric = [k for k in table.free() if table.is_numeric(k)]
    is_plain = any(keyword(table.heading(k)) in headings.PLAIN_VALUES for k in numeric)
    is_open = 2 not in table.columns.values() and not table.named & headings.VALUES.keys()
    if _width(table) == 3 and is_open and not is_plain and (2 in numeric or not numeric):
        # The third of three, whatever the others are called: a slot may be headed time.
        third = table.heading(2)
        is_limit = headings.value_role(third) == "capacity" or keyword(third) in (
            "limit",
            "maxflow",
        )
        table = table.with_columns({"capacity" if is_limit else "cost": 2})
    else:
        table = with_values(table.with_headed(headings.VALUES, numeric), may_guess=True)
    return _with_ends(table)


def _with_ends(table: Table) -> Table:
    missing = [role for role in ("from", "to") if not table.has(role)]
    free = table.free()
    keys = [k for k in free if _is_key(table, k)]
    plain = [k for k in keys if not table.is_remark(k) and not table.is_flags(k)]
    first_value = min(k for role, k in table.columns.items() if role in headings.VALUES)
    leading = [k for k in plain if k < first_value]
    names = [k for k in plain if not table.is_numeric(k)]
    for found in ([], free, leading, plain, names, keys):
        if len(found) == len(missing):
            return table.with_columns(dict(zip(missing, found, strict=True)))
    raise ValueError(
        "no headings say which columns hold the two ends of each edge; head them from and to, or "
        "give columns, such as from=1,to=2"
    )


def _is_key(table: Table, index: int) -> bool:
    return not table.is_numeric(index) or all(map(_INTEGER.fullmatch, table.sample(index)))


def _width(table: Table) -> int:
    return max(map(len, [table.header, *table.body.rows]))
