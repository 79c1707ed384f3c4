"""When a bound is close enough to an objective; shared by the drivers and the certificate."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.options import Options
from mpi_backend.packing import tuning


def negligible(price: np.ndarray) -> float:
    """A gap that counts as closed when the optimum is zero, where no relative gap can close."""
    sizes = np.abs(price[price != 0])
    return tuning.NEGLIGIBLE_GAP * float(sizes.min()) if len(sizes) else math.inf


def allowed_gap(options: Options, objective: float, magnitude: float) -> float:
    """`magnitude` is the objective with every price taken as positive."""
    return max(options.abs_gap, options.rel_gap * abs(objective), tuning.ROUNDING * magnitude)


def price_gcd(price: np.ndarray) -> float:
    """The integer that divides every revenue, or 0 if there is none that float64 can use."""
    if np.abs(price).sum() >= 2**53 or (price != np.rint(price)).any():
        return 0.0
    return float(np.gcd.reduce(price.astype(np.int64), initial=0))


def integer_bound(bound: Any, magnitude: Any, gcd: float) -> Any:
    """What a bound on the relaxation, with terms of this total magnitude, implies for winners."""
    bound = bound + tuning.BOUND_MARGIN * magnitude
    return np.floor(bound / gcd) * gcd if gcd else bound


def left_by_highs(price: np.ndarray, magnitude: float) -> float:
    """What may stay open after a complete search by HiGHS, unless revenue is whole."""
    return max(tuning.HIGHS_GAP * magnitude, negligible(price))
