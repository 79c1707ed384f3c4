"""What detection hands on: a problem, and the way back to the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpi_backend.problem import Problem
from mpi_backend.solution import Solution
from pyomo_auction.presolve.certificates import Farkas, Ray, Tangent
from pyomo_auction.presolve.program import Program


@dataclass(frozen=True, eq=False)
class Restored:
    """A solution in the order, sense and units of the flat model; None where it is unknown."""

    values: np.ndarray | None
    objective: float | None
    bound: float | None
    # With the signs of Pyomo's HiGHS interface. None where the problem has no duals.
    duals: np.ndarray | None
    reduced_costs: np.ndarray | None
    # For a nonlinear objective, the plane that the duals belong to.
    tangent: Tangent | None = None


@dataclass(frozen=True, eq=False)
class Lowering:
    # Labelled, lazily, with the model's own names.
    problem: Problem
    restore: Callable[[Solution], Restored]
    # Sentences for `explain`: what was found, and what presolve did.
    notes: tuple[str, ...]
    # The model's objective is `offset + sign * objective` of the problem.
    offset: float
    sign: float
    # The proofs of an infeasible and of an unbounded solution, in the model's terms.
    farkas: Callable[[Solution], Farkas | None]
    ray: Callable[[Solution], Ray | None] = lambda solution: None
    # The cause of an infeasible or unbounded solution, with what presolve had taken out.
    cause: Callable[[Solution], str] = lambda solution: str(solution.proof or "")
    # What a linear model was presolved to.
    program: Program | None = None
    # Why a model that only a general form takes has none of the special structures.
    obstacle: Callable[[], str | None] = lambda: None
    # Whether the problem is the model's dual, whose solution must go through `dual.as_primal`.
    is_dual: bool = False
    # True if curves leave a gap in a family that is otherwise solved exactly.
    to_a_gap: bool = False
