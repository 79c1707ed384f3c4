"""Proofs of optimality, infeasibility and unboundedness, checked on the model as it was read.

All rest on weak duality. For any multipliers y of the rows, `cost @ x` equals `y @ (A x) + r @ x`
with the reduced costs `r = cost - A'y`, and the limits of rows and variables bound each of these
terms from below: the Lagrangian bound. With no cost, a bound above zero is Farkas's proof that
there is no x. Each check takes a few passes over the matrix, and reads nothing that presolve made.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.solution import VerificationError
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.check import (
    POSTSOLVE_ROUNDING,
    SUM_ROUNDING,
    TOLERANCE,
    beside_penalty,
    failure,
)
from pyomo_auction.presolve.rounding import EPS, FEW_ULPS, is_integral
from pyomo_auction.reading.exact import EXACT_LIMIT
from pyomo_auction.reading.flat import FlatModel

# Stands for an infinite slope, as of a root at zero, where no finite dual is exact. It dwarfs any
# cost, and its products with coefficients are still far from overflowing.
STEEPEST = 1e50
# As a share of the other costs, the rounding that a large penalty may leave: the default `rel_gap`.
_MOST_PENALTY_ROUNDING = 1e-6


class Tangent(NamedTuple):
    """A plane under a nonlinear objective, taken as one to minimise, near some point."""

    gradient: np.ndarray
    # How far below the objective it is at that point.
    depth: float
    # By variable, the size of the terms that make up its entry of the gradient.
    size: np.ndarray
    # Whether the duals come from linear solves, which leave each the rounding of the largest.
    is_solved: bool = False
    # The size of the objective's terms for a unit of the variables. Where all curves have levelled
    # off, such duals are only its rounding.
    mean_cost: float = 0.0


class Farkas(NamedTuple):
    """Multipliers which show that `cost @ x >= limit` wherever the rows and bounds hold.

    Without a cost they must show that `0 > 0`. A cost marks where the objective is infinite.
    """

    multipliers: np.ndarray
    cost: np.ndarray | None = None
    limit: float = 0.0


class Ray(NamedTuple):
    """A feasible point, and a direction in which the objective improves without end."""

    point: np.ndarray
    direction: np.ndarray
    # How fast the nonlinear terms change far along it, as those of a minimisation.
    rate: float = 0.0


def signed_duals(flat: FlatModel, duals: np.ndarray) -> np.ndarray:
    """A minimisation's duals, without those that lean on a limit which does not exist."""
    return np.where(np.isinf(_active(duals, flat.row_lower, flat.row_upper)), 0.0, duals)


def prove_optimal(
    flat: FlatModel, values: np.ndarray, duals: np.ndarray, *rest: Any
) -> tuple[np.ndarray, float]:
    """Duals that pass `check_optimal`, and its gap.

    Duals that cancel in postsolve leave rounding, which may lean on a far limit. It cannot be told
    from a small dual beside a big-M, so it is dropped only if the duals fail with it.
    """
    duals = signed_duals(flat, duals)
    try:
        return duals, check_optimal(flat, values, duals, *rest)
    except (VerificationError, UnsupportedModelError) as cause:
        paid = np.abs(duals) * (flat.derived.absolute.matrix @ np.ones(len(values)))
        noise = SUM_ROUNDING * np.append(paid, np.abs(flat.cost)).max(initial=0)
        duals = np.where(paid < noise, 0.0, duals)
        try:
            return duals, check_optimal(flat, values, duals, *rest)
        except VerificationError:
            raise cause from None


def check_optimal(
    flat: FlatModel,
    values: np.ndarray,
    duals: np.ndarray,
    tangent: Tangent | None,
    allowed: float,
    row_tolerance: float,
) -> float:
    """The gap that a minimisation's duals leave beyond rounding; raises if over `allowed`."""
    plane = tangent or Tangent(flat.sense * flat.cost, 0.0, np.abs(flat.cost))
    cost, depth, cost_size, is_solved, mean_cost = plane
    if not (np.isfinite(duals).all() and np.isfinite(cost).all()):
        raise failure("its duals are not finite")
    matrix, magnitudes, size = flat.matrix, flat.derived.absolute, np.abs(values)
    reduced, paid = cost - flat.derived.transposed @ duals, magnitudes.transposed @ np.abs(duals)
    terms = magnitudes.matrix @ size
    # Substituting a variable with a large penalty rounds the other costs at the penalty's size.
    of_penalty = POSTSOLVE_ROUNDING * cost_size.max(initial=0)
    exact = tangent is None and _are_exact(duals, cost, values, paid + cost_size, terms)
    exact = exact and flat.has_integral_limits
    if not exact:
        noise = TOLERANCE * cost_size + SUM_ROUNDING * paid
        if tangent is None:
            # Duals are differences of potentials, so each carries the rounding of the largest.
            noise += POSTSOLVE_ROUNDING * paid.max(initial=0)
            least_cost = cost_size.min(initial=np.inf, where=cost_size > 0)
            noise += min(of_penalty, _MOST_PENALTY_ROUNDING * least_cost)
        elif is_solved:
            # That of the largest cost counts only towards a missing bound, which no gap measures.
            largest = cost_size.max(initial=0, where=cost_size < STEEPEST * TOLERANCE)
            missing = np.isinf(_active(reduced, flat.lower, flat.upper))
            noise += TOLERANCE * paid
            largest += magnitudes.transposed @ _slack_prices(flat)
            noise += missing * (POSTSOLVE_ROUNDING * largest + SUM_ROUNDING * mean_cost)
        reduced[np.abs(reduced) <= noise] = 0.0
    # Complementary slackness: the gap is each multiplier times the slack of the limit it leans on.
    slack = matrix @ values - _active(duals, flat.row_lower, flat.row_upper)
    distance = values - _active(reduced, flat.lower, flat.upper)
    gap = depth + float((duals * slack).sum() + (reduced * distance).sum())
    if not exact:
        slack_rounding = np.minimum(np.abs(slack), (TOLERANCE + row_tolerance) * terms)
        gap -= float((np.abs(duals) * slack_rounding).sum() + TOLERANCE * (cost_size * size).sum())
        if tangent is None:
            # Moving a settled variable to the limits rounds them at its size.
            gap -= POSTSOLVE_ROUNDING * float((paid * size)[flat.lower == flat.upper].sum())
            gap -= POSTSOLVE_ROUNDING * float(np.abs(duals) @ _active(duals, *flat.folded_size))
    if gap <= allowed:
        return max(gap, 0.0)
    # Beside an optimum of zero, a slack that postsolve leaves at the rounding of its row shows.
    of_slacks = POSTSOLVE_ROUNDING * float(_slack_prices(flat) @ terms)
    least_cost = cost_size.min(initial=np.inf, where=cost_size > 0)
    if not exact and gap <= allowed + min(of_slacks, TOLERANCE * least_cost):
        return gap
    leverage = np.abs(np.append(distance[reduced != 0], slack[duals != 0])).sum()
    endless = np.isinf(distance) & (np.abs(reduced) > of_penalty)
    if tangent or endless.any() or not gap <= of_penalty * leverage:
        raise failure(f"its duals leave a gap of {gap:g}")
    if gap > _MOST_PENALTY_ROUNDING * (cost_size * size).sum():
        raise beside_penalty(flat)
    return gap


