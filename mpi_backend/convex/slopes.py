"""The derivatives of a convex curve, and the point at which it has a given slope."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.convex.curves import (
    ENTROPY,
    EXPONENTIAL,
    LINEAR,
    LOG,
    PIECE,
    PIECEWISE,
    POWER,
    QUADRATIC,
    TANH,
    Curves,
    cost_at,
    piece_at,
)
from mpi_backend.convex.programs import evaluate_towards, squared_sech
from mpi_backend.convex.roots import next_trial
from mpi_backend.convex.tuning import CURVES_PER_CALL, DIFFERENCE_STEP, MOST_TRIALS, SLOPE_ROUNDING
from mpi_backend.jit import int64, kernel

VALUE, RIGHT_SLOPE, LEFT_SLOPE, CURVATURE = range(4)


def evaluate_all(curves: Curves, what: int, index: np.ndarray, x: np.ndarray | float) -> np.ndarray:
    """One of the four, for each curve of an int32 index."""
    values = np.array(np.broadcast_to(x, len(index)), np.float64)
    for start in range(0, len(index), CURVES_PER_CALL):
        part = slice(start, start + CURVES_PER_CALL)
        _evaluate(curves, what, index[part], values[part])
    return values


def marginal_prices(curves: Curves, demand: np.ndarray) -> np.ndarray:
    """What one more unit saves each curve."""
    return -evaluate_all(curves, RIGHT_SLOPE, np.arange(len(demand), dtype=np.int32), demand)


@kernel
def _evaluate(curves: Curves, what: int, index: np.ndarray, values: np.ndarray) -> None:
    for k in range(len(index)):
        j = int64(index[k])
        if what == VALUE:
            values[k] = cost_at(curves, j, values[k])
        elif what == CURVATURE:
            values[k] = curvature_at(curves, j, values[k])
        else:
            values[k] = slope_at(curves, j, values[k], 1.0 if what == RIGHT_SLOPE else -1.0)


@kernel
def slope_at(curves: Curves, j: int, x: float, side: float) -> float:
    """The derivative from the right (`side` is 1.0) or the left (-1.0); x may be infinite."""
    kind, weight, parameter = curves.kind[j], curves.weight[j], curves.parameter[j]
    u = x + curves.shift[j]
    if weight == 0 or kind == LINEAR:
        return -weight
    if kind == EXPONENTIAL:
        return -math.copysign(math.exp(curves.scale[j] - parameter * u), parameter)
    if kind == LOG:
        return -weight / abs(u)
    if kind == POWER:
        size = weight * abs(parameter) * abs(u) ** (parameter - 1)
        return math.copysign(size, u) if parameter > 1 else -size
    if kind == QUADRATIC:
        return -2 * weight * max(parameter - u, 0.0)
    if kind == ENTROPY:
        return weight * (1 + math.log(u))
    if kind == TANH:
        return -weight * parameter * squared_sech(parameter * u)
    if kind == PIECEWISE:
        k = piece_at(curves, j, u)
        while side < 0 and k > curves.start[j] and curves.table[k] == u:
            k -= PIECE
        return -weight * curves.table[k + 2]
    code = curves.table[curves.start[j] : curves.stop[j]]
    return (
        weight * evaluate_towards(code, min(max(u, -parameter), parameter), side, curves.stack)[1]
    )


@kernel
def curvature_at(curves: Curves, j: int, x: float) -> float:
    """The second derivative, from a difference of slopes, so it is huge at a kink."""
    step = DIFFERENCE_STEP * max(abs(x + curves.shift[j]), DIFFERENCE_STEP * abs(x))
    step = step if step > 0 else DIFFERENCE_STEP
    right = slope_at(curves, j, x + step, 1.0)
    curvature = (right - slope_at(curves, j, x - step, -1.0)) / (2 * step)
    if not 0 <= curvature < math.inf:
        # The left point may lie outside the domain.
        curvature = (right - slope_at(curves, j, x, 1.0)) / step
    return max(curvature, 0.0) if curvature < math.inf else math.inf


@kernel
def minimiser(
    curves: Curves, j: int, slope: float, proximal: float, low: float, high: float, guess: float
) -> float:
    """Where curve(x) + proximal / 2 * x**2 - slope * x is least in [low, high].

    That is an infinite end if it falls for ever. The search starts from `guess`.
    """
    x = min(max(guess, low), high)
    before, miss_before = x, math.nan
    for count in range(MOST_TRIALS):
        wanted = slope - proximal * x
        miss = slope_at(curves, j, x, 1.0) - wanted
        if miss > 0 and x > low:
            miss = max(slope_at(curves, j, x, -1.0) - wanted, 0.0)
        low, high = (x, high) if miss < 0 else (low, x)
        shortest = SLOPE_ROUNDING * abs(x)
        if high - low <= 2 * shortest or abs(miss) <= SLOPE_ROUNDING * (
            abs(slope) + abs(proximal * x)
        ):
            return x
        if count == 0:
            end = high if miss < 0 else low
            beyond = slope_at(curves, j, end, math.copysign(1.0, miss)) - slope
            if (beyond + (proximal * end if proximal else 0.0)) * miss > 0:
                return end
            # The secant through this point is Newton's step.
            before, miss_before = x - miss / (curvature_at(curves, j, x) + proximal), 0.0
            before = before if math.isfinite(before) else x
        trial = next_trial(low, high, before, x, miss_before, miss, count)
        # A secant from a far steeper point barely moves, so only a change of sign shows the root.
        if abs(trial - x) < shortest:
            trial = x - math.copysign(shortest, miss)
        if not low < trial < high:
            break
        before, miss_before, x = x, miss, trial
    return high if high == math.inf else low if low == -math.inf else x
