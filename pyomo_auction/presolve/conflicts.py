"""Naming every constraint behind a contradiction, those that presolve took out too."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.program import Program


class InfeasibleModel(Exception):
    """Presolve met a contradiction; the message names the components."""


def with_causes(program: Program, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The model's `rows`, then the rows that presolve used to tighten them or `columns`."""
    matrix = program.flat.matrix
    blamed, involved = np.zeros(matrix.shape[0], bool), np.zeros(matrix.shape[1], bool)
    blamed[rows], involved[columns] = True, True
    for step in reversed(program.steps):
        if step.merged:
            absorbed, kept = step.merged
            blamed[absorbed[blamed[kept]]] = True
        if step.causes:
            involved[matrix[np.flatnonzero(blamed)].indices] = True
            cause, column = step.causes
            blamed[cause[involved[column]]] = True
    blamed[rows] = False
    return np.append(rows, np.flatnonzero(blamed))


def row_conflict(program: Program, row: int, why: str) -> InfeasibleModel:
    causes = with_causes(program, program.rows[[row]], np.empty(0, int))[1:]
    return _conflict(program, f"constraint {program.row_names(row)} {why}", causes)


def column_conflict(program: Program, column: int, why: str) -> InfeasibleModel:
    causes = with_causes(program, np.empty(0, int), program.columns[[column]])
    return _conflict(program, f"variable {program.column_names(column)} {why}", causes)


def _conflict(program: Program, sentence: str, causes: np.ndarray) -> InfeasibleModel:
    given = f", given {Names.of_rows(program.flat, causes)}" if len(causes) else ""
    return InfeasibleModel(sentence + given)
