"""Exact arithmetic, for the few problems whose costs span more digits than a float64 has.

Every float64 is an integer multiple of 2^-1074, so arrays of Python integers in that unit hold
floats, int64s and all their sums without rounding. They are slow, and so the last resort.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.jit import kernel
from mpi_backend.problem import MAX_EXACT, frozen

# Bits after the binary point.
POINT = 1074
ONE = 1 << POINT
_LARGEST = int(np.finfo(np.float64).max) << POINT


def to_exact(values: np.ndarray) -> np.ndarray:
    """Finite floats or integers, in units of 2^-1074."""
    if values.dtype.kind != "f":
        return values.astype(object) << POINT
    fraction, exponent = np.frexp(values)
    digits = np.ldexp(fraction, 53).astype(np.int64).astype(object)
    return (digits << (exponent + POINT).astype(object)) >> 53


def to_float(values: np.ndarray) -> np.ndarray:
    """The nearest finite floats."""
    return (np.clip(values, -_LARGEST, _LARGEST) / ONE).astype(np.float64)


def all_integral(values: np.ndarray) -> bool:
    """Whether every finite value is an integer."""
    if values.dtype.kind != "f":
        return True
    return _all_integral(frozen(values.ravel(order="K")))


@kernel
def _all_integral(values: np.ndarray) -> bool:
    # Within a block the loop has no exit, and so is vectorised.
    for start in range(0, len(values), 1024):
        block, fractions = values[start : start + 1024], 0
        for k in range(len(block)):
            fractions += block[k] != np.floor(block[k])
        if fractions:
            return False
    return True


def total_cost(cost: np.ndarray, amount: np.ndarray) -> Any:
    """The sum of cost times amount: a Python int, exact, if both are integer arrays."""
    used = (amount != 0).nonzero()[0]
    cost, amount = cost[used], amount[used]
    with np.errstate(over="ignore"):
        products = cost.astype(np.float64) * amount
        size = np.abs(products).sum()
    if cost.dtype.kind == amount.dtype.kind == "i":
        return int(cost @ amount if size < 2**62 else cost.astype(object) @ amount.astype(object))
    if not math.isfinite(size):
        raise ValueError("the total cost overflows float64; scale the costs down")
    if size >= MAX_EXACT:
        return int(to_exact(cost) @ to_exact(amount)) / ONE**2
    return math.fsum(products.tolist())
