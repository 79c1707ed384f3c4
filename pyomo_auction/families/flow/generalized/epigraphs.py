"""Variables that the objective pushes against lines, as t with `t >= x` and `t >= 3 * x - 5`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_auction.families.flow.generalized.pieces import Lines
from pyomo_auction.presolve.check import POSTSOLVE_ROUNDING, TOLERANCE
from pyomo_auction.presolve.program import Program, best_in_group, interval_product
from pyomo_auction.presolve.repeats import multiples


@dataclass(frozen=True, eq=False)
class Epigraphs:
    """The cost of each of `columns` is the highest of its lines in its row of `forms`.

    The lines are those of `rows`, and then those of the bounds that the costs push towards.
    """

    program: Program
    columns: np.ndarray
    forms: Any
    lines: Lines
    rows: np.ndarray
    # By row: which of the columns it holds, with what coefficient, and its one limit.
    holds: np.ndarray
    coefficient: np.ndarray
    limit: np.ndarray

    def fill(self, values: np.ndarray, solved: np.ndarray | None) -> None:
        """Put each variable, which is zero so far, on its tightest limit.

        `solved` is the solver's value of each form, or None for a ray. A line does not count if it
        is the highest only by that form's rounding, which a steep one would magnify.
        """
        program, way = self.program, np.sign(self.program.cost[self.columns])
        floor = np.where(way > 0, program.lower[self.columns], -program.upper[self.columns])
        limit, error = self.limit, np.zeros(len(way))
        if solved is None:
            floor[np.isfinite(floor)], limit = 0.0, 0 * limit
        else:
            size = abs(self.forms) @ np.abs(values)
            error = np.abs(self.forms @ values - solved) + POSTSOLVE_ROUNDING * size
            error = np.minimum(error, TOLERANCE * size) / np.abs(program.cost[self.columns])
        height = way[self.holds] * (limit - program.matrix[self.rows] @ values) / self.coefficient
        least, rounding = floor.copy(), error[self.holds] * self.lines.slope[: len(height)]
        np.maximum.at(least, self.holds, height - np.abs(rounding))
        chosen = np.where(floor >= least, floor, np.inf)
        np.minimum.at(chosen, self.holds, np.where(height >= least[self.holds], height, np.inf))
        values[self.columns] = way * chosen

    def duals(self, shares: np.ndarray) -> np.ndarray:
        """Those of `rows`, if each line bears this share of its variable's cost."""
        cost = self.program.cost[self.columns][self.holds]
        return shares[: len(self.rows)] * cost / self.coefficient


def find_epigraphs(program: Program) -> Epigraphs:
    """Those that may keep the program from being a network."""
    entries = _limiting_entries(program)
    rest, column = _rest_of_rows(program, entries), program.matrix.indices[entries]
    first, factor = multiples(rest)
    some_form = np.zeros(len(program.columns), int)
    some_form[column] = first
    unfit = first != some_form[column]
    # The bound that a variable is pushed away from must never be reached.
    row, cost = program.entry_row[entries], program.cost[column]
    limit = np.where(np.isinf(program.row_lower), program.row_upper, program.row_lower)[row]
    coefficient, bounds = program.matrix.data[entries], np.array([program.lower, program.upper])
    reach = (limit - interval_product(rest, bounds)) / coefficient
    unfit |= np.where(cost > 0, reach.max(0) > bounds[1, column], reach.min(0) < bounds[0, column])
    best = np.flatnonzero(~np.isin(column, column[unfit]))

    columns, any_row, holds = np.unique(column[best], return_index=True, return_inverse=True)
    price = (cost / coefficient)[best]
    floor = (program.cost[columns] * bounds[:, columns]).min(axis=0)
    bounded = np.flatnonzero(np.isfinite(floor))
    lines = Lines(
        np.append(holds, bounded),
        np.append(-price * factor[best], np.zeros(len(bounded))),
        np.append(price * limit[best], floor[bounded]),
    )
    forms = rest[first[best[any_row]]]
    return Epigraphs(
        program, columns, forms, lines, row[best], holds, coefficient[best], limit[best]
    )


def _limiting_entries(program: Program) -> np.ndarray:
    """All entries of the variables that are only in inequalities which they are pushed against."""
    column, size = program.matrix.indices, program.column_size
    side = np.isinf(program.row_upper).astype(float) - np.isinf(program.row_lower)
    limits = program.spread(side * (program.row_size > 1)) * program.matrix.data
    # With one row that crowds no other variable, it is an arc as it stands. A curve may be a row.
    ends = size + program.is_curved
    is_arc = (size[column] == 1) & program.spread(program.all_in_row(ends[column] <= 2))
    unfit = (limits * program.cost[column] <= 0) | is_arc
    unfit = (np.bincount(column, unfit, len(size)) > 0) | program.is_curved | program.integer
    entries = np.flatnonzero(~unfit[column])
    # A row is a line of one variable only: that with the fewest other rows.
    bounded = np.isfinite(np.where(program.cost > 0, program.upper, program.lower))
    chosen = entries[
        best_in_group(program.entry_row[entries], -(size + bounded / 2)[column[entries]])
    ]
    return chosen[np.bincount(column[chosen])[column[chosen]] == size[column[chosen]]]


def _rest_of_rows(program: Program, entries: np.ndarray) -> Any:
    """The row of each entry, without that entry."""
    row = program.entry_row[entries]
    rest = program.matrix[row]
    own = np.repeat(program.matrix.indices[entries], program.row_size[row])
    rest.data[rest.indices == own] = 0.0
    rest.eliminate_zeros()
    return rest
