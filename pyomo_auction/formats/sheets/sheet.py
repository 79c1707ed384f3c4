"""From text to a rectangle of cells, without what surrounds the table."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_auction.formats.content import FormatError, line_at
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import cells

_DELIMITERS = "\t;,|"
_SAMPLE_LINES = 50
_EXCEL_HINT = re.compile(r'\n"?sep=([^\n"])"?[ \t]*(?=\n)', re.IGNORECASE)


class Sheet(NamedTuple):
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def below(self, row: int) -> Sheet:
        return Sheet(self.rows[row + 1 :], self.lines[row + 1 :], self.delimiter)

    def select(self, wanted: Sequence[bool]) -> Sheet:
        kept = np.flatnonzero(wanted)
        return Sheet([self.rows[k] for k in kept], [self.lines[k] for k in kept], self.delimiter)

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def decimal_mark(self, columns: Sequence[int], request: Request) -> str:
        found = [cell for index in columns for cell in self.column(index)]
        lines = self.lines * len(columns)
        return cells.decimal_mark(found, lines, self.delimiter, request.take("decimal"))

    def numbers(self, index: int, mark: str, what: str, blank: float | None = None) -> np.ndarray:
        return cells.numbers(self.column(index), self.lines, mark, what, blank)

    def refuse(self, bad: Sequence[bool] | np.ndarray, why: str) -> None:
        if np.any(bad):
            raise FormatError(self.lines[np.argmax(bad)], why)

    def require_within(self, width: int) -> None:
        why = f"more than {width} cells; quote a cell that holds the delimiter {self.delimiter!r}"
        self.refuse([any(row[width:]) for row in self.rows], why)


class Table(NamedTuple):
    """The rows below a header, and the column that plays each role."""

    body: Sheet
    columns: dict[str, int]

    def has(self, role: str) -> bool:
        return role in self.columns

    def select(self, wanted: Sequence[bool]) -> Table:
        return Table(self.body.select(wanted), self.columns)

    def cells(self, role: str) -> list[str]:
        return self.body.column(self.columns[role])

    def decimal_mark(self, roles: Sequence[str], request: Request) -> str:
        return self.body.decimal_mark([self.columns[r] for r in roles if self.has(r)], request)

    def numbers(self, role: str, mark: str, blank: float | None = None) -> np.ndarray:
        return self.body.numbers(self.columns[role], mark, role, blank)


def parse(text: str) -> Sheet:
    if undecoded := re.search("[\udc80-\udcff]", text):
        why = 'this is not UTF-8; give the encoding, such as "cp1252" for Western Windows'
        raise FormatError(line_at(text, undecoded.start()), why)
    text = unicodedata.normalize("NFC", text).replace("\u200b", "")
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = hint[1], "\n" + text[hint.end() :]
    else:
        delimiter = _find_delimiter(text)
    found = list(_rows(text, delimiter))
    if not found:
        raise ValueError("the file holds no data")
    lines, rows = map(list, zip(*found, strict=True))
    return Sheet(rows, lines, delimiter)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is neither blank nor a comment, with its line."""
    source = io.StringIO(text[1:])
    stream = (line.strip() for line in source) if delimiter == " " else source
    reader, line = csv.reader(stream, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if any("\n" in cell and delimiter in cell for cell in raw[-1:]):
                raise FormatError(line, "a quotation mark is not closed")
            if any(row) and not _is_comment(row, delimiter):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise FormatError(line, f"{error}; is a quotation mark not closed?") from None


def _is_comment(row: list[str], delimiter: str) -> bool:
    """A row of data may well start with a name such as #1."""
    return row[0].startswith(("#", "```")) and (delimiter == " " or not any(row[1:]))


def _find_delimiter(text: str) -> str:
    """The one that splits the most lines into equally many cells."""
    sample = re.findall(r"[^\n]+", re.sub(r'"[^"]*"', "q", text[: 2**22]))[:_SAMPLE_LINES]

    def agreement(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in sample if delimiter in line)
        return max(counts.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    is_rare = 2 * sum(best in line for line in sample) < len(sample)
    return " " if is_rare and any(" " in line.strip() for line in sample[-1:]) else best


def keyword(cell: str) -> str:
    """A heading without case, units in brackets, or punctuation."""
    return re.sub(r"\(.*|\[.*|[\W_]", "", cell.casefold())


def _find_columns(row: list[str], line: int, roles: Mapping[str, str]) -> dict[str, int]:
    """The column of each role that a heading names; the first word of a role's list wins."""
    words, columns = [keyword(cell) for cell in row], {}
    for role, synonyms in roles.items():
        if word := next((word for word in synonyms.split() if word in words), None):
            if words.count(word) > 1:
                raise FormatError(line, f"two columns are headed {word}")
            columns[role] = words.index(word)
    return columns


def find_table(sheet: Sheet, roles: Mapping[str, str], required: Sequence[str]) -> Table | None:
    """The table below the first row that names the required roles."""
    for index, row in enumerate(sheet.rows[:_SAMPLE_LINES]):
        words = set(map(keyword, row))
        if all(words.intersection(roles[role].split()) for role in required):
            body = sheet.below(index)
            body.require_within(max(k for k, cell in enumerate(row) if cell) + 1)
            # Exports that were joined end to end repeat their header.
            body = body.select([other != row for other in body.rows])
            return Table(body, _find_columns(row, sheet.lines[index], roles))
    return None


def trimmed(sheet: Sheet) -> Sheet:
    """Without title rows, and without the empty columns on either side."""
    top, last = 0, len(sheet.rows) - 1
    while top < last and _is_title(sheet.rows[top], sheet.rows[last], sheet.delimiter):
        top += 1
    sheet = sheet.below(top - 1)
    used = [[k for k, cell in enumerate(row) if cell] for row in sheet.rows]
    left, right = min(row[0] for row in used), max(row[-1] for row in used)
    return sheet._replace(rows=[row[left : right + 1] for row in sheet.rows])


def _is_title(row: list[str], last: list[str], delimiter: str) -> bool:
    filled = [k for k, cell in enumerate(row) if cell]
    if cells.is_numeric(row[filled[0]]) or sum(map(bool, last)) < 2:
        return False
    if delimiter == " ":
        # A title may end in a year, but two numbers are costs in a row of the wrong length.
        has_costs = all(map(cells.is_numeric, row[-2:]))
        return not has_costs and len(row) not in (len(last), len(last) - 1)
    return len(filled) == 1 and not any(last[: filled[0]])
