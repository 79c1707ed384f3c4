"""A list of edges or bids: its header, and the column that plays each role."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import cells, headings
from pyomo_auction.formats.sheets.headings import keyword
from pyomo_auction.formats.sheets.sheet import SAMPLE_LINES, Sheet

# By role, a heading, a position from 1, or None for no such column.
Named = Mapping[str, Any]
Roles = Mapping[str, Sequence[str]]

# A table with more columns than this is a matrix, unless its headings say otherwise.
MAX_COLUMNS = 64
# Enough cells to tell numbers from names.
_SAMPLE_CELLS = 200
_ROLES = ("from", "to", "row", "column", "cost", "capacity", "lower", "supply", "demand")
_BID_ROLES = ("bidder", "bundle", "price", "xor", "quantity", "stock", "need")
_MISSING = {"-", "?", "n/a", "na", "#n/a", "nan", "none", "null"}
_FLAGS = {"yes", "no", "y", "n", "true", "false", "or", "xor"}


class Table(NamedTuple):
    """The rows below a header, which is empty if the file has none."""

    header: list[str]
    body: Sheet
    columns: dict[str, int]
    # The roles that the caller has settled.
    named: frozenset[str] = frozenset()

    def has(self, role: str) -> bool:
        return role in self.columns

    def select(self, wanted: Sequence[bool]) -> Table:
        return self._replace(body=self.body.select(wanted))

    def cells(self, role: str) -> list[str]:
        return self.body.column(self.columns[role])

    def decimal_mark(self, roles: Sequence[str], request: Request) -> str:
        found = [self.cells(role) for role in roles if self.has(role)]
        lines = self.body.lines * len(found)
        flat = list(itertools.chain.from_iterable(found))
        return cells.decimal_mark(flat, lines, self.body.delimiter, request.take("decimal"))

    def numbers(self, role: str, mark: str, blank: float | None = None) -> np.ndarray:
        return cells.numbers(self.cells(role), self.body.lines, mark, role, blank)

    def heading(self, index: int) -> str:
        return self.header[index] if index < len(self.header) else ""

    def title(self, index: int) -> str:
        """A column as messages name it."""
        return repr(self.heading(index)[:40]) if self.heading(index) else f"column {index + 1}"

    def reference(self, index: int) -> str:
        """A column as the keyword `columns` names it."""
        return self.heading(index)[:40] or str(index + 1)

    def sample(self, index: int) -> list[str]:
        filled = (row[index] for row in self.body.rows if index < len(row) and row[index])
        return list(itertools.islice(filled, _SAMPLE_CELLS))

    def is_numeric(self, index: int) -> bool:
        """A stray word among numbers is a slip, or marks a forbidden pair; it makes no names."""
        sample = self.sample(index)
        others = [cell.lower() for cell in sample if not cells.is_numeric(cell)]
        are_marks = len(others) < len(sample) and set(others) <= {*_MISSING, "x", "m"}
        return are_marks or 2 * len(others) <= len(sample)

    def is_flags(self, index: int) -> bool:
        return {cell.lower() for cell in self.sample(index)} <= _FLAGS

    def is_remark(self, index: int) -> bool:
        """A note, or the index that pandas writes under no heading."""
        if self.header and not self.heading(index):
            return index == 0
        return keyword(self.heading(index)) in headings.REMARKS

    def free(self) -> list[int]:
        """The columns that hold something and have no role yet."""
        width = min(MAX_COLUMNS, max(map(len, self.body.rows), default=0))
        return [k for k in range(width) if k not in self.columns.values() and self.sample(k)]

    def with_columns(self, columns: Mapping[str, int]) -> Table:
        return self._replace(columns={**self.columns, **columns})

    def with_headed(self, roles: Roles, among: Sequence[int] | None = None) -> Table:
        """Give each open role the column that has one of its headings."""
        table, keywords = self, list(map(keyword, self.header))
        for role, synonyms in roles.items():
            if role in self.named or self.has(role):
                continue
            places = range(len(keywords)) if among is None else among
            places = [k for k in places if k < len(keywords) and k not in table.columns.values()]
            for word in synonyms:
                if len(found := [k for k in places if keywords[k] == word]) > 1:
                    raise self.unsettled(f"two columns are headed {word}", role, found[0])
                if found:
                    table = table.with_columns({role: found[0]})
                    break
        return table

    def require_no_total(self) -> None:
        """A last row such as `Total,,17`; the full row of a node called Total is data."""
        last = self.body.rows[-1] if self.body.rows else [""]
        names = [k for role, k in self.columns.items() if role in ("to", "bundle")]
        is_partial = not all("".join(last[k : k + 1]) for k in names)
        if keyword(last[0]) in headings.TOTALS and is_partial and not self.has("supply"):
            raise FormatError(self.body.lines[-1], f"{last[0]!r} looks like a sum; remove the row")

    def unsettled(self, why: str, role: str, index: int) -> ValueError:
        return ValueError(f"{why}; give columns, such as {role}={self.reference(index)}")

    def account(self, request: Request, main: str, names: Mapping[str, str]) -> None:
        """Tell what each column was read as, and warn of an unread one that may matter."""
        read = (f"{self.title(k)} as {names.get(role, role)}" for role, k in self.columns.items())
        request.note(f"read {', '.join(read)}")
        if unread := self.free():
            request.note(f"left out {', '.join(map(self.title, unread))}")
        if main in self.named or not self.has(main):
            return
        roles = (*headings.ARC_ENDS.values(), *headings.VALUES.values())
        known = {word for synonyms in roles for word in synonyms}
        for index in unread:
            is_data = self.is_numeric(index) or self.is_flags(index)
            if (is_data and not self.is_remark(index)) or keyword(self.heading(index)) in known:
                used = self.columns[main]
                request.doubt(
                    f"{self.title(index)} is not read, and the {main} is {self.title(used)}; give "
                    f"columns, such as {main}={self.reference(used)}, to confirm or change that"
                )


def parse_named(given: Any) -> dict[str, Any]:
    """The keyword `columns`: a mapping, or text such as `from=u,to=v`."""
    if isinstance(given, str):
        parts = [part.partition("=") for part in re.split(r",\s*(?=\w+\s*=)", given)]
        if not all(equals for _, equals, _ in parts):
            raise ValueError(f"columns must be like from=u,to=v,cost=Miles, not {given!r}")
        given = {role.strip(): heading.strip() or None for role, _, heading in parts}
    if not isinstance(given, Mapping):
        raise ValueError(f'columns must map roles to headings, as {{"cost": "Miles"}}: {given!r}')
    for role, heading in given.items():
        if role not in (*_ROLES, *_BID_ROLES):
            raise ValueError(f"columns has no role {role!r}: {', '.join(_ROLES + _BID_ROLES)}")
        if not isinstance(heading, str | int | np.integer | None):
            raise ValueError(f"the column for {role} must be a heading or a position: {heading!r}")
    if given.keys() & set(_ROLES) and names_bids(given):
        raise ValueError("columns mixes the roles of an edge list with those of a table of bids")
    return dict(given)


def names_bids(named: Named) -> bool:
    return not named.keys().isdisjoint(_BID_ROLES)


def find_table(
    sheet: Sheet, roles: Roles, required: Sequence[str], request: Request
) -> Table | None:
    """The table below the first row that has a heading for each required role."""
    for index, row in enumerate(sheet.rows[:SAMPLE_LINES]):
        found = {keyword(cell) for cell in row if not cell[:1].isdigit()}
        if all(found.intersection(roles[role]) for role in required):
            return _below(sheet, index, request).with_headed(roles)
    return None


def named_table(sheet: Sheet, named: Named, request: Request) -> Table:
    """The table whose header has the caller's headings, with those roles filled."""
    wanted = [name for name in named.values() if isinstance(name, str) and not name.isdecimal()]
    top = sheet.rows[:SAMPLE_LINES]
    if not wanted:
        table = plain_table(sheet)
    else:
        hits = [sum(bool(_headed(row, name)) for name in wanted) for row in top]
        table = _below(sheet, int(np.argmax(hits)), request)
    columns = {role: _place(table, name) for role, name in named.items() if name is not None}
    if len(set(columns.values())) < len(columns):
        raise ValueError("columns gives one column two roles")
    return table._replace(columns=columns, named=frozenset(named))


