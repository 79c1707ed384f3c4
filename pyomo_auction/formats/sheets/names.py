"""Names that recur in a table, and may not always be typed alike."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from mpi_backend.problem import warn
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.sheets import cells
from pyomo_auction.formats.sheets.table import Table


class NameIndex:
    """Numbers names as they come. Ann and ANN are one, two, or by default an error."""

    def __init__(self, ignore_case: bool | None) -> None:
        self.labels: list[str] = []
        self._ignore_case = ignore_case
        self._of_cell: dict[str, int] = {}
        self._of_key: dict[str, int] = {}
        self._of_number: dict[str, str] = {}

    def number(self, cell: str, line: int, what: str) -> int:
        if cell not in self._of_cell:
            name = cells.name(cell, line, what)
            number = self._of_key.setdefault(self._key(name), len(self.labels))
            if number == len(self.labels):
                self.labels.append(name)
                self._warn_of_equal_number(name, line)
            elif self._ignore_case is None and self.labels[number] != name:
                why = f"is {name!r} the same as {self.labels[number]!r}? Give ignore_case"
                raise FormatError(line, why)
            self._of_cell[cell] = number
        return self._of_cell[cell]

    def _warn_of_equal_number(self, name: str, line: int) -> None:
        """Spreadsheets add and drop zeros, but codes such as 02 and 2 may also differ."""
        found = re.fullmatch(r"0*([1-9]\d*|0)(?:\.0+)?", name)
        if found and (first := self._of_number.setdefault(found[1], name)) != name:
            warn(f"line {line}: {name!r} and {first!r} are read as different names")

    def knows(self, cell: str, line: int) -> bool:
        return self._key(cells.name(cell, line, "good")) in self._of_key

    def numbers(self, table: Table, role: str, what: str) -> np.ndarray:
        pairs = zip(table.cells(role), table.body.lines, strict=True)
        return np.array([self.number(cell, line, what) for cell, line in pairs], np.int64)

    def _key(self, name: str) -> str:
        if self._ignore_case is not None and not self._ignore_case:
            return name
        return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")
