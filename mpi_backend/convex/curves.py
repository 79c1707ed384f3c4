"""Each sink's cost f, its price at a demand, and its demand at a price.

The last two hold for costs that never rise, and are the maps Φ and Θ of Bangla and Castañón.
Prices span hundreds of orders of magnitude, so allocation works with their logarithms. A relative
epsilon is then a difference of log prices, and a price of zero is -inf.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.convex.programs import evaluate
from mpi_backend.convex.roots import next_trial
from mpi_backend.convex.tuning import (
    LOG_PRICE_ROUNDING,
    MOST_TRIALS,
    SAFE_EXPONENT,
)
from mpi_backend.jit import helper, kernel
from mpi_backend.problem import frozen

EXPONENTIAL, LOG, POWER, QUADRATIC, LINEAR, PIECEWISE, PROGRAM, ENTROPY, TANH = range(9)
# A piece takes four entries of the table: where it starts, the cost there, -slope and its log.
PIECE = 4
_COST, _LOG_PRICE, _DEMAND = range(3)


class Curves(NamedTuple):
    """A `Cost` in the form that kernels take."""

    kind: np.ndarray
    weight: np.ndarray
    shift: np.ndarray
    parameter: np.ndarray
    # The log of the constant factor of the price.
    scale: np.ndarray
    # The ends of the sink's part of the table.
    start: np.ndarray
    stop: np.ndarray
    table: np.ndarray
    # Scratch space for programs.
    stack: np.ndarray

    @staticmethod
    def of(cost: Any) -> Curves:
        """Logarithms are taken here, so that a `Cost` has the same bits on every machine."""
        kind = np.where((cost.kind == POWER) & (cost.parameter == 1), np.int8(LINEAR), cost.kind)
        factor = np.where(np.isin(kind, (EXPONENTIAL, POWER, TANH)), np.abs(cost.parameter), 1.0)
        factor[kind == QUADRATIC] = 2
        table, length = cost.table.copy(), np.diff(cost.start)
        with np.errstate(divide="ignore"):
            scale = np.log(cost.weight) + np.log(factor)
            if len(table):
                pieces = np.flatnonzero(np.repeat(kind == PIECEWISE, length))[::PIECE]
                table[pieces + 3] = np.log(table[pieces + 2].clip(0))
        start, stop = cost.start[:-1], cost.start[1:]
        arrays = kind, cost.weight, cost.shift, cost.parameter, scale, start, stop, table
        return Curves._make([*map(frozen, arrays), np.empty(length.max(initial=0))])

    def at(self, sinks: np.ndarray) -> Curves:
        return Curves._make([*(frozen(array[sinks]) for array in self[:-2]), *self[-2:]])

    def costs(self, demand: np.ndarray) -> np.ndarray:
        return self._apply(_COST, demand)

    def log_prices(self, demand: np.ndarray) -> np.ndarray:
        return self._apply(_LOG_PRICE, demand)

    def demands(self, log_price: np.ndarray) -> np.ndarray:
        return self._apply(_DEMAND, log_price)

    def _apply(self, function: int, argument: np.ndarray) -> np.ndarray:
        values = np.array(argument, np.float64)
        _apply(self, function, values)
        return values


@kernel
def _apply(curves: Curves, function: int, values: np.ndarray) -> None:
    for j in range(len(values)):
        if function == _COST:
            values[j] = _inlined_cost_at(curves, j, values[j])
        elif function == _LOG_PRICE:
            values[j] = log_price_at(curves, j, values[j])
        else:
            values[j] = demand_at(curves, j, values[j])


@helper
def _inlined_cost_at(curves: Curves, j: int, z: float) -> float:
    """A call that passes all the curves' arrays takes several times as long as a square."""
    if curves.kind[j] == POWER and curves.weight[j]:
        return _power(curves.weight[j], curves.parameter[j], z + curves.shift[j])
    return cost_at(curves, j, z)


@helper
def _power(weight: float, exponent: float, u: float) -> float:
    if exponent > 1:
        return weight * (u * u if exponent == 2 else abs(u) ** exponent)
    return -math.copysign(weight, exponent) * (math.sqrt(u) if exponent == 0.5 else u**exponent)