def _slack_prices(flat: FlatModel) -> np.ndarray:
    """By row, the costs of the variables that only it holds; substituting them rounds its dual."""
    matrix = flat.derived.absolute.matrix
    is_slack = np.bincount(matrix.indices, minlength=len(flat.cost)) == 1
    entry = np.bincount(matrix.indices, matrix.data, len(flat.cost))[is_slack]
    return matrix[:, is_slack] @ (np.abs(flat.cost[is_slack]) / entry**2)


def check_infeasible(flat: FlatModel, proof: Farkas | None) -> None:
    """Raise unless the proof holds. Only integer variables excuse its absence."""
    for lower, upper in ((flat.lower, flat.upper), (flat.row_lower, flat.row_upper)):
        if (lower > upper).any():
            return
    if proof is None:
        if flat.integer.any():
            return
        raise failure("it says infeasible without a proof")
    multipliers = signed_duals(flat, proof.multipliers)
    paid = abs(flat.matrix).T @ np.abs(multipliers)
    reduced = (0.0 if proof.cost is None else proof.cost) - flat.matrix.T @ multipliers
    exact = _are_exact(multipliers, paid) and flat.has_integral_limits
    if not exact:
        missing = np.isinf(_active(reduced, flat.lower, flat.upper))
        reduced[np.abs(reduced) <= np.where(missing, SUM_ROUNDING, FEW_ULPS) * paid] = 0.0
    limits = _active(multipliers, flat.row_lower, flat.row_upper)
    bounds = _active(reduced, flat.lower, flat.upper)
    terms = np.append(multipliers * limits, reduced * bounds)
    if not np.isfinite(terms).all():
        raise failure("its proof of infeasibility leans on a bound that does not exist")
    margin, size = math.fsum(terms[terms != 0].tolist()) - proof.limit, np.abs(terms).sum()
    rounding = 0.0 if exact and _are_exact(terms) else EPS * (size + (paid * np.abs(bounds)).sum())
    rounding += EPS * np.abs(multipliers) @ _active(multipliers, *flat.folded_size)
    if margin > rounding or (proof.cost is not None and margin >= -SUM_ROUNDING * size):
        return
    if rounding and margin >= -SUM_ROUNDING * size - rounding:
        raise UnsupportedModelError(
            "the constraints conflict by no more than the rounding of their largest numbers, so "
            "float64 cannot tell whether the model is feasible; round or rescale its limits"
        )
    raise failure("its proof of infeasibility shows no contradiction")


def check_unbounded(flat: FlatModel, direction: np.ndarray, rate: float = 0.0) -> None:
    """Raise unless the objective improves along the direction, and no limit is ever met."""
    change = flat.matrix @ direction
    change[np.abs(change) <= SUM_ROUNDING * (abs(flat.matrix) @ np.abs(direction))] = 0.0
    for step, lower, upper in (
        (direction, flat.lower, flat.upper),
        (change, flat.row_lower, flat.row_upper),
    ):
        if not ((step == 0) | np.isinf(_active(-step, lower, upper))).all():
            raise failure("its direction of unboundedness meets a limit")
    if not flat.sense * math.fsum((flat.cost * direction).tolist()) + rate < 0:
        raise failure("its direction of unboundedness gains nothing")


def farkas_margin(model: Any, multipliers: np.ndarray) -> float:
    """Roughly, by how much multipliers refute a model or a program; for choosing among them."""
    reduced = -(model.matrix.T @ multipliers)
    rows = multipliers * _active(multipliers, model.row_lower, model.row_upper)
    return float(rows.sum() + (reduced * _active(reduced, model.lower, model.upper)).sum())


def _active(multipliers: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The limit that each multiplier leans on, or 0 where it is zero."""
    return np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, 0.0))


def _are_exact(*arrays: np.ndarray) -> bool:
    return all(is_integral(v).all() and np.abs(v).max(initial=0) < EXACT_LIMIT for v in arrays)
