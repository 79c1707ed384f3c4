"""A checksum that runs at the speed of memory, for matrices that take little longer to solve.

Each row has a sum of its own. So a pass that reads some rows anyway can supply theirs, in the time
that it waits for memory. A line of a row is summed by the NH function: Black, Halevi, Krawczyk,
Krovetz and Rogaway, "UMAC: Fast and Secure Message Authentication", 1999.
"""

from __future__ import annotations

import contextlib
import hashlib
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint64
from mpi_backend.jit.lanes import WIDTH, prefetch
from mpi_backend.problem import frozen

# Words of 8 bytes that are summed together. With more, the reading of memory pauses meanwhile.
_LINE_WORDS = 64
# Words; reading so many covers the latency of memory.
_WORDS_AHEAD = 320
# Words of a step, which takes under a millisecond.
_WORDS_PER_STEP = 2**20
# It is odd, and 2^64 over the golden ratio.
_MULTIPLIER = 0x9E3779B97F4A7C15


class RowSums(NamedTuple):
    """Row i is `length` words from `i * row_step` on. Its sum is 0 until it is known."""

    sums: np.ndarray = np.empty(0, np.uint64)
    words: np.ndarray = frozen(np.empty(0, np.uint64))
    row_step: int = 0
    length: int = 0
    # Arbitrary, but the same on every rank.
    keys: np.ndarray = np.frombuffer(hashlib.shake_128().digest(8 * _LINE_WORDS), np.uint64)

    def rows(self, start: int, stop: int) -> RowSums:
        return self._replace(sums=self.sums[start:stop], words=self.words[start * self.row_step :])


_awaited: list[Checksum] = []


class Checksum:
    """Of a matrix of 8-byte entries, whose rows are taken to be the lines that lie together."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._by_columns = abs(matrix.strides[0]) < abs(matrix.strides[1])
        rows = matrix.T if self._by_columns else matrix
        if not (rows.flags.aligned and rows.strides[0] > 0 and rows.strides[1] == 8):
            rows = rows.copy()
        (count, length), step = rows.shape, rows.strides[0] // 8
        memory = np.lib.stride_tricks.as_strided(rows, [(count - 1) * step + length], [8])
        self._matrix = rows
        self._all = RowSums(np.zeros(count, np.uint64), frozen(memory.view("u8")), step, length)

    def steps(self) -> Iterator[None]:
        """Sum the rows that are not yet known, a few at a time."""
        size = _WORDS_PER_STEP // self._all.length + 1
        for start in range(0, len(self._matrix), size):
            yield _sum_rows(self._all.rows(start, start + size))

    def value(self) -> int:
        _sum_rows(self._all)
        return zlib.crc32(self._all.sums.data, self._by_columns)

    @contextlib.contextmanager
    def awaited(self) -> Iterator[None]:
        """Within it, `wanted_sums` asks passes over the matrix to sum its rows."""
        _awaited.append(self)
        try:
            yield
        finally:
            _awaited.remove(self)


def wanted_sums(rows: np.ndarray) -> RowSums:
    """Empty, unless these are successive rows of a matrix whose checksum is awaited."""
    for checksum in tuple(_awaited):
        whole = checksum._matrix
        first, rest = divmod(rows.ctypes.data - whole.ctypes.data, whole.strides[0])
        alike = (rows.strides, rows.shape[1], rest) == (whole.strides, whole.shape[1], 0)
        if alike and 0 <= first <= len(whole) - len(rows):
            return checksum._all.rows(first, first + len(rows))
    return RowSums()


@helper
def is_wanted(rows: RowSums, row: int) -> bool:
    return row < len(rows.sums) and rows.sums[row] == 0


@helper
def _add_words(rows: RowSums, row: int, start: int, count: int, total: int) -> int:
    """Take up to a line into a row's total. Mixing the total makes the order of lines count."""
    total = (total ^ (total >> uint64(29))) * uint64(_MULTIPLIER)
    first = row * rows.row_step + start
    for at in range(count):
        word = rows.words[uint64(first + at)]
        keyed = word ^ rows.keys[uint64(at)]
        total += (keyed & uint64(2**32 - 1)) * (keyed >> uint64(32)) + word
    return total


@helper
def sum_up_to(rows: RowSums, row: int, at: int, total: int) -> int:
    """For a pass that calls it after each vector of a row."""
    if at % _LINE_WORDS:
        return total
    return _add_words(rows, row, at - _LINE_WORDS, int64(_LINE_WORDS), total)


@helper
def finish_sum(rows: RowSums, row: int, at: int, total: int) -> None:
    """Once such a pass has read its last vector."""
    start = at - at % _LINE_WORDS
    rows.sums[row] = max(_add_words(rows, row, start, rows.length - start, total), uint64(1))


@kernel
def _sum_rows(rows: RowSums) -> None:
    for row in range(len(rows.sums)):
        if is_wanted(rows, row):
            at, total = 0, uint64(0)
            while at + WIDTH <= rows.length:
                prefetch(rows.words, row * rows.row_step + at + _WORDS_AHEAD)
                at += WIDTH
                total = sum_up_to(rows, row, at, total)
            finish_sum(rows, row, at, total)
