"""A dense cost matrix rounded to integers that floats hold, so that sums of them are exact.

The grid's step is 2^-exponent. Rows are padded with inf to a multiple of the vector width.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.jit import helper
from mpi_backend.jit.lanes import (
    WIDTH,
    blocks_for,
    load,
    minimum,
    smallest,
    spread,
    store,
    where_below,
)
from mpi_backend.verification.exact import POINT


@helper
def padded(columns: int) -> int:
    return WIDTH * max(blocks_for(columns), 1)


@helper
def copy_signed(matrix: np.ndarray, sign: float, transposed: bool, signed: np.ndarray) -> bool:
    """Copy `sign * matrix`, or its transpose. False if that has a NaN or -inf."""
    rows, columns = matrix.shape
    valid = True
    for row in range(len(signed)):
        store(signed, (row + 1) * signed.shape[1] - WIDTH, spread(np.inf, signed))
    if transposed:
        for column in range(columns):
            for row in range(rows):
                signed[column, row] = value = sign * matrix[row, column]
                valid &= value > -np.inf
    else:
        for row in range(rows):
            for column in range(columns):
                signed[row, column] = value = sign * matrix[row, column]
                valid &= value > -np.inf
    return valid


@helper
def largest_magnitude(signed: np.ndarray) -> float:
    """Among the finite entries."""
    zero = negated = spread(0.0, signed)
    for at in range(0, signed.size, WIDTH):
        value = load(signed, at)
        value = where_below(value, spread(np.inf, signed), minimum(value, zero - value), zero)
        negated = minimum(value, negated)
    return -smallest(negated)


@helper
def exponent_for(magnitude: float, limit: float) -> int:
    """The exponent of a fine grid on which `magnitude` counts fewer than `limit` steps."""
    return min(math.frexp(limit)[1] - 1 - math.frexp(magnitude)[1], POINT)


@helper
def power_of_two(exponent: int) -> tuple[float, float]:
    """As two factors, since the power itself may be out of range."""
    return math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)


@helper
def round_to_grid(signed: np.ndarray, exponent: int, rounded: np.ndarray) -> bool:
    """Returns whether all entries lie on the grid."""
    first, second = power_of_two(exponent)
    on_grid = True
    for row in range(len(signed)):
        for column in range(signed.shape[1]):
            cost = signed[row, column]
            steps = cost * first * second
            rounded[row, column] = nearest = np.rint(steps)
            on_grid &= (nearest == steps) & ((steps != 0) | (cost == 0))
    return on_grid


@helper
def least_value(cost: np.ndarray, row: int, price: np.ndarray) -> float:
    """The least of cost plus price in a padded row."""
    least = spread(np.inf, price)
    for at in range(0, cost.shape[1], WIDTH):
        least = minimum(load(cost, row * cost.shape[1] + at) + load(price, at), least)
    return smallest(least)