@kernel
def cost_at(curves: Curves, j: int, z: float) -> float:
    kind, weight, parameter = curves.kind[j], curves.weight[j], curves.parameter[j]
    u = z + curves.shift[j]
    if weight == 0:
        return 0.0
    if kind == EXPONENTIAL:
        # The weight goes into the exponent only where the power alone would leave the range.
        power = -parameter * u
        safe = abs(power) < SAFE_EXPONENT
        return weight * math.exp(power) if safe else math.exp(math.log(weight) + power)
    if kind == LOG:
        return -weight * math.log(u)
    if kind == POWER:
        return _power(weight, parameter, u)
    if kind == QUADRATIC:
        return weight * max(parameter - u, 0.0) ** 2
    if kind == LINEAR:
        return -weight * u
    if kind == ENTROPY:
        return weight * u * math.log(u) if u else 0.0
    if kind == TANH:
        return -weight * math.tanh(parameter * u)
    if kind == PIECEWISE:
        table, k = curves.table, piece_at(curves, j, u)
        return weight * (table[k + 1] - (table[k + 2] * (u - table[k]) if table[k + 2] else 0.0))
    value, slope = _run_program(curves, j, u)
    return weight * (value + (slope * (u - parameter) if u > parameter and slope < 0 else 0.0))


@helper
def log_price_at(curves: Curves, j: int, z: float) -> float:
    """The log of the lowest price at which sink j demands z."""
    if curves.kind[j] == EXPONENTIAL:
        return curves.scale[j] - curves.parameter[j] * (z + curves.shift[j])
    return _other_log_price_at(curves, j, z)


@kernel
def _other_log_price_at(curves: Curves, j: int, z: float) -> float:
    kind, scale, u = curves.kind[j], curves.scale[j], z + curves.shift[j]
    if kind == LINEAR or scale == -math.inf:
        return scale
    if kind == LOG:
        return scale - math.log(u)
    if kind == POWER:
        return scale + (curves.parameter[j] - 1) * math.log(u)
    if kind == QUADRATIC:
        return scale + math.log(max(curves.parameter[j] - u, 0.0))
    if kind == TANH:
        twice = 2 * curves.parameter[j] * u
        return scale - twice + 2 * math.log(2 / (1 + math.exp(-twice)))
    if kind == PIECEWISE:
        return scale + curves.table[piece_at(curves, j, u) + 3]
    slope = _run_program(curves, j, u)[1]
    return scale + math.log(-slope) if slope < 0 else -math.inf


@helper
def demand_at(curves: Curves, j: int, log_price: float) -> float:
    """The least that sink j demands at a log price; inf if no amount brings its price so low."""
    if curves.scale[j] == -math.inf:
        return 0.0
    return max(argument_at(curves, j, log_price) - curves.shift[j], 0.0)


@helper
def argument_at(curves: Curves, j: int, log_price: float) -> float:
    """That demand plus the shift, were negative demands allowed."""
    kind, scale = curves.kind[j], curves.scale[j]
    if kind == EXPONENTIAL:
        return (scale - log_price) / curves.parameter[j]
    if kind == POWER:
        return math.exp((log_price - scale) / (curves.parameter[j] - 1))
    return math.exp(scale - log_price) if kind == LOG else _other_demand_at(curves, j, log_price)


@kernel
def _other_demand_at(curves: Curves, j: int, log_price: float) -> float:
    kind, scale = curves.kind[j], curves.scale[j]
    if kind == QUADRATIC:
        return curves.parameter[j] - math.exp(log_price - scale)
    if kind == LINEAR:
        return -math.inf if log_price >= scale else math.inf
    if kind == TANH:
        fall = max(scale - log_price, 0.0)
        return (fall / 2 + math.log1p(math.sqrt(-math.expm1(-fall)))) / curves.parameter[j]
    if kind == PIECEWISE:
        for k in range(curves.start[j], curves.stop[j], PIECE):
            if scale + curves.table[k + 3] <= log_price:
                return curves.table[k] if k > curves.start[j] else -math.inf
        return math.inf
    return _invert_program(curves, j, log_price) + curves.shift[j]


@helper
def piece_at(curves: Curves, j: int, u: float) -> int:
    k = curves.start[j]
    while k + PIECE < curves.stop[j] and curves.table[k + PIECE] <= u:
        k += PIECE
    return k


@helper
def _run_program(curves: Curves, j: int, u: float) -> tuple[float, float]:
    """A program is convex only as far as its parameter; its tangent continues it from there."""
    code = curves.table[curves.start[j] : curves.stop[j]]
    return evaluate(code, min(u, curves.parameter[j]), curves.stack)


@helper
def _invert_program(curves: Curves, j: int, log_price: float) -> float:
    low, high = 0.0, curves.parameter[j] - curves.shift[j]
    first, final = _other_log_price_at(curves, j, low), _other_log_price_at(curves, j, high)
    if first <= log_price:
        return 0.0
    if final > log_price:
        return math.inf
    before, last, miss_before, miss = low, high, first - log_price, final - log_price
    for count in range(MOST_TRIALS):
        z = next_trial(low, high, before, last, miss_before, miss, count)
        if not low < z < high:
            break
        here = _other_log_price_at(curves, j, z)
        before, last, miss_before, miss = last, z, miss, here - log_price
        if abs(miss) < LOG_PRICE_ROUNDING:
            return z
        low, high = (low, z) if here <= log_price else (z, high)
    return high
