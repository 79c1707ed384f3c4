"""The stages of the Hungarian method, and all of them in one call for small matrices."""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment.hungarian.kernels import (
    FREE,
    Matching,
    cost_limit,
    match_persons,
    new_matching,
    start_cold,
)
from mpi_backend.assignment.hungarian.refinement import is_unique, next_stage, stage_gap
from mpi_backend.jit import allocating_kernel, helper, int64, kernel
from mpi_backend.pairs.grid import (
    copy_signed,
    exponent_for,
    largest_magnitude,
    least_value,
    power_of_two,
    round_to_grid,
)
from mpi_backend.verification.checks import ROUNDING, TOLERANCE

NO_DUALS = np.empty(0)
# The entries of `duals` after the prices and the least values: those of a `Gap`.
GAP_ENTRIES = 3


@allocating_kernel
def match_matrices(
    costs: np.ndarray,
    count: int,
    sign: float,
    left: np.ndarray,
    right: np.ndarray,
    duals: np.ndarray,
) -> int:
    """Solve `count` matrices, up to the first invalid or infeasible one. Returns how many.

    They stand one below the other in `costs`. `left` gets the sorted rows of each in turn, and
    `right` their columns. With `NO_DUALS` they are optimal in exact arithmetic. Otherwise `duals`
    brings the objects' prices of a warm start, or zeros, and gets their prices, the persons' least
    values and the gap.
    """
    rows, columns = len(costs) // count, costs.shape[1]
    matching, place = new_matching(min(rows, columns), max(rows, columns)), 0
    for k in range(count):
        valid = copy_signed(costs[k * rows : (k + 1) * rows], sign, rows > columns, matching.exact)
        if not (valid and _solve(matching, duals)):
            return k
        for row in range(rows):
            column = matching.owner[row] if rows > columns else matching.match[row]
            if column != FREE:
                left[place], right[place], place = row, column, place + 1
    return count


@helper
def _solve(matching: Matching, duals: np.ndarray) -> bool:
    persons, objects = len(matching.match), matching.objects
    exponent, on_grid = first_stage(matching, duals[: min(objects, len(duals))])
    while match_persons(matching, int64(0), persons) and stage_gap(matching) == 0:
        if len(duals) and close_gap(matching, exponent, duals):
            return True
        cost, owner, margin = matching.cost, matching.owner[:objects], np.float64(persons)
        if on_grid or (
            not len(duals)
            and is_unique(cost, 1.0, matching.price, matching.final, owner, margin, matching.graph)
        ):
            return True
        gained = advance(matching, exponent, margin, duals)
        if not gained:
            return True
        exponent += gained
    return False


@helper
def first_stage(matching: Matching, hint: np.ndarray) -> tuple[int, bool]:
    """Round the costs and set the prices; returns the exponent, and whether nothing was lost.

    `hint` has the prices of a warm start, or none, and is cleared.
    """
    limit = cost_limit(len(matching.match))
    exponent = exponent_for(largest_magnitude(matching.exact), limit)
    on_grid = round_to_grid(matching.exact, exponent, matching.cost)
    start_cold(matching)
    if not len(hint):
        return exponent, on_grid
    warm, (first, second) = False, power_of_two(exponent)
    for column in range(len(hint)):
        warm |= hint[column] != 0
    # Where objects stay free, a price that is too high could not come down.
    for column in range(len(hint) if warm and len(matching.match) == matching.objects else 0):
        matching.price[column] = min(max(np.rint(hint[column] * first * second), -limit), limit)
    for column in range(len(hint)):
        hint[column] = 0
    return exponent, on_grid


@kernel
def advance(matching: Matching, exponent: int, margin: float, duals: np.ndarray) -> int:
    """`next_stage`, after which `duals` holds the part of the prices that is settled."""
    objects, (first, second) = min(matching.objects, len(duals)), power_of_two(-exponent)
    for column in range(objects):
        matching.distance[column] = matching.price[column]
    gained = next_stage(matching, exponent, margin)
    if gained:
        for column in range(objects):
            duals[column] -= (matching.distance[column] - matching.price[column]) * first * second
        start_cold(matching)
    return gained


@kernel
def close_gap(matching: Matching, exponent: int, duals: np.ndarray) -> bool:
    """Add the stage's prices to `duals`, and certify them on the costs as given."""
    price, objects = matching.distance, matching.objects
    first, second = power_of_two(-exponent)
    for column in range(len(price)):
        price[column] = 0.0
    for column in range(objects):
        price[column] = duals[column] = duals[column] + matching.price[column] * first * second
    gap = rounding = used = 0.0
    for column in range(objects):
        gap += price[column] if matching.owner[column] == FREE else 0.0
    for person, held in enumerate(matching.match):
        paid = matching.exact[person, held]
        duals[objects + person] = least = least_value(matching.exact, person, price)
        gap += paid + price[held] - least
        rounding += ROUNDING * (abs(paid) + abs(paid + price[held]))
        used += abs(paid)
    end = len(duals) - GAP_ENTRIES
    duals[end], duals[end + 1], duals[end + 2] = gap, rounding, used
    # Integer costs are proved optimal only by a gap below one.
    return gap + rounding <= min(TOLERANCE * used, 0.5)
