"""Assignment problems by the Hungarian method: in one compiled call if small, else in steps.

Both return None where there is no matching, or where float prices cannot certify it. The auction's
driver then finds the proof or the exact prices. `kernels` has the method and its source, and
`refinement` takes it from integer costs to floats.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from mpi_backend.assignment import tuning
from mpi_backend.assignment.hungarian import stages
from mpi_backend.assignment.hungarian.kernels import Matching, match_persons, new_matching
from mpi_backend.assignment.hungarian.refinement import stage_gap
from mpi_backend.assignment.problem import Assignment
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.pairs.grid import copy_signed
from mpi_backend.pairs.matrix import as_dense_floats, fits_floats
from mpi_backend.solution import Solution, Status
from mpi_backend.verification.checks import Gap, checked_hint
from mpi_backend.verification.exact import all_integral, total_cost


def solve_in_one_call(problem: Assignment, options: Options) -> Solution | None:
    def match(cost: np.ndarray, sign: float, duals: np.ndarray) -> np.ndarray | None:
        persons, held = np.empty((2, len(cost)), np.int64)
        return held if stages.match_matrices(cost, 1, sign, persons, held, duals) else None

    return _solve(problem, options, match)


def solve_in_steps(problem: Assignment, options: Options, monitor: Monitor) -> Solution | None:
    def match_all(matching: Matching) -> bool:
        persons, objects = matching.cost.shape
        # A search may scan the row of every person before it.
        step = max(1, tuning.HUNGARIAN_WORK_PER_CALL // max(1, persons * objects))
        for first in range(0, max(persons, 1), step):
            monitor.check()
            monitor.iterations += 1
            if not match_persons(matching, first, min(first + step, persons)):
                return False
        return True

    try:
        return _solve(problem, options, functools.partial(match_in_stages, solve_stage=match_all))
    except Stopped as stop:
        return Solution(stop.status)


def match_in_stages(
    cost: np.ndarray, sign: float, duals: np.ndarray, solve_stage: Callable[[Matching], bool]
) -> np.ndarray | None:
    """The object of each person, as `stages.match_matrices` finds it, with any solver of stages."""
    matching = new_matching(*cost.shape)
    copy_signed(cost, sign, False, matching.exact)
    exponent, on_grid = stages.first_stage(matching, duals[: matching.objects])
    while solve_stage(matching):
        margin = stage_gap(matching) + len(cost)
        closed = len(duals) > 0 and stages.close_gap(matching, exponent, duals)
        if closed or on_grid or not (gained := stages.advance(matching, exponent, margin, duals)):
            return matching.match
        exponent += gained
    return None


def _solve(
    problem: Assignment,
    options: Options,
    match: Callable[[np.ndarray, float, np.ndarray], np.ndarray | None],
) -> Solution | None:
    """The persons are the side that `verify` takes for them, so that both round alike."""
    (rows, columns), outside = problem.cost.shape, problem.unassigned_cost
    sign, transposed = -1.0 if problem.maximize else 1.0, problem._persons_are_columns()
    if (cost := as_dense_floats(problem.cost, sign * np.inf)) is None:
        return None
    if outside is not None:
        if not fits_floats(outside):
            return None
        # A column for each row alone. Nobody competes for it, so its price stays zero.
        cost = np.hstack((cost, np.where(np.eye(rows, dtype=bool), outside, sign * np.inf)))
    cost = np.array(cost.T if transposed else cost, order="C")
    persons, objects = cost.shape
    duals = np.zeros(objects + persons + stages.GAP_ENTRIES)
    if (earlier := options.warm_start) and earlier.x is not None:
        hints = (
            checked_hint(earlier.prices, "prices", columns),
            checked_hint(earlier.source_prices, "source_prices", rows),
        )
        duals[: len(hints[transposed])] = -sign * hints[transposed]
    if (held := match(cost, sign, duals)) is None:
        return None

    gap = Gap(*duals[-stages.GAP_ENTRIES :].tolist())
    if not (math.isfinite(gap.used) and gap.closes(lambda: all_integral(cost))):
        return None
    paid, x = cost[np.arange(persons), held], np.where(held < columns, held, -1)
    of_objects, of_persons = 0.0 - sign * duals[:objects], sign * duals[objects:][:persons] + 0.0
    if transposed:
        x, of_objects, of_persons = np.full(rows, -1), of_persons, of_objects
        x[held] = np.arange(persons)
    # As in `verify`, the objective is an integer if the costs that it adds up are of that type.
    pays_float = outside is not None and outside.dtype.kind == "f" and outside[x < 0].any()
    if problem.cost.dtype.kind == "i" and not pays_float:
        paid = paid.astype(np.int64)
    objective = total_cost(paid, np.ones(persons, np.int64))
    solution = Solution(Status.OPTIMAL, objective, gap.bound(objective, sign), x)
    solution.prices, solution.source_prices = of_objects[:columns], of_persons
    solution.stats["method"] = "hungarian"
    return solution
