"""The k best assignments, by Murty's method.

The assignments other than a best one split into subproblems: the t-th keeps its first t - 1 pairs
and avoids the next. The best of all open subproblems comes next, and is split in turn. A subproblem
waits in the queue with a bound from its parent's duals, and is solved, warm from those duals, only
if that bound comes first. Murty, "An Algorithm for Ranking All the Assignments in Order of
Increasing Cost", 1968; the bounds are those of Miller, Stone and Cox, 1997.
"""

from __future__ import annotations

import functools
import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment, Restriction
from mpi_backend.pairs.matrix import allowed_pairs
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO
from mpi_backend.verification.checks import ROUNDING, TOLERANCE, require

# Takes a problem and a warm start.
Solve = Callable[[Assignment, Solution | None], Solution]

_UNRESTRICTED = Restriction((), ())
# In a subproblem's `required`: the row may have any column.
_ANY = -2


def k_best(problem: Assignment, k: int, solve: Solve) -> list[Solution]:
    subproblems, order = _Subproblems(problem), itertools.count()
    found: list[Solution] = []
    # Among equals, what is solved comes first, so that ties need not all be solved.
    queue: list[Any] = [(-np.inf, True, next(order), _UNRESTRICTED, None)]
    while queue and len(found) < k:
        _, unsolved, _, place, solution = heapq.heappop(queue)
        if not unsolved:
            found.append(solution)
            for bound, child in subproblems.children(solution):
                heapq.heappush(queue, (bound, True, next(order), child, solution))
            continue
        restriction = place() if callable(place) else place
        if (solution := solve(subproblems.of(restriction), solution)).status == Status.OPTIMAL:
            solution.stats["restriction"] = restriction
            value = subproblems.value(solution)
            heapq.heappush(queue, (value, False, next(order), None, solution))
    return sorted(found, key=subproblems.value)


def subproblem(problem: Assignment, restriction: Restriction) -> Assignment:
    """One of the k best is optimal among the assignments that its restriction allows."""
    return _Subproblems(problem).of(restriction)


def verify_ranking(problem: Assignment, solutions: Sequence[Solution], solve: Solve) -> None:
    """Check that no other assignment beats the last. Solves what the duals do not rule out."""
    subproblems = _Subproblems(problem)
    if not solutions:
        require(solve(problem, None).status == Status.INFEASIBLE, "there is an assignment")
        return
    for solution in solutions:
        require(solution.status == Status.OPTIMAL, "a ranking holds only optimal solutions")
        subproblems.verify(solution)
    values = [subproblems.value(solution) for solution in solutions]
    require(values == sorted(values), "the solutions are not in order")
    listed = {solution.stats.get("restriction", _UNRESTRICTED) for solution in solutions}
    require(len(listed) == len(solutions), "a solution is repeated")
    require(_UNRESTRICTED in listed, "the best assignment is missing")
    reached = {_UNRESTRICTED}
    for solution in solutions:
        for bound, child in subproblems.children(solution):
            reached.add(restriction := child())
            if restriction in listed or bound >= values[-1]:
                continue
            if (best := solve(subproblems.of(restriction), solution)).objective is not None:
                exact = isinstance(best.objective, int)
                slack = 0 if exact else 2 * TOLERANCE * subproblems.used(best)
                better = subproblems.value(best) + slack < values[-1]
                require(not better, f"an assignment of {best.objective} is missing")
    require(listed <= reached, "a solution belongs to no subproblem of the others")


