"""Telling the rounding in a number from its value."""

from __future__ import annotations

from typing import Any

import numpy as np

EPS = float(np.finfo(np.float64).eps)
# A limit on integers that is this near a whole number means that number.
_INTEGER_TOLERANCE = 1e-9
_DECIMALS = 6


def is_whole(values: np.ndarray) -> np.ndarray:
    """True for infinities too."""
    return values == np.rint(values)


def rounding_in(*arrays: np.ndarray) -> np.ndarray:
    """The most that entries may be off by: whole numbers are exact, others within a few ulps."""
    errors = [np.where(is_whole(values), 0.0, 4 * EPS * np.abs(values)) for values in arrays]
    return np.maximum.reduce(errors)


def single_precision_rounding(values: np.ndarray) -> np.ndarray:
    """The rounding in entries that were float32: they fit one, and have a long binary fraction."""
    with np.errstate(over="ignore"):
        single = (values.astype(np.float32) == values) & ~is_whole(values * 2**12)
    return np.where(single, float(np.finfo(np.float32).eps) * np.abs(values), 0.0)


def tidy(values: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Results of arithmetic, as the short decimals that they are within `error` of, if any."""
    with np.errstate(invalid="ignore", over="ignore"):
        # In the billions the error itself shows in the decimals, so whole numbers come first.
        whole = np.rint(values)
        short = np.where(np.abs(whole - values) <= error, whole, np.round(values, _DECIMALS))
        return np.where(~is_whole(values) & (np.abs(short - values) <= error), short, values)


def divide(values: np.ndarray, by: np.ndarray, error: np.ndarray | float = 0.0) -> np.ndarray:
    """A quotient in which 0.3 / 0.1 is 3; `error` is the rounding that `values` have inherited."""
    quotient = values / by
    tidied = tidy(quotient, np.maximum(rounding_in(quotient), error / np.abs(by)))
    return np.where(np.abs(by) == 1, quotient, tidied)


def net_of_duals(cost: np.ndarray, matrix: Any, duals: np.ndarray, noise: float) -> np.ndarray:
    """Reduced costs, zero where they are within a share `noise` of the terms that cancel."""
    reduced = cost - duals @ matrix
    reduced[np.abs(reduced) < noise * (np.abs(duals) @ abs(matrix))] = 0.0
    return reduced + 0.0


def round_inwards(
    lower: np.ndarray, upper: np.ndarray, where: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if not where.any():
        return lower, upper
    return (
        np.where(where, np.ceil(lower - _INTEGER_TOLERANCE) + 0.0, lower),
        np.where(where, np.floor(upper + _INTEGER_TOLERANCE), upper),
    )


def narrowed(values: np.ndarray) -> np.ndarray:
    """As int64 if the values are whole and far from overflowing, for the integer solvers."""
    small = values.min(initial=0) > -(2**31) and values.max(initial=0) < 2**31
    return values.astype(np.int64) if small and is_whole(values).all() else values
