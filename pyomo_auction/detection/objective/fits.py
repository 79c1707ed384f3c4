"""A function as one of the engine's named costs, and many such as one `Cost`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpi_backend.convex import costs
from pyomo_auction.detection.objective.functions import Function, Line, unscaled


class Fit(NamedTuple):
    """A row of `Cost`, and the constant that the model's cost has beyond it."""

    kind: int
    weight: float
    shift: float = 0.0
    parameter: float = 0.0
    constant: float = 0.0
    table: Sequence[float] = ()


def as_cost(fits: list[Fit]) -> costs.Cost:
    kind, weight, shift, parameter = np.array([fit[:4] for fit in fits]).reshape(-1, 4).T
    start = np.cumsum([0, *(len(fit.table) for fit in fits)])
    table = np.array([number for fit in fits for number in fit.table])
    return costs.Cost(kind, weight, shift, parameter, (start, table))


def named_fit(function: Function, low: float) -> Fit | None:
    """The named cost that equals the function from `low` on, if there is one."""
    scale, function = unscaled(function)
    if isinstance(function, Line) or len(function.args) > 1:
        return None
    inner, operation, power = function.args[0], function.operation, function.constant
    if not isinstance(inner, Line) or not inner.slope:
        return None
    slope, shift = inner.slope, inner.intercept / inner.slope
    if operation == costs.EXP and scale > 0:
        return Fit(costs.EXPONENTIAL, scale, shift, -slope)
    is_positive = slope > 0 and low + shift >= 0
    if operation == costs.RAISE and scale * power * (power - 1) > 0:
        is_even = power > 0 and power % 2 == 0
        weight = abs(scale) * abs(slope) ** power
        return Fit(costs.POWER, weight, shift, power) if is_even or is_positive else None
    if operation == costs.LN and is_positive and scale < 0:
        return Fit(costs.LOG, -scale, shift, constant=scale * math.log(slope))
    if operation == costs.HYPERBOLIC_TANGENT and is_positive and scale < 0:
        return Fit(costs.TANH, -scale, shift, slope)
    return None
