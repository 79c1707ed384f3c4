"""A cost matrix, with or without labels; with supplies and demands, a transport tableau."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpi_backend.problem import Problem
from mpi_backend.transport.problem import Transport
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.records import narrowed
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import cells, headings, margins
from pyomo_auction.formats.sheets.headings import keyword, words
from pyomo_auction.formats.sheets.margins import Amounts, Doubt, Grid
from pyomo_auction.formats.sheets.sheet import Sheet

# Whether the rows, and whether the columns, have labels.
_LABELS = {
    "both": (True, True),
    "rows": (True, False),
    "columns": (False, True),
    "none": (False, False),
}
_CORNERS = {"", "id", "index", "name", "row", "cost", "worker", "person", "from", "source"}
# Fewer numbers than this go up in ones too often by chance.
_MIN_INDEX = 4


def is_tableau(sheet: Sheet) -> bool:
    """Whether a last column `supply` meets a last row of demands, whatever the other headings."""
    top, (label, *demands) = sheet.rows[0], sheet.rows[-1]
    if (keyword(label), keyword(top[-1])) != ("demand", "supply"):
        return False
    return len(top) > 2 and all(map(cells.is_numeric, demands[: len(top) - 2]))


def read(sheet: Sheet, request: Request, format: str = "csv") -> Problem:
    """With the format csv-matrix or csv-tableau, the caller has settled what the margins hold."""
    sheet = _with_corner(sheet)
    has_rows, has_columns = _find_labels(sheet, request)
    body, width = sheet.below(0) if has_columns else sheet, len(sheet.rows[0])
    if not body.rows or width == has_rows:
        raise FormatError(sheet.lines[0], "there are labels but no costs")
    body.require_within(width)
    # The row of a tableau's demands may end before the corner.
    short = [len(row) < width for row in body.rows]
    body.refuse([*short[:-1], len(body.rows[-1]) < width - 1], f"fewer than {width} cells")
    grid = Grid(
        _values(body, has_rows, width, request),
        body.column(0) if has_rows else [],
        sheet.rows[0][has_rows:] if has_columns else [],
        has_blank_corner=not "".join(body.rows[-1][width - 1 :]),
    )
    rows = _labels(grid.rows, body.lines, "row") if has_rows else None
    columns = _labels(grid.columns, sheet.lines[:1] * len(grid.columns), "column") or None
    amounts = margins.find_amounts(grid) or (Amounts(-1, -1) if format == "csv-tableau" else None)
    labelled = next(name for name in _LABELS if _LABELS[name] == (has_rows, has_columns))
    request.note(f"a {'transport tableau' if amounts else 'matrix of costs'}; labels: {labelled}")
    if format == "csv":
        _raise_or_warn(_doubts(grid, amounts), sheet, body, request)
    _check_sense(sheet, has_rows and has_columns, request)
    if amounts:
        return _transport(grid.values, amounts, rows, columns, body)
    body.refuse(short, f"fewer than {width} cells")
    return request.assignment(grid.values, rows, columns)


def _doubts(grid: Grid, amounts: Amounts | None) -> Iterable[Doubt]:
    if amounts is None:
        with np.errstate(all="ignore"):
            return [
                *margins.doubts_of_totals(grid),
                *margins.doubts_of_amounts(grid),
                *_lists(grid),
            ]
    inner = [slice(1, None) if place == 0 else slice(-1) for place in amounts[:2]]
    values, rows, columns = grid.values[tuple(inner)], grid.rows[inner[0]], grid.columns[inner[1]]
    return margins.doubts_of_totals(Grid(values, rows, columns, False))


def _lists(grid: Grid) -> Iterable[Doubt]:
    for label in grid.columns:
        if label[:1].isalpha() and keyword(label) in headings.PLAIN_VALUES:
            why = f"{label!r} is read as the name of a matrix's column; for a list of edges give"
            yield Doubt(False, None, f"{why} columns, or else give the format csv-matrix")


def _raise_or_warn(doubts: Iterable[Doubt], sheet: Sheet, body: Sheet, request: Request) -> None:
    # `write` gives an assignment this corner, and what it wrote must open whatever the labels.
    may_be_ours = sheet.rows[0][0] == "row"
    for doubt in sorted(doubts, key=lambda doubt: not doubt.is_grave):
        fault = FormatError(
            sheet.lines[0] if doubt.row is None else body.lines[doubt.row], doubt.why
        )
        if doubt.is_grave and not may_be_ours:
            raise fault
        if doubt.is_grave or not may_be_ours:
            request.doubt(str(fault), once="margins")


def _check_sense(sheet: Sheet, has_corner: bool, request: Request) -> None:
    said = set().union(*map(words, [*sheet.titles, *sheet.rows[0][:has_corner]]))
    gains = said & {*headings.GAINS, *headings.PERHAPS_GAINS}
    if gains and request.peek("maximize") is None:
        request.doubt(
            f"the table is minimised, but speaks of {min(gains)}; give maximize, true or false"
        )


def _with_corner(sheet: Sheet) -> Sheet:
    """R leaves out the cell above the row labels."""
    first, width = sheet.rows[0], Counter(map(len, sheet.rows[::-1])).most_common(1)[0][0]
    if len(first) == width - 1 and not any(map(cells.is_numeric, first)):
        return sheet._replace(rows=[["", *first], *sheet.rows[1:]])
    return sheet


def _values(body: Sheet, first: int, width: int, request: Request) -> np.ndarray:
    flat = list(itertools.chain.from_iterable(row[first:] for row in body.rows))
    flat += [""] * (width - len(body.rows[-1]))
    lines = [line for line in body.lines for _ in range(first, width)]
    mark = cells.decimal_mark(flat, lines, body.delimiter, request.take("decimal"))
    forbidden = -np.inf if request.peek("maximize") else np.inf
    return cells.numbers(flat, lines, mark, "cost", forbidden).reshape(len(body.rows), -1)


def _transport(values: np.ndarray, at: Amounts, rows: Any, columns: Any, body: Sheet) -> Problem:
    if min(values.shape) < 2:
        raise FormatError(body.lines[0], "there are amounts but no costs")
    is_amount = np.isfinite(values) & (values >= 0)
    is_bad = ~is_amount[:, at.column]
    is_bad[at.row] = not np.delete(is_amount[at.row], at.column).all()
    body.refuse(is_bad, "an amount is missing or negative")
    of_rows, of_columns = (
        np.delete(values[:, at.column], at.row),
        np.delete(values[at.row], at.column),
    )
    cost = np.delete(np.delete(values, at.row, axis=0), at.column, axis=1)
    rows, columns = (
        list(labels or range(1, count + 1))[slice(1, None) if place == 0 else slice(-1)]
        for labels, count, place in zip((rows, columns), values.shape, at, strict=False)
    )
    if not at.rows_are_sources:
        of_rows, of_columns, cost, rows, columns = of_columns, of_rows, cost.T, columns, rows
    problem = Transport(narrowed(of_rows), narrowed(of_columns), narrowed(cost))
    return problem._labelled(source=rows, sink=columns)


def _find_labels(sheet: Sheet, request: Request) -> tuple[bool, bool]:
    if (given := request.take("labels")) is not None:
        if given not in _LABELS:
            raise ValueError(f"labels must be one of {', '.join(_LABELS)}, not {given!r}")
        return _LABELS[given]
    has_rows, has_columns = _labels_shown(sheet)
    top, side = sheet.rows[0], sheet.column(0)[has_columns:]
    is_mixed = not has_rows and has_columns and any(map(cells.is_numeric, top))
    is_mixed |= (
        keyword(top[0]) not in _CORNERS and has_columns and sum(map(cells.is_numeric, top[1:])) > 0
    )
    is_index = [
        len(line) >= _MIN_INDEX and _counts(line) and line[0] in ("0", "1") for line in (top, side)
    ]
    is_key = has_columns and not has_rows and _is_key(top[0], top[1:])
    if is_mixed or is_key or (not has_columns and not has_rows and any(is_index)):
        request.doubt(
            f"line {sheet.lines[0]}: the first row or column may be labels or costs; give labels: "
            f"{', '.join(_LABELS)}"
        )
    return has_rows, has_columns


def _is_key(corner: str, top: list[str]) -> bool:
    """Whether the first heading is one of a list of workers, such as `Employee ID`."""
    own = words(corner).difference(*map(words, top[:1]))
    return bool(own & {"id", "no", "nr", "number", "code", "name", "employee", "agent", "machine"})


def _labels_shown(sheet: Sheet) -> tuple[bool, bool]:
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
    for name, cell, line in zip(names, written, lines, strict=True):
        # A source that is marked as text may be called demand too.
        key = name, cell in headings.AMOUNTS
        if key in seen:
            why = "for a list of edges give columns, such as from=1,to=2,cost=3"
            raise FormatError(line, f"the label {name!r} was used before; {why}")
        seen.add(key)
    return names
