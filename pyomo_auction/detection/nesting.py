"""Nested caps: a row that lies inside another becomes an arc between the two."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.detection.network import Network, find_network, two_colour
from pyomo_auction.presolve.program import Program, Step, best_in_group

# Comparing rows takes the square of each column's size, which large bundles of goods would feel.
_MOST_WORK_PER_ENTRY = 32
# In an auction nearly any column shows that the rows are not nested, so a few will do.
_COLUMNS_SAMPLED = 4

# Rows, the parent that each is subtracted from, and the sign with which it is.
Forest = tuple[np.ndarray, np.ndarray, np.ndarray]
Forests = Callable[[Program], Iterator[Forest]]


def nestings(program: Program) -> Iterator[Forest]:
    size = program.column_size
    if not program.is_unit.all() or size @ size > _MOST_WORK_PER_ENTRY * size.sum():
        return
    crowded = np.flatnonzero(size > 2)
    if _may_be_nested(program, crowded[:: 1 + len(crowded) // _COLUMNS_SAMPLED]):
        yield from _forests(program)


def find_nested_network(program: Program, forests: Forests = nestings) -> Network | None:
    for child, parent, sign in forests(program):
        if len(child) and (network := find_network(_unnest(program, child, parent, sign))):
            return network
    return None


def subtraction(rows: int, child: np.ndarray, parent: np.ndarray, sign: np.ndarray) -> Any:
    """The matrix that subtracts each child from its parent."""
    return sparse.eye_array(rows) - sparse.csr_array((sign, (parent, child)), (rows, rows))


def _may_be_nested(program: Program, columns: np.ndarray) -> bool:
    """A quick no for auctions: all but two of a column's rows must contain another of them."""
    for entries in program.matrix[:, columns].T.toarray():
        rows = np.flatnonzero(entries)
        part = program.matrix[rows]
        contains = np.abs((part @ part.T).toarray()) == program.row_size[rows]
        if (contains.sum(axis=1) == 1).sum() > 2:
            return False
    return True


def _forests(program: Program) -> Iterator[Forest]:
    """Ways to give rows a parent that contains them, and the sign with which it does."""
    size, rows = program.row_size, len(program.rows)
    overlap = sparse.triu(program.matrix @ program.matrix.T, k=1, format="coo")
    one, other = overlap.coords
    inner = np.where(size[one] <= size[other], one, other)
    outer = one + other - inner
    nested = np.abs(overlap.data) == size[inner]

    def smallest_among(allowed: np.ndarray) -> Forest:
        pair = np.flatnonzero(allowed)
        pair = pair[best_in_group(inner[pair], -size[outer[pair]])]
        return inner[pair], outer[pair], np.sign(overlap.data[pair])

    yield smallest_among(nested)
    # A total contains both the workers' rows and the jobs', and may adopt only one family.
    # Rows that cross belong to different families.
    crossing = ~nested
    if colouring := two_colour(rows, one[crossing], other[crossing], crossing[crossing]):
        family = colouring[0]
        yield smallest_among(nested & (family[one] == family[other]))


def _unnest(program: Program, child: np.ndarray, parent: np.ndarray, sign: np.ndarray) -> Program:
    """Give each child's sum a variable, which replaces that sum in the parent."""
    rows, columns = program.matrix.shape
    count = len(child)
    sums = sparse.csr_array((-np.ones(count), (child, np.arange(count))), (rows, count))
    subtract = subtraction(rows, child, parent, sign)
    matrix = sparse.csr_array(subtract @ sparse.hstack([program.matrix, sums], format="csr"))
    matrix.eliminate_zeros()
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[child] = row_upper[child] = 0.0
    what = "nested or consecutive rows made arcs"
    step = Step(what, count, lambda x, _: x[:columns], lambda y, _: subtract.T @ y, mixes_rows=True)
    return program.after(
        step,
        matrix=matrix,
        row_lower=row_lower,
        row_upper=row_upper,
        columns=np.append(program.columns, program.row_names(child).indices),
        lower=np.append(program.lower, program.row_lower[child]),
        upper=np.append(program.upper, program.row_upper[child]),
        cost=np.append(program.cost, np.zeros(count)),
        integer=np.append(program.integer, np.zeros(count, bool)),
        column_error=np.hstack([program.column_error, program.row_error[:, child]]),
    )