def plain_table(sheet: Sheet) -> Table:
    """Without known headings, the first row is a header if it has words above the numbers."""
    first, rest = sheet.rows[0], Table([], sheet.below(0), {})
    numeric = [k for k in rest.free() if rest.is_numeric(k)]
    above = [first[k] for k in numeric if k < len(first)] if numeric else first
    has_words = any(above) and not any(
        cells.is_numeric(cell) or cell[:1].isdigit() or cell.lower() in _MISSING for cell in above
    )
    # pandas heads the columns of a nameless frame 0, 1, 2.
    is_numbered = first == list(map(str, range(len(first)))) and len(rest.free()) > len(numeric) + 1
    return _with_header(first, rest.body) if has_words or is_numbered else Table([], sheet, {})


def _below(sheet: Sheet, index: int, request: Request) -> Table:
    header = sheet.rows[index]
    for line, row in zip(sheet.lines[:index], sheet.rows, strict=False):
        request.note(f"skipped line {line}, above the header")
        filled = [cell for cell in row if cell]
        is_data = len(filled) > 1 and any(map(cells.is_numeric, filled))
        if is_data and sheet.delimiter != " ":
            request.doubt(f"line {line} holds numbers above the header, and is not read")
    table = _with_header(header, sheet.below(index))
    table.body.require_within(max(k for k, cell in enumerate(header) if cell) + 1)
    return table


def _with_header(header: list[str], body: Sheet) -> Table:
    # Exports that were joined end to end repeat their header.
    return Table(header, body.select([row != header for row in body.rows]), {})


def _headed(header: list[str], name: str) -> list[int]:
    """The columns with this very heading, or else with it in any case, or else without units."""
    for form in (str.strip, str.casefold, keyword):
        wanted = form(name.strip())
        if wanted and (found := [k for k, cell in enumerate(header) if form(cell) == wanted]):
            return found
    return []


def _place(table: Table, name: Any) -> int:
    found = _headed(table.header, name) if isinstance(name, str) else []
    if len(found) > 1:
        raise ValueError(f"two columns are headed {name!r}; give its position, from 1")
    if found:
        return found[0]
    width = max(map(len, [table.header, *table.body.rows]))
    if str(name).isdecimal() and 1 <= int(name) <= width:
        return int(name) - 1
    if not isinstance(name, str) or name.isdecimal():
        raise ValueError(f"there is no column {name}; positions go from 1 to {width}")
    known = ", ".join(repr(cell[:40]) for cell in table.header[:MAX_COLUMNS])
    raise ValueError(f"no column is headed {name!r}; the header has {known}")
