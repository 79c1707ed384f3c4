"""Proofs by composition rules that a function is convex and non-increasing on an interval."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.convex.costs import ABS, ADD, EXP, HYPERBOLIC_TANGENT, LN, MAXIMUM, RAISE, SCALE
from pyomo_auction.detection.objective.functions import Function, Line, Node, sample

UNDEFINED = "is not defined over all the range that it can reach"
NOT_CONVEX = "is not convex (or, in a maximised objective, concave)"
UNPROVEN = "cannot be proven convex; if you know that it is, pass assume_convex=True"
RISES = "gets worse as more is allocated to it, within the range that it can reach"
# Points at which a cost that the user vouches for is spot-checked: 32 equal steps.
_SAMPLES = 33
# Relative: far enough inside an end to see the slope on its left, in spite of rounding.
JUST_INSIDE = 1e-9


class Shape(NamedTuple):
    """What is proven of a function: a range that holds its values, and its curvature."""

    low: float
    high: float
    convex: bool
    concave: bool
    # Positive with a convex logarithm, as sums of exponentials are.
    log_convex: bool = False


def objection(function: Function, low: float, high: float, assume_convex: bool) -> str | None:
    """Why the function cannot be a cost from `low` to `high`, or None."""
    proven = is_proven_convex(function, low, high)
    # A convex function's slope is greatest at the end, so one point settles that it never rises.
    shares = np.linspace(0, 1, 2 if proven else _SAMPLES) * (1 - JUST_INSIDE)
    points = (low + shares * (high - low)).tolist()
    values, slopes = np.array(sample(function, points), np.float64).T
    undefined = np.isnan(values).any() or math.isnan(sample(function, [high])[0][0])
    if undefined or (np.isinf(values[1:]).any() and high > low):
        return UNDEFINED
    with np.errstate(invalid="ignore"):
        if not proven and (np.diff(slopes) < -JUST_INSIDE * np.abs(slopes[1:])).any():
            return NOT_CONVEX
    if not (proven or assume_convex):
        return UNPROVEN
    if slopes[-1] > 0 and high > low:
        return RISES
    return None


def is_proven_convex(function: Function, low: float, high: float) -> bool:
    """On that part of the interval where its logarithms and roots are defined."""
    with np.errstate(all="ignore"):
        return _shape(function, low, high).convex


def _shape(function: Function, low: float, high: float) -> Shape:
    if isinstance(function, Line):
        ends = sorted((function.at(low if function.slope else high), function.at(high)))
        return Shape(ends[0], ends[1], True, True, not function.slope and function.intercept > 0)
    parts = [_shape(argument, low, high) for argument in function.args]
    lows, highs, convex, concave, log_convex = zip(*parts, strict=True)
    if function.operation == ADD:
        return Shape(sum(lows), sum(highs), all(convex), all(concave), all(log_convex))
    if function.operation == MAXIMUM:
        return Shape(max(lows), max(highs), all(convex), False, all(log_convex))
    if len(parts) > 1:
        product = _product(function, parts)
        is_convex = product.convex or (
            all(convex) and min(lows) >= 0 and _move_together(function.args, low, high)
        )
        return product._replace(convex=is_convex)
    return _unary(function.operation, function.constant, parts[0])


def _product(node: Node, parts: list[Shape]) -> Shape:
    ends = np.ones(1)
    for part in parts:
        ends = np.outer(ends, part[:2])
        ends = np.array([ends.min(), ends.max()])
    if len(parts) == 2 and all(isinstance(argument, Line) for argument in node.args):
        bend = node.args[0].slope * node.args[1].slope
        return Shape(ends[0], ends[1], bend >= 0, bend <= 0)
    if _is_entropy(node, parts):
        return Shape(-math.inf, math.inf, True, False)
    log_convex = all(part.log_convex for part in parts)
    return Shape(ends[0], ends[1], log_convex, False, log_convex)


def _move_together(factors: tuple[Function, ...], low: float, high: float) -> bool:
    """Whether convex factors all rise or all fall; if none is negative, their product is convex."""
    first, final = np.array([sample(factor, [low, high]) for factor in factors])[:, :, 1].T
    return bool((first >= 0).all() or (final <= 0).all())


def _is_entropy(node: Node, parts: list[Shape]) -> bool:
    """Whether this is `a * log(b)` for lines a and b, and convex wherever b is positive."""
    line, log = sorted(node.args, key=lambda argument: isinstance(argument, Node))[:2]
    if len(parts) > 2 or isinstance(line, Node) or isinstance(log, Line) or log.operation != LN:
        return False
    inner = log.args[0]
    if isinstance(inner, Node) or line.slope * inner.slope <= 0:
        return False
    # With a = k * b + c, the second derivative has the sign of k * b - c.
    return line.intercept <= line.slope / inner.slope * inner.intercept


def _unary(operation: int, constant: float, inner: Shape) -> Shape:
    needs_positive = operation == LN or (operation == RAISE and constant % 1 != 0)
    if needs_positive and inner.concave and inner.low < 0 <= inner.high:
        # A concave argument is positive on a single interval.
        inner = inner._replace(low=0.0)
    ends = np.array(inner[:2], np.float64)
    if operation == SCALE:
        bends = (inner.convex, inner.concave) if constant > 0 else (inner.concave, inner.convex)
        low, high = sorted(constant * ends)
        return Shape(low, high, *bends, inner.log_convex and constant > 0)
    if operation == EXP:
        return Shape(np.exp(ends[0]), np.exp(ends[1]), inner.convex, False, inner.convex)
    if operation == HYPERBOLIC_TANGENT:
        bends = inner.convex and inner.high <= 0, inner.concave and inner.low >= 0
        return Shape(np.tanh(ends[0]), np.tanh(ends[1]), *bends)
    if operation == LN and inner.low >= 0:
        return Shape(np.log(ends[0]), np.log(ends[1]), inner.log_convex, inner.concave)
    if operation in (RAISE, ABS):
        power = 1.0 if operation == ABS else constant
        if inner.low >= 0:
            return _power_of_positive(power, inner)
        even = operation == ABS or power % 2 == 0
        if inner.high <= 0 and power % 1 == 0:
            mirrored = _power_of_positive(power, _unary(SCALE, -1.0, inner))
            return mirrored if even else _unary(SCALE, -1.0, mirrored)
        if even and power > 0:
            return Shape(0.0, np.abs(ends).max() ** power, inner.convex and inner.concave, False)
    return Shape(-math.inf, math.inf, False, False)


def _power_of_positive(power: float, inner: Shape) -> Shape:
    low, high = sorted(np.abs(np.array(inner[:2], np.float64)) ** power)
    log_convex = inner.log_convex if power > 0 else inner.concave
    convex = log_convex or (power >= 1 and inner.convex)
    return Shape(low, high, convex, 0 < power <= 1 and inner.concave, log_convex)
