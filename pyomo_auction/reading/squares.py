"""The terms of an objective that are quadratic in one variable, as arrays.

They come by the hundred thousand, so they are spared the general analysis of a term.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import numeric_expr as nodes

from pyomo_auction.reading.exact import product
from pyomo_auction.reading.walking import STEPS_PER_CHECK, Checkpoint

_PLAIN = frozenset({int, float})
_SUMS = frozenset({nodes.LinearExpression, nodes.SumExpression})


class Squares(NamedTuple):
    """Each term is its weight times two factors `slope * x + intercept` in its column."""

    column: np.ndarray
    weight: np.ndarray
    # By factor and term.
    slope: np.ndarray
    intercept: np.ndarray

    @classmethod
    def of(cls, numbers: list[float]) -> Squares:
        """From each term's column, weight, and the slope and the intercept of each factor."""
        table = np.fromiter(numbers, np.float64, len(numbers)).reshape(-1, 6).T
        return cls(table[0].astype(int), table[1], table[2::2], table[3::2])

    def at(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.weight * (self.slope * values[self.column] + self.intercept).prod(axis=0)


def split_squares(
    terms: list[Any], column_of: dict[int, int], checkpoint: Checkpoint
) -> tuple[Squares, list[Any]]:
    """The quadratic ones among folded terms, and the others."""
    numbers: list[float] = []
    others = []
    for start in range(0, len(terms), STEPS_PER_CHECK):
        checkpoint.after(STEPS_PER_CHECK * bool(start))
        for term in terms[start : start + STEPS_PER_CHECK]:
            weight, node, first, second = 1, term, None, None
            while type(node) is nodes.ProductExpression:
                left, right = node.args
                if type(left) not in _PLAIN:
                    first, second = _line(left, column_of), _line(right, column_of)
                    break
                weight, node = product(weight, left) if weight != 1 else left, right
            if type(node) is nodes.PowExpression:
                base, power = node.args
                if type(power) in _PLAIN and power == 2:
                    column = column_of.get(id(base))
                    first = second = (
                        _line(base, column_of) if column is None else (column, 1.0, 0.0)
                    )
            if first and second and first[0] == second[0]:
                numbers += first[0], weight, first[1], first[2], second[1], second[2]
            else:
                others.append(term)
    try:
        squares = Squares.of(numbers)
    except OverflowError:
        return Squares.of([]), terms
    # The general analysis names a term that holds an infinite number.
    is_finite = all(np.isfinite(array).all() for array in squares)
    return (squares, others) if is_finite else (Squares.of([]), terms)


def _line(node: Any, column_of: dict[int, int]) -> tuple[int, float, float] | None:
    """The column, the slope and the intercept of a multiple of a variable plus a number."""
    slope, intercept = 1.0, 0.0
    if type(node) in _SUMS and node.nargs() == 2:
        intercept, node = node.args if type(node.args[0]) in _PLAIN else node.args[::-1]
    if type(node) is nodes.MonomialTermExpression:
        slope, node = node.args
    column = column_of.get(id(node))
    is_line = column is not None and type(intercept) in _PLAIN and type(slope) in _PLAIN and slope
    return (column, slope, intercept) if is_line else None  # type: ignore[return-value]
