"""The step of a safeguarded secant search for the root of a monotone function that may jump."""

import math

from mpi_backend.jit import helper

MOST_TRIALS = 400
_FREE_SECANTS = 8
_FIRST_STEP = 1e-3


@helper
def next_trial(
    low: float, high: float, before: float, last: float, miss_before: float, miss: float, count: int
) -> float:
    """A point between `low` and `high`, of which one is `last` and the other may be infinite."""
    stride = abs(last - before)
    secant = last - miss * (last - before) / (miss - miss_before)
    trusted = count < _FREE_SECANTS or count % 3 == 0
    if math.isfinite(high - low):
        return secant if trusted and low < secant < high else low + (high - low) / 2
    if trusted and low < secant < high and abs(secant - last) < 1000 * stride:
        return secant
    step = max(8 * stride, _FIRST_STEP * (1 + abs(last) * _FIRST_STEP))
    return last + step if high == math.inf else last - step
