"""The simpler problems that the variants of assignment reduce to, and the way back."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment, Cover
from mpi_backend.pairs.matrix import Distances, allowed_pairs, stored
from mpi_backend.solution import Proof, Solution
from mpi_backend.transport.problem import Transport


def places(problem: Assignment) -> np.ndarray:
    """How many rows each column takes."""
    capacity = problem.capacity
    return np.ones(problem.cost.shape[1], np.int64) if capacity is None else capacity


def changed(problem: Assignment, **attributes: Any) -> Assignment:
    other = copy.copy(problem)
    vars(other).update(attributes)
    return other


def rows_are_sinks(problem: Assignment) -> bool:
    """Whether every row must be placed, as opposed to every place being filled."""
    return problem.unassigned_cost is not None or problem.cost.shape[0] <= places(problem).sum()


def as_transport(problem: Assignment) -> Transport:
    """With capacities. One further source stands for staying out."""
    cost, outside, capacity = problem.cost, problem.unassigned_cost, places(problem)
    rows, as_sinks = np.ones(cost.shape[0], np.int64), rows_are_sinks(problem)
    if isinstance(cost, Distances) and outside is None and not problem.maximize:
        swapped = cost._transposed()
        return Transport(capacity, rows, swapped) if as_sinks else Transport(rows, capacity, cost)
    cost = stored(cost)
    if outside is not None:
        cost, capacity = _with_column(cost, outside), np.append(capacity, len(rows))
    if problem.maximize:
        cost = _negated(cost)
    return Transport(capacity, rows, cost.T) if as_sinks else Transport(rows, capacity, cost)


def _with_column(cost: Any, column: np.ndarray) -> Any:
    if not sparse.issparse(cost):
        return np.column_stack((cost, column))
    row = np.flatnonzero(np.isfinite(column))
    return sparse.hstack((cost, sparse.csr_array((column[row], (row, 0 * row)), (len(column), 1))))


def _negated(cost: Any) -> Any:
    values = cost.data if sparse.issparse(cost) else cost
    if values.dtype.kind == "i" and values.min(initial=0) == np.iinfo(np.int64).min:
        raise ValueError("cost has the integer -2^63, which cannot be maximised with a capacity")
    return -cost


def from_transport(problem: Assignment, shipped: Any) -> Solution:
    solution, sign = Solution(shipped.status), -1 if problem.maximize else 1
    rows, columns = problem.cost.shape
    as_sinks = rows_are_sinks(problem)
    if shipped.proof:
        roles = ("row", "column") if as_sinks else ("column", "row")
        members = dict(zip(roles, map(shipped.proof.members.get, ("sink", "source")), strict=True))
        reason = (
            "the rows {row} need %d more place(s) than their columns {column} have"
            if as_sinks
            else "the columns {column} have %d more place(s) than their rows {row} can fill"
        )
        amount = shipped.proof.amount
        solution.proof = Proof(reason % amount, members, amount)
    if shipped.x is not None:
        row, column = (shipped.x.T if as_sinks else shipped.x).nonzero()
        solution.x = np.full(rows, -1)
        solution.x[row] = np.where(column < columns, column, -1)
        solution.objective, solution.bound = sign * shipped.objective, sign * shipped.bound
        duals = [sign * shipped.source_prices + 0.0, sign * shipped.prices + 0.0]
        of_rows, of_columns = duals[::-1] if as_sinks else duals
        solution.source_prices, solution.prices = of_rows, of_columns[:columns]
    return solution


def blocks(problem: Assignment, cover: Cover) -> list[tuple[np.ndarray, np.ndarray, Assignment]]:
    """The rows, columns and problem of the two blocks in which every largest matching lies.

    It matches each member of a least cover, and never two of them to each other (König's theorem).
    """
    cost, found = stored(problem.cost), []
    others = [
        np.setdiff1d(np.arange(size), part) for size, part in zip(cost.shape, cover, strict=True)
    ]
    for rows, columns in ((cover.rows, others[1]), (others[0], cover.columns)):
        capacity = None if problem.capacity is None else problem.capacity[columns]
        block = Assignment(cost[rows][:, columns], maximize=problem.maximize, capacity=capacity)
        found.append((rows, columns, block))
    return found


def from_blocks(problem: Assignment, cover: Cover, parts: list[Any]) -> Solution:
    statuses = [part.status for part in parts if part.status != "optimal"]
    solution = Solution(statuses[0] if statuses else parts[0].status)
    if all(part.x is not None for part in parts):
        solution.x = np.full(problem.cost.shape[0], -1)
        for (rows, columns, _), part in zip(blocks(problem, cover), parts, strict=True):
            solution.x[rows[part.x >= 0]] = columns[part.x[part.x >= 0]]
        solution.objective = sum(part.objective for part in parts)
        solution.bound = sum(part.bound for part in parts)
    return solution


class RankedPairs:
    """The allowed pairs of a bottleneck problem. A lower `rank` is better, in either sense."""

    def __init__(self, problem: Assignment) -> None:
        self.row, self.column, self.cost = allowed_pairs(problem.cost)
        flipped = ~self.cost if self.cost.dtype.kind == "i" else -self.cost
        self.rank = flipped if problem.maximize else self.cost

    def worst(self, x: np.ndarray) -> int | None:
        """The worst of the pairs that `x` uses."""
        used = np.flatnonzero(x[self.row] == self.column)
        return int(used[self.rank[used].argmax()]) if len(used) else None

    def objective(self, x: np.ndarray) -> Any:
        return 0 if (worst := self.worst(x)) is None else self.cost[worst].item()
