"""Variables that equalities define in terms of others, as `z == 2 * x + y` does."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.program import Program, best_in_group, interval_product

# Writing out every link of a chain takes the square of its length. These limits on one product
# keep a refusal within about a second and a few hundred megabytes. A large model may exceed each
# by so many times its own entries.
_MOST_MULTIPLICATIONS = 2**27
_MOST_CHAIN_ENTRIES = 2**21
# The last product puts many cuts on one sum of many arcs, which sound models do.
_MOST_ENTRIES = 2**25
_GROWTH = 32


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
        size = len(program.columns)
        # By entry of the defining rows: the variable that it helps to define, and with what factor.
        defined, pivot = np.full(len(program.rows), -1), np.ones(len(program.rows))
        defined[self.rows], pivot[self.rows] = self.columns, self._pivots
        target, source = program.spread(defined), program.matrix.indices
        factor = -program.matrix.data / program.spread(pivot)
        is_defined = np.bincount(self.columns, minlength=size) > 0
        counts = (target >= 0) & (target != source)
        link, given = counts & is_defined[source], counts & ~is_defined[source]
        kept = np.flatnonzero(~is_defined)
        places = np.append(target[given], kept), np.append(source[given], kept)
        factors = np.append(factor[given], np.ones(len(kept)))
        self._inputs = sparse.csr_array((factors, places), (size, size))
        self._constant = np.zeros(size)
        self._constant[self.columns] = program.row_upper[self.rows] / self._pivots
        self._powers: list[Any] = []
        if not link.any():
            return
        links = sparse.csr_array((factor[link], (target[link], source[link])), (size, size))
        self._require_no_cycle(links)
        while links.nnz:
            self._powers.append(links)
            links = self._product(links, links, _MOST_CHAIN_ENTRIES)

    def substitute(self, matrix: Any) -> tuple[Any, np.ndarray]:
        """Linear forms without the defined variables, and the constant that each has gained."""
        if not len(self.rows):
            return matrix, np.zeros(matrix.shape[0])
        for links in self._powers:
            matrix = matrix + self._product(matrix, links, _MOST_CHAIN_ENTRIES)
        return self._product(matrix, self._inputs, _MOST_ENTRIES), matrix @ self._constant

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

    def bounded_columns(self, implied_upper: np.ndarray) -> np.ndarray:
        """The defined variables with a bound that neither their row nor their chain implies."""
        program = self._program
        ends = []
        for term in program.entry_range():
            term[self._entries] = 0.0
            rest = program.per_row(np.add, term, 0.0)
            ends.append((program.row_upper[self.rows] - rest[self.rows]) / self._pivots)
        least, most = np.sort(ends, axis=0)
        if self._powers:
            low, high = self._ranges(np.array([program.lower, implied_upper]))[:, self.columns]
            least, most = np.maximum(least, low), np.minimum(most, high)
        lower, upper = program.lower[self.columns], program.upper[self.columns]
        return self.columns[(least < lower) | (most > upper)]

    def _ranges(self, bounds: np.ndarray) -> np.ndarray:
        """`complete` in interval arithmetic."""
        bounds = interval_product(self._inputs, bounds) + self._constant
        for links in self._powers:
            bounds = bounds + interval_product(links, bounds)
        return bounds

    def _require_no_cycle(self, links: Any) -> None:
        # Slow to import, and few models have definitions.
        from scipy.sparse import csgraph

        _, component = csgraph.connected_components(links, connection="strong")
        on_cycle = (np.bincount(component)[component] > 1)[self.columns]
        if on_cycle.any():
            raise _defines_nothing(self._program, self.rows[on_cycle.argmax()])

    def _product(self, matrix: Any, links: Any, most_entries: int) -> Any:
        program = self._program
        work = np.append(0, np.cumsum(np.diff(links.indptr)[matrix.indices], dtype=np.int64))
        program.flat.checkpoint.after(int(work[-1]))
        entries = np.minimum(
            np.diff(work[matrix.indptr]), np.count_nonzero(np.bincount(links.indices))
        )
        allowance = _GROWTH * program.matrix.nnz
        if work[-1] > _MOST_MULTIPLICATIONS + allowance or entries.sum() > most_entries + allowance:
            name = program.column_names(matrix.indices[np.diff(work).argmax()])
            raise UnsupportedModelError(
                f"variable {name} is in a chain or a sum of definitions that thousands of bounds, "
                "rows or costs depend on, which is too long to substitute"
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
