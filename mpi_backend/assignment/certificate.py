"""Checks a solution of an assignment problem from the data alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.problem import Assignment
from mpi_backend.assignment.sides import AssignmentSides, choose_sides, inverse
from mpi_backend.pairs.gap import PlanCertificate, certify, check_least_values
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.team.agreement import require_same
from mpi_backend.verification.checks import (
    check_claims,
    check_no_claims,
    checked_members,
    checked_prices,
    checked_vector,
    require,
)
from mpi_backend.verification.exact import all_integral


def certify_matching(
    sides: AssignmentSides, match: np.ndarray, price: np.ndarray
) -> PlanCertificate:
    """Collective: the objective of a matching, and the gap that the prices leave."""
    persons, matched = sides.persons, np.flatnonzero(match >= 0)
    _require_distinct(match)
    cost, allowed = persons.cost_of(matched, match[matched])
    require(allowed.all(), "x uses a forbidden pair")
    require(np.isfinite(sides.outside[match < 0]).all(), "x leaves out what must be matched")
    require((price >= 0).all(), "a price has the wrong sign")
    return certify(persons, sides.plan(match, cost), price, lambda: all_integral(sides.outside))


def _require_distinct(match: np.ndarray) -> None:
    require(np.bincount(match[match >= 0]).max(initial=0) <= 1, "x uses a column twice")


def verify(problem: Assignment, solution: Solution, team: Team) -> None:
    sides = choose_sides(problem, team, sharded=team.size > 1)
    require(solution.status != Status.UNBOUNDED, "an assignment problem is never unbounded")
    if solution.status == Status.INFEASIBLE:
        return _verify_shortage(sides, solution)
    if solution.x is None:
        return check_no_claims(solution)
    rows, columns = problem.cost.shape
    x = sides.persons.all_rows(checked_vector(solution.x, "x", rows))
    require(x.dtype.kind == "i" and ((x >= -1) & (x < columns)).all(), "x names no real column")
    _require_distinct(x)
    duals: Any = (
        checked_vector(solution.prices, "prices", columns),
        sides.persons.all_rows(checked_vector(solution.source_prices, "source_prices", rows)),
    )
    if team.size > 1:
        require_same(team, duals[0], "prices")
    of_objects, of_persons = (-sides.persons.sign * dual for dual in duals)
    if sides.transposed:
        x, of_objects, of_persons = inverse(x, columns), of_persons, of_objects
    price = checked_prices(solution, of_objects)
    if price is of_objects and len(price) == len(x) > 0 and not np.isfinite(sides.outside).any():
        # No object stays free, so a constant may be added to all prices.
        shift = min(0, price.min())
        price, of_persons = price - shift, of_persons + shift
    certificate = certify_matching(sides, x, price)
    check_least_values(certificate, -of_persons, of_objects)
    check_claims(solution, *certificate[:3], sign=sides.persons.sign)


def _verify_shortage(sides: AssignmentSides, solution: Solution) -> None:
    """Hall's condition fails: some persons who must be matched reach fewer objects."""
    rows = sides.persons
    roles = ("column", "row") if sides.transposed else ("row", "column")
    persons, objects = (
        checked_members(solution, *pair) for pair in zip(roles, rows.shape, strict=True)
    )
    require(len(persons) > len(objects), "the proof shows no shortage")
    require(np.isinf(sides.outside[persons]).all(), "the proof names a row that may stay out")
    price = np.zeros(rows.shape[1])
    price[objects] = np.inf
    others = rows.team.concatenate(rows.own.minima(price))
    require(np.isinf(others[persons]).all(), "the proof overlooks an allowed pair")
