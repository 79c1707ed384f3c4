"""Variables that equalities define in terms of others, as `z == 2 * x + y` does."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.program import Program, best_in_group

# Writing out every link of a chain takes the square of its length; this much fills gigabytes.
_MOST_WORK = 2**28
_MOST_WORK_PER_ENTRY = 32


class Definitions:
    """`rows[k]` defines `columns[k]`, so that `x = links @ x + inputs @ x + constant`.

    `links` has the columns of defined variables and `inputs` those of the others. The links have
    no cycle, so the inverse of `I - links` is `(I + links) (I + links**2) (I + links**4) ...`, and
    a chain of any length is followed in a few products.
    """

    def __init__(self, program: Program, forms: Any, supplies: np.ndarray) -> None:
        self._program = program
        self._entries = entries = _find_pivots(program, forms, supplies)
        self.rows, self.columns = program.entry_row[entries], program.matrix.indices[entries]
        self._pivots = program.matrix.data[entries]
        size, count = len(program.columns), len(entries)
        solve = sparse.csr_array((1 / self._pivots, (self.columns, range(count))), (size, count))
        rest = program.matrix.data.copy()
        rest[entries] = 0.0
        solved = -solve @ program.with_entries(rest)[self.rows]
        is_defined = np.bincount(self.columns, minlength=size).astype(float)
        self._constant = solve @ program.row_upper[self.rows]
        self._inputs = (solved + sparse.eye_array(size)) @ sparse.diags_array(1 - is_defined)
        self._powers: list[Any] = []
        links = solved @ sparse.diags_array(is_defined)
        self._require_no_cycle(links)
        while links.nnz:
            self._powers.append(links)
            links = self._follow(links, links)

    def substitute(self, matrix: Any) -> tuple[Any, np.ndarray]:
        """Linear forms without the defined variables, and the constant that each has gained."""
        for links in self._powers:
            matrix = matrix + self._follow(matrix, links)
        return matrix @ self._inputs, matrix @ self._constant

    def complete(self, values: np.ndarray) -> np.ndarray:
        """The values with those of the defined variables filled in."""
        values = self._inputs @ values + self._constant
        for links in self._powers:
            values = values + links @ values
        return values

    def duals(self, costs: np.ndarray) -> np.ndarray:
        """The duals of `rows` at which the defined variables cost nothing."""
        for links in self._powers:
            costs = costs + costs @ links
        return costs[self.columns] / self._pivots

    def bounded_columns(self) -> np.ndarray:
        """The defined variables with a bound that the rest of their row does not imply."""
        program = self._program
        ends = []
        for term in program.entry_range():
            term[self._entries] = 0.0
            rest = program.per_row(np.add, term, 0.0)
            ends.append((program.row_upper[self.rows] - rest[self.rows]) / self._pivots)
        least, most = np.sort(ends, axis=0)
        lower, upper = program.lower[self.columns], program.upper[self.columns]
        return self.columns[(least < lower) | (most > upper)]

    def _require_no_cycle(self, links: Any) -> None:
        _, component = csgraph.connected_components(links, connection="strong")
        on_cycle = (np.bincount(component)[component] > 1)[self.columns]
        if on_cycle.any():
            raise _defines_nothing(self._program, self.rows[on_cycle.argmax()])

    def _follow(self, matrix: Any, links: Any) -> Any:
        work = np.diff(links.indptr)[matrix.indices].sum()
        if work > _MOST_WORK + _MOST_WORK_PER_ENTRY * self._program.matrix.nnz:
            name = self._program.column_names(links.indices[0])
            raise UnsupportedModelError(
                f"variable {name} is in a chain of thousands of definitions that have bounds or "
                "costs of their own, which is too long to substitute"
            )
        return matrix @ links


def own_variable_score(program: Program, forms: Any) -> np.ndarray:
    """For each entry, how much its variable looks like the row's result rather than an input."""
    column, positive = program.matrix.indices, program.matrix.data > 0
    positives = program.spread(program.per_row(np.add, positive.astype(int), 0))
    odd_one_out = np.where(positive, positives, program.spread(program.row_size) - positives) == 1
    costly = (program.cost != 0) | (np.bincount(forms.indices, minlength=len(program.cost)) > 0)
    unbounded = np.isinf(program.upper - program.lower)
    return (
        4 * odd_one_out
        + 2 * unbounded[column]
        + costly[column]
        + 0.5 * (program.column_size[column] == 1)
    )


def _find_pivots(program: Program, forms: Any, supplies: np.ndarray) -> np.ndarray:
    """In each equality that is no supply, the entry of its likeliest variable; no other will do."""
    column, row = program.matrix.indices, program.entry_row
    spent = np.zeros(len(program.columns), bool)
    spent[column[supplies[row]]] = True
    unexplained = ~supplies & (program.row_lower == program.row_upper)
    entries = np.flatnonzero(unexplained[row] & ~spent[column])
    entries = entries[best_in_group(row[entries], own_variable_score(program, forms)[entries])]
    claimed_once = np.bincount(column[entries])[column[entries]] == 1
    unexplained[row[entries[claimed_once]]] = False
    if unexplained.any():
        raise _defines_nothing(program, unexplained.argmax())
    return entries


def _defines_nothing(program: Program, row: Any) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"constraint {program.row_names(row)} neither spends a supply of its own nor defines what "
        "a sink receives"
    )
