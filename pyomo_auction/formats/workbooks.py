"""A sheet of an Excel workbook as the CSV that it stands for, so that the same rules read both."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from pyomo_auction.formats.content import MAX_BYTES, FormatError
from pyomo_auction.formats.request import Request

# openpyxl's reader of large sheets passes over these.
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def as_csv(data: bytes, max_bytes: int | None, request: Request) -> bytes:
    """Line k of the result is row k of the sheet."""
    try:
        from openpyxl.reader.excel import ExcelReader
    except ImportError:
        raise ValueError("reading a workbook needs openpyxl: install the extra [excel]") from None
    limit = MAX_BYTES if max_bytes is None else max_bytes
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(entry.file_size for entry in archive.infolist()) > limit:
                raise _Refusal(
                    f"the workbook exceeds the limit of {limit:,} bytes; raise max_bytes"
                )
            values, formulas = (
                ExcelReader(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            values.read()
            formulas.read()
            name = _chosen_sheet(values.wb, request.take("sheet"))
            rows = list(_rows(values.wb[name], formulas.wb[name], limit))
            parts = {sheet.name: link.target for sheet, link in values.parser.find_sheets()}
            for merged in _MERGED.findall(archive.read(parts[name])):
                _unmerge(rows, merged.decode())
    except (_Refusal, FormatError):
        raise
    except Exception as error:
        # openpyxl lets the errors of zip files, of XML and of its own lookups through.
        raise ValueError(f"the workbook is broken: {error}") from None
    request.note(f"read the sheet {name!r}")
    request.is_workbook = True
    if any(isinstance(cell, float) for row in rows for cell in row):
        request.assume("decimal", ".")
    width, text = max(map(len, rows), default=0), io.StringIO()
    if width * len(rows) > limit:
        raise ValueError(f"the sheet has over {limit:,} cells; raise max_bytes")
    csv.writer(text, delimiter="\t").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


class _Refusal(ValueError):
    """Ours, as opposed to openpyxl's."""


def _chosen_sheet(book: Any, wanted: Any) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if wanted is None:
        shown = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        filled = [sheet.title for sheet in shown if any(_filled_rows(sheet))]
        filled = [name for name in filled if not _is_notes(book[name])] or filled
        if len(filled) != 1:
            raise _Refusal(f"give sheet, one of {filled}" if filled else "the workbook is empty")
        return filled[0]
    if str(wanted) not in names:
        raise _Refusal(f"there is no sheet {wanted!r}; the sheets are {names}")
    return str(wanted)


def _filled_rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()
    return ([cell for cell in row if cell is not None] for row in sheet.values)


def _is_notes(sheet: Any) -> bool:
    """Lines of text, one to a row, state no problem."""
    rows = filter(None, _filled_rows(sheet))
    return all(len(row) == 1 and isinstance(row[0], str) for row in rows)


def _rows(values: Any, formulas: Any, limit: int) -> Iterator[list[Any]]:
    # The size that a sheet claims may be wrong in either direction.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for line, (row, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if (limit := limit - len(row)) < 0:
            raise FormatError(line, "the sheet has too many cells; raise max_bytes")
        for cell, source in zip(row, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                why = "was never computed; open the workbook in a spreadsheet program and save it"
                raise FormatError(line, f"the formula in {source.coordinate} {why}")
            if cell.data_type == "e":
                raise FormatError(line, f"cell {cell.coordinate} holds the error {cell.value}")
        cells = [_plain(cell.value) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        yield cells


def _unmerge(rows: list[list[Any]], merged: str) -> None:
    """A name holds for each of its rows. A number may hold for each cell, or for all together."""
    from openpyxl.utils import range_boundaries

    column, first, _, last = range_boundaries(merged)
    if first > len(rows) or column > len(rows[first - 1]):
        return
    if isinstance(value := rows[first - 1][column - 1], int | float):
        raise FormatError(first, f"the cells {merged} are merged; give each its own number")
    for row in filter(None, rows[first:last]):
        row += [""] * (column - len(row))
        row[column - 1] = value


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, str):
        return " ".join(value.splitlines())
    return "" if value is None else value
