"""Reading a model."""

from __future__ import annotations

import bisect
import contextlib
from collections.abc import Callable, Iterator
from itertools import chain, compress
from typing import Any

import numpy as np
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.numeric_expr import ProductExpression, SumExpression
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)
from scipy import sparse

from mpi_backend.process.collector import collector_paused
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.components import maximizes, read_components
from pyomo_auction.reading.derived import Derived
from pyomo_auction.reading.exact import EXACT_LIMIT, as_floats, exact_sum, product
from pyomo_auction.reading.flat import FlatModel, InnerSums
from pyomo_auction.reading.folding import FlatSums, Folding, is_data
from pyomo_auction.reading.pyomo_private import fixed_flags
from pyomo_auction.reading.terms import Expansion, Weighted
from pyomo_auction.reading.variables import read_variables
from pyomo_auction.reading.walking import Checkpoint

# Terms that copies of shared subexpressions may add. Reading needs about 100 bytes for each.
MOST_COPIES = 20_000_000
# Variables that stay in cache from when an array takes hold of them until it lets go.
_RUN = 2048
_PLAIN_OR_ABSENT = frozenset({int, float, type(None)})


@collector_paused()
def read_model(
    model: Any, check: Callable[[], None] | None = None, last: Derived | None = None
) -> FlatModel:
    """The model as arrays, with its variables in the order in which they first occur.

    `check` is called at intervals while a large model is read, and may raise to end that.
    What was derived from the `last` matrix is taken over if this one turns out to be equal.
    """
    objective, constraints = read_components(model)
    folding = Folding(Checkpoint(check))
    # The objective is read as expression 0, and the constraints follow it.
    reader = _RowReader(objective, constraints, folding)
    lower_sides, upper_sides = reader.read()
    variables, cost, derived, fixed = reader.assemble(last)
    constant = as_floats([reader.constant(0)], lambda _: f"the constant of {reader.name(0)}")
    lower, upper, integer = read_variables(variables, folding)
    row_lower, below = reader.less_constants(lower_sides, -np.inf)
    row_upper, above = reader.less_constants(upper_sides, np.inf)
    return FlatModel(
        variables=variables,
        lower=lower,
        upper=upper,
        integer=integer,
        constraints=constraints,
        matrix=derived.matrix,
        row_lower=row_lower,
        row_upper=row_upper,
        derived=derived,
        folded_size=np.array([below, above]),
        objective=objective,
        maximize=maximizes(objective),
        constant=float(constant[0]),
        cost=cost,
        nonlinear=reader.nonlinear_objective(),
        inner_sums=_inner_sums(folding.flat_sums, variables),
        fixed=fixed,
        checkpoint=folding.checkpoint,
    )


def _sides(constraint: Any) -> tuple[Any, Weighted, Any]:
    """The lower bound, the parts of the body and the upper bound, arranged as Pyomo does it.

    Pyomo's own method would evaluate bounds as trees, and copy one side to subtract the other.
    """
    standard = type(constraint).to_bounded_expression is ConstraintData.to_bounded_expression
    if not standard and not hasattr(constraint, "template_expr"):
        lower, body, upper = constraint.to_bounded_expression()
        return lower, [(body, 1)], upper
    relation = constraint.expr
    is_equality = isinstance(relation, EqualityExpression)
    if is_equality or isinstance(relation, InequalityExpression):
        left, right = relation.args
        if is_data(right):
            return right if is_equality else None, [(left, 1)], right
        if is_data(left):
            return left, [(right, 1)], left if is_equality else None
        return 0 if is_equality else None, [(right, -1), (left, 1)], 0
    if isinstance(relation, RangedExpression):
        lower, body, upper = relation.args
        return lower, [(body, 1)], upper
    if relation is None:
        raise ValueError("it has no expression")
    raise UnsupportedModelError("is neither an equation nor an inequality")


