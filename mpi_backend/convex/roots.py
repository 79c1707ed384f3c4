"""The step of a safeguarded secant search for the root of a monotone function that may jump."""

import math

from mpi_backend.convex.tuning import (
    FIRST_STEP,
    FREE_SECANTS,
    LONGEST_SECANT,
    SECANT_PERIOD,
    STEP_GROWTH,
)
from mpi_backend.jit import helper


@helper
def next_trial(
    low: float, high: float, before: float, last: float, miss_before: float, miss: float, count: int
) -> float:
    """A point between `low` and `high`, of which one is `last` and the other may be infinite."""
    stride = abs(last - before)
    secant = last - miss * (last - before) / (miss - miss_before)
    trusted = count < FREE_SECANTS or count % SECANT_PERIOD == 0
    if math.isfinite(high - low):
        return secant if trusted and low < secant < high else low + (high - low) / 2
    if trusted and low < secant < high and abs(secant - last) < LONGEST_SECANT * stride:
        return secant
    step = max(STEP_GROWTH * stride, FIRST_STEP * (1 + abs(last) * FIRST_STEP))
    return last + step if high == math.inf else last - step