class _Subproblems:
    """The pairs of a problem, in which column -1 stands for staying out."""

    def __init__(self, problem: Assignment) -> None:
        if problem._is_variant:
            raise ValueError("k_best takes no capacity, partial or bottleneck")
        self.problem, self.sign = problem, -1 if problem.maximize else 1
        self.row, self.column, self.cost = allowed_pairs(problem.cost)

    def of(self, restriction: Restriction) -> Assignment:
        problem, (rows, _) = self.problem, self.problem.cost.shape
        allowed, outside = self._allowed(restriction)
        start = np.searchsorted(self.row[allowed], np.arange(rows + 1))
        cost = sparse.csr_array(
            (self.cost[allowed], self.column[allowed], start), problem.cost.shape
        )
        restricted = Assignment(cost, maximize=problem.maximize, unassigned_cost=outside)
        return restricted._labelled(**problem.labels)

    def verify(self, solution: Solution) -> None:
        restriction = solution.stats.get("restriction", _UNRESTRICTED)
        self.of(restriction)._verify(solution, SOLO)

    def value(self, solution: Any) -> Any:
        """The objective, to be minimised."""
        return self.sign * solution.objective

    def used(self, solution: Solution) -> float:
        """The sum of the magnitudes of the costs that a solution pays."""
        paid = np.abs(1.0 * self.cost[solution.x[self.row] == self.column]).sum()
        outside = self.problem.unassigned_cost
        return paid + (0 if outside is None else np.abs(1.0 * outside[solution.x < 0]).sum())

    def children(self, parent: Any) -> Iterator[tuple[Any, Callable[[], Restriction]]]:
        """A lower bound for each subproblem that may be feasible, and a way to state it."""
        kept, avoided = restriction = parent.stats.get("restriction", _UNRESTRICTED)
        x, optional = parent.x, self.problem.unassigned_cost is not None
        open_row = (x >= 0) | optional
        open_row[[row for row, _ in kept]] = False
        rows = np.flatnonzero(open_row)
        pairs = tuple(zip(rows.tolist(), x[rows].tolist(), strict=True))
        value, bound = self.value(parent), self.sign * parent.bound

        def child(place: int) -> Restriction:
            return Restriction(kept + pairs[:place], (*avoided, pairs[place]))

        for place, extra in enumerate(self._least_extra_costs(parent, restriction)[rows].tolist()):
            if extra < np.inf:
                # An integer objective may be too large for a float to hold.
                above = bound + (int(extra) if isinstance(value, int) else extra)
                yield max(value, above), functools.partial(child, place)

    def _least_extra_costs(self, parent: Solution, restriction: Restriction) -> np.ndarray:
        """For each row, the least reduced cost of replacing its pair while earlier rows stay."""
        (allowed, outside), x = self._allowed(restriction), parent.x
        row, column = self.row[allowed], self.column[allowed]
        of_row, of_column = parent.source_prices, parent.prices
        owner = np.full(len(of_column), len(x))
        owner[x[x >= 0]] = np.flatnonzero(x >= 0)
        reduced = self.sign * (self.cost[allowed] - of_row[row] - of_column[column])
        extra = np.full(len(x) + 1, np.inf)
        if outside is None and len(x) > len(of_column):
            # The column needs another row.
            usable = (row > owner[column]) | (x[row] < 0)
            np.minimum.at(extra, owner[column[usable]], reduced[usable])
        else:
            usable = owner[column] > row
            np.minimum.at(extra, row[usable], reduced[usable])
        if outside is not None:
            leaving = np.where(x >= 0, self.sign * (outside - of_row), np.inf)
            extra[:-1] = np.minimum(extra[:-1], leaving)
        size = np.abs(of_row).max(initial=0) + np.abs(of_column).max(initial=0)
        return (extra[:-1] * (1 - 4 * ROUNDING) - 4 * ROUNDING * size * len(x)).clip(0)

    def _allowed(self, restriction: Restriction) -> tuple[np.ndarray, np.ndarray | None]:
        """A mask of the pairs, and the costs of staying out."""
        (rows, columns), outside = self.problem.cost.shape, self.problem.unassigned_cost
        required, taken = np.full(rows, _ANY), np.zeros(columns + 1, bool)
        for row, column in restriction.kept:
            required[row], taken[column] = column, True
        wanted = required[self.row]
        allowed = (wanted == self.column) | ((wanted == _ANY) & ~taken[self.column])
        for row, column in restriction.avoided:
            first, last = self.row.searchsorted((row, row + 1))
            allowed[first:last] &= self.column[first:last] != column
        if outside is not None:
            must_match = required >= 0
            must_match[[row for row, column in restriction.avoided if column < 0]] = True
            outside = np.where(must_match, self.sign * np.inf, outside)
        return allowed, outside
