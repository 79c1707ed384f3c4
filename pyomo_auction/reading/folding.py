"""Constant folding: parameters, units and fixed variables become numbers.

What is left of an expression has only numbers and free variables as leaves, and no named
expressions. Shared nodes stay shared.
"""

from __future__ import annotations

import math
import operator
from array import array
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.pyomoobject import PyomoObject

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.exact import LARGEST_BITS, bounded
from pyomo_auction.reading.pyomo_private import apply_operation
from pyomo_auction.reading.walking import INNER, STEPS_PER_CHECK, Checkpoint, RunningSums, Walk

_PLAIN = frozenset({int, float})
# Terms. Up to here a sum is quicker to take term by term than all at once.
FEW_TERMS = 6
_is_fixed = operator.attrgetter("fixed")


def is_data(node: Any) -> bool:
    """Whether this is a number, or an expression of parameters alone."""
    return not isinstance(node, PyomoObject) or not node.is_potentially_variable()


def is_variable(node: Any) -> bool:
    return (
        isinstance(node, PyomoObject)
        and node.is_variable_type()
        and node.is_numeric_type()
        and not node.is_indexed()
    )


class FlatSums:
    """Sums of numbers times free variables, which need no folding, with their terms end to end."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants, self.coefficients = array("d"), array("d")
        self.variables: list[Any] = []
        self.starts = [0]


class Folding(Walk):
    """An error is a result like any other until it reaches the root, as a branch may drop it."""

    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        super().__init__(checkpoint)
        # All that were met, by `id`: fixed ones too, and those of terms that dropped out.
        self.variables: dict[int, Any] = {}
        self.flat_sums = FlatSums()
        self.running_sums = RunningSums()
        self._inner_types: set[type] = set()
        self._variable_types: set[type] = set()
        self._data_types: set[type] = set()

    def fold(self, node: Any) -> Any:
        """A number, or an expression of free variables. Raises if it is undefined."""
        if (result := self.leaf(node)) is INNER:
            result = self.result(node)
        if isinstance(result, Exception):
            raise result
        return result

    def fold_all(self, data: Sequence[Any]) -> list[Any]:
        """For many coefficients, which are mostly parameters. A number may be NaN."""
        numbers: list[Any] = []
        for start in range(0, len(data), STEPS_PER_CHECK):
            part, simple = data[start : start + STEPS_PER_CHECK], self._data_types
            held = [
                each(False)
                if type(each) in simple
                else each
                if type(each) in _PLAIN
                else self.fold(each)
                for each in part
            ]
            numbers += held if _PLAIN.issuperset(map(type, held)) else map(self.fold, part)
            self.checkpoint.after(len(part))
        return numbers

    def is_plain_square(self, node: Any) -> bool:
        """Whether this is the square of a variable or of two terms, with nothing to fold."""
        if type(node) is not nodes.PowExpression:
            return False
        base, power = node.args
        if type(power) not in _PLAIN or power != 2:
            return False
        if type(base) is nodes.LinearExpression and base.nargs() == 2:
            return not all(map(is_data, base.args)) and all(self.leaf(t) is t for t in base.args)
        return type(base) in self._variable_types and self.leaf(base) is base

    def leaf(self, node: Any) -> Any:
        kind = type(node)
        if kind in _PLAIN:
            return node if node == node else ValueError("it holds NaN")
        if kind is nodes.MonomialTermExpression:
            return self._monomial(node)
        if kind in self._variable_types:
            self.variables[id(node)] = node
            return _number(node.value, node) if node.fixed else node
        if kind in self._inner_types:
            return INNER
        if kind in self._data_types:
            return _number(node(exception=False), node)
        return self._unfamiliar_leaf(node)

    def _monomial(self, node: Any) -> Any:
        """Most nodes are of this kind, and too small to be worth remembering."""
        coefficient, variable = node.args
        if type(coefficient) in _PLAIN and type(variable) in self._variable_types:
            self.variables[id(variable)] = variable
            if abs(coefficient) > 0 and not variable.fixed:
                return node
        return INNER

    def _unfamiliar_leaf(self, node: Any) -> Any:
        if not isinstance(node, PyomoObject):
            return _number(node)
        if node.is_expression_type():
            self._inner_types.add(type(node))
        elif is_variable(node):
            self._variable_types.add(type(node))
        elif node.is_component_type() and node.is_indexed():
            return UnsupportedModelError(f"uses {node.name} with an index that is an expression")
        elif is_data(node):
            self._data_types.add(type(node))
        elif node.is_variable_type() and node.fixed:
            return _number(node.value, node)
        else:
            return UnsupportedModelError(f"uses {node.name}, which is not a numeric variable")
        return self.leaf(node)

    def arguments(self, node: Any) -> Sequence[Any]:
        if isinstance(node, nodes.SumExpression) and (split := self.running_sums.split(node)):
            return split
        return () if type(node) is nodes.LinearExpression and self._take_flat(node) else node.args

    def _take_flat(self, node: Any) -> bool:
        """Take a whole sum at once, unless it holds something to fold or not yet seen."""
        if node.nargs() <= FEW_TERMS:
            return False
        variables, numbers = node.linear_vars, node.linear_coefs
        if not (variables and self._variable_types.issuperset(map(type, variables))):
            return False
        if not _PLAIN.issuperset(map(type, numbers)) or type(node.constant) not in _PLAIN:
            return False
        if any(map(_is_fixed, variables)) or not all(numbers):
            return False
        try:
            held = array("d", [*numbers, node.constant])
        except OverflowError:
            return False
        if math.isnan(sum(held)):
            return False
        sums = self.flat_sums
        sums.nodes.append(node)
        sums.constants.append(held.pop())
        sums.coefficients += held
        sums.variables += variables
        sums.starts.append(len(sums.variables))
        self.variables.update(zip(map(id, variables), variables, strict=True))
        self.checkpoint.after(len(variables))
        return True

    def combine(self, node: Any, arguments: Sequence[Any], results: list[Any]) -> Any:
        if type(node) is nodes.LinearExpression and node.nargs() and not arguments:
            return node
        if (shortened := _short_circuit(node, results)) is not None:
            return shortened
        varies = False
        for result in results:
            if isinstance(result, PyomoObject):
                varies = True
            elif isinstance(result, Exception):
                return result
        if not varies:
            return _apply(node, results)
        if isinstance(node, nodes.PowExpression) and _equals(results[1], 0):
            return 1
        if type(node) is nodes.MonomialTermExpression:
            # `LinearExpression` makes monomials of whatever it is given.
            is_monomial = is_data(results[0]) and is_variable(results[1])
            rebuilt = (type(node) if is_monomial else nodes.ProductExpression)(tuple(results))
        elif len(results) == node.nargs() and all(map(operator.is_, results, arguments)):
            return node
        elif isinstance(node, nodes.SumExpression):
            rebuilt = nodes.SumExpression(results)
        else:
            rebuilt = node.create_node_with_local_data(tuple(results))
        self.remember(rebuilt, rebuilt)
        return rebuilt


def _short_circuit(node: Any, results: list[Any]) -> Any:
    """The result, if one argument settles it. A term of weight zero counts as absent."""
    if isinstance(node, nodes.ProductExpression):
        if (_equals(results[0], 0) or _equals(results[1], 0)) and not is_data(node):
            return 0
    elif isinstance(node, nodes.DivisionExpression):
        if _equals(results[1], 0):
            return ValueError("it divides by zero")
        if _equals(results[0], 0) and isinstance(results[1], PyomoObject):
            return 0
    elif isinstance(node, nodes.PowExpression):
        if _equals(results[1], 1):
            return results[0]
    elif isinstance(node, nodes.Expr_ifExpression):
        if not isinstance(results[0], PyomoObject | Exception):
            return results[1] if results[0] else results[2]
    elif node.is_named_expression_type():
        return _number(None, node) if node.args[0] is None else results[0]
    return None


def _equals(result: Any, number: int) -> bool:
    return not isinstance(result, PyomoObject) and bool(result == number)


def _apply(node: Any, numbers: list[Any]) -> Any:
    try:
        if isinstance(node, nodes.PowExpression) and all(type(each) is int for each in numbers):
            base, exponent = numbers
            if abs(base) > 1 and exponent > LARGEST_BITS / math.log2(abs(base)):
                return ValueError("a power is too large")
        return _number(bounded(apply_operation(node, numbers)))
    except (ArithmeticError, TypeError, ValueError) as error:
        return ValueError(str(error))


def _number(held: Any, holder: Any = None) -> Any:
    """What a parameter, a fixed variable or an operation gave, or the error that it is."""
    if type(held) not in _PLAIN:
        if isinstance(held, np.ndarray) and held.size == 1:
            held = held.item()
        if isinstance(held, Integral):
            # NumPy's integers wrap round.
            return int(held)
        if held is None or isinstance(held, complex | PyomoObject):
            held = math.nan
    if held == held:
        return held
    if holder is None:
        return ValueError("a part of it is not a real number")
    return ValueError(f"{holder.name or 'a parameter'} is NaN or has no value")
