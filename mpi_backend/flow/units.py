"""Supplies and capacities as whole numbers of some unit, since kernels move only integers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.flow.network import MAX_FLOW
from mpi_backend.flow.problem import NO_LIMIT
from mpi_backend.verification.exact import all_integral

_MOST_DECIMALS = 9


class Units(NamedTuple):
    """One of the user's units is `10 ** decimals * 2 ** bits` of ours."""

    decimals: int = 0
    bits: int = 0
    integral: bool = True
    exact: bool = True

    def to_units(self, masses: np.ndarray) -> np.ndarray:
        if self.integral:
            return masses.astype(np.int64)
        return np.rint(np.ldexp(masses * 10.0**self.decimals, self.bits)).astype(np.int64)

    def from_units(self, counts: np.ndarray) -> np.ndarray:
        return counts if self.integral else np.ldexp(counts / 10.0**self.decimals, -self.bits)

    def tolerance(self, masses: np.ndarray, precision: float) -> np.ndarray:
        """How far each mass may be from what the user meant."""
        if self.integral:
            return np.zeros(len(masses), np.int64)
        doubt = self.to_units(relative_tolerance(precision) * np.abs(masses))
        return doubt if self.exact else doubt + (masses != 0)


def relative_tolerance(precision: float) -> float:
    """The share of a mass that normalising, summing and subtracting may have lost to rounding."""
    return max(4 * precision, 2.0**-37)


def choose_units(*masses: np.ndarray, total: float | None = None) -> Units:
    """The plainest unit that measures the finite `masses`, whose sum, or `total`, must fit."""
    if total is None:
        total = magnitude(*masses)
    if all(map(is_integral, masses)):
        if total >= MAX_FLOW:
            raise ValueError(
                f"the flows may total {total:.3g}, which would overflow; 2^60 is the limit"
            )
        return Units()
    values = np.concatenate(masses)
    for decimals in range(1, _MOST_DECIMALS + 1):
        scale = 10.0**decimals
        fits = total * scale < 2**52 and np.abs(values).max() < 2**52
        if fits and all((np.rint(v * scale) / scale == v).all() for v in (values[:16], values)):
            return Units(decimals, 0, integral=False)
    return finest_units(total)


def finest_units(total: float) -> Units:
    if not math.isfinite(total):
        raise ValueError("the supplies and capacities overflow float64 when added")
    return Units(0, 60 - math.frexp(total)[1], integral=False, exact=False)


def is_integral(masses: np.ndarray) -> bool:
    """Whether masses are integers. Every float past 2^53 is one, but only through rounding."""
    return masses.dtype.kind != "f" or (
        all_integral(masses) and np.abs(masses).max(initial=0) <= 2**53
    )


def magnitude(*masses: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return float(sum(np.abs(mass.astype(np.float64, copy=False)).sum() for mass in masses))


def has_no_limit(bound: np.ndarray) -> np.ndarray:
    return np.isinf(bound) if bound.dtype.kind == "f" else bound == NO_LIMIT


def as_exact_integers(values: np.ndarray) -> np.ndarray:
    """Whole numbers in a type whose sums are exact."""
    if magnitude(values) < 2**62:
        return values.astype(np.int64)
    return np.array([int(value) for value in values.tolist()], object)
