"""The nonlinear part of an objective as a sum of functions, each of one linear form."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from scipy import sparse

from mpi_backend.convex.costs import ABS, ADD, EXP, HYPERBOLIC_TANGENT, LN, MAXIMUM, MULTIPLY, RAISE
from pyomo_auction.detection.objective.functions import (
    Function,
    Line,
    Node,
    scaled,
    total,
    unscaled,
)
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.folding import Folding
from pyomo_auction.reading.terms import Expansion, Weighted
from pyomo_auction.reading.walking import INNER, Walk, quote

# Analysing a term or a sink takes about as long as reading this many nodes of an expression.
STEPS_PER_TERM = 50
# Levels of a cost's tree. Later steps take two of Python's 1,000 frames for each.
_DEEPEST = 200
# Terms that copies of shared sums may add, at about a microsecond each.
_MOST_COPIED_TERMS = 2_000_000
# Nodes and coefficients that copies of shared nonlinear nodes may add: about a second's work,
# and a few for each term that was read, so that a large model may repeat a little everywhere.
_MOST_COPIED_NODES = 100_000
_COPIES_PER_TERM = 8
# Relative. Coefficients of one linear form, multiplied out in two ways, differ by less.
_ROUNDING = 1e-12
# Stands for log(0) under a whole exponent: no float survives a factor of exp(_LOG_ZERO).
_LOG_ZERO = -1500.0

_OPERATIONS = (
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
    nodes.MaxExpression,
    nodes.MinExpression,
)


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


def read_objective(flat: FlatModel, terms: list[Any] | None = None) -> Objective:
    """With only these `terms` of its nonlinear part, if they are given."""
    if terms is None:
        terms = [] if flat.nonlinear is None else [flat.nonlinear]
    sense = flat.sense
    linear, functions, origins, forms = Affine(sense * flat.constant), [], [], []
    parser = _CostParser(flat, terms)
    for term, weight in parser.summands():
        try:
            for part in _parts(_times(sense * weight, parser.parse(term)), linear):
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


class _CostParser(Walk):
    """Builds trees of `Node` whose leaves are `Affine`. Results are shared, so none is changed.

    The operands of all nonlinear nodes are first read as sums, as the rows of the model are. The
    walk then goes from one nonlinear node to those in its operands.
    """

    def __init__(self, flat: FlatModel, terms: list[Any]) -> None:
        super().__init__(flat.checkpoint)
        self._is_count = flat.integer & (flat.lower >= 0)
        self._is_binary = self._is_count & (flat.upper <= 1)
        self._sums = sums = Expansion(Folding(flat.checkpoint), already_folded=True)
        # By the `id` of a nonlinear node: the numbers of its operands among the sums.
        self._operands: dict[int, list[int]] = {}
        self._flattened: set[int] = set()
        sums.append([(term, 1) for term in reversed(terms)])
        pending = self._nonlinear_nodes([0])
        while pending:
            if id(node := pending.pop()) not in self._operands:
                numbers = [sums.append([(operand, 1)]) for operand in self._operands_of(node)]
                self._operands[id(node)] = numbers
                pending += self._nonlinear_nodes(numbers)
        sums.finish(_MOST_COPIED_TERMS)
        self._columns = list(map(flat.column_of.__getitem__, map(id, sums.variables)))
        self._coefficients = list(map(float, sums.coefficients))
        self._used: set[int] = set()
        self._measures: dict[int, tuple[Node, int, int]] = {}
        self._copies_left = _MOST_COPIED_NODES + _COPIES_PER_TERM * (
            len(sums.variables) + len(sums.starts)
        )

    def summands(self) -> Weighted:
        return [(node, weight) for node, weight in self._sums.nonlinear.get(0, ()) if weight]

    def parse(self, term: Any) -> Any:
        return self._use(term, self.result(term))

    def _operands_of(self, node: Any) -> Sequence[Any]:
        """A long product is a deep tree, whose factors are taken together unless it is shared."""
        if not isinstance(node, nodes.ProductExpression):
            return node.args
        factors, pending = [], list(reversed(node.args))
        while pending:
            factor = pending.pop()
            if isinstance(factor, nodes.ProductExpression) and id(factor) not in self._flattened:
                self._flattened.add(id(factor))
                pending += reversed(factor.args)
            else:
                factors.append(factor)
        return factors

    def _nonlinear_nodes(self, numbers: list[int]) -> list[Any]:
        return [node for number in numbers for node, _ in self._sums.nonlinear.get(number, ())]

    def leaf(self, node: Any) -> Any:
        return INNER

    def arguments(self, node: Any) -> list[Any]:
        is_known = isinstance(node, _OPERATIONS) or (
            isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS
        )
        if not is_known:
            raise _Unreadable(f"uses {node.getname()}, which a convex cost cannot be built of")
        return self._nonlinear_nodes(self._operands[id(node)])

    def combine(self, node: Any, arguments: Sequence[Any], results: list[Any]) -> Any:
        parts = map(self._use, arguments, results)
        operands = [self._sum(number, parts) for number in self._operands[id(node)]]
        if isinstance(node, nodes.ProductExpression):
            return _product(self._as_powers(operands))
        if isinstance(node, nodes.DivisionExpression):
            return _quotient(*operands)
        if isinstance(node, nodes.PowExpression):
            return self._power_of_zero(*operands) or _power(*operands)
        if isinstance(node, nodes.UnaryFunctionExpression):
            return _FUNCTIONS[node.getname()](*operands)
        sign = 1.0 if isinstance(node, nodes.MaxExpression) else -1.0
        return _times(sign, Node(MAXIMUM, tuple(_times(sign, operand) for operand in operands)))

    def _as_powers(self, factors: list[Any]) -> list[Any]:
        """Where x is 0 or 1, `1 - p * x` is `(1 - p)**x`, and such factors share an exponent."""
        powers, columns = [], set()
        for factor in factors:
            if isinstance(factor, Affine) and not _is_constant(factor):
                (column, slope), *others = factor.coefficients.items()
                off, on = factor.constant, factor.constant + slope
                if others or not (self._is_binary[column] and off > 0 and on >= 0):
                    return factors
                exponent = Affine(0.0, {column: math.log(on / off) if on else _LOG_ZERO})
                factor = _times(off, _apply(EXP, exponent))
                columns.add(column)
            powers.append(factor)
        return powers if len(columns) > 1 else factors

    def _power_of_zero(self, base: Any, exponent: Any) -> Any:
        """`0**x` of a count is 1 or 0, as for a weapon that never misses; None for other powers."""
        if not (_is_constant(base) and base.constant == 0 and isinstance(exponent, Affine)):
            return None
        terms = exponent.coefficients.items()
        counts = all(self._is_count[k] and factor >= 0 == factor % 1 for k, factor in terms)
        return (
            _apply(EXP, _times(_LOG_ZERO, exponent)) if counts and not exponent.constant else None
        )

    def _sum(self, number: int, parts: Iterator[Any]) -> Any:
        """One operand, whose nonlinear terms are the next of `parts`."""
        sums, others = self._sums, []
        span = slice(sums.starts[number], sums.starts[number + 1])
        known: dict[int, float] = {}
        for column, coefficient in zip(self._columns[span], self._coefficients[span], strict=True):
            known[column] = known.get(column, 0.0) + coefficient
        affine = Affine(math.fsum(sums.constants.get(number, ())), known)
        for _, weight in sums.nonlinear.get(number, ()):
            if isinstance(part := _times(weight, next(parts)), Affine):
                affine.add(part)
            else:
                others.append(part)
        if len(others) == 1 and affine == Affine():
            return others[0]
        return Node(ADD, (*others, affine)) if others else affine

    def _use(self, node: Any, part: Any) -> Any:
        """Hold a node's result to the limits, as later steps treat it as a tree, and recurse."""
        depth, size = self._measure(part)
        if depth > _DEEPEST:
            raise _Unreadable(f"nests more than {_DEEPEST} operations")
        # A product or a power copies the exponent of an exponential.
        if id(node) in self._used or _exponent(unscaled(part)[1]):
            self._copies_left -= size
            if self._copies_left < 0:
                raise _Unreadable("repeats its subexpressions too often to be written out")
        self._used.add(id(node))
        return part

    def _measure(self, part: Any) -> tuple[int, int]:
        """The depth of a tree, and the number of its nodes and coefficients."""
        if isinstance(part, Affine):
            return 0, 1 + len(part.coefficients)
        if id(part) not in self._measures:
            depth = size = 0
            for inner_depth, inner_size in map(self._measure, part.args):
                depth, size = max(depth, inner_depth), size + inner_size
            self._measures[id(part)] = part, 1 + depth, 1 + size
        return self._measures[id(part)][1:]


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise ValueError(f"it holds {number}")
    return float(number)


