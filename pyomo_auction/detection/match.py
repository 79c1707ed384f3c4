"""A structure found in a program, and the way from its solution back to the model."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpi_backend.problem import Problem
from mpi_backend.solution import Solution, Status, VerificationError
from pyomo_auction.detection.lowering import Lowering, Restored
from pyomo_auction.detection.proofs import (
    cycle_direction,
    describe_multipliers,
    describe_proof,
    describe_ray,
)
from pyomo_auction.presolve.certificates import Farkas, Ray, signed_duals
from pyomo_auction.presolve.conflicts import farkas_proof
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import FEW_ULPS, net_of_duals

# Relative: the problem's objective and the model's agree to ten times the solvers' tolerance.
_AGREEMENT = 1e-8
# A substituted integer variable is a quotient, and so only this near its value.
_INTEGRALITY = 1e-6


@dataclass(frozen=True, eq=False)
class Match:
    program: Program
    problem: Problem
    summary: str
    # The program's values and duals, from a solution that has a point or prices.
    values: Callable[[Solution], np.ndarray]
    duals: Callable[[Solution], np.ndarray] | None
    # Farkas multipliers of the program's rows, from an infeasible solution that has them.
    farkas: Callable[[Solution], np.ndarray | None]
    # The program's objective is its constant plus `scale` times the problem's.
    scale: float = 1.0
    # Of two networks the less general is solved, and at 0 no other is looked for.
    generality: int = 0
    # What a proof of infeasibility rests on besides the constraints that it names.
    proviso: str = ""
    # The program's ray, from an unbounded solution; by default round the cycle of its proof.
    direction: Callable[[Solution], np.ndarray] | None = None
    is_dual: bool = False

    def lowering(self) -> Lowering:
        counts: Counter[str] = Counter()
        for step in self.program.steps:
            counts[step.what] += step.count
        notes = [f"{what.capitalize()}: {count:,}." for what, count in (+counts).items()]
        return Lowering(
            self.problem,
            self._restore,
            (self.summary, *notes),
            self._offset,
            self._sign,
            self._farkas,
            self._ray,
            self._cause,
            self.program,
            is_dual=self.is_dual,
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
            if self._agrees(objective, solution, values) and solution.bound is not None:
                # Measured from the objective, so that a closed gap stays closed.
                bound = objective + self._sign * (solution.bound - solution.objective)
        duals = self._model_duals(solution)
        reduced_costs = (
            None if duals is None else net_of_duals(flat.cost, flat.derived, duals, FEW_ULPS)
        )
        return Restored(values, objective, bound, duals, reduced_costs)

    def _cause(self, solution: Solution) -> str:
        if self.is_dual or any(step.mixes_rows for step in self.program.steps):
            # The solver's own words are then about nodes and arcs that the model does not have.
            if solution.status == Status.UNBOUNDED:
                return describe_ray(self.program.flat, self._ray(solution).direction)
            if solution.status == Status.INFEASIBLE and (y := self.farkas(solution)) is not None:
                return describe_multipliers(self.program, y)
        cause = describe_proof(self.program, self.problem, solution)
        return cause and cause + self.proviso

    def _farkas(self, solution: Solution) -> Farkas | None:
        multipliers = self.farkas(solution)
        return None if multipliers is None else farkas_proof(self.program, multipliers)

    def _ray(self, solution: Solution) -> Ray:
        if self.direction:
            ray = self.program.model_values(self.direction(solution), ray=True)
            return Ray(self._model_values(solution), ray)
        cycle = cycle_direction(self.problem, solution)
        direction = np.asarray(self.values(replace(solution, x=cycle)), np.float64)
        if self.program.cost @ direction > 0:
            direction = -direction
        # A max flow comes without a point, since no flow at all is one.
        point = replace(solution, x=0 * cycle) if solution.x is None else solution
        return Ray(self._model_values(point), self.program.model_values(direction, ray=True))

    def _agrees(self, restored: float, solution: Solution, values: np.ndarray) -> bool:
        """Whether the two objectives agree to rounding; raises unless the rows' tolerance is why.

        Loosely, since presolve may have shifted the variables by any of the model's limits.
        """
        flat, solved = self.program.flat, self._sign * (solution.objective or 0.0)
        difference = abs(restored - self._offset - solved)
        if difference <= _AGREEMENT * (size := np.abs(flat.cost) @ np.abs(values) + abs(restored)):
            return True
        limits = np.abs(np.r_[values, flat.lower, flat.upper, flat.row_lower, flat.row_upper])
        shifted = np.abs(flat.cost).sum() * limits.max(initial=0, where=limits < np.inf)
        if difference <= _AGREEMENT * (abs(self._offset) + abs(solved) + shifted):
            return True
        # A substituted variable keeps its bounds where the solver's row is just beyond its limit.
        size += np.abs(self.program.cost) @ np.abs(self.values(solution))
        if not difference <= solution.stats.get("feasibility_tolerance", 0.0) * size:
            raise VerificationError(f"the objective is {restored}, not {self._offset + solved}")
        return False

    def _model_values(self, solution: Solution) -> np.ndarray:
        values = self.program.model_values(np.asarray(self.values(solution), np.float64))
        flat = self.program.flat
        if flat.integer.any():
            rounded = np.where(flat.integer, np.rint(values), values)
            if (bad := np.flatnonzero(np.abs(rounded - values) > _INTEGRALITY)).size:
                name = flat.variables[bad[0]].name
                raise VerificationError(f"integer variable {name} came out as {values[bad[0]]}")
            values = rounded
        return values + 0.0

    def _model_duals(self, solution: Solution) -> np.ndarray | None:
        if self.duals is None or solution.prices is None or solution.proof is not None:
            return None
        if not self.program.keeps_duals:
            return None
        duals = self.program.model_duals(np.asarray(self.duals(solution), np.float64))
        return self.program.flat.sense * signed_duals(self.program.flat, duals) + 0.0
