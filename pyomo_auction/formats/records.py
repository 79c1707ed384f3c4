"""Text made of numbers, as arrays that remember their lines."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.problem import is_rounded
from pyomo_auction.formats.content import FormatError

# A header may claim this many nodes, rows or goods, or one per character of a larger file.
MAX_CLAIM = 10_000_000
# A longer number, with its spaces, is padding and buys no larger claim.
_MAX_CHARACTERS_PER_NUMBER = 16
# Bytes parsed at a time.
_CHUNK = 2**20
_SPACE = re.compile(rb"\s")


class Records:
    """The numbers of a text. A record is a line that holds some; a position indexes `values`."""

    def __init__(self, text: str) -> None:
        self._characters = len(text)
        # By position, the integers that `values` would round if it had to hold a float too.
        self._large: dict[int, int] = {}
        values, lines, widths, line, count = [], [], [], 0, 0
        for chunk in _chunks(text.encode("ascii", "replace")):
            word_lines = line + _lines_of_words(chunk)
            values.append(_parse(words := chunk.split(), word_lines, b"_" in chunk))
            self._large |= _large_integers(words, values[-1], count)
            first = np.flatnonzero(np.diff(word_lines, prepend=-1))
            lines.append(word_lines[first])
            widths.append(np.diff(first, append=len(word_lines)))
            line, count = line + chunk.count(b"\n"), count + len(words)
        self.values = np.concatenate(values)
        if not len(self.values):
            raise ValueError("the file holds no data")
        # A line that spans two chunks is one record.
        self.line, first = np.unique(np.concatenate(lines), return_index=True)
        self.width = np.add.reduceat(np.concatenate(widths), first)
        self.start = np.cumsum(self.width) - self.width

    def fault(self, position: int, why: str) -> FormatError:
        record = np.searchsorted(self.start, position, side="right") - 1
        return FormatError(int(self.line[record]), why)

    def refuse(self, bad: np.ndarray, positions: np.ndarray, why: str) -> None:
        """Raise for the first position that `bad` marks; `why` may show its value with {}."""
        if bad.any():
            position = int(positions.flat[np.argmax(bad)])
            raise self.fault(position, why.format(narrowed(self.values[[position]])[0]))

    def size(self, position: int, what: str) -> int:
        """A count that a header claims."""
        if position >= len(self.values):
            raise self.fault(position, f"the file ends before the number of {what}")
        characters = min(self._characters, _MAX_CHARACTERS_PER_NUMBER * len(self.values))
        value, limit = self.values[position].item(), max(MAX_CLAIM, characters)
        if value > limit:
            why = f"{value:,} {what} exceed the limit of {limit:,} for a file of this size"
            raise self.fault(position, why)
        if value < 0 or value != int(value):
            raise self.fault(position, f"{value} is not a number of {what}")
        return int(value)

    def require_width(self, records: Any, width: int, layout: str) -> np.ndarray:
        """The first position of each of the records, which must all have this many numbers."""
        start = self.start[records]
        self.refuse(self.width[records] != width, start, f"expected `{layout}`")
        return start

    def require_count(self, found: int, promised: int, what: str) -> None:
        if found != promised:
            why = f"the header promises {promised:,} {what}, but the file holds {found:,}"
            raise self.fault(len(self.values), why)

    def numbers(self, positions: np.ndarray, what: str, *, infinite: bool = False) -> np.ndarray:
        values = self.values[positions]
        if not infinite:
            self.refuse(np.isinf(values), positions, f"{what} {{}} is not finite")
        if not self._large or values.dtype.kind == "i":
            return narrowed(values)
        is_large = np.isin(positions, list(self._large))
        exact = narrowed(np.where(is_large, 0, values))
        exact[is_large] = [self._large[position] for position in positions[is_large]]
        return exact

    def prices(self, positions: np.ndarray) -> np.ndarray:
        rounded = [position for position, value in self._large.items() if is_rounded(value)]
        self.refuse(
            np.isin(positions, rounded), positions, "the price has more digits than float64 holds"
        )
        return self.numbers(positions, "price")

    def indices(self, positions: np.ndarray, what: str, count: int, first: int = 1) -> np.ndarray:
        """Numbers from 0, where the file counts from `first`."""
        values = self.values[positions]
        bad = (values < first) | (values >= first + count) | (values != np.floor(values))
        self.refuse(bad, positions, f"{what} {{}} is not one of {first}..{first + count - 1}")
        return values.astype(np.int64) - first

    def pairs(self, at: np.ndarray, row: Any, column: Any, cost: Any, shape: Any) -> Any:
        """A sparse cost matrix from entries at the given positions, none of them repeated."""
        self.refuse(repeats(row * shape[1] + column), at, "this pair was given before")
        return sparse.csr_array((cost, (row, column)), shape=shape)


def repeats(keys: np.ndarray) -> np.ndarray:
    """Marks each key that occurred earlier."""
    seen = np.ones(len(keys), bool)
    seen[np.unique(keys, return_index=True)[1]] = False
    return seen


def narrowed(values: np.ndarray) -> np.ndarray:
    """Whole numbers as int64, for which the solvers are exact."""
    if values.dtype.kind == "f" and ((values == np.floor(values)) & (abs(values) < 2**53)).all():
        return values.astype(np.int64)
    return values


def without_comments(text: str, marks: str) -> str:
    return re.sub(rf"\n[ \t]*[{marks}][^\n]*", "\n", text)


def _chunks(data: bytes) -> Iterator[bytes]:
    """Pieces that end between words, so that few Python objects are alive at a time."""
    start = 0
    while space := _SPACE.search(data, start + _CHUNK):
        yield data[start : space.start()]
        start = space.start()
    yield data[start:]


def _lines_of_words(chunk: bytes) -> np.ndarray:
    codes = np.frombuffer(b" " + chunk, np.uint8)
    blank = (codes == 32) | ((codes >= 9) & (codes <= 13))
    starts = np.flatnonzero(blank[:-1] & ~blank[1:]) + 1
    return np.searchsorted(np.flatnonzero(codes == 10), starts)


def _parse(words: list[bytes], lines: np.ndarray, has_underscore: bool) -> np.ndarray:
    # Python would read 1_2 as 12.
    for kind, dtype in () if has_underscore else ((int, np.int64), (float, np.float64)):
        try:
            values = np.fromiter(map(kind, words), dtype, len(words))
        except (ValueError, OverflowError):
            continue
        if not np.isnan(values).any():
            return values
    bad = next(k for k, word in enumerate(words) if not _is_number(word))
    hint = "; this format takes a decimal point and no commas" if b"," in words[bad] else ""
    raise FormatError(int(lines[bad]), f"{words[bad][:40].decode()!r} is not a number{hint}")


def _large_integers(words: list[bytes], values: np.ndarray, offset: int) -> dict[int, int]:
    suspects = np.flatnonzero((abs(values) >= 2**53) & (abs(values) <= 2.0**63)).tolist()
    integers = {offset + k: int(words[k]) for k in suspects if words[k].lstrip(b"+-").isdigit()}
    return {position: value for position, value in integers.items() if abs(value) < 2**63}


def _is_number(word: bytes) -> bool:
    try:
        return b"_" not in word and not math.isnan(float(word))
    except ValueError:
        return False
