"""The model once its defined variables are substituted and its flows start from zero."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_auction.detection.allocation.sources import (
    find_definitions,
    find_supply_rows,
    limits_a_sum,
    own_variable_score,
)
from pyomo_auction.detection.allocation.terms import Objective
from pyomo_auction.detection.presolve import limits, repeats, rows
from pyomo_auction.detection.presolve.conflicts import row_conflict
from pyomo_auction.detection.program import Program, best_in_group
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.flat import FlatModel

_TIDYING = (
    rows.remove_vacuous,
    rows.singletons_to_bounds,
    limits.settle_bounds,
    repeats.merge_repeated,
    limits.settle_rows,
)
ROUNDING = 1e-12


def tidy_rows(flat: FlatModel, cost: np.ndarray) -> Program:
    """The part of presolve that leaves the columns alone. Only its duals depend on `cost`."""
    program = replace(Program.of(flat), cost=cost)
    for step in _TIDYING:
        program = step(program)
    return program


@dataclass(frozen=True, eq=False)
class Sources:
    # By source: its row, or -1 if it is the range of a single variable, and the row's sign.
    row: np.ndarray
    sign: np.ndarray
    least: np.ndarray
    supply: np.ndarray
    # By arc. Its flow is `weight` times the variable's distance from its lower bound.
    column: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    capacity: np.ndarray

    @property
    def span(self) -> np.ndarray:
        """How far each arc's variable can rise."""
        return np.minimum(self.capacity, self.supply[self.source]) / self.weight


class Reduced:
    """Minimise `constant + cost @ x` plus the terms at `forms @ x + form_shift`, within `side`.

    Each variable left in x is an arc, measured from `base`, or the result of inequalities, as the
    variable of an epigraph is. `side` holds all rows but supplies and definitions, and the bounds
    of defined variables.
    """

    def __init__(self, flat: FlatModel, objective: Objective) -> None:
        self.program = program = tidy_rows(flat, objective.cost)
        supplies = find_supply_rows(program, objective.forms)
        self.layers = find_definitions(program, objective.forms, supplies)
        self.defined = np.concatenate([np.zeros(0, int), *(each.columns for each in self.layers)])
        self.side_rows = np.flatnonzero(~supplies & (program.row_lower != program.row_upper))
        self.constant, self.cost = objective.constant, objective.cost
        self.forms, self.form_shift = objective.forms, np.zeros(len(objective.functions))
        own_bounds = sparse.eye_array(len(self.cost), format="csr")[self.defined]
        self.written = self.side = sparse.vstack(
            [program.matrix[self.side_rows], own_bounds], "csr"
        )
        self.lower = np.append(program.row_lower[self.side_rows], program.lower[self.defined])
        self.upper = np.append(program.row_upper[self.side_rows], program.upper[self.defined])
        for layer in self.layers:
            self._move_origin(layer.constant)
            self.cost = self.cost @ layer.matrix
            self.forms, self.side = self.forms @ layer.matrix, self.side @ layer.matrix

        is_arc = np.ones(len(self.cost), bool)
        self.results = self._find_results(supplies)
        is_arc[self.defined] = is_arc[self.results] = False
        self.base = self._find_base(is_arc)
        self._move_origin(self.base)
        self.sources = self._find_sources(np.flatnonzero(supplies), is_arc)

    def side_name(self, row: int) -> str:
        if row < len(self.side_rows):
            return f"constraint {self.program.row_names(self.side_rows[row])}"
        return f"the bound on {self.program.column_names(self.defined[row - len(self.side_rows)])}"

    def _move_origin(self, origin: np.ndarray) -> None:
        self.constant += float(self.cost @ origin)
        self.form_shift = self.form_shift + self.forms @ origin
        shift = self.side @ origin
        self.lower, self.upper = self.lower - shift, self.upper - shift

    def _find_results(self, supplies: np.ndarray) -> np.ndarray:
        program = self.program
        eligible = (self.cost != 0) | (abs(self.forms).sum(axis=0) > 0)
        eligible[program.matrix[np.flatnonzero(supplies)].indices] = False
        open_row = np.zeros(len(program.rows), bool)
        open_row[self.side_rows] = ~limits_a_sum(program)[self.side_rows]
        entries = np.flatnonzero(open_row[program.entry_row] & eligible[program.matrix.indices])
        score = own_variable_score(program, self.forms)[entries]
        best = entries[best_in_group(program.entry_row[entries], score)]
        return np.unique(program.matrix.indices[best])

    def _find_base(self, is_arc: np.ndarray) -> np.ndarray:
        lower, upper = self.program.lower, self.program.upper
        self._in_use = abs(self.forms).sum(axis=0) + abs(self.side).sum(axis=0) > 0
        no_floor = is_arc & np.isinf(lower) & (self._in_use | (self.cost != 0))
        no_ceiling = np.isinf(upper) & (self._in_use | (self.cost < 0))
        self._no_ceiling = is_arc & no_ceiling
        if no_floor.any():
            name = self.program.column_names(no_floor.argmax())
            raise UnsupportedModelError(f"variable {name} has no lower bound, as a flow must")
        return np.where(is_arc, np.where(np.isinf(lower), np.minimum(upper, 0.0), lower), 0.0)

    def _find_sources(self, row: np.ndarray, is_arc: np.ndarray) -> Sources:
        program, matrix = self.program, self.program.matrix[row]
        sign = program.row_sign[row]
        least, supply = (limit[row] for limit in program.signed_limits(program.row_sign))
        used = sign * (matrix @ self.base)
        if (over := used - supply > ROUNDING * (abs(matrix) @ np.abs(self.base))).any():
            why = "cannot hold even with its variables at their lower bounds"
            raise row_conflict(program, row[over.argmax()], why)
        alone = is_arc.copy()
        alone[matrix.indices] = False
        if (endless := alone & self._no_ceiling).any():
            name = program.column_names(endless.argmax())
            raise UnsupportedModelError(f"variable {name} is limited by no supply row and no bound")
        room, loose = program.upper - self.base, np.flatnonzero(alone)
        source = np.repeat(np.arange(len(row)), np.diff(matrix.indptr))
        weight = np.abs(matrix.data)
        return Sources(
            row=np.append(row, np.full(len(loose), -1)),
            sign=sign,
            least=np.append(np.maximum(least - used, 0.0), np.zeros(len(loose))),
            supply=np.append(np.maximum(supply - used, 0.0), np.nan_to_num(room[loose], posinf=0)),
            column=np.append(matrix.indices, loose),
            source=np.append(source, len(row) + np.arange(len(loose))),
            weight=np.append(weight, np.ones(len(loose))),
            capacity=np.append(weight * room[matrix.indices], np.full(len(loose), np.inf)),
        )
