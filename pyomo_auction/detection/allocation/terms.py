"""The nonlinear part of an objective as a sum of functions, each of one linear form."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value
from scipy import sparse

from mpi_backend.allocation.costs import ABS, ADD, EXP, LN, MAXIMUM, MULTIPLY, RAISE, SCALE
from pyomo_auction.detection.allocation.functions import Function, Line, Node, scaled, total
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.terms import is_data

_LONGEST_QUOTE = 160


@dataclass
class Affine:
    constant: float = 0.0
    coefficients: dict[int, float] = field(default_factory=dict)

    def add(self, other: Affine, factor: float = 1.0) -> Affine:
        self.constant += factor * other.constant
        for column, coefficient in other.coefficients.items():
            self.coefficients[column] = self.coefficients.get(column, 0.0) + factor * coefficient
        return self


@dataclass(frozen=True, eq=False)
class Objective:
    """Minimise `constant + cost @ x` plus each of `functions` at its row of `forms @ x`."""

    constant: float
    cost: np.ndarray
    functions: list[Function]
    forms: Any
    # The Pyomo expression that each function came from.
    origins: list[Any]


def quote(expression: Any) -> str:
    text = str(expression)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def read_objective(flat: FlatModel) -> Objective:
    sense = flat.sense
    linear, functions, origins, forms = Affine(sense * flat.constant), [], [], []
    parser = _Parser(flat.column_of)
    for factor, term in _summands(flat.nonlinear, sense) if flat.nonlinear is not None else ():
        try:
            for part in _parts(_times(factor, parser.parse(term)), linear):
                form: dict[int, float] = {}
                functions.append(_bind(part, form))
                forms.append(form)
                origins.append(term)
        except _Unreadable as why:
            raise UnsupportedModelError(f"the objective's term {quote(term)} {why}") from None
        except (ArithmeticError, ValueError, TypeError) as error:
            why_not = f"the objective's term {quote(term)} cannot be evaluated: {error}"
            raise ValueError(why_not) from None
    cost = sense * flat.cost
    cost[list(linear.coefficients)] += list(linear.coefficients.values())
    start = np.cumsum([0, *map(len, forms)])
    columns = np.fromiter((column for form in forms for column in form), np.int64, start[-1])
    data = np.fromiter((entry for form in forms for entry in form.values()), float, start[-1])
    matrix = sparse.csr_array((data, columns, start), shape=(len(forms), len(cost)))
    return Objective(linear.constant, cost, functions, matrix, origins)


class _Unreadable(Exception):
    """Completes the sentence that begins with the term."""


def _summands(expression: Any, factor: float) -> list[tuple[float, Any]]:
    found, pending = [], [(factor, expression)]
    while pending:
        factor, node = pending.pop()
        if isinstance(node, nodes.SumExpression):
            pending += [(factor, term) for term in reversed(node.args)]
        elif isinstance(node, nodes.ProductExpression) and is_data(node.arg(0)):
            pending.append((factor * value(node.arg(0)), node.arg(1)))
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-factor, node.arg(0)))
        else:
            found.append((factor, node))
    return found


class _Parser:
    """Builds trees of `Node` whose leaves are `Affine`; each result is the caller's to change."""

    def __init__(self, column_of: dict[int, int]) -> None:
        self._column_of = column_of

    def parse(self, node: Any) -> Any:
        if id(node) in self._column_of:
            return Affine(0.0, {self._column_of[id(node)]: 1.0})
        if is_data(node) or node.is_variable_type():
            return Affine(_finite(value(node)))
        if node.is_named_expression_type():
            return self.parse(node.expr)
        if isinstance(node, nodes.SumExpression):
            return self._sum(node.args)
        if isinstance(node, nodes.NegationExpression):
            return _times(-1.0, self.parse(node.arg(0)))
        if isinstance(node, nodes.ProductExpression):
            return _product([self.parse(factor) for factor in _factors(node)])
        if isinstance(node, nodes.DivisionExpression):
            return _quotient(*map(self.parse, node.args))
        if isinstance(node, nodes.PowExpression):
            return _power(*map(self.parse, node.args))
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            return _FUNCTIONS[node.getname()](self.parse(node.arg(0)))
        if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
            sign = 1.0 if isinstance(node, nodes.MaxExpression) else -1.0
            return _times(
                sign, Node(MAXIMUM, tuple(_times(sign, self.parse(a)) for a in node.args))
            )
        if node.is_fixed():
            return Affine(_finite(value(node)))
        raise _Unreadable(
            f"uses {node.getname()}, which a convex, monotone cost cannot be built of"
        )

    def _sum(self, terms: Any) -> Any:
        affine, others = Affine(), []
        known = affine.coefficients
        for term in terms:
            # Nearly all terms are a number times a variable, which is worth a short cut.
            factor, last = term.args if type(term) is nodes.MonomialTermExpression else (1.0, term)
            if (column := self._column_of.get(id(last))) is not None:
                number = factor if type(factor) is float else float(value(factor))
                known[column] = known.get(column, 0.0) + number
            elif isinstance(part := self.parse(term), Affine):
                affine.add(part)
            else:
                others.append(part)
        return Node(ADD, (*others, affine)) if others else affine


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise ValueError(f"it holds {number}")
    return float(number)


