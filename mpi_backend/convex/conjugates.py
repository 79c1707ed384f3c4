"""What each curve would choose if a unit earned it a given slope, and what it would then pay.

The second is the convex conjugate, negated: a curve's term in the Lagrangian dual function.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.convex.curves import (
    ENTROPY,
    EXPONENTIAL,
    LINEAR,
    PIECE,
    PIECEWISE,
    POWER,
    PROGRAM,
    Curves,
    argument_at,
)
from mpi_backend.convex.slopes import minimiser
from mpi_backend.convex.tuning import (
    CURVES_PER_CALL,
    LEAST_LOG_PRICE,
    LOG_PRICE_ROUNDING,
    SLOPE_ROUNDING,
)
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.problem import frozen


class Ranges(NamedTuple):
    """Curves f, each of an amount z between `low` and `high`, which may be infinite."""

    curves: Curves
    low: np.ndarray
    high: np.ndarray

    def best(
        self, slope: np.ndarray, guess: np.ndarray, proximal: np.ndarray | None = None
    ) -> np.ndarray:
        """Where f(z) + proximal / 2 * z**2 - slope * z is least, perhaps at an infinite end."""
        curves, z, searched = self.curves, guess.astype(np.float64), None
        given = frozen(slope), frozen(self.low), frozen(self.high)
        if proximal is None:
            _solve_named(curves, *given, z)
            proximal, searched = np.zeros(len(z)), np.flatnonzero(curves.kind == PROGRAM)
        searched = np.arange(len(z)) if searched is None else searched
        for start in range(0, len(searched), CURVES_PER_CALL):
            _search(curves, searched[start : start + CURVES_PER_CALL], proximal, *given, z)
        return z

    @np.errstate(all="ignore")
    def least_costs(self, slope: np.ndarray, x: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The least of f(z) - slope * (z - x), which falls short of f(x) by that curve's gap.

        Along an asymptote, rounding alone decides whether that is finite. There the slope is
        moved by its `noise`, and the move is charged for the amount x.
        """
        least, best = self._least(slope, x)
        if len(far := np.flatnonzero(least == -np.inf)):
            part, slope = Ranges(self.curves.at(far), self.low[far], self.high[far]), slope[far]
            # Closed forms go through the logarithm of the slope.
            logs = np.abs(np.fmax([np.log(np.abs(slope)), part.curves.scale], LEAST_LOG_PRICE))
            move = noise[far] + LOG_PRICE_ROUNDING * (1 + logs.sum(axis=0)) * np.abs(slope)
            moved = part._least(slope - np.sign(best[far]) * move, x[far])[0]
            least[far] = moved - move * np.abs(x[far])
        return least

    def _least(self, slope: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least = self.curves.costs(best := self.best(slope, x))
        least -= np.where((slope != 0) & (best != x), slope * (best - x), 0.0)
        return np.where(least < np.inf, least, -np.inf), best


@helper
def named_minimiser(curves: Curves, j: int, slope: float, guess: float) -> float:
    """Where f(z) - slope * z is least, for any curve but a program; a tie goes towards `guess`."""
    kind, weight, parameter = curves.kind[j], curves.weight[j], curves.parameter[j]
    if kind == LINEAR or weight == 0:
        return guess if _ties(slope, weight) else math.copysign(math.inf, slope + weight)
    if kind == PIECEWISE:
        return _on_pieces(curves, j, slope, guess)
    if kind == POWER and parameter > 1:
        u = abs(slope) / (weight * parameter)
        u = math.copysign(u if parameter == 2 else u ** (1 / (parameter - 1)), slope)
    elif kind == ENTROPY:
        u = math.exp(slope / weight - 1)
    elif kind == EXPONENTIAL and parameter < 0:
        u = (curves.scale[j] - math.log(max(slope, 0.0))) / parameter
    else:
        u = argument_at(curves, j, math.log(-slope)) if slope < 0 else math.inf
    return u - curves.shift[j]


@helper
def _ties(slope: float, fall: float) -> bool:
    return abs(slope + fall) <= SLOPE_ROUNDING * abs(fall)


@helper
def _on_pieces(curves: Curves, j: int, slope: float, guess: float) -> float:
    z = -math.inf
    for k in range(curves.start[j], curves.stop[j], PIECE):
        fall = curves.weight[j] * curves.table[k + 2]
        end = curves.table[k + PIECE] - curves.shift[j] if k + PIECE < curves.stop[j] else math.inf
        if _ties(slope, fall):
            z = min(max(guess, z), end)
        elif slope + fall > 0:
            z = end
        if z < end:
            break
    return z


@kernel
def _solve_named(
    curves: Curves, slope: np.ndarray, low: np.ndarray, high: np.ndarray, z: np.ndarray
) -> None:
    for j in range(len(z)):
        if curves.kind[j] != PROGRAM:
            z[j] = min(max(named_minimiser(curves, j, slope[j], z[j]), low[j]), high[j])


@kernel
def _search(
    curves: Curves,
    chosen: np.ndarray,
    proximal: np.ndarray,
    slope: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    z: np.ndarray,
) -> None:
    for k in range(len(chosen)):
        j = int64(chosen[k])
        z[j] = minimiser(curves, j, slope[j], proximal[j], low[j], high[j], z[j])
