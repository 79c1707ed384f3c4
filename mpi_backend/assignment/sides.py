"""Which side of the matrix bids."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment.problem import Assignment
from mpi_backend.pairs.costs import costs_of
from mpi_backend.pairs.gap import TransportPlan
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.team import Team


class AssignmentSides(NamedTuple):
    """Every person takes an object or its outside option; objects may stay free."""

    persons: OwnedRows
    # In the problem's own sense, and infinite for a person who must be matched.
    outside: np.ndarray
    # Whether the persons are the problem's columns.
    transposed: bool

    def plan(self, match: np.ndarray, cost: np.ndarray) -> TransportPlan:
        """A matching as a plan; `cost` is that of the matched persons' pairs."""
        matched = np.flatnonzero(match >= 0)
        unused = np.ones(self.persons.shape[1], np.int64)
        unused[match[matched]] = 0
        ones, left_out = np.ones(len(matched), np.int64), (match < 0).astype(np.int64)
        return TransportPlan(matched, match[matched], cost, ones, self.outside, left_out, unused)


def choose_sides(problem: Assignment, team: Team, *, sharded: bool) -> AssignmentSides:
    costs = costs_of(problem.cost, maximize=problem.maximize)
    optional = team.any(problem.unassigned_cost is not None)
    transposed = problem._persons_are_columns() and not (sharded and team.size > 1)
    persons = OwnedRows(costs.transposed if transposed else costs, team, sharded=sharded)
    if not optional:
        if persons.shape[0] > persons.shape[1]:
            raise ValueError("shards must cut the smaller side: transpose, or give unassigned_cost")
        return AssignmentSides(persons, np.full(persons.shape[0], costs.sign * np.inf), transposed)
    if problem.unassigned_cost is None:
        raise ValueError("give unassigned_cost with every shard, or with none")
    return AssignmentSides(persons, persons.all_rows(problem.unassigned_cost), transposed)


def inverse(match: np.ndarray, size: int) -> np.ndarray:
    """The same matching, seen from the other side."""
    other, matched = np.full(size, -1), np.flatnonzero(match >= 0)
    other[match[matched]] = matched
    return other
