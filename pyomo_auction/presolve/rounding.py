"""Telling the rounding in a number from its value."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_auction.reading.derived import Derived
from pyomo_auction.reading.flat import FlatModel

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
# Relative: what the few operations that made a coefficient or a limit may have lost.
FEW_ULPS = 4 * EPS
# A limit on integers that is this near an integer means it, as 0.7 / 0.1 means 7. It counts in
# the units of the row or of the variable, whichever allows less.
INTEGER_TOLERANCE = 1e-9
# Decimal places. People type few, and with many more every number would be near a decimal.
_DECIMALS = 6
# A larger error gets fewer places, so that only about this share of numbers is near one by chance.
_CHANCE = 1e-3
# A float32 with no more bits than this after the point, such as 0.375, was meant exactly.
_SHORT_FRACTION_BITS = 12
# Absolute, unless all the model's limits are below 1: the rounding of constants in the thousands.
_CONSTANT_TOLERANCE = 1e-12
# In a row's own units, the most that large values may cost it: what LP solvers allow.
MOST_FOREIGN_ROUNDING = 1e-6


def is_integral(values: np.ndarray) -> np.ndarray:
    """True for infinities too."""
    return values == np.rint(values)


def rounding_in(values: np.ndarray) -> np.ndarray:
    """The most that entries may be off by: integers are exact, others within a few ulps."""
    return np.where(is_integral(values), 0.0, FEW_ULPS * np.abs(values))


def _rounding_in_limits(limits: np.ndarray) -> np.ndarray:
    """The same for a model's own limits, which may have been float32."""
    with np.errstate(over="ignore"):
        single = limits.astype(np.float32) == limits
        single &= ~is_integral(limits * 2**_SHORT_FRACTION_BITS)
    return np.where(single, SINGLE_EPS * np.abs(limits), rounding_in(limits))


def rounding_of_constants(flat: FlatModel, tolerance: float = _CONSTANT_TOLERANCE) -> float:
    """What a limit may be off by for constants that were summed, in its row or before."""
    used = np.diff(flat.matrix.indptr) > 0
    limits = np.concatenate([flat.row_lower[used], flat.row_upper[used], flat.lower, flat.upper])
    fixed = max((abs(float(each.value)) for each in flat.fixed), default=0.0)
    largest = np.abs(limits[np.isfinite(limits)]).max(initial=fixed)
    return tolerance * min(largest or 1.0, 1.0)


def limit_errors(flat: FlatModel) -> tuple[np.ndarray, np.ndarray]:
    """By side and row: the rounding in each limit, and the part that its constants brought."""
    size = flat.folded_size
    if flat.has_integral_limits:
        return np.zeros(size.shape), np.zeros(size.shape)
    # Large constants get only the rounding of their own last digit, lest they hide a small limit.
    of_constants = np.clip(_CONSTANT_TOLERANCE, EPS * size, FEW_ULPS * size)
    of_constants = np.minimum(of_constants, MOST_FOREIGN_ROUNDING)
    limits = np.array([flat.row_lower, flat.row_upper])
    return _rounding_in_limits(limits) + of_constants, of_constants


def tidy(values: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Results of arithmetic, as the short decimals that they are within `error` of, if any."""
    with np.errstate(all="ignore"):
        # In the billions the error itself shows in the decimals, so integers come first.
        nearest, decimal = np.rint(values), np.round(values, _DECIMALS)
        if np.any(error > _CHANCE * 10.0**-_DECIMALS):
            unit = 10.0 ** np.clip(np.floor(np.log10(_CHANCE / error)), 0, _DECIMALS)
            decimal = np.rint(values * unit) / unit
        short = np.where(np.abs(nearest - values) <= error, nearest, decimal)
        return np.where(~is_integral(values) & (np.abs(short - values) <= error), short, values)


def divide(values: np.ndarray, by: np.ndarray, error: np.ndarray | float = 0.0) -> np.ndarray:
    """A quotient in which 0.3 / 0.1 is 3; `error` is the rounding that `values` have inherited."""
    quotient = values / by
    exact = (np.abs(by) == 1) | (is_integral(values) & is_integral(by) & (error == 0))
    if exact.all():
        return quotient
    tidied = tidy(quotient, np.maximum(rounding_in(quotient), error / np.abs(by)))
    return np.where(exact, quotient, tidied)


def net_of_duals(cost: Any, matrix: Any, duals: np.ndarray, noise: float) -> np.ndarray:
    """Reduced costs, zero where they are within a share `noise` of the terms that cancel."""
    derived = matrix if isinstance(matrix, Derived) else Derived(matrix)
    reduced = cost - derived.transposed @ duals
    reduced[np.abs(reduced) < noise * (derived.absolute.transposed @ np.abs(duals))] = 0.0
    return reduced + 0.0


def round_inwards(limits: np.ndarray, where: np.ndarray, tolerance: Any) -> np.ndarray:
    """Lower and upper limits, as integers `where` marked; `tolerance` is for each limit."""
    lower, upper = limits + np.array([[-1.0], [1.0]]) * tolerance
    return np.where(where, [np.ceil(lower) + 0.0, np.floor(upper)], limits)


def narrowed(values: np.ndarray) -> np.ndarray:
    """As int64 if the values are integers whose products cannot overflow it."""
    small = values.min(initial=0) > -(2**31) and values.max(initial=0) < 2**31
    return values.astype(np.int64) if small and is_integral(values).all() else values
