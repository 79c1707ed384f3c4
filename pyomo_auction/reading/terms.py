"""Expressions as linear terms: flat sums in bulk, and Pyomo's walker for the rest."""

from __future__ import annotations

from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn.linear import LinearRepnVisitor

from pyomo_auction.reading.exact import product


class _Recorder:
    """Notes the variables that the walker meets; Pyomo's own notes their whole components."""

    def __init__(self) -> None:
        self.var_map: dict[int, Any] = {}

    def add(self, variable: Any) -> None:
        self.var_map[id(variable)] = variable


class Terms:
    """The terms of many expressions, end to end. Fixed variables may be among them."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.coefficients: list[Any] = []
        self.starts = [0]
        # The constant terms of those expressions that have any, by the expression's number.
        self.constants: dict[int, list[Any]] = {}
        self._recorder = _Recorder()
        self._walker = LinearRepnVisitor({}, var_recorder=self._recorder)
        self._variable_types: set[type] = set()
        self._nonlinear: list[Any] = []

    @property
    def walked_variables(self) -> list[Any]:
        """These include the variables that occur only in nonlinear or cancelled terms."""
        return list(self._recorder.var_map.values())

    def append(self, expression: Any) -> list[Any]:
        """Add the linear part of one more expression, and return its nonlinear terms."""
        self._nonlinear = []
        pending = [(expression, 1)]
        while pending:
            self._expand(*pending.pop(), pending)
        self.starts.append(len(self.variables))
        return self._nonlinear

    def _expand(self, node: Any, scale: Any, pending: list[tuple[Any, Any]]) -> None:
        kind = type(node)
        if kind is nodes.LinearExpression and self._add_flat_sum(node, scale):
            return
        if is_data(node):
            self._add_constant(product(scale, _evaluate(node)))
        elif node.is_variable_type():
            self._variable_types.add(kind)
            self.variables.append(node)
            self.coefficients.append(scale)
        elif kind is nodes.SumExpression or kind is nodes.LinearExpression:
            pending.extend([(term, scale) for term in reversed(node.args)])
        elif kind is nodes.NegationExpression:
            pending.append((node.arg(0), -scale))
        elif node.is_named_expression_type():
            pending.append((node.expr, scale))
        elif isinstance(node, nodes.ProductExpression) and any(map(is_data, node.args)):
            factor, rest = node.args if is_data(node.arg(0)) else reversed(node.args)
            pending.append((rest, product(scale, _evaluate(factor))))
        else:
            self._walk(node, scale)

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
            if not all(map(is_data, coefficients)):
                return False
            coefficients = list(map(_evaluate, coefficients))
        if len(variables) < len(terms):
            for term in filter(is_data, terms):
                self._add_constant(product(scale, _evaluate(term)))
        self._add_terms(variables, coefficients, scale)
        return True

    def _are_variables(self, candidates: Any) -> bool:
        if not self._variable_types.issuperset(map(type, candidates)):
            for kind, sample in dict(zip(map(type, candidates), candidates, strict=True)).items():
                if kind in native_types or not sample.is_variable_type():
                    return False
                self._variable_types.add(kind)
        return True

    def _add_terms(self, variables: Any, coefficients: Any, scale: Any) -> None:
        self.variables += variables
        self.coefficients += (
            coefficients if scale == 1 else [product(scale, each) for each in coefficients]
        )

    def _add_constant(self, constant: Any) -> None:
        self.constants.setdefault(len(self.starts) - 1, []).append(constant)

    def _walk(self, node: Any, scale: Any) -> None:
        form = self._walker.walk_expression(node)
        variables = map(self._recorder.var_map.__getitem__, form.linear)
        self._add_terms(variables, form.linear.values(), scale)
        self._add_constant(product(scale, form.constant))
        if form.nonlinear is not None and scale != 0:
            self._nonlinear.append(form.nonlinear if scale == 1 else scale * form.nonlinear)


def is_data(node: Any) -> bool:
    """Whether this is a number, or an expression of parameters alone."""
    # A number of a type that Pyomo has yet to register has no such method.
    return type(node) in native_types or not getattr(node, "is_potentially_variable", bool)()


def _evaluate(data: Any) -> Any:
    """The number, or None if a parameter has no value."""
    return data(exception=False) if callable(data) else data
