"""The nonlinear part of the objective at a point, without touching the model's values."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, SumExpression
from pyomo.core.pyomoobject import PyomoObject

from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.pyomo_private import apply_operation
from pyomo_auction.reading.walking import INNER, SHORT_SUM, Walk


def nonlinear_terms(flat: FlatModel, values: np.ndarray) -> np.ndarray:
    """The objective's nonlinear terms at `values`, NaN where one is undefined."""
    if flat.nonlinear is None:
        return np.zeros(0)
    terms = flat.nonlinear.args if isinstance(flat.nonlinear, SumExpression) else [flat.nonlinear]
    evaluation = _Evaluation(dict(zip(map(id, flat.variables), values.tolist(), strict=True)))
    return np.array([evaluation.result(term) for term in terms], np.float64)


class _Evaluation(Walk):
    """For an expression whose constants are folded, so that its leaves are numbers or columns."""

    def __init__(self, value_of: dict[int, float]) -> None:
        super().__init__()
        self._value_of = value_of

    def leaf(self, node: Any) -> Any:
        kind = type(node)
        if kind is float or kind is int:
            return node
        if kind is LinearExpression and len(terms := node.args) <= SHORT_SUM:
            return self._flat_sum(terms)
        if kind is MonomialTermExpression:
            coefficient, variable = node.args
            return coefficient * self._value_of[id(variable)]
        return self._value_of.get(id(node), INNER) if isinstance(node, PyomoObject) else node

    def _flat_sum(self, terms: Sequence[Any]) -> Any:
        """Most nodes are the terms of such sums, which this takes without a call for each."""
        total, value_of = 0.0, self._value_of
        for term in terms:
            if type(term) is MonomialTermExpression:
                coefficient, variable = term.args
                total += coefficient * value_of[id(variable)]
            elif isinstance(number := value_of.get(id(term), term), PyomoObject):
                return INNER
            else:
                total += number
        return total

    def combine(self, node: Any, arguments: Sequence[Any], results: list[Any]) -> float:
        if any(map(operator.ne, results, results)):
            return math.nan
        try:
            return float(apply_operation(node, results))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