class _RowReader:
    """The terms of the objective and the constraints, on their way to one matrix."""

    def __init__(self, objective: Any, constraints: list[Any], folding: Folding) -> None:
        self._objective, self._constraints, self._folding = objective, constraints, folding
        self._terms = Expansion(folding)

    def name(self, row: int) -> str:
        if row == 0:
            return f"objective {self._objective.name}"
        return f"constraint {self._constraints[row - 1].name}"

    def constant(self, row: int) -> Any:
        return exact_sum(self._terms.constants.get(row, ()))

    def read(self) -> tuple[list[Any], list[Any]]:
        """Returns the lower and upper sides of the constraints, None where there is none."""
        terms, lower_sides, upper_sides, row = self._terms, [], [], 0
        with _naming(lambda: self.name(row)):
            terms.append([] if self._objective is None else [(self._objective.expr, 1)])
            for row, constraint in enumerate(self._constraints, 1):
                lower, body, upper = _sides(constraint)
                lower_sides.append(lower if type(lower) in _PLAIN_OR_ABSENT else self._side(lower))
                upper_sides.append(upper if type(upper) in _PLAIN_OR_ABSENT else self._side(upper))
                terms.append(body)
                if row in terms.nonlinear:
                    self._require_linear(row)
        terms.finish(MOST_COPIES)
        with _naming(lambda: self.name(row)):
            for row in filter(None, terms.nonlinear):
                self._require_linear(row)
        return lower_sides, upper_sides

    def _require_linear(self, row: int) -> None:
        if self._nonlinear(row):
            raise UnsupportedModelError("is nonlinear; only the objective may be")

    def _side(self, bound: Any) -> Any:
        if not is_data(number := self._folding.fold(bound)):
            raise ValueError("it is a ranged inequality with a variable bound")
        return number

    def _nonlinear(self, row: int) -> Weighted:
        return [(node, weight) for node, weight in self._terms.nonlinear.get(row, ()) if weight]

    def nonlinear_objective(self) -> Any:
        parts = [
            node if weight == 1 else ProductExpression((weight, node))
            for node, weight in self._nonlinear(0)
        ]
        return SumExpression(parts) if len(parts) > 1 else next(iter(parts), None)

    def less_constants(self, sides: list[Any], missing: float) -> tuple[np.ndarray, np.ndarray]:
        """One side of every constraint once its constants have moved over, and `folded_size`."""
        rows = [row for row in self._terms.constants if row and sides[row - 1] is not None]
        constants, size = [self.constant(row) for row in rows], np.zeros(len(sides))
        as_floats(constants, lambda k: f"the constant of {self.name(rows[k])}")
        for row, constant in zip(rows, constants, strict=True):
            side = sides[row - 1]
            sides[row - 1] = limit = exact_sum([side, -constant])
            if type(limit) is float and abs(limit) < EXACT_LIMIT and not limit.is_integer():
                size[row - 1] = _size_of_fractions([-side, *self._terms.constants[row]])
        return as_floats(sides, lambda k: f"the bound of {self.name(k + 1)}", missing), size

    def assemble(
        self, last: Derived | None
    ) -> tuple[list[Any], np.ndarray, Derived, tuple[Any, ...]]:
        """The free variables, their costs, the constraints' matrix, and the fixed variables."""
        terms = self._terms
        values = as_floats(terms.coefficients, self._place)
        variables, columns = _number(terms.variables, list(self._folding.variables.values()))
        self._folding.checkpoint.after(len(values))
        columns, end = columns[: len(values)], terms.starts[1]
        starts = np.array(terms.starts, np.int32 if len(values) < 2**31 else np.int64)
        free = ~np.fromiter(fixed_flags(variables), bool, len(variables))
        if np.abs(values).max(initial=0) >= EXACT_LIMIT / max(len(values), 1):
            values = self._with_large_sums(values, columns, starts)
        cost = np.bincount(columns[:end], values[:end], len(free))[free].astype(float, copy=False)
        rows = values[end:], columns[end:], starts[1:] - end, free
        derived = last if last and last.is_made_of(rows) else Derived(_matrix(*rows), rows)
        if free.all():
            return variables, cost, derived, ()
        self._fold_fixed(np.flatnonzero(~free[columns]))
        fixed = tuple(compress(variables, (~free).tolist()))
        return list(compress(variables, free.tolist())), cost, derived, fixed

    def _row_of(self, term: int) -> int:
        return bisect.bisect_right(self._terms.starts, term) - 1

    def _place(self, term: int) -> str:
        variable = self._terms.variables[term]
        return f"the coefficient of {variable.name} in {self.name(self._row_of(term))}"

    def _with_large_sums(
        self, values: np.ndarray, columns: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        """Where the sum of repeated terms may lose units, the first becomes the exact sum."""
        shape = len(starts) - 1, int(columns.max()) + 1
        sizes = sparse.csr_array((np.abs(values), columns, starts), shape, copy=True)
        sizes.sum_duplicates()
        large = np.flatnonzero(sizes.data >= EXACT_LIMIT)
        if not large.size or sizes.nnz == len(values):
            return values
        rows = np.repeat(np.arange(shape[0]), np.diff(starts))
        _, order = np.unique(rows * shape[1] + columns, return_inverse=True)
        groups: dict[int, list[int]] = {entry: [] for entry in large.tolist()}
        for term in np.flatnonzero(in_large := np.isin(order, large)).tolist():
            groups[order[term]].append(term)
        members = list(groups.values())
        sums = [exact_sum([self._terms.coefficients[term] for term in group]) for group in members]
        values, first = np.where(in_large, 0.0, values), [group[0] for group in members]
        values[first] = as_floats(sums, lambda k: self._place(first[k]))
        return values

    def _fold_fixed(self, fixed_terms: np.ndarray) -> None:
        terms = self._terms
        variables = [terms.variables[term] for term in fixed_terms.tolist()]
        values = [variable.value for variable in variables]
        as_floats(values, lambda k: f"fixed variable {variables[k].name}")
        for term, value in zip(fixed_terms.tolist(), values, strict=True):
            if value:
                constants = terms.constants.setdefault(self._row_of(term), [])
                constants.append(product(terms.coefficients[term], value))


def _matrix(values: np.ndarray, columns: np.ndarray, starts: np.ndarray, free: np.ndarray) -> Any:
    matrix = sparse.csr_array((values, columns, starts), (len(starts) - 1, len(free)), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix if free.all() else matrix[:, free]


def _inner_sums(sums: FlatSums, variables: list[Any]) -> InnerSums | None:
    if not sums.nodes:
        return None
    columns = _number(variables, sums.variables)[1][len(variables) :]
    entries = np.array(sums.coefficients), columns, sums.starts
    matrix = sparse.csr_array(entries, (len(sums.nodes), len(variables)))
    return InnerSums(sums.nodes, matrix, np.array(sums.constants))


def _size_of_fractions(terms: list[Any]) -> float:
    """Integers bring no rounding to a sum, and nor does a number that is added and taken away."""
    net: dict[float, int] = {}
    for term in map(float, terms):
        if not term.is_integer():
            net[abs(term)] = net.get(abs(term), 0) + (1 if term > 0 else -1)
    return sum(size * abs(count) for size, count in net.items())


def _number(*lists: list[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct variables in order of first occurrence, and each occurrence's number."""
    runs = (each[k : k + _RUN] for each in lists for k in range(0, len(each), _RUN))
    # The bytes of such an array are the addresses, which `id` would first make Python integers.
    packed = b"".join([np.fromiter(run, object, len(run)).tobytes() for run in runs])
    addresses = np.frombuffer(packed, np.uintp)
    order = np.argsort(addresses, kind="stable")
    addresses, is_new = addresses[order], np.ones(len(order), bool)
    is_new[1:] = addresses[1:] != addresses[:-1]
    starts = np.flatnonzero(is_new)
    first, is_first, numbers = order[starts], np.zeros_like(is_new), np.empty(len(order), np.int32)
    is_first[first] = True
    of_first = np.cumsum(is_first, dtype=np.int32)[first] - 1
    numbers[order] = np.repeat(of_first, np.diff(starts, append=len(order)))
    return list(compress(chain(*lists), is_first.tobytes().rstrip(b"\0"))), numbers


@contextlib.contextmanager
def _naming(name: Callable[[], str]) -> Iterator[None]:
    """Puts the name of the row that is being read before an error's message."""
    try:
        yield
    except UnsupportedModelError as refusal:
        raise UnsupportedModelError(f"{name()} {refusal}") from None
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{name()} cannot be evaluated: {error}") from None
