"""A structure found in a program, and the way from its solution back to the model."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpi_backend.problem import Problem
from mpi_backend.solution import Solution, VerificationError
from pyomo_auction.detection.lowering import Lowering, Restored
from pyomo_auction.detection.proofs import describe_proof
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import EPS, net_of_duals

_AGREEMENT = 1e-8


@dataclass(frozen=True, eq=False)
class Match:
    program: Program
    problem: Problem
    summary: str
    # The program's values and duals, from a solution that has a point or prices.
    values: Callable[[Solution], np.ndarray]
    duals: Callable[[Solution], np.ndarray] | None
    # The program's objective is its constant plus `scale` times the problem's.
    scale: float = 1.0

    def lowering(self) -> Lowering:
        counts: Counter[str] = Counter()
        for step in self.program.steps:
            counts[step.what] += step.count
        notes = [f"{what.capitalize()}: {count:,}." for what, count in counts.items()]
        cause = partial(describe_proof, self.program, self.problem)
        return Lowering(
            self.problem, self._restore, (self.summary, *notes), self._offset, self._sign, cause
        )

    @property
    def _offset(self) -> float:
        return self.program.flat.sense * self.program.constant + 0.0

    @property
    def _sign(self) -> float:
        return self.program.flat.sense * self.scale

    def _restore(self, solution: Solution) -> Restored:
        flat = self.program.flat
        values = objective = bound = None
        if solution.bound is not None:
            bound = self._offset + self._sign * solution.bound
        if solution.x is not None and solution.objective is not None:
            values = self._model_values(solution)
            terms = flat.cost * values
            objective = math.fsum([flat.constant, *terms[terms != 0].tolist()])
            self._check_objective(objective, self._sign * solution.objective, values)
            if solution.bound is not None:
                # Measured from the objective, so that a closed gap stays closed.
                bound = objective + self._sign * (solution.bound - solution.objective)
        duals = self._model_duals(solution)
        reduced_costs = (
            None if duals is None else net_of_duals(flat.cost, flat.matrix, duals, 4 * EPS)
        )
        return Restored(values, objective, bound, duals, reduced_costs)

    def _check_objective(self, restored: float, solved: float, values: np.ndarray) -> None:
        """Loosely, since presolve may have shifted the variables by any of the model's limits."""
        flat = self.program.flat
        difference = abs(restored - self._offset - solved)
        if difference <= _AGREEMENT * (np.abs(flat.cost) @ np.abs(values) + abs(restored)):
            return
        limits = np.abs(np.r_[values, flat.lower, flat.upper, flat.row_lower, flat.row_upper])
        shifted = np.abs(flat.cost).sum() * limits.max(initial=0, where=limits < np.inf)
        if difference > _AGREEMENT * (abs(self._offset) + abs(solved) + shifted):
            raise VerificationError(f"the objective is {restored}, not {self._offset + solved}")

    def _model_values(self, solution: Solution) -> np.ndarray:
        values = self.program.model_values(np.asarray(self.values(solution), np.float64))
        flat = self.program.flat
        if flat.integer.any():
            whole = np.where(flat.integer, np.rint(values), values)
            if (bad := np.flatnonzero(np.abs(whole - values) > 1e-6)).size:
                name = flat.variables[bad[0]].name
                raise VerificationError(f"integer variable {name} came out as {values[bad[0]]}")
            values = whole
        return values + 0.0

    def _model_duals(self, solution: Solution) -> np.ndarray | None:
        if self.duals is None or solution.prices is None or solution.proof is not None:
            return None
        if not all(step.keeps_duals for step in self.program.steps):
            return None
        duals = self.program.model_duals(np.asarray(self.duals(solution), np.float64))
        return self.program.flat.sense * duals + 0.0