def _is_constant(part: Any) -> bool:
    return isinstance(part, Affine) and not any(part.coefficients.values())


def _times(factor: float, part: Any) -> Any:
    if factor == 0:
        return Affine()
    if isinstance(part, Affine):
        return part if factor == 1 else Affine().add(part, factor)
    return scaled(_finite(factor), part)


def _exponent(part: Any) -> Affine | None:
    """The argument, if this is the exponential of an affine form."""
    found = isinstance(part, Node) and part.operation == EXP and isinstance(part.args[0], Affine)
    return part.args[0] if found else None


def _product(factors: list[Any]) -> Any:
    number, exponent, others = 1.0, Affine(), []
    for scale, part in map(unscaled, factors):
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
        scale, part = unscaled(base)
        if scale > 0 and (argument := _exponent(part)):
            return _times(scale**power, _apply(EXP, _times(power, argument)))
        return base if power == 1 else Node(RAISE, (base,), power)
    if _is_constant(base) and base.constant <= 0:
        raise _Unreadable(f"raises {base.constant:g}, which is not positive, to a variable power")
    return _apply(EXP, _product([_apply(LN, base), exponent]))


def _apply(operation: int, argument: Any) -> Any:
    if _is_constant(argument):
        function: Any = {EXP: math.exp, LN: math.log, ABS: abs}.get(operation, math.tanh)
        return Affine(function(argument.constant))
    return Node(operation, (argument,))


_FUNCTIONS: dict[str, Any] = {
    "exp": lambda part: _apply(EXP, part),
    "log": lambda part: _apply(LN, part),
    "log10": lambda part: _times(1 / math.log(10), _apply(LN, part)),
    "sqrt": lambda part: _power(part, Affine(0.5)),
    "tanh": lambda part: _apply(HYPERBOLIC_TANGENT, part),
    "abs": lambda part: _apply(ABS, part),
}


def _parts(tree: Any, linear: Affine) -> list[Any]:
    """The nonlinear summands of a tree; the others are added to `linear`."""
    scale, tree = unscaled(tree)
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
    return ratio if all(math.isclose(a, b, rel_tol=_ROUNDING) for a, b in pairs) else None
