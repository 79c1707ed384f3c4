"""Each variant of assignment as a few solves of simpler problems.

- Capacities make a transport problem.
- As many pairs as possible: a maximum flow gives a least vertex cover, which splits the matrix into
  two ordinary problems (Dulmage and Mendelsohn, 1958). No big-M enters the costs.
- A bottleneck is found by the threshold method (Garfinkel, 1971): bisection over the costs, with a
  maximum flow on the pairs up to each threshold.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment, Cover, VariantStats
from mpi_backend.assignment.variants import reductions
from mpi_backend.assignment.variants.reductions import RankedPairs, changed, places
from mpi_backend.flow.problem import MaxFlow
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.pairs.matrix import allowed_pairs
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team

_Solve = Callable[[Problem], Solution]


def solve(problem: Assignment, options: Options, team: Team, monitor: Monitor) -> Solution:
    def solve_part(part: Problem) -> Solution:
        with monitor.unreported():
            return part._solve(dataclasses.replace(options, warm_start=None), team, monitor)

    try:
        if problem.bottleneck:
            return _solve_bottleneck(problem, solve_part)
        if problem.partial:
            return _solve_partial(problem, solve_part)
    except Stopped as stop:
        return Solution(stop.status)
    shipped = solve_part(reductions.as_transport(problem))
    solution = reductions.from_transport(problem, shipped)
    solution.stats |= VariantStats(parts=[shipped])
    return solution


def _solve_partial(problem: Assignment, solve_part: _Solve) -> Solution:
    cover = _least_cover(problem, *allowed_pairs(problem.cost)[:2], solve_part)
    parts = [solve_part(block) for _, _, block in reductions.blocks(problem, cover)]
    solution = reductions.from_blocks(problem, cover, parts)
    solution.stats |= VariantStats(parts=parts, cover=cover)
    return solution


def _solve_bottleneck(problem: Assignment, solve_part: _Solve) -> Solution:
    """Among the best, the one of least total. The least total of all bounds the search."""
    summed, pairs = changed(problem, bottleneck=False), RankedPairs(problem)
    first = best = solve_part(summed)
    solution = Solution(first.status, proof=first.proof, stats=dict(VariantStats(parts=[first])))
    if first.x is None:
        return solution
    count, worst = np.count_nonzero(first.x >= 0), pairs.worst(first.x)
    near = np.arange(0) if worst is None else np.flatnonzero(pairs.rank <= pairs.rank[worst])
    near = near[np.argsort(pairs.rank[near], kind="stable")]
    # Runs of equal cost end here. The first `low` runs hold too few pairs; `high` hold enough.
    ends = np.append(np.unique(pairs.rank[near], return_index=True)[1], len(near))
    low, high, cover = 0, len(ends) - 1, Cover(np.arange(0), np.arange(0))
    try:
        while high - low > 1:
            chosen = near[: ends[middle := (low + high) // 2]]
            found = _least_cover(problem, pairs.row[chosen], pairs.column[chosen], solve_part)
            if len(found.rows) + places(problem)[found.columns].sum() < count:
                low, cover = middle, found
            else:
                high = middle
        if len(chosen := near[: ends[high]]) < len(near):
            entries = pairs.cost[chosen], (pairs.row[chosen], pairs.column[chosen])
            best = solve_part(changed(summed, cost=sparse.csr_array(entries, problem.cost.shape)))
        solution.status = best.status
    except Stopped as stop:
        solution.status = stop.status
    solution.x = first.x if best.x is None else best.x
    solution.objective = pairs.objective(solution.x)
    if solution.status == Status.OPTIMAL:
        solution.bound = solution.objective
        solution.stats |= VariantStats(cover=cover)
    return solution


def _least_cover(
    problem: Assignment, row: np.ndarray, column: np.ndarray, solve_part: _Solve
) -> Cover:
    """Rows and columns, with the fewest places in all, among which is an end of each pair."""
    rows, columns = problem.cost.shape
    source, sink = rows + columns, rows + columns + 1
    tail = np.concatenate((row, np.full(rows, source), rows + np.arange(columns)))
    head = np.concatenate((rows + column, np.arange(rows), np.full(columns, sink)))
    # A row gets one unit, so no cut would take a pair of capacity two.
    capacity = np.concatenate((np.full(len(row), 2), np.ones(rows, np.int64), places(problem)))
    flow = solve_part(MaxFlow(tail, head, capacity, source, sink))
    if flow.status != Status.OPTIMAL:
        raise Stopped(flow.status)
    return Cover(np.flatnonzero(flow.prices[:rows] == 0), np.flatnonzero(flow.prices[rows:source]))
