"""A solution as an outcome in the model's terms, once the model has borne it out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.plugin.outcome import REFUSED, Outcome
from pyomo_auction.presolve.check import check_duals, check_objective, check_point
from pyomo_auction.reading.flat import FlatModel

EXACT_STRUCTURES = ("assignment", "transport", "flow")


def without_answer(
    status: str, message: str, flat: FlatModel | None, lowering: Lowering | None
) -> Outcome:
    return Outcome(
        str(status),
        message,
        structure=lowering.problem.structure if lowering else "",
        maximize=flat is not None and flat.maximize,
        has_objective=flat is None or flat.objective is not None,
        flat=flat,
    )


def checked_answer(flat: FlatModel, lowering: Lowering, solution: Solution) -> Outcome:
    """Raises `VerificationError` if the model contradicts the restored solution."""
    outcome = without_answer(solution.status, lowering.cause(solution), flat, lowering)
    if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return outcome
    try:
        restored = lowering.restore(solution)
    except UnsupportedModelError as refusal:
        # Only the optimum shows whether a guard on a demand binds.
        return without_answer(REFUSED, str(refusal), flat, lowering)
    values, bound = restored.values, None if restored.bound is None else float(restored.bound)
    if values is None:
        return replace(outcome, bound=bound)

    check_values(flat, values, solution)
    claimed = math.nan if restored.objective is None else float(restored.objective)
    objective = check_objective(flat, values, claimed, lowering.offset)
    # Rounding must neither open a gap that was closed nor put the bound past the objective.
    if bound is not None and (bound == claimed or (bound > objective) != flat.maximize):
        bound = objective
    outcome = replace(outcome, values=values, objective=objective, bound=bound)
    if solution.status != Status.OPTIMAL:
        return outcome
    if restored.duals is not None and _has_exact_duals(flat, solution):
        check_duals(flat, values, restored.duals)
    return replace(outcome, duals=restored.duals, reduced_costs=restored.reduced_costs)


def check_values(flat: FlatModel, values: np.ndarray, solution: Solution) -> None:
    """Hold the values to the model, as closely as the solver has promised to."""
    check_point(flat, values, solution.stats.get("feasibility_tolerance", 0))


def _has_exact_duals(flat: FlatModel, solution: Solution) -> bool:
    """Whether a network was solved as its linear relaxation, with no bound rounded inwards."""
    if solution.structure not in EXACT_STRUCTURES:
        return False
    if not flat.integer.any():
        return True
    bounds = (flat.lower, flat.upper, flat.row_lower, flat.row_upper)
    whole = all(np.array_equal(bound, np.rint(bound)) for bound in bounds)
    return whole and bool(np.all(np.abs(flat.matrix.data) == 1))
