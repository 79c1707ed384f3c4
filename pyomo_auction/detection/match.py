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
from pyomo_auction.detection.program import Program
from pyomo_auction.detection.proofs import describe_proof
from pyomo_auction.detection.rounding import EPS
from pyomo_auction.reading.flat import FlatModel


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
        offset, sign = self._sense * self.program.constant + 0.0, self._sense * self.scale
        cause = partial(describe_proof, self.program, self.problem)
        return Lowering(self.problem, self._restore, (self.summary, *notes), offset, sign, cause)

    @property
    def _sense(self) -> float:
        return -1.0 if self.program.flat.maximize else 1.0

    def _restore(self, solution: Solution) -> Restored:
        flat, sign = self.program.flat, self._sense * self.scale
        values = objective = bound = None
        if solution.bound is not None:
            bound = self._sense * self.program.constant + sign * solution.bound
        if solution.x is not None and solution.objective is not None:
            values = self._model_values(solution)
            terms = flat.cost * values
            objective = math.fsum([flat.constant, *terms[terms != 0].tolist()])
            if solution.bound is not None:
                # Measured from the objective, so that a closed gap stays closed.
                bound = objective + sign * (solution.bound - solution.objective)
        duals = self._model_duals(solution)
        reduced_costs = None if duals is None else _reduced_costs(flat, duals)
        return Restored(values, objective, bound, duals, reduced_costs)

    def _model_values(self, solution: Solution) -> np.ndarray:
        values = np.asarray(self.values(solution), np.float64)
        for step in reversed(self.program.steps):
            values = step.values(values) if step.values else values
        flat = self.program.flat
        if flat.integer.any():
            whole = np.where(flat.integer, np.rint(values), values)
            if (bad := np.flatnonzero(np.abs(whole - values) > 1e-6)).size:
                name = flat.variables[bad[0]].name
                raise VerificationError(f"integer variable {name} came out as {values[bad[0]]}")
            values = whole
        return values + 0.0

    def _model_duals(self, solution: Solution) -> np.ndarray | None:
        steps = self.program.steps
        if self.duals is None or solution.prices is None or solution.proof is not None:
            return None
        if not all(step.keeps_duals for step in steps):
            return None
        duals = np.asarray(self.duals(solution), np.float64)
        for step in reversed(steps):
            duals = step.duals(duals) if step.duals else duals
        return self._sense * duals + 0.0


def _reduced_costs(flat: FlatModel, duals: np.ndarray) -> np.ndarray:
    reduced = flat.cost - flat.matrix.T @ duals
    noise = 4 * EPS * (abs(flat.matrix).T @ np.abs(duals))
    return np.where(np.abs(reduced) <= noise, 0.0, reduced)
