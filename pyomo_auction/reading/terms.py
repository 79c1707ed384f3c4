"""Expressions as sums of terms, in time linear in their nodes and in the terms that result.

Factors are pushed down from the root, and flat sums are taken in bulk. A node that is met again is
not opened again: its use is noted, and `finish` substitutes it.
"""

from __future__ import annotations

import graphlib
from collections.abc import Callable
from itertools import repeat
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes

from pyomo_auction.reading.exact import product, scaled
from pyomo_auction.reading.folding import Folding, is_data, is_variable
from pyomo_auction.reading.substitution import Form, substitute
from pyomo_auction.reading.walking import SHORT_SUM, circular

# Nodes of each expression that are opened without a record, which spares most rows one.
_UNRECORDED_NODES = 6

_PLAIN = frozenset({int, float})
_SCALED = frozenset({nodes.MonomialTermExpression, nodes.ProductExpression, nodes.PowExpression})

# Nodes, each with the factor that multiplies it.
Weighted = list[tuple[Any, Any]]


class Expansion:
    """The terms of many expressions, end to end. Fixed variables may be among them."""

    def __init__(self, folding: Folding, *, already_folded: bool = False) -> None:
        self.variables: list[Any] = []
        self.coefficients: list[Any] = []
        self.starts = [0]
        # These hold only the expressions that have such terms, by the expression's number.
        self.constants: dict[int, list[Any]] = {}
        self.nonlinear: dict[int, Weighted] = {}
        self._uses: dict[int, list[tuple[int, Any]]] = {}

        self._fold: Callable[[Any], Any] = (lambda node: node) if already_folded else folding.fold
        self._folding, self._already_folded = folding, already_folded
        self._running_sums, self._checkpoint = folding.running_sums, folding.checkpoint
        self._variable_types: set[type] = set()
        self._inner_types: set[type] = set()
        self._opened: dict[int, Any] = {}
        # The nodes that were met again, and the position of each among them by its `id`.
        self._shared: list[Any] = []
        self._position: dict[int, int] = {}

    def append(self, parts: Weighted) -> int:
        """Add the sum of the parts, from last to first, as one expression; returns its number."""
        self._expand(parts, _UNRECORDED_NODES)
        return len(self.starts) - 2

    def finish(self, most_copies: int) -> None:
        """Complete the expressions that share nodes, or refuse if that copies too many terms."""
        if not self._shared:
            return
        count = len(self.starts) - 1
        # Each shared node becomes an expression itself, and the list grows meanwhile.
        for node in self._shared:
            pending: Weighted = []
            self._open(node, 1, pending)
            self._expand(pending, 0)
        uses = {
            user: [(count + position, weight) for position, weight in used]
            for user, used in self._uses.items()
        }
        shared = range(count, len(self.starts) - 1)
        forms = {number: self._take(number) for number in (*range(count), *shared)}
        graph = {number: [part for part, _ in uses.get(number, ())] for number in shared}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            raise circular([self._shared[number - count] for number in error.args[1]]) from None
        substitute(forms, uses, order[::-1], most_copies, self._checkpoint)
        self.variables, self.coefficients, self.starts = [], [], [0]
        for number in range(count):
            self._put(number, forms.pop(number))

    def _take(self, number: int) -> Form:
        span = slice(self.starts[number], self.starts[number + 1])
        others = self.constants.pop(number, []), self.nonlinear.pop(number, [])
        return Form(self.variables[span], self.coefficients[span], *others)

    def _put(self, number: int, form: Form) -> None:
        self.variables += form.variables
        self.coefficients += form.coefficients
        self.starts.append(len(self.variables))
        if form.constants:
            self.constants[number] = form.constants
        if form.nonlinear:
            self.nonlinear[number] = form.nonlinear

    def _expand(self, pending: Weighted, unrecorded: int) -> None:
        variable_types, starts = self._variable_types, self.starts
        while pending:
            node, scale = pending.pop()
            kind = type(node)
            if kind in variable_types:
                self.variables.append(node)
                self.coefficients.append(scale)
                continue
            if kind is nodes.LinearExpression or kind is nodes.SumExpression:
                if node.nargs() > SHORT_SUM:
                    unrecorded = 0
                elif kind is nodes.LinearExpression and self._add_flat_sum(node, scale):
                    continue
            elif (kind in _SCALED and self._add_scaled(node, scale)) or (
                kind not in self._inner_types and self._add_leaf(node, scale, pending)
            ):
                continue
            if unrecorded:
                unrecorded -= 1
            elif id(node) in self._opened:
                self._note_use(node, scale)
                continue
            else:
                self._opened[id(node)] = node
                self._checkpoint.after(1)
            self._open(node, scale, pending)
        starts.append(len(self.variables))
        self._checkpoint.after(1 + starts[-1] - starts[-2])

    def _add_scaled(self, node: Any, scale: Any) -> bool:
        """Take `a * x` or `b * (x - c)**2`, with parameters too, without a walk."""
        factor, rest = (1, node) if type(node) is nodes.PowExpression else node.args
        is_linear = type(rest) in self._variable_types
        if not (is_linear or self._folding.is_plain_square(rest)):
            return False
        if type(factor) is not float or factor != factor:
            if not is_data(factor):
                return False
            factor = self._fold(factor)
        weight = factor if type(scale) is int and scale == 1 else product(scale, factor)
        if is_linear:
            self.variables.append(rest)
            self.coefficients.append(weight)
        else:
            self.nonlinear.setdefault(len(self.starts) - 1, []).append((rest, weight))
        return True

    def _add_leaf(self, node: Any, scale: Any, pending: Weighted) -> bool:
        """Take a monomial, data, or a variable of a type not yet seen."""
        if type(node) is nodes.MonomialTermExpression:
            factor, variable = node.args
            if not is_data(factor):
                return False
            pending.append((variable, product(scale, self._fold(factor))))
        elif is_data(node):
            self._add_constant(product(scale, self._fold(node)))
        elif is_variable(node):
            self._variable_types.add(type(node))
            pending.append((node, scale))
        else:
            self._inner_types.add(type(node))
            return False
        return True

    def _open(self, node: Any, scale: Any, pending: Weighted) -> None:
        kind = type(node)
        if kind is nodes.NegationExpression:
            pending.append((node.args[0], -scale))
        elif isinstance(node, nodes.SumExpression):
            terms = self._running_sums.split(node)
            if terms or kind is nodes.SumExpression or not self._add_flat_sum(node, scale):
                pending += zip(
                    reversed(self._after_plain(terms or node.args, scale)), repeat(scale)
                )
        elif node.is_named_expression_type() and (inner := node.args[0]) is not None:
            pending.append((inner, scale))
        elif isinstance(node, nodes.ProductExpression) and any(map(is_data, node.args)):
            factor, rest = node.args if is_data(node.args[0]) else reversed(node.args)
            pending.append((rest, product(scale, self._fold(factor))))
        elif isinstance(node, nodes.DivisionExpression) and is_data(node.args[1]):
            pending.append((node.args[0], product(scale, 1 / float(self._fold(node.args[1])))))
        elif (folded := self._fold_weighted(node, scale)) is not node:
            pending.append((folded, scale))
        else:
            self.nonlinear.setdefault(len(self.starts) - 1, []).append((node, scale))

    def _after_plain(self, terms: Any, scale: Any) -> Any:
        """Take a long sum's leading `a * x`, `b * x**2` and numbers at once; return the rest."""
        if len(terms) <= SHORT_SUM or self._already_folded:
            return terms
        known, variables, coefficients, squares, numbers = self._variable_types, [], [], [], []
        for term in terms:
            kind = type(term)
            if kind is nodes.MonomialTermExpression:
                factor, variable = term.args
            elif kind is nodes.ProductExpression:
                factor, power = term.args
                if type(power) is not nodes.PowExpression:
                    break
                variable, exponent = power.args
                if type(exponent) is not int or exponent != 2:
                    break
            elif kind in _PLAIN and term == term:
                numbers.append(term)
                continue
            else:
                break
            if type(factor) not in _PLAIN or factor != factor:
                break
            if type(variable) not in known and not self._are_variables([variable]):
                break
            if kind is nodes.ProductExpression:
                if not factor or variable.fixed:
                    break
                # A linear term of zero gives the variable its column.
                factor = 0
                squares.append(term)
            variables.append(variable)
            coefficients.append(factor)
        self.variables += variables
        self.coefficients += scaled(scale, coefficients)
        for number in scaled(scale, numbers):
            self._add_constant(number)
        if squares:
            self.nonlinear.setdefault(len(self.starts) - 1, []).extend(zip(squares, repeat(scale)))
        return terms[len(variables) + len(numbers) :]

    def _fold_weighted(self, node: Any, scale: Any) -> Any:
        """A term of weight zero counts as absent, even if it is undefined."""
        try:
            return self._fold(node)
        except ValueError:
            if scale:
                raise
            return 0

    def _note_use(self, node: Any, scale: Any) -> None:
        position = self._position.setdefault(id(node), len(self._shared))
        if position == len(self._shared):
            self._shared.append(node)
        self._uses.setdefault(len(self.starts) - 1, []).append((position, scale))

    def _add_flat_sum(self, node: Any, scale: Any) -> bool:
        """Take a whole sum at once, unless it holds something unusual or not yet seen."""
        terms = node.args
        if self._variable_types.issuperset(map(type, terms)):
            self.variables += terms
            self.coefficients += [scale] * len(terms)
            return True
        variables, coefficients = node.linear_vars, node.linear_coefs
        if not self._are_variables(variables):
            return False
        if not native_numeric_types.issuperset(map(type, coefficients)):
            if not all(map(is_data, _one_of_each_type(coefficients))):
                return False
            coefficients = self._folding.fold_all(coefficients)
        if len(variables) < len(terms):
            for term in filter(is_data, terms):
                self._add_constant(product(scale, self._fold(term)))
        self.variables += variables
        self.coefficients += scaled(scale, coefficients)
        return True

    def _are_variables(self, candidates: Any) -> bool:
        if not self._variable_types.issuperset(map(type, candidates)):
            samples = _one_of_each_type(candidates)
            if not all(map(is_variable, samples)):
                return False
            self._variable_types.update(map(type, samples))
        return True

    def _add_constant(self, constant: Any) -> None:
        self.constants.setdefault(len(self.starts) - 1, []).append(constant)


def _one_of_each_type(objects: Any) -> list[Any]:
    if len(set(map(type, objects))) == 1:
        return [objects[0]]
    return list(dict(zip(map(type, objects), objects, strict=True)).values())
