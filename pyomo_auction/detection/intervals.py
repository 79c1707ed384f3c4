"""Consecutive ones: an order of the rows in which each column covers one run of them.

Subtracting each row from the next then leaves a column with the start and the end of its run, which
is an arc (Veinott and Wagner, 1962). The order is found by partition refinement.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pyomo_auction.detection.nesting import Forest
from pyomo_auction.detection.network import two_colour
from pyomo_auction.presolve.program import Program

# The neighbour of the first and of the last class.
_END = -1


def chains(program: Program) -> Iterator[Forest]:
    """The rows as one chain, each the child of the next, if they have such an order."""
    if not program.is_unit.all() or (order := _interval_order(program)) is None:
        return
    rows, columns = program.matrix.shape
    ends = program.entry_row, rows + program.matrix.indices
    if colouring := two_colour(rows + columns, *ends, program.matrix.data < 0):
        sign = colouring[0][order]
        yield order[:-1], order[1:], sign[:-1] * sign[1:]


def chains_with_slacks(transposed: Program) -> Iterator[Forest]:
    """The same for a dual, whose rows with one entry are slacks and need no place in the order.

    Each is the child of the row at which the run of its column starts, or of another slack there.
    """
    is_slack = transposed.row_size <= 1
    inner = np.flatnonzero(~is_slack)
    rest = replace(transposed, matrix=transposed.matrix[inner], rows=transposed.rows[inner])
    for child, parent, sign in chains(rest) if len(inner) > 1 else ():
        order = np.concatenate([inner[child], inner[parent[-1:]], np.flatnonzero(is_slack)])
        entries = transposed.matrix[order].tocsc().tocoo()
        row, is_first = order[entries.row], np.diff(entries.col, prepend=-1) != 0
        linked = np.flatnonzero(is_first | is_slack[row])
        below, above = linked[1:][~is_first[linked[1:]]], linked[:-1][~is_first[linked[1:]]]
        yield (
            np.append(inner[child], row[below]),
            np.append(inner[parent], row[above]),
            np.append(sign, entries.data[below] * entries.data[above]),
        )


def _interval_order(program: Program) -> np.ndarray | None:
    program.checkpoint()
    size, by_column = program.column_size, program.matrix.tocsc()
    start, end = by_column.indptr[:-1][size > 0], by_column.indptr[1:][size > 0]
    if (by_column.indices[end - 1] - by_column.indices[start] == end - start - 1).all():
        return np.arange(len(program.rows))
    partition = _Partition(program, by_column)
    for column in np.argsort(-size, kind="stable")[: np.count_nonzero(size > 1)].tolist():
        if not partition.place_overlapping(column):
            return None
    return np.fromiter(partition.rows(), int)


class _Partition:
    """Classes of rows in a linked list. The order within a class is still free.

    A column that has not been placed lies inside one class, or else it waits in the queue.
    """

    def __init__(self, program: Program, by_column: Any) -> None:
        self._by_row, self._by_column = program.matrix, by_column
        self._size, self._checkpoint = program.column_size, program.flat.checkpoint
        self._members = [set(range(len(program.rows)))]
        self._class_of = [0] * len(program.rows)
        # By side, left and then right, the neighbour of each class.
        self._beside = [[_END], [_END]]
        self._seen: set[int] = set()
        self._queue: list[int] = []
        # The class that the current group of columns began in, and its outermost new classes.
        self._pool, self._ends = 0, [0, 0]

    def rows(self) -> Iterator[int]:
        here = self._beside[0].index(_END)
        while here != _END:
            yield from self._members[here]
            here = self._beside[1][here]

    def place_overlapping(self, longest: int) -> bool:
        """Place the longest column that is left, and all that this forces; False on a conflict."""
        if longest in self._seen:
            return True
        self._seen.add(longest)
        ((self._pool, rows),) = self._touched(longest).items()
        if len(rows) < len(self._members[self._pool]):
            self._ends = [self._split(self._pool, rows, self._pool, 1)] * 2
        while self._queue:
            if not self._place(self._queue.pop()):
                return False
        return True

    def _touched(self, column: int) -> dict[int, list[int]]:
        touched = defaultdict(list)
        for row in _entries(self._by_column, column):
            touched[self._class_of[row]].append(row)
        self._checkpoint.after(int(self._size[column]))
        return touched

    def _place(self, column: int) -> bool:
        touched = self._touched(column)
        new = touched.pop(self._pool, None)
        ends = [[each for each in touched if side[each] not in touched] for side in self._beside]
        if len(ends[0]) != 1:
            return False
        run = ends[0] + ends[1]
        partial = {each for each, rows in touched.items() if len(rows) < len(self._members[each])}
        # The ends of the run at which a class may be cut, with the side that its rows then go to.
        cuts = {run[0]: 1, run[1]: 0}
        if new:
            # No column is longer than the first, so at most one end is open, or both are alike.
            fits = (s for s in (1, 0) if run[s] == self._ends[s] and partial <= {run[1 - s]})
            if (side := next(fits, -1)) < 0:
                return False
            cuts = {run[1 - side]: side}
        if not partial <= cuts.keys():
            return False
        for each in partial:
            part = self._split(each, touched[each], each, cuts[each])
            if self._ends[cuts[each]] == each:
                self._ends[cuts[each]] = part
        if new:
            self._ends[side] = self._split(self._pool, new, self._ends[side], side)
        return True

    def _split(self, old: int, rows: list[int], neighbour: int, side: int) -> int:
        """Make some rows of a class a new one, on one side of `neighbour`."""
        new, rest = len(self._members), self._members[old]
        rest.difference_update(rows)
        self._members.append(set(rows))
        for row in rows:
            self._class_of[row] = new
        beyond = self._beside[side][neighbour]
        self._beside[side].append(beyond)
        self._beside[1 - side].append(neighbour)
        self._beside[side][neighbour] = new
        if beyond != _END:
            self._beside[1 - side][beyond] = new
        # Reading only the smaller half reads each row a logarithmic number of times.
        smaller = rows if len(rows) <= len(rest) else rest
        hits = Counter(chain.from_iterable(_entries(self._by_row, row) for row in smaller))
        cut = [each for each in hits.keys() - self._seen if hits[each] < self._size[each]]
        self._seen.update(cut)
        self._queue += cut
        return new


def _entries(matrix: Any, line: int) -> list[int]:
    return matrix.indices[matrix.indptr[line] : matrix.indptr[line + 1]].tolist()
