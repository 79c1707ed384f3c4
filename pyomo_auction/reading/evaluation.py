"""The nonlinear part of the objective at a point, without touching the model's values."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import MonomialTermExpression, SumExpression
from pyomo.core.pyomoobject import PyomoObject

from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.pyomo_private import apply_operation
from pyomo_auction.reading.walking import INNER, Walk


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
        if type(node) is MonomialTermExpression:
            coefficient, variable = node.args
            return coefficient * self._value_of[id(variable)]
        return self._value_of.get(id(node), INNER) if isinstance(node, PyomoObject) else node

    def combine(self, node: Any, arguments: Sequence[Any], results: list[Any]) -> float:
        if any(map(operator.ne, results, results)):
            return math.nan
        try:
            return float(apply_operation(node, results))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
