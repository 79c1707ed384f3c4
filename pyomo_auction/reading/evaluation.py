"""The nonlinear part of the objective at a point, without touching the model's values."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.core.pyomoobject import PyomoObject

from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.folding import FEW_TERMS
from pyomo_auction.reading.pyomo_private import apply_operation
from pyomo_auction.reading.walking import INNER, Walk

# Levels of a term that are evaluated by recursion, with no record: as in `w * (1 - exp(-sum))`.
_SHALLOW = 6


def nonlinear_terms(flat: FlatModel, values: np.ndarray) -> np.ndarray:
    """The objective's nonlinear terms at `values`, NaN where one is undefined."""
    if flat.nonlinear is None:
        return np.zeros(0)
    (squares, others), evaluation = flat.terms, _Evaluation(flat, values)
    return np.append(squares.at(values), [evaluation.term(term) for term in others])


class _Evaluation(Walk):
    """For an expression whose constants are folded, so that its leaves are numbers or columns."""

    def __init__(self, flat: FlatModel, values: np.ndarray) -> None:
        super().__init__()
        self._column_of, self._values = flat.column_of, values.tolist()
        self._sum_of: dict[int, float] = {}
        if sums := flat.inner_sums:
            totals = sums.matrix @ values + sums.constants
            self._sum_of = dict(zip(map(id, sums.nodes), totals.tolist(), strict=True))

    def term(self, node: Any) -> Any:
        """Most terms are a few operations on a flat sum, for which a walk's records cost most."""
        result = self._shallow(node, _SHALLOW)
        return self.result(node) if result is INNER else result

    def _shallow(self, node: Any, levels: int) -> Any:
        if (result := self.leaf(node)) is not INNER or not levels:
            return result
        if node.nargs() > (FEW_TERMS if type(node) is LinearExpression else 2):
            return INNER
        results = []
        for argument in node.args:
            if type(argument) is not float:
                argument = self._shallow(argument, levels - 1)
                if argument is INNER:
                    return INNER
            results.append(argument)
        return self.combine(node, (), results)

    def leaf(self, node: Any) -> Any:
        kind = type(node)
        if kind is LinearExpression:
            return self._sum_of.get(id(node), INNER)
        if kind is MonomialTermExpression:
            coefficient, variable = node.args
            return coefficient * self._values[self._column_of[id(variable)]]
        if not isinstance(node, PyomoObject):
            return node
        column = self._column_of.get(id(node))
        return INNER if column is None else self._values[column]

    def combine(self, node: Any, arguments: Sequence[Any], results: list[Any]) -> float:
        if any(map(operator.ne, results, results)):
            return math.nan
        try:
            return float(apply_operation(node, results))
        except OverflowError:
            # As in 1 / exp(800), the term may yet be finite.
            return math.inf if results[0] > 0 else math.nan
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
