"""When a bound is close enough to an objective; shared by the drivers and the certificate."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.options import Options

# How far below one a good that must be sold may stay, in the relaxation.
FEASIBILITY_TOLERANCE = 1e-6
# Sums of float64 are trusted to this fraction of the size of their terms.
ROUNDING = 1e-12
# A bound on integer revenue is raised by this fraction of its terms before it is relied on.
BOUND_MARGIN = 1e-13
_NEGLIGIBLE_PRICE = 1e-9


def inner(left: np.ndarray, right: np.ndarray) -> float:
    """A dot product that leaves BLAS and its threads asleep."""
    return float((left * right).sum())


def negligible(price: np.ndarray) -> float:
    """A gap that counts as closed when the optimum is zero, where no relative gap can close."""
    sizes = np.abs(price[price != 0])
    return _NEGLIGIBLE_PRICE * float(sizes.min()) if len(sizes) else math.inf


def allowed_gap(options: Options, objective: float, turnover: float) -> float:
    """`turnover` is the objective with every price taken as positive."""
    return max(options.abs_gap, options.rel_gap * abs(objective), ROUNDING * turnover)


def price_step(price: np.ndarray) -> float:
    """The whole number that divides every revenue, or 0 if there is none that float64 can use."""
    if np.abs(price).sum() >= 2**53 or (price != np.rint(price)).any():
        return 0.0
    return float(np.gcd.reduce(price.astype(np.int64), initial=0))


def integer_bound(bound: Any, size: Any, step: float) -> Any:
    """What a bound on the relaxation, with terms of total `size`, implies for whole bids."""
    bound = bound + BOUND_MARGIN * size
    return np.floor(bound / step) * step if step else bound
