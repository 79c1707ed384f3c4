"""The solutions of a model's parts as one outcome."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.parts import PARTS, Part, Plan
from pyomo_auction.plugin.answer import (
    check_values,
    checked_answer,
    require_closed_gap,
    row_tolerance,
    without_answer,
)
from pyomo_auction.plugin.outcome import Outcome
from pyomo_auction.presolve.certificates import check_infeasible, check_unbounded, prove_optimal
from pyomo_auction.presolve.check import check_objective
from pyomo_auction.presolve.conflicts import farkas_proof
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import FEW_ULPS, net_of_duals

# The first of these that any part has is the model's status.
_PRECEDENCE = (
    Status.INFEASIBLE,
    Status.INTERRUPTED,
    Status.TIME_LIMIT,
    Status.ITERATION_LIMIT,
    Status.UNBOUNDED,
    Status.OPTIMAL,
)


def combined_answer(plan: Plan, solutions: list[Solution], options: Options) -> Outcome:
    """Each part is checked on its own rows, and then all together on the model."""
    solved, program = list(zip(plan.parts, solutions, strict=True)), plan.program
    outcomes = [checked_answer(part.flat, part.lowering, each, options) for part, each in solved]
    if program is None:
        return outcomes[0]
    flat, statuses = program.flat, [each.status for each in solutions]
    status = min(statuses, key=_PRECEDENCE.index)
    part, solution = solved[first := statuses.index(status)]
    outcome = without_answer(status, outcomes[first].message, flat, PARTS)
    if status == Status.INFEASIBLE:
        # Without presolve the part's rows are the model's own.
        if program.steps and (proof := part.lowering.farkas(solution)):
            multipliers = _gathered([part], "rows", [proof.multipliers], program)
            check_infeasible(flat, farkas_proof(program, multipliers))
        return outcome
    if status == Status.UNBOUNDED:
        if program.steps and (ray := part.lowering.ray(solution)):
            direction = _gathered([part], "columns", [ray.direction], program)
            check_unbounded(flat, program.model_values(direction, ray=True))
        return outcome
    objective, bound = (_total(plan, outcomes, name) for name in ("objective", "bound"))
    if objective is None:
        return replace(outcome, bound=bound)

    values = _values(plan, program, [each.values for each in outcomes])
    check_values(flat, values, *solutions)
    actual = check_objective(flat, values, objective, plan.constant)
    bound = None if bound is None else actual + (bound - objective)
    outcome = replace(outcome, values=values, objective=actual, bound=bound)
    if status != Status.OPTIMAL:
        return outcome
    gap = 0.0 if bound is None else abs(actual - bound)
    if flat.nonlinear is None:
        require_closed_gap(flat, values, gap, options)
    if not program.keeps_duals or any(each.duals is None for each in outcomes):
        return outcome
    duals = _gathered(plan.parts, "rows", [each.duals for each in outcomes], program)
    if not program.steps:
        costs = _gathered(plan.parts, "columns", [o.reduced_costs for o in outcomes], program)
        return replace(outcome, duals=duals, reduced_costs=costs)
    allowed = max(gap, options.abs_gap, options.rel_gap * abs(actual))
    duals = program.model_duals(flat.sense * duals)
    duals, _ = prove_optimal(flat, values, duals, None, allowed, row_tolerance(*solutions))
    costs = net_of_duals(flat.cost, flat.derived, flat.sense * duals, FEW_ULPS)
    return replace(outcome, duals=flat.sense * duals, reduced_costs=costs)


def _total(plan: Plan, outcomes: list[Outcome], name: str) -> float | None:
    numbers = [getattr(each, name) for each in outcomes]
    return None if None in numbers else math.fsum([plan.constant, *numbers])


def _values(plan: Plan, program: Program, of_parts: list[Any]) -> np.ndarray:
    values = program.model_values(_gathered(plan.parts, "columns", of_parts, program))
    return np.where(program.flat.integer, np.rint(values), values) + 0.0


def _gathered(parts: list[Part], role: str, arrays: list[Any], program: Program) -> np.ndarray:
    """A number for each of the program's rows or columns; zero outside these parts."""
    whole = np.zeros(len(getattr(program, role)))
    for part, array in zip(parts, arrays, strict=True):
        whole[getattr(part, role)] = array
    return whole
