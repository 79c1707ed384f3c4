"""The model once its defined variables are substituted and its flows start from zero."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.detection.objective.terms import Objective
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.allocation.detection.definitions import Definitions, own_variable_score
from pyomo_auction.families.allocation.detection.sources import (
    find_supply_rows,
    implied_upper,
    limits_a_sum,
    make_sources,
)
from pyomo_auction.presolve import apply, columns, limits, repeats, rows
from pyomo_auction.presolve.program import Program, best_in_group

_BOUNDING = (rows.remove_vacuous, rows.singletons_to_bounds, limits.settle_bounds)


def _presolve_rows(program: Program, forms: Any) -> Program:
    """The part of presolve that leaves the columns alone, since the terms refer to them."""
    program = apply(_BOUNDING, program)
    column = program.matrix.indices
    constant = program.lower == program.upper
    constant[forms.indices] = False
    # An equality that holds a variable at zero may be the cap of a sink.
    is_cap = program.spread(program.row_lower == program.row_upper) & (program.lower[column] == 0)
    folded = columns.fold_entries(program, constant[column] & ~is_cap)
    if folded is not program:
        program = apply(_BOUNDING, folded)
    if program.integer.any():
        program = limits.scale_rows(program)
    program = apply((repeats.merge_repeated, limits.settle_rows), program)
    return _close_demands(program) if program.integer.any() else program


def _close_demands(program: Program) -> Program:
    """`sum(x) >= demand` is a supply too, up to the bounds of x, if no other sum limits them."""
    column, is_sum = program.matrix.indices, program.row_sign != 0
    in_one_sum = np.bincount(column, program.spread(is_sum), len(program.columns)) == 1
    is_demand = (
        is_sum & program.is_unit & program.all_in_row((in_one_sum & program.integer)[column])
    )
    (lower, upper), (least, most) = program.row_limits, program.activity
    falls = is_demand & (program.row_sign < 0) & np.isinf(lower)
    rises = is_demand & (program.row_sign > 0) & np.isinf(upper)
    return replace(
        program,
        row_lower=np.where(falls, np.minimum(least, upper), lower),
        row_upper=np.where(rises, np.maximum(most, lower), upper),
    )


def _occurs(matrix: Any) -> np.ndarray:
    return np.bincount(matrix.indices[matrix.data != 0], minlength=matrix.shape[1]) > 0


class Reduced:
    """Minimise `constant + cost @ x` plus the terms at `forms @ x + form_shift`, within `side`.

    Each variable left in x is an arc, measured from `base`, or an epigraph's variable, which
    inequalities limit. `side` holds all rows but supplies and definitions, then the bounds of
    defined variables. Only if it is `signed` may costs rise and sinks have real minima.
    """

    def __init__(self, model: Program, objective: Objective, signed: bool) -> None:
        program = _presolve_rows(replace(model, cost=objective.cost), objective.forms)
        self.program, self.integer = program, bool(program.integer.any())
        self.signed = signed or self.integer
        supplies = find_supply_rows(program, objective.forms)
        self.definitions = Definitions(program, objective.forms, supplies)
        self.side_rows = np.flatnonzero(~supplies & (program.row_lower != program.row_upper))
        self._bounded = self.definitions.bounded_columns(
            implied_upper(program, np.flatnonzero(supplies))
        )
        count = len(self._bounded)
        units = np.ones(count), self._bounded, np.arange(count + 1)
        bounds = sparse.csr_array(units, (count, len(program.columns)))
        self.side_as_written = sparse.vstack([program.matrix[self.side_rows], bounds], "csr")

        cost, (constant,) = self.definitions.substitute(sparse.csr_array(objective.cost[None]))
        self.cost = cost.toarray().ravel()
        self.forms, form_shift = self.definitions.substitute(objective.forms)
        self.side, side_shift = self.definitions.substitute(self.side_as_written)

        self.epigraphs = self._find_epigraphs(supplies)
        is_arc = np.ones(len(self.cost), bool)
        is_arc[self.definitions.columns] = is_arc[self.epigraphs] = False
        in_use = _occurs(self.forms) | _occurs(self.side)
        self.base = self._find_base(is_arc, in_use)
        alone = is_arc.copy()
        alone[program.matrix.indices[program.spread(supplies)]] = False
        self.sources = make_sources(
            program, np.flatnonzero(supplies), np.flatnonzero(alone), self.base
        )
        self._require_upper_bounds(alone, in_use)

        self.constant = objective.constant + float(constant) + float(self.cost @ self.base)
        self.form_shift = form_shift + self.forms @ self.base
        shift = side_shift + self.side @ self.base
        lower = np.append(program.row_lower[self.side_rows], program.lower[self._bounded])
        upper = np.append(program.row_upper[self.side_rows], program.upper[self._bounded])
        self.lower, self.upper = lower - shift, upper - shift

    def side_name(self, row: int) -> str:
        if row < len(self.side_rows):
            return f"constraint {self.program.row_names(self.side_rows[row])}"
        return f"the bound on {self.program.column_names(self._bounded[row - len(self.side_rows)])}"

    def _find_epigraphs(self, supplies: np.ndarray) -> np.ndarray:
        program = self.program
        eligible = (self.cost != 0) | _occurs(self.forms)
        eligible[program.matrix.indices[program.spread(supplies)]] = False
        open_row = np.zeros(len(program.rows), bool)
        open_row[self.side_rows] = ~limits_a_sum(program)[self.side_rows]
        entries = np.flatnonzero(open_row[program.entry_row] & eligible[program.matrix.indices])
        score = own_variable_score(program, self.forms)[entries]
        best = entries[best_in_group(program.entry_row[entries], score)]
        return np.unique(program.matrix.indices[best])

    def _find_base(self, is_arc: np.ndarray, in_use: np.ndarray) -> np.ndarray:
        lower, upper = self.program.lower, self.program.upper
        if (free := is_arc & np.isinf(lower) & (in_use | (self.cost != 0))).any():
            name = self.program.column_names(free.argmax())
            raise UnsupportedModelError(f"variable {name} has no lower bound, as a flow must")
        return np.where(is_arc, np.where(np.isinf(lower), np.minimum(upper, 0.0), lower), 0.0)

    def _require_upper_bounds(self, alone: np.ndarray, in_use: np.ndarray) -> None:
        if (endless := alone & np.isinf(self.program.upper) & (in_use | (self.cost < 0))).any():
            name = self.program.column_names(endless.argmax())
            raise UnsupportedModelError(f"variable {name} is limited by no supply row and no bound")
