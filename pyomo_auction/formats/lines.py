"""The lines of text that the families' writers are made of."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.pairs.matrix import allowed_pairs
from mpi_backend.problem import warn
from pyomo_auction.formats.sheets.cells import marked
from pyomo_auction.formats.sheets.sheet import DELIMITERS

Lines = Iterator[str]
# Lines formatted at a time.
_BLOCK = 4096
# A sparse matrix with more cells would take over 2 GB as a dense one.
_MAX_CELLS = 250_000_000


def in_blocks(lines: Lines) -> Iterator[bytes]:
    while block := list(itertools.islice(lines, _BLOCK)):
        yield ("\n".join(block) + "\n").encode()


def csv_lines(rows: Iterable[Iterable[Any]], *, quoted: bool = False) -> Lines:
    quoting: Any = csv.QUOTE_NONNUMERIC if quoted else csv.QUOTE_MINIMAL
    for row in rows:
        csv.writer(line := io.StringIO(), quoting=quoting).writerow(row)
        yield line.getvalue()[:-2]


def number_lines(prefix: str, *columns: np.ndarray) -> Lines:
    layout = prefix + " ".join(["%r"] * len(columns))
    for start in range(0, len(columns[0]), _BLOCK):
        block = (_without_points(column[start : start + _BLOCK]) for column in columns)
        yield from (layout % row for row in zip(*block, strict=True))


def _without_points(values: np.ndarray) -> list[Any]:
    """Other programs read DIMACS as integers, so 5.0 is written as 5."""
    if values.dtype.kind != "f":
        return values.tolist()
    return [int(v) if v.is_integer() and abs(v) < 2**63 else v for v in values.tolist()]


def numbered_pairs(cost: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The allowed pairs, counting from 1, and their costs."""
    row, column, value = allowed_pairs(cost)
    return row + 1, column + 1, value


def as_dense(cost: Any) -> np.ndarray:
    if not sparse.issparse(cost):
        return cost
    if cost.shape[0] * cost.shape[1] > _MAX_CELLS:
        raise ValueError(f"a sparse matrix of shape {cost.shape} is too large for a dense format")
    row, column, value = allowed_pairs(cost)
    dense = np.full(cost.shape, np.inf)
    dense[row, column] = value
    return dense


def csv_matrix(problem: Any, roles: tuple[str, str], *, margins: bool = False) -> Lines:
    """The costs; with `margins`, the supplies beside them and the demands below."""
    cost = as_dense(problem.cost)
    # Of three columns, a last one headed time or price would make a list of pairs.
    is_narrow = cost.shape[1] + margins == 2
    rows, columns = (
        _csv_labels(problem.labels.get(role, range(count)), role, is_narrow and role == roles[1])
        for role, count in zip(roles, cost.shape, strict=True)
    )
    # Labels full of semicolons must not pass for cells.
    quoted = not set("".join(rows + columns)).isdisjoint(DELIMITERS.replace(",", ""))
    yield from csv_lines([[roles[0], *columns, *["supply"] * margins]], quoted=quoted)
    for k, label in enumerate(rows):
        supply = [problem.supply[k].item()] if margins else []
        yield from csv_lines([[label, *cost[k].tolist(), *supply]], quoted=quoted)
    if margins:
        yield from csv_lines([["demand", *problem.demand.tolist(), ""]])


def _csv_labels(labels: Iterable[Any], role: str, values_too: bool) -> list[str]:
    cells = [marked(label, values_too=values_too) for label in labels]
    if len({cell.strip() for cell in cells} - {""}) < len(cells):
        warn(f"some {role}s have the same label or none, so `read` will refuse this file")
    return cells
