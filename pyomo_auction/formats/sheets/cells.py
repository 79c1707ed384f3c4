"""Numbers and names in the cells of a sheet."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpi_backend.problem import MAX_EXACT, is_rounded
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.records import narrowed
from pyomo_auction.formats.sheets.headings import is_reserved

# Currency signs, and the spaces and apostrophes that group thousands.
_DECORATION = re.compile(r"[$€£¥] ?| ?[$€£¥]|(?<=\d)[ '\u2019\u2009](?=\d{3}(?!\d))")
_SPELLING = {
    point: re.compile(
        rf"[-+]?((([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d+)([{point}]\d*)?|[{point}]\d+)(e[-+]?\d+)?"
        r"|inf(inity)?)",
        re.ASCII,
    )
    for point, group in (".,", ",.")
}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_FRAGILE = re.compile(
    rf"'*+(\s*[-=+@].*|[\t\r\n].*|(?!(0|[1-9]\d{{0,10}})\Z)(?=\D*\d)[\d\s.,:/%$()e+-]+([ap]m)?"
    rf"|true|false|{_MONTH}[ ./-]?\d+|\d+[ ./-]?{_MONTH}([ ./-]\d+)?)",
    re.IGNORECASE | re.DOTALL,
)


def protected(label: Any) -> str:
    """A label as a cell; an apostrophe keeps it text in a spreadsheet."""
    return f"'{label}" if _FRAGILE.fullmatch(str(label)) else str(label)


def marked(label: Any, *, values_too: bool) -> str:
    """A label of a matrix; an apostrophe also keeps `read` from taking it for a heading."""
    text = str(label)
    is_heading = is_reserved(text.lstrip("'"), values_too=values_too or text[:1] == "'")
    return f"'{text}" if is_heading and not text.endswith("'") else protected(text)


def name(cell: str, line: int, what: str) -> str:
    if not cell:
        raise FormatError(line, f"the {what} has no name")
    if cell[0] != "'":
        return cell
    is_marked = _FRAGILE.fullmatch(cell) or (is_reserved(cell.lstrip("'")) and cell[-1] != "'")
    return cell[1:] if is_marked else cell


def _bare(cell: str) -> str:
    cell = _DECORATION.sub("", cell).lower().replace("∞", "inf")
    return f"-{cell[1:-1]}" if cell[:1] + cell[-1:] == "()" else cell


def is_numeric(cell: str) -> bool:
    bare = _bare(cell)
    return any(spelling.fullmatch(bare) for spelling in _SPELLING.values())


def decimal_mark(
    cells: Sequence[str], lines: Sequence[int], delimiter: str, given: str | None
) -> str:
    """The mark that the cells show; 1,234 shows none, and 1.234 none beside semicolons."""
    if given is not None:
        if given not in _SPELLING:
            raise ValueError(f'decimal must be "." or ",", not {given!r}')
        return given
    doubtful = None
    for cell, line in zip(cells, lines, strict=True):
        if "," in cell or "." in cell:
            marks = [mark for mark, form in _SPELLING.items() if form.fullmatch(_bare(cell))]
            if len(marks) == 1:
                return marks[0]
            if marks and not doubtful and ("," in cell or delimiter == ";"):
                why = f'is the mark in {cell} decimal, or for thousands? Give decimal, "." or ","'
                doubtful = FormatError(line, why)
    if doubtful:
        raise doubtful
    return "."


def numbers(
    cells: Sequence[str], lines: Sequence[int], mark: str, what: str, blank: float | None = None
) -> np.ndarray:
    """Finite numbers; a blank cell is `blank`, which if infinite may also be written out."""
    # Python would read 1_2 as 12.
    if "_" not in "".join(cells) and (values := _plain_numbers(cells, mark, blank)) is not None:
        return narrowed(values)
    slow = [_number(cell, line, mark, what, blank) for cell, line in zip(cells, lines, strict=True)]
    for value, line in zip(slow, lines, strict=True) if what == "price" else ():
        if is_rounded(value):
            raise FormatError(line, f"the price {value} has more digits than float64 holds")
    return narrowed(np.array(slow))


def _plain_numbers(cells: Sequence[str], mark: str, blank: float | None) -> np.ndarray | None:
    """The quick way, for cells that Python reads as they stand."""
    with contextlib.suppress(ValueError, OverflowError):
        return np.fromiter(map(int, cells), np.int64, len(cells))
    with contextlib.suppress(ValueError):
        if mark == ".":
            filled = cells if blank is None else (cell or blank for cell in cells)
            values = np.fromiter(map(float, filled), np.float64, len(cells))
            if ((abs(values) < MAX_EXACT) | (values == (np.nan if blank is None else blank))).all():
                return values
    return None


def _number(cell: str, line: int, mark: str, what: str, blank: float | None) -> float:
    if not cell:
        if blank is None:
            raise FormatError(line, f"the {what} is missing")
        return blank
    if not _SPELLING[mark].fullmatch(bare := _bare(cell)):
        hint = f" with the decimal mark {mark!r}" if is_numeric(cell) else ""
        raise FormatError(line, f"the {what} {cell[:40]!r} is not a number{hint}")
    plain = bare.replace("," if mark == "." else ".", "").replace(",", ".")
    value = float(plain)
    if np.isinf(value) and value != blank:
        raise FormatError(line, f"the {what} cannot be {value}")
    # A float would round a large integer.
    return int(plain) if abs(value) < 2**63 and plain.lstrip("+-").isdigit() else value
