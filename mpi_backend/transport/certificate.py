"""Checks a transport plan from the data alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.flow.units import as_exact_integers, magnitude, relative_tolerance
from mpi_backend.pairs.bidders import BiddingStats
from mpi_backend.pairs.gap import PlanCertificate, TransportPlan, certify, check_least_values
from mpi_backend.problem import MAX_EXACT
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.team.agreement import require_same
from mpi_backend.transport.form import Shipments
from mpi_backend.transport.problem import Transport
from mpi_backend.transport.sides import TransportSides
from mpi_backend.verification.checks import (
    check_claims,
    check_no_claims,
    checked_members,
    checked_prices,
    checked_vector,
    require,
)
from mpi_backend.verification.exact import all_integral, to_exact, to_float

# The share of a mass that adding up its fractional amounts may lose, even if it is an integer.
_SUMMING = 1e-13


class TransportStats(BiddingStats):
    # The solves of the restricted master, and their relabels.
    core_rounds: int
    rises: int
    # Those of the multiscale method, on all levels.
    pivots: int
    # The share of a supply or a demand by which the plan may miss it.
    feasibility_tolerance: float


def certify_plan(sides: TransportSides, shipped: Shipments, price: np.ndarray) -> PlanCertificate:
    """Collective: the cost of a plan in the user's units, and the gap that the prices leave."""
    cost, allowed = sides.rows.cost_of(shipped.row, shipped.column)
    require(allowed.all(), "the plan uses a forbidden pair")
    require((shipped.amount >= 0).all(), "the plan has a negative amount")
    source, sink = sides.orient(shipped.row, shipped.column)
    left = _left_over(sides, sides.supply, source, shipped.amount)
    require((left >= 0).all(), "the plan exceeds a supply")
    require(not _left_over(sides, sides.demand, sink, shipped.amount).any(), "a demand is not met")
    require(not sides.transposed or (price >= 0).all(), "a price has the wrong sign")
    left_out, unused = sides.orient(1.0 * left, np.zeros(len(sides.demand)))
    plan = TransportPlan(*shipped[:2], cost, shipped.amount, sides.outside, left_out, unused)
    return certify(sides.rows, plan, price, lambda: sides.integral)


def _left_over(
    sides: TransportSides, mass: np.ndarray, end: np.ndarray, amount: np.ndarray
) -> np.ndarray:
    if sides.integral and all_integral(amount):
        # In one array, so that masses and amounts get a type that holds both.
        both = (
            np.append(mass.astype(object), amount)
            if magnitude(mass) >= MAX_EXACT
            else np.append(mass, amount)
        )
        left, amount = np.split(as_exact_integers(both), [len(mass)])
        np.subtract.at(left, end, amount)
        return left.astype(np.float64)
    left = mass - np.bincount(end, amount, len(mass))
    return np.where(np.abs(left) <= np.maximum(sides.tolerance(mass), _SUMMING * mass), 0, left)


def shortfall(sides: TransportSides, sinks: np.ndarray, sources: np.ndarray) -> float:
    """How much more the sinks need than the sources have, if that is more than rounding."""
    needed, held = sides.demand[sinks], sides.supply[sources]
    lack = float(to_float(np.array([to_exact(needed).sum() - to_exact(held).sum()], object))[0])
    # A fraction of the tolerance, so that each shortage that the driver finds counts as one.
    noise = 0 if sides.integral else relative_tolerance(sides.precision) / 8 * magnitude(needed)
    return lack if lack > noise else 0.0


def verify(problem: Transport, solution: Solution, team: Team) -> None:
    sides = TransportSides(problem, team, sharded=team.size > 1)
    rows, (sources, sinks) = sides.rows, problem.cost.shape
    require(solution.status != Status.UNBOUNDED, "a transport problem is never unbounded")
    if solution.status == Status.INFEASIBLE:
        return _verify_shortage(sides, solution)
    if solution.x is None:
        return check_no_claims(solution)
    duals: Any = sides.orient(
        rows.all_rows(checked_vector(solution.source_prices, "source_prices", sources)),
        checked_vector(solution.prices, "prices", sinks),
    )
    require_same(team, duals[1], "prices")
    price = checked_prices(solution, -1.0 * duals[1])
    certificate = certify_plan(sides, shipments_of(sides, solution.x, (sources, sinks)), price)
    check_least_values(certificate, duals[0], duals[1])
    check_claims(solution, *certificate[:3])


def shipments_of(
    sides: TransportSides, x: Any, shape: tuple[int, int], name: str = "x"
) -> Shipments:
    """Collective: all the rows' shipments, from the plan for the sources that this rank holds."""
    require(np.shape(x) == shape, f"{name} must be a plan of shape {shape}")
    plan = sparse.csr_array(x.T if sides.transposed else x, copy=True)
    plan.sum_duplicates()
    plan, rows = plan.tocoo(), sides.rows
    row = plan.row.astype(np.int64) + (0 if rows.unsharded else rows.start)
    amount = checked_vector(plan.data, name, plan.nnz)
    return Shipments(rows.all_rows(row), rows.all_rows(plan.col), rows.all_rows(amount))


def _verify_shortage(sides: TransportSides, solution: Solution) -> None:
    sinks = checked_members(solution, "sink", len(sides.demand))
    sources = checked_members(solution, "source", len(sides.supply))
    require(shortfall(sides, sinks, sources), "the proof shows no shortage")
    # No source outside the proof may reach a sink inside it.
    others = np.setdiff1d(np.arange(len(sides.supply)), sources)
    rows, columns = sides.orient(others, sinks)
    price = np.full(sides.rows.shape[1], np.inf)
    price[columns] = 0
    least = sides.rows.team.concatenate(sides.rows.own.minima(price))
    require(np.isinf(least[rows]).all(), "the proof overlooks an allowed pair")