def _is_constant(part: Any) -> bool:
    return isinstance(part, Affine) and not any(part.coefficients.values())


def _factors(product: Any) -> list[Any]:
    """Without recursion, since a long product is a deep tree."""
    found, pending = [], [product]
    while pending:
        node = pending.pop()
        if isinstance(node, nodes.ProductExpression):
            pending += reversed(node.args)
        else:
            found.append(node)
    return found


def _times(factor: float, part: Any) -> Any:
    if factor == 0:
        return Affine()
    if isinstance(part, Affine):
        return part if factor == 1 else Affine().add(part, factor)
    return scaled(_finite(factor), part)


def _unscaled(part: Any) -> tuple[float, Any]:
    is_scaled = isinstance(part, Node) and part.operation == SCALE
    return (part.constant, part.args[0]) if is_scaled else (1.0, part)


def _exponent(part: Any) -> Affine | None:
    """The argument, if this is the exponential of an affine form."""
    found = isinstance(part, Node) and part.operation == EXP and isinstance(part.args[0], Affine)
    return part.args[0] if found else None


def _product(factors: list[Any]) -> Any:
    number, exponent, others = 1.0, Affine(), []
    for scale, part in map(_unscaled, factors):
        number *= scale
        if _is_constant(part):
            number *= part.constant
        elif argument := _exponent(part):
            exponent.add(argument)
        else:
            others.append(part)
    if exponent != Affine():
        others.append(_apply(EXP, exponent))
    if len(others) == 2 and others[0] == others[1]:
        others = [Node(RAISE, (others[0],), 2.0)]
    rest = (
        Node(MULTIPLY, tuple(others)) if len(others) > 1 else others[0] if others else Affine(1.0)
    )
    return _times(number, rest)


def _quotient(top: Any, bottom: Any) -> Any:
    if isinstance(top, Affine) and isinstance(bottom, Affine) and not _is_constant(bottom):
        # z / (1 + z) is 1 - 1 / (1 + z), whose curvature the rules can see.
        ratio = _ratio(top.coefficients, bottom.coefficients)
        if ratio:
            remainder = top.constant - ratio * bottom.constant
            if remainder == 0:
                raise _Unreadable("divides an expression by a multiple of itself, which may be 0/0")
            rest = _times(remainder, Node(RAISE, (bottom,), -1.0))
            return Node(ADD, (rest, Affine(ratio)))
    return _product([top, _power(bottom, Affine(-1.0))])


def _power(base: Any, exponent: Any) -> Any:
    if _is_constant(exponent):
        power = exponent.constant
        if _is_constant(base) or power == 0:
            return Affine(math.pow(base.constant, power) if power else 1.0)
        scale, part = _unscaled(base)
        if scale > 0 and (argument := _exponent(part)):
            return _times(scale**power, _apply(EXP, _times(power, argument)))
        return base if power == 1 else Node(RAISE, (base,), power)
    if _is_constant(base) and base.constant <= 0:
        raise _Unreadable(f"raises {base.constant:g}, which is not positive, to a variable power")
    return _apply(EXP, _product([_apply(LN, base), exponent]))


def _apply(operation: int, argument: Any) -> Any:
    if _is_constant(argument):
        function: Any = {EXP: math.exp, LN: math.log, ABS: abs}[operation]
        return Affine(function(argument.constant))
    return Node(operation, (argument,))


_FUNCTIONS: dict[str, Any] = {
    "exp": lambda part: _apply(EXP, part),
    "log": lambda part: _apply(LN, part),
    "log10": lambda part: _times(1 / math.log(10), _apply(LN, part)),
    "sqrt": lambda part: _power(part, Affine(0.5)),
    "abs": lambda part: _apply(ABS, part),
}


def _parts(tree: Any, linear: Affine) -> list[Any]:
    """The nonlinear summands of a tree; the others are added to `linear`."""
    scale, tree = _unscaled(tree)
    if isinstance(tree, Affine):
        linear.add(tree, scale)
        return []
    if tree.operation != ADD:
        return [_times(scale, tree)]
    return [part for term in tree.args for part in _parts(_times(scale, term), linear)]


def _bind(tree: Any, form: dict[int, float]) -> Function:
    """The tree as a function of `form`, which its first leaf with variables fills in."""
    if isinstance(tree, Node):
        args = [_bind(argument, form) for argument in tree.args]
        return total(args) if tree.operation == ADD else tree._replace(args=tuple(args))
    _finite(tree.constant + sum(tree.coefficients.values()))
    if not form and not _is_constant(tree):
        form.update(tree.coefficients)
        return Line(1.0, tree.constant)
    ratio = 0.0 if _is_constant(tree) else _ratio(tree.coefficients, form)
    if ratio is None:
        raise _Unreadable("depends on more than one linear form of the variables")
    return Line(ratio, tree.constant)


def _ratio(first: dict[int, float], second: dict[int, float]) -> float | None:
    """The factor that takes `second`, which is not zero, to `first`, if there is one."""
    lead = max(second, key=lambda column: abs(second[column]))
    ratio = first.get(lead, 0.0) / second[lead]
    pairs = ((first.get(k, 0.0), ratio * second.get(k, 0.0)) for k in first.keys() | second.keys())
    return ratio if all(math.isclose(a, b, rel_tol=1e-12) for a, b in pairs) else None
