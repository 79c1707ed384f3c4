"""From text to a rectangle of cells, without what surrounds the table."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_auction.formats.content import FormatError, line_at
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import cells, headings

DELIMITERS = "\t;,|"
# The delimiter and the header are looked for in this many lines, or characters if they are long.
SAMPLE_LINES = 50
_SAMPLE_CHARACTERS = 2**22
# A longer row would take seconds to split, and no spreadsheet has a hundredth as many columns.
_MAX_CELLS_IN_ROW = 2**21
_YEAR = re.compile(r"(19|20)\d\d")
_EXCEL_HINT = re.compile(r'\n"?sep=([^\n"])"?[ \t]*(?=\n)', re.IGNORECASE)


class Sheet(NamedTuple):
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    # The rows above the table that were skipped.
    titles: tuple[str, ...] = ()

    def below(self, row: int) -> Sheet:
        return self._replace(rows=self.rows[row + 1 :], lines=self.lines[row + 1 :])

    def select(self, wanted: Sequence[bool]) -> Sheet:
        rows, lines = itertools.compress(self.rows, wanted), itertools.compress(self.lines, wanted)
        return self._replace(rows=list(rows), lines=list(lines))

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def refuse(self, bad: Sequence[bool] | np.ndarray, why: str) -> None:
        if np.any(bad):
            raise FormatError(self.lines[np.argmax(bad)], why)

    def require_within(self, width: int) -> None:
        why = f"more than {width} cells; give each column a heading in one row"
        if self.delimiter != "\t":
            why += f", and quote a cell that holds the delimiter {self.delimiter!r}"
        self.refuse([any(row[width:]) for row in self.rows], why)


def parse(text: str, request: Request) -> Sheet:
    if not text.isascii() and (undecoded := re.search("[\udc80-\udcff]", text)):
        why = 'this is not UTF-8; give the encoding, such as "cp1252" for Western Windows'
        raise FormatError(line_at(text, undecoded.start()), why)
    text = unicodedata.normalize("NFC", text).replace("\u200b", "")
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = hint[1], "\n" + text[hint.end() :]
    else:
        delimiter = "\t" if request.is_workbook else _find_delimiter(text)
    if not request.is_workbook:
        request.note(f"cells are separated by {delimiter!r}")
    sheet, comments = Sheet([], [], delimiter), Sheet([], [], delimiter)
    for line, row in _rows(text, delimiter):
        part = comments if _is_comment(row, delimiter) else sheet
        if part is sheet or len(comments.rows) < SAMPLE_LINES:
            part.rows.append(row)
            part.lines.append(line)
    if not sheet.rows:
        raise ValueError("the file holds no data")
    return _with_commented_header(sheet, comments, request)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line."""
    reader = csv.reader(_lines(text, delimiter), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            if any(raw) and any(row := list(map(str.strip, raw))):
                if "\n" in raw[-1] and delimiter in raw[-1]:
                    raise FormatError(line, "a quotation mark is not closed")
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise FormatError(line, f"{error}; is a quotation mark not closed?") from None


def _lines(text: str, delimiter: str) -> Iterator[str]:
    for number, line in enumerate(io.StringIO(text[1:]), 1):
        if len(line) > _MAX_CELLS_IN_ROW and line.count(delimiter) > _MAX_CELLS_IN_ROW:
            raise FormatError(number, f"the row exceeds the limit of {_MAX_CELLS_IN_ROW:,} cells")
        yield line.strip() if delimiter == " " else line


def _with_commented_header(sheet: Sheet, comments: Sheet, request: Request) -> Sheet:
    """NumPy and SNAP write `# from to capacity` above cells that spaces separate."""
    first = sheet.rows[0]
    for line, row in zip(comments.lines, comments.rows, strict=True):
        if len(row) == len(first) > 1 and row[0] != "#" and all(map(cells.is_numeric, row[-1:])):
            request.doubt(f"line {line} is skipped as a comment; if it is data, remove the #")
            break
    if sheet.lines[0] - 1 in comments.lines and all(map(cells.is_numeric, first[2:])):
        header = " ".join(comments.rows[comments.lines.index(sheet.lines[0] - 1)])[1:].split()
        is_header = any(headings.ends(header[:2], of_arcs=kind) for kind in (True, False))
        if len(header) == len(first) > 2 and (is_header or header[-1].lower() == "capacity"):
            return Sheet([header, *sheet.rows], [sheet.lines[0] - 1, *sheet.lines], sheet.delimiter)
    return sheet


def _is_comment(row: list[str], delimiter: str) -> bool:
    """A row of data may well start with a name such as #1."""
    return row[0].startswith(("#", "```")) and (delimiter == " " or not any(row[1:]))


def _find_delimiter(text: str) -> str:
    """The one that splits the most lines into equally many cells."""
    unquoted = re.sub(r'"[^"]*"', "q", text[:_SAMPLE_CHARACTERS])
    sample = [line[0] for line in itertools.islice(re.finditer(".+", unquoted), SAMPLE_LINES)]

    def agreement(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in sample if delimiter in line)
        return max(counts.values(), default=0)

    best = max(DELIMITERS, key=agreement)
    is_rare = 2 * sum(best in line for line in sample) < len(sample)
    return " " if is_rare and any(" " in line.strip() for line in sample[-1:]) else best


def trimmed(sheet: Sheet, request: Request) -> Sheet:
    """Without title rows, and without the empty columns on either side."""
    top, last = 0, min(len(sheet.rows) - 1, SAMPLE_LINES)
    while top < last and _is_title(sheet.rows[top], sheet.rows[-1], sheet.delimiter):
        top += 1
    titles = tuple(" ".join(filter(None, row)) for row in sheet.rows[:top])
    for index, title in enumerate(titles):
        request.note(f"skipped line {sheet.lines[index]}, a title")
        if doubt := _doubt_of_title(sheet, index, top):
            request.doubt(
                f"line {sheet.lines[index]}: {title[:60]!r} is skipped as a title; {doubt}"
            )
    sheet = sheet.below(top - 1)._replace(titles=titles)
    left = min(next(k for k, cell in enumerate(row) if cell) for row in sheet.rows)
    right = max(len(row) - next(k for k, c in enumerate(reversed(row)) if c) for row in sheet.rows)
    return sheet._replace(rows=[row[left:right] for row in sheet.rows])


def _doubt_of_title(sheet: Sheet, index: int, top: int) -> str | None:
    """Why a row that has the wrong length for the table may belong to it all the same."""
    row, first = sheet.rows[index], sheet.rows[top]
    if not cells.is_numeric(first[-1]):
        return None  # Data do not stand above a header.
    is_next = sheet.lines[index] + top - index == sheet.lines[top]
    if sheet.delimiter != " ":
        is_label = len(row) == len(first) and row[0] and first[0] and not cells.is_numeric(first[0])
        is_label = is_label and is_next and all(map(cells.is_numeric, filter(None, first[1:])))
        return "if it is a row without pairs, fill it with inf" if is_label else None
    if not cells.is_numeric(row[-1]):
        return None
    cure = "if it is data, put quotation marks round a name that has spaces"
    names = {cell for other in sheet.rows[top:] for cell in other[:-1]}
    is_known = not names.isdisjoint(row[:-1])
    if _YEAR.fullmatch(row[-1]) and not is_known and not all(map(str.istitle, row[:-1])):
        return None
    is_list = len(first) > 2 and not cells.is_numeric(first[-2])
    are_names = not _YEAR.fullmatch(row[-1]) and not any(map(str.islower, row[:-1]))
    if is_list and is_next and len(row) > 2 and (is_known or are_names):
        why = f"{len(row)} cells, but line {sheet.lines[-1]} has {len(sheet.rows[-1])}"
        raise FormatError(sheet.lines[index], f"{why}; {cure}; if it is a title, start it with #")
    return cure


def _is_title(row: list[str], last: list[str], delimiter: str) -> bool:
    filled = [k for k, cell in enumerate(row) if cell]
    if cells.is_numeric(row[filled[0]]) or sum(map(bool, last)) < 2:
        return False
    if delimiter == " ":
        # A title may end in a year, but two numbers are costs in a row of the wrong length.
        has_costs = all(map(cells.is_numeric, row[-2:]))
        return not has_costs and len(row) not in (len(last), len(last) - 1)
    return len(filled) == 1 and not any(last[: filled[0]])
