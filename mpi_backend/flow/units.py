"""Supplies and capacities as integer counts of some unit, since kernels move only integers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import FLOW_BITS, MAX_FLOW
from mpi_backend.flow.problem import NO_LIMIT
from mpi_backend.flow.tuning import MAX_DECIMALS
from mpi_backend.jit import kernel
from mpi_backend.problem import MAX_EXACT, frozen
from mpi_backend.verification.exact import all_integral


class Units(NamedTuple):
    """One of the user's units is `10 ** decimals * 2 ** bits` of ours."""

    decimals: int = 0
    bits: int = 0
    integral: bool = True
    exact: bool = True

    def to_units(self, amounts: np.ndarray) -> np.ndarray:
        if self.integral:
            return amounts.astype(np.int64)
        return np.rint(np.ldexp(amounts * float(10**self.decimals), self.bits)).astype(np.int64)

    def from_units(self, counts: np.ndarray) -> np.ndarray:
        return counts if self.integral else np.ldexp(counts / float(10**self.decimals), -self.bits)

    def tolerance(self, amounts: np.ndarray, precision: float) -> np.ndarray:
        """How many units each amount may be from what the user meant."""
        if self.integral:
            return np.zeros(len(amounts), np.int64)
        error = self.to_units(relative_tolerance(precision) * np.abs(amounts))
        return error if self.exact else error + (amounts != 0)


def relative_tolerance(precision: float) -> float:
    """The share of an amount that normalising, summing and subtracting may have rounded off."""
    # A few roundings in the user's own type, or those of summing 2^15 amounts in float64.
    return max(4 * precision, 2.0**-37)


def choose_units(*amounts: np.ndarray, total: float | None = None) -> Units:
    """The plainest unit that measures the finite `amounts`, whose sum, or `total`, must fit."""
    if total is None:
        total = magnitude(*amounts)
    if all(map(is_integral, amounts)):
        if total >= MAX_FLOW:
            raise ValueError(
                f"the flows may total {total:.3g}, which would overflow; 2^60 is the limit"
            )
        return Units()
    if (decimals := decimal_places(np.concatenate(amounts, dtype=np.float64), total)) > 0:
        return Units(decimals, 0, integral=False)
    return finest_units(total)


@kernel
def decimal_places(amounts: np.ndarray, total: float) -> int:
    """The fewest places that state all amounts and keep their total exact, or -1."""
    scale, limit = 1.0, MAX_EXACT // 2
    for decimals in range(MAX_DECIMALS + 1):
        fits = total * scale < limit
        for amount in amounts:
            fits = fits and abs(amount) < limit and np.rint(amount * scale) / scale == amount
            if not fits:
                break
        if fits:
            return decimals
        scale *= 10
    return -1


def finest_units(total: float, spare_bits: int = 0) -> Units:
    if not math.isfinite(total):
        raise ValueError("the supplies and capacities overflow float64 when added")
    return Units(0, FLOW_BITS - spare_bits - math.frexp(total)[1], integral=False, exact=False)


def is_integral(amounts: np.ndarray) -> bool:
    """Whether amounts are integers. Every float past 2^53 is one, but only through rounding."""
    return amounts.dtype.kind != "f" or (
        all_integral(amounts) and np.abs(amounts).max(initial=0) <= MAX_EXACT
    )


def magnitude(*amounts: np.ndarray) -> float:
    """The sum of all absolute values, added in order so that every CPU rounds it alike."""
    typed = (
        each if each.dtype == np.int64 else np.asarray(each, np.float64)
        for each in map(np.asarray, amounts)
    )
    return sum(_absolute_sum(frozen(each.ravel())) for each in typed)


@kernel
def _absolute_sum(values: np.ndarray) -> float:
    # Four at a time, since each addition to the total must wait for the last.
    total, whole = 0.0, len(values) - len(values) % 4
    for k in range(0, whole, 4):
        pair = abs(1.0 * values[k]) + abs(1.0 * values[k + 1])
        total += pair + abs(1.0 * values[k + 2]) + abs(1.0 * values[k + 3])
    for k in range(whole, len(values)):
        total += abs(1.0 * values[k])
    return total


def has_no_limit(bound: np.ndarray) -> np.ndarray:
    return np.isinf(bound) if bound.dtype.kind == "f" else bound == NO_LIMIT


def as_exact_integers(values: np.ndarray) -> np.ndarray:
    """Integral values in a type whose sums are exact."""
    if magnitude(values) < 2**62:
        return values.astype(np.int64)
    return np.array([int(value) for value in values.tolist()], object)
