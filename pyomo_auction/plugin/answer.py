"""A solution as an outcome in the model's terms, once the model has borne it out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.plugin.outcome import Outcome
from pyomo_auction.presolve.certificates import (
    check_infeasible,
    check_unbounded,
    prove_optimal,
)
from pyomo_auction.presolve.check import (
    TOLERANCE,
    beside_penalty,
    check_objective,
    check_point,
    failure,
)
from pyomo_auction.presolve.rounding import SINGLE_EPS
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.registry import family

# Relative: the most that a network solver lets a row miss by.
_UNSTATED_TOLERANCE = 8 * SINGLE_EPS
# A factor, since the solver measures its gap before the last roundings.
_GAP_MARGIN = 2.0


def without_answer(status: str, message: str, flat: FlatModel | None, structure: str) -> Outcome:
    return Outcome(
        str(status),
        message,
        structure=structure,
        maximize=flat is not None and flat.maximize,
        has_objective=flat is None or flat.objective is not None,
        flat=flat,
    )


def checked_answer(
    flat: FlatModel, lowering: Lowering, solution: Solution, options: Options
) -> Outcome:
    """Raises `VerificationError` if the model contradicts the restored solution.

    Raises `UnsupportedModelError` for what only the solution shows: a guard on a demand that
    binds, or more digits than float64 has.
    """
    outcome = without_answer(
        solution.status, lowering.cause(solution), flat, lowering.problem.structure
    )
    if solution.status == Status.INFEASIBLE:
        check_infeasible(flat, lowering.farkas(solution))
        return outcome
    if solution.status == Status.UNBOUNDED:
        if (ray := lowering.ray(solution)) is None:
            raise failure("it says unbounded without a proof")
        # Such a solution states no tolerance, so that of float32 masses applies.
        check_point(flat, ray.point, _UNSTATED_TOLERANCE, exact=True)
        check_unbounded(flat, ray.direction, ray.rate)
        return outcome
    restored = lowering.restore(solution)
    values, bound = restored.values, None if restored.bound is None else float(restored.bound)
    if values is None:
        if solution.status == Status.OPTIMAL:
            raise failure("it says optimal without a point")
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
    if flat.nonlinear is None and bound is not None and not family(solution.structure).is_exact:
        require_closed_gap(flat, values, abs(objective - bound), options)
    if restored.duals is None:
        if not flat.integer.any():
            raise failure("it says optimal without duals")
        return outcome
    # The bound is what the model's own rows prove, if the solver's is tighter than that.
    claim = 0.0 if bound is None else abs(objective - bound)
    allowed = claim
    if lowering.to_a_gap or not family(solution.structure).is_exact:
        # A tangent's depth is overstated, by a factor of two at most.
        margin = _GAP_MARGIN if lowering.to_a_gap else 1.0
        allowed = max(margin * claim, options.abs_gap, options.rel_gap * abs(objective))
    duals, tolerance = flat.sense * restored.duals, row_tolerance(solution)
    duals, gap = prove_optimal(flat, values, duals, restored.tangent, allowed, tolerance)
    return replace(
        outcome,
        bound=objective - flat.sense * gap if gap > claim else bound,
        duals=flat.sense * duals,
        reduced_costs=restored.reduced_costs,
    )


def require_closed_gap(flat: FlatModel, values: np.ndarray, gap: float, options: Options) -> None:
    """The solver's gap is relative to its own objective, which may hold a large constant."""
    cost = np.abs(flat.cost)
    terms = max(
        abs(flat.constant) + cost @ np.abs(values), cost.min(initial=np.inf, where=cost > 0)
    )
    if gap > _GAP_MARGIN * max(options.abs_gap, max(options.rel_gap, TOLERANCE) * terms):
        raise beside_penalty(flat)


def check_values(flat: FlatModel, values: np.ndarray, *solutions: Solution) -> None:
    """Hold the values to the model, as closely as the solvers of its parts have promised to."""
    exact = all(family(each.structure).is_exact for each in solutions)
    check_point(flat, values, row_tolerance(*solutions), exact=exact)


def row_tolerance(*solutions: Solution) -> float:
    return max(each.stats.get("feasibility_tolerance", 0.0) for each in solutions)
