"""Contradictions that presolve meets: the constraints behind them, and their proofs."""

from __future__ import annotations

import numpy as np

from pyomo_auction.presolve.certificates import Farkas
from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.program import LOWER, Program


class InfeasibleModel(Exception):
    """Presolve met a contradiction; the message names the components."""

    def __init__(self, message: str, proof: Farkas | None = None) -> None:
        super().__init__(message)
        self.proof = proof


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


def farkas_proof(program: Program, multipliers: np.ndarray) -> Farkas | None:
    """The program's multipliers as the model's; None if a step relied on integers."""
    if not program.keeps_duals:
        return None
    return Farkas(program.model_duals(multipliers, np.zeros(len(program.flat.variables))))


def row_conflict(program: Program, row: int, why: str, sides: tuple[int, ...]) -> InfeasibleModel:
    """`sides` are the limits that cannot be met; none if it takes integers to see that."""
    causes = with_causes(program, program.rows[[row]], np.empty(0, int))[1:]
    unit, cost = 1.0 * (np.arange(len(program.rows)) == row), np.zeros(len(program.flat.variables))
    if len(sides) == 2:
        # The duals that prove each of two crossed limits add up to a Farkas proof.
        cost[program.columns] = program.matrix.T @ unit
    parts = [(unit, cost) if side == LOWER else (-unit, -cost) for side in sides]
    return _conflict(program, f"constraint {program.row_names(row)} {why}", causes, parts)


def column_conflict(program: Program, column: int, why: str, *, integral: bool) -> InfeasibleModel:
    """The duals that prove each of two crossed bounds add up to a Farkas proof."""
    causes = with_causes(program, np.empty(0, int), program.columns[[column]])
    unit = 1.0 * (np.arange(len(program.flat.variables)) == program.columns[column])
    parts = [] if integral else [(np.zeros(len(program.rows)), cost) for cost in (unit, -unit)]
    return _conflict(program, f"variable {program.column_names(column)} {why}", causes, parts)


def _conflict(
    program: Program, sentence: str, causes: np.ndarray, parts: list[tuple[np.ndarray, np.ndarray]]
) -> InfeasibleModel:
    given = f", given {Names.of_rows(program.flat, causes)}" if len(causes) else ""
    proof = None
    if parts and program.keeps_duals:
        proof = Farkas(np.sum([program.model_duals(*part) for part in parts], axis=0))
    return InfeasibleModel(sentence + given, proof)
