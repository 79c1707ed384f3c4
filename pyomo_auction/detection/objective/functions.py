"""Functions of one variable as trees, and their translation into the engine's postfix programs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.convex.costs import ADD, EXP, LN, MAXIMUM, MULTIPLY, PUSH, PUSH_Z, SCALE


class Line(NamedTuple):
    slope: float
    intercept: float

    def at(self, z: float) -> float:
        return self.slope * z + self.intercept


class Node(NamedTuple):
    """An operation of the engine's programs; sums, products and maxima take many arguments."""

    operation: int
    args: tuple[Any, ...]
    constant: float = 0.0


Function = Line | Node


def scaled(factor: float, function: Function) -> Function:
    if isinstance(function, Line):
        return Line(factor * function.slope, factor * function.intercept)
    if function.operation == SCALE:
        return scaled(factor * function.constant, function.args[0])
    return function if factor == 1 else Node(SCALE, (function,), factor)


def unscaled(function: Any) -> tuple[float, Any]:
    """The constant factor of a function, and the rest."""
    is_scaled = isinstance(function, Node) and function.operation == SCALE
    return (function.constant, function.args[0]) if is_scaled else (1.0, function)


def total(functions: Sequence[Function]) -> Function:
    """The sum, with its straight parts gathered in one."""
    lines = [part for part in functions if isinstance(part, Line)]
    line = Line(sum(part.slope for part in lines), sum(part.intercept for part in lines))
    parts: list[Function] = [part for part in functions if isinstance(part, Node)]
    if line != (0, 0) or not parts:
        parts.append(line)
    return parts[0] if len(parts) == 1 else Node(ADD, tuple(parts))


def lowest(lines: Sequence[Line]) -> Function:
    if len(lines) == 1:
        return lines[0]
    return scaled(-1.0, Node(MAXIMUM, tuple(scaled(-1.0, line) for line in lines)))


def compose(outer: Function, inner: Function) -> Function:
    if isinstance(outer, Node):
        return Node(outer.operation, tuple(compose(a, inner) for a in outer.args), outer.constant)
    if isinstance(inner, Line):
        return Line(outer.slope * inner.slope, outer.at(inner.intercept))
    return total([scaled(outer.slope, inner), Line(0.0, outer.intercept)]) if outer.slope else outer


def without_overflow(function: Function) -> Function:
    """With the largest exponent taken out of each logarithm of a sum of exponentials."""
    if isinstance(function, Line):
        return function
    inner = function.args[0]
    if function.operation == LN and isinstance(inner, Node) and inner.operation == ADD:
        terms = [_as_exponential(term) for term in inner.args]
        if all(weight > 0 for weight, _ in terms):
            top = Node(MAXIMUM, tuple(exponent for _, exponent in terms))
            rest = [scaled(w, Node(EXP, (total([u, scaled(-1.0, top)]),))) for w, u in terms]
            return Node(ADD, (top, Node(LN, (total(rest),))))
    return function._replace(args=tuple(map(without_overflow, function.args)))


def _as_exponential(function: Function) -> tuple[float, Function]:
    """The weight and the exponent, or a weight of 0."""
    weight, node = unscaled(function)
    if isinstance(node, Line):
        return (0.0 if node.slope else node.intercept), Line(0.0, 0.0)
    return weight * (node.operation == EXP), node.args[0]


def postfix(function: Function) -> list[float]:
    return [number for instruction in _instructions(function) for number in instruction]


def _instructions(function: Function) -> Iterator[tuple[int, float]]:
    if isinstance(function, Line):
        yield (PUSH_Z, 0.0) if function.slope else (PUSH, function.intercept)
        if function.slope not in (0, 1):
            yield SCALE, function.slope
        if function.slope and function.intercept:
            yield from ((PUSH, function.intercept), (ADD, 0.0))
        return
    for position, argument in enumerate(function.args):
        yield from _instructions(argument)
        if function.operation == LN and isinstance(argument, Line) and argument.slope < 0:
            # Adding zero turns -0.0 into 0.0, at which a logarithm slopes the right way.
            yield from ((PUSH, 0.0), (ADD, 0.0))
        if position or function.operation not in (ADD, MULTIPLY, MAXIMUM):
            yield function.operation, function.constant


def sample(function: Function, points: Sequence[float]) -> list[tuple[float, float]]:
    """The value and the right derivative at each point, as the engine computes them."""
    if isinstance(function, Line):
        return [(function.at(z), function.slope) for z in points]
    from mpi_backend.convex.programs import evaluate

    code = np.array(postfix(function), np.float64)
    code.flags.writeable = False
    stack = np.empty(len(code))
    return [evaluate(code, z, stack) for z in np.array(points, np.float64)]
