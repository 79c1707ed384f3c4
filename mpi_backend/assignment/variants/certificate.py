"""Checks a solution of a variant of assignment from the data alone.

The reduction is made again, the solutions of its parts are verified, and the answer must be theirs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.problem import Assignment, Cover
from mpi_backend.assignment.variants import reductions
from mpi_backend.assignment.variants.reductions import RankedPairs, changed, places
from mpi_backend.pairs.matrix import allowed_pairs
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import check_no_claims, checked_vector, require


def verify(problem: Assignment, solution: Solution, team: Team) -> None:
    require(solution.status != Status.UNBOUNDED, "an assignment problem is never unbounded")
    if solution.x is None and solution.status != Status.INFEASIBLE:
        return check_no_claims(solution)
    parts = solution.stats.get("parts", [])
    expected = 2 if problem.partial and not problem.bottleneck else 1
    require(len(parts) == expected, "the solution lacks its certificate")
    if problem.bottleneck:
        changed(problem, bottleneck=False)._verify(parts[0], team)
        return _verify_bottleneck(problem, solution, parts[0])
    if problem.partial:
        cover = _checked_cover(problem, solution, *allowed_pairs(problem.cost)[:2])
        for (_, _, block), part in zip(reductions.blocks(problem, cover), parts, strict=True):
            block._verify(part, team)
        require(solution.x is not None, "a partial assignment is never infeasible")
        _require_same(solution, reductions.from_blocks(problem, cover, parts))
        require(np.count_nonzero(solution.x >= 0) == _size(problem, cover), "x has too few pairs")
    else:
        reductions.as_transport(problem)._verify(parts[0], team)
        _require_same(solution, reductions.from_transport(problem, parts[0]))


def _verify_bottleneck(problem: Assignment, solution: Solution, summed: Solution) -> None:
    """`summed`, which has been verified, shows how many pairs there must be, if any."""
    if Status.INFEASIBLE in (solution.status, summed.status):
        return _require_same(solution, summed)
    (rows, columns), pairs = problem.cost.shape, RankedPairs(problem)
    x = checked_vector(solution.x, "x", rows)
    require(x.dtype.kind == "i" and ((x >= -1) & (x < columns)).all(), "x names no real column")
    count = np.count_nonzero(x >= 0)
    require(np.count_nonzero(x[pairs.row] == pairs.column) == count, "x uses a forbidden pair")
    require(
        (np.bincount(x[x >= 0], None, columns) <= places(problem)).all(), "x overfills a column"
    )
    require(
        summed.x is not None and count == np.count_nonzero(summed.x >= 0), "x has too few pairs"
    )
    objective = pairs.objective(x)
    require(solution.objective == objective, f"the objective is {objective}")
    optimal = solution.status == Status.OPTIMAL
    require(solution.bound == (objective if optimal else None), "nothing proves the bound")
    if optimal and (worst := pairs.worst(x)) is not None:
        better = pairs.rank < pairs.rank[worst]
        cover = _checked_cover(problem, solution, pairs.row[better], pairs.column[better])
        require(_size(problem, cover) < count, "the cover does not rule out a better bottleneck")


def _checked_cover(
    problem: Assignment, solution: Solution, row: np.ndarray, column: np.ndarray
) -> Cover:
    cover: Any = solution.stats.get("cover")
    require(isinstance(cover, Cover), "the solution lacks its cover")
    for indices, size in zip(cover, problem.cost.shape, strict=True):
        real = np.array_equal(indices, np.intersect1d(indices, np.arange(size)))
        require(real, "the cover must list real rows and columns, in order")
    require(
        (np.isin(row, cover.rows) | np.isin(column, cover.columns)).all(), "the cover misses a pair"
    )
    return cover


def _size(problem: Assignment, cover: Cover) -> int:
    """No matching of the covered pairs has more."""
    return len(cover.rows) + int(places(problem)[cover.columns].sum())


def _require_same(solution: Solution, proven: Solution) -> None:
    for name in ("status", "objective", "bound", "x", "prices", "source_prices"):
        same = np.array_equal(getattr(solution, name), getattr(proven, name))
        require(same, f"{name} is not what the certificate shows")
    claimed, shown = (
        {role: list(members) for role, members in each.proof.members.items()} if each.proof else {}
        for each in (solution, proven)
    )
    require(claimed == shown, "the proof is not what the certificate shows")
