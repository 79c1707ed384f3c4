"""A cost matrix, with or without labels; with supplies and demands, a transport tableau."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from mpi_backend.problem import Problem
from mpi_backend.transport.problem import Transport
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.records import narrowed
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import cells
from pyomo_auction.formats.sheets.sheet import Sheet, keyword

# Whether the rows, and whether the columns, have labels.
_LABELS = {
    "both": (True, True),
    "rows": (True, False),
    "columns": (False, True),
    "none": (False, False),
}
_CORNERS = {"", "id", "index", "name", "row", "cost", "worker", "person", "from", "source"}
_TOTALS = {"total", "totals", "sum", "grandtotal"}


def is_tableau(sheet: Sheet) -> bool:
    """Whether a last column `supply` meets a last row of demands, whatever the other headings."""
    top, (label, *demands) = sheet.rows[0], sheet.rows[-1]
    if (keyword(label), keyword(top[-1])) != ("demand", "supply"):
        return False
    return len(top) > 2 and all(map(cells.is_numeric, demands[: len(top) - 2]))


def read(sheet: Sheet, request: Request) -> Problem:
    sheet = _with_corner(sheet)
    has_rows, has_columns = _find_labels(sheet, request.take("labels"))
    body, width = sheet.below(0) if has_columns else sheet, len(sheet.rows[0])
    if not body.rows or width == has_rows:
        raise FormatError(sheet.lines[0], "there are labels but no costs")
    body.require_within(width)
    rows = _labels(body.column(0), body.lines, "row") if has_rows else None
    heads = sheet.rows[0][has_rows:]
    columns = _labels(heads, sheet.lines[:1] * len(heads), "column") if has_columns else None
    has_amounts = (
        rows and columns and (keyword(rows[-1]), keyword(columns[-1])) == ("demand", "supply")
    )
    short = [len(row) < width for row in (body.rows[:-1] if has_amounts else body.rows)]
    body.refuse(short, f"fewer than {width} cells")
    values = _values(body, range(has_rows, width), request)
    if has_amounts:
        return _transport(values, rows, columns, body)
    if "demand" in map(keyword, rows or ()) or "supply" in map(keyword, columns or ()):
        why = "a transport table ends with a column `supply` and a row `demand`"
        raise FormatError(body.lines[-1], why)
    return request.assignment(values, rows, columns)


def _with_corner(sheet: Sheet) -> Sheet:
    """R leaves out the cell above the row labels."""
    first, width = sheet.rows[0], Counter(map(len, sheet.rows[::-1])).most_common(1)[0][0]
    if len(first) == width - 1 and not any(map(cells.is_numeric, first)):
        return sheet._replace(rows=[["", *first], *sheet.rows[1:]])
    return sheet


def _values(body: Sheet, columns: range, request: Request) -> np.ndarray:
    forbidden = -np.inf if request.peek("maximize") else np.inf
    mark = body.decimal_mark(columns, request)
    return np.column_stack([body.numbers(k, mark, "cost", forbidden) for k in columns])


def _transport(values: np.ndarray, sources: Any, sinks: Any, body: Sheet) -> Problem:
    supply, demand = values[:-1, -1], values[-1, :-1]
    is_amount = [np.isfinite(amounts) & (amounts >= 0) for amounts in (supply, demand)]
    body.refuse(~np.append(is_amount[0], is_amount[1].all()), "an amount is missing or negative")
    problem = Transport(narrowed(supply), narrowed(demand), narrowed(values[:-1, :-1]))
    return problem._labelled(source=sources[:-1], sink=sinks[:-1])


def _find_labels(sheet: Sheet, given: str | None) -> tuple[bool, bool]:
    if given is not None:
        if given not in _LABELS:
            raise ValueError(f"labels must be one of {', '.join(_LABELS)}, not {given!r}")
        return _LABELS[given]
    (corner, *top), side = sheet.rows[0], sheet.column(0)[1:]
    if cells.is_numeric(corner):
        return False, False
    named_side, named_top = _are_names(side), _are_names(top)
    is_heading = keyword(corner) in _CORNERS
    if named_side and named_top:
        return True, True
    if is_heading and (corner or named_side or named_top or (_counts(top) and _counts(side))):
        return True, True
    if named_top and not _counts(side):
        return False, True
    if named_side and not _are_numbers_of_things(top):
        return True, False
    why = f"cannot tell labels from costs at {corner[:40]!r}; give labels: {', '.join(_LABELS)}"
    raise FormatError(sheet.lines[0], why)


def _are_names(line: list[str]) -> bool:
    """A stray word among numbers is a slip, to be reported, and does not make them names."""
    filled = [cell for cell in line if cell]
    return 2 * sum(not cells.is_numeric(cell) for cell in filled) >= max(1, len(filled))


def _are_numbers_of_things(line: list[str]) -> bool:
    return all(map(str.isdecimal, line)) and len(set(line)) == len(line)


def _counts(line: list[str]) -> bool:
    """Whether the cells go up in ones, as an index does."""
    if len(line) < 2 or not all(cell.isdecimal() and len(cell) < 18 for cell in line):
        return False
    return bool((np.diff(list(map(int, line))) == 1).all())


def _labels(written: list[str], lines: list[int], what: str) -> list[str]:
    names = [cells.name(cell, line, what) for cell, line in zip(written, lines, strict=True)]
    seen = set()
    for name, line in zip(names, lines, strict=True):
        if name in seen:
            raise FormatError(line, f"the label {name!r} was used before")
        if keyword(name) in _TOTALS:
            raise FormatError(line, f"{name!r} looks like a sum, not like costs; remove it")
        seen.add(name)
    return names
