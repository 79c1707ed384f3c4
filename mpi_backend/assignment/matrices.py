"""Bare cost matrices, alone or in batches, solved to the optimum of exact arithmetic."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mpi_backend.assignment import tuning
from mpi_backend.assignment.hungarian.driver import match_in_stages
from mpi_backend.assignment.hungarian.kernels import FREE, Matching, graph_size
from mpi_backend.assignment.hungarian.refinement import is_unique
from mpi_backend.assignment.hungarian.stages import NO_DUALS, match_matrices
from mpi_backend.assignment.problem import Assignment
from mpi_backend.assignment.sides import inverse
from mpi_backend.pairs.matrix import fits_floats
from mpi_backend.pairs.tuning import MAX_SUMMABLE
from mpi_backend.problem import frozen
from mpi_backend.solution import Solution, Status
from mpi_backend.verification.checks import ROUNDING
from mpi_backend.verification.exact import all_integral

Solve = Callable[[Assignment], Solution]


def match_stack(costs: np.ndarray, maximize: bool, pairs: np.ndarray, solve: Solve) -> None:
    """Fill `pairs`, of shape (2, matrices, smaller side). A `MatrixError` says which one failed.

    `solve` takes the matrices that are large, or whose fault needs explaining.
    """
    _, rows, columns = costs.shape
    size, done = rows * columns, 0
    while done < len(costs):
        # A part is converted and then solved while it is in the processor's cache.
        part = costs[done : done + max(1, tuning.BATCH_ENTRIES_PER_CALL // max(size, 1))]
        solved = 0
        if size <= tuning.MOST_HUNGARIAN_ENTRIES and fits_floats(part):
            found = np.empty((2, len(part), pairs.shape[2]), np.int64)
            stacked = np.array(part, np.float64, order="C").reshape(len(part) * rows, columns)
            sign, (left, right) = -1.0 if maximize else 1.0, found.reshape(2, found[0].size)
            solved = match_matrices(stacked, len(part), sign, left, right, NO_DUALS)
            pairs[:, done : done + solved] = found[:, :solved]
        done += solved
        if solved < len(part):
            try:
                pairs[:, done] = _match_by_auction(costs[done], maximize, solve)
            except ValueError as error:
                raise MatrixError(str(error), done) from None
            done += 1


class MatrixError(ValueError):
    """The arguments are the message, and the place of the matrix in its stack."""


@np.errstate(over="ignore", invalid="ignore")
def _match_by_auction(
    matrix: np.ndarray, maximize: bool, solve: Solve
) -> tuple[np.ndarray, np.ndarray]:
    if matrix.dtype == np.uint64 and matrix.max(initial=0) >= 2**63:
        # The same shift of all costs changes no choice.
        matrix = (matrix ^ np.uint64(2**63)).view(np.int64)
    try:
        problem = Assignment(matrix, maximize=maximize)
    except ValueError as error:
        raise ValueError(f"matrix contains invalid numeric entries: {error}") from None
    try:
        solution = solve(problem)
    except ValueError:
        # The total overflows, or the costs span too many digits.
        solution = None
    if solution and solution.status == Status.INFEASIBLE:
        raise ValueError(f"cost matrix is infeasible: {solution.proof}")
    x = solution.x if solution and _is_exact(problem, solution) else _refined(problem, solve)
    rows = np.flatnonzero(x >= 0)
    if problem.edges and (problem.cost[0] == problem.cost[0, 0]).all() and not np.ptp(problem.cost):
        # SciPy's answer, on which programs rely for a matrix that carries no information.
        return np.arange(len(rows)), np.arange(len(rows))
    return rows, x[rows]


def _is_exact(problem: Assignment, solution: Solution) -> bool:
    """Whether a solution within the tolerance is optimal in exact arithmetic too."""
    if all_integral(problem.cost):
        return True
    sign, cost, owner = -1.0 if problem.maximize else 1.0, problem.cost, solution.x
    least, price = sign * solution.source_prices, -sign * solution.prices
    if problem._persons_are_columns():
        cost, least, price = cost.T, -price, -least
    else:
        owner = inverse(solution.x, len(price))
    size = np.abs(least).max() + np.abs(price).max()
    if not size < MAX_SUMMABLE:
        return False
    held = np.flatnonzero(owner != FREE)
    slack = sign * cost[owner[held], held] + price[held] - least[owner[held]]
    margin = (
        np.abs(slack).sum() + price[owner == FREE].sum() + 4 * ROUNDING * size * (len(held) + 1)
    )
    cost, space = frozen(np.ascontiguousarray(cost)), np.empty(graph_size(len(least)), np.int64)
    return is_unique(cost, sign, price, least, owner, float(margin), space)


def _refined(problem: Assignment, solve: Solve) -> np.ndarray:
    """The column of each row, from auctions on finer and finer grids."""

    def solve_stage(matching: Matching) -> bool:
        objects = matching.objects
        stage = solve(Assignment(matching.cost[:, :objects].copy()))
        if stage.status == Status.INFEASIBLE:
            raise ValueError(f"cost matrix is infeasible: {stage.proof}")
        matching.match[:], matching.owner[:] = stage.x, FREE
        matching.owner[stage.x] = np.arange(len(stage.x))
        matching.price[:objects] = np.rint(-stage.prices)
        return True

    transposed = problem._persons_are_columns()
    cost = np.array(problem.cost.T if transposed else problem.cost, order="C")
    held = match_in_stages(cost, -1.0 if problem.maximize else 1.0, NO_DUALS, solve_stage)
    return inverse(np.asarray(held), len(problem.cost)) if transposed else np.asarray(held)
