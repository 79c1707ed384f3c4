"""Reading a whole model."""

from __future__ import annotations

import bisect
import operator
from collections.abc import Callable
from itertools import compress, repeat
from typing import Any

import numpy as np
from pyomo.core.base import Constraint, maximize
from pyomo.core.expr.numeric_expr import SumExpression
from scipy import sparse

from mpi_backend.process.collector import collector_paused
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.components import active, only_objective, require_readable
from pyomo_auction.reading.exact import EXACT_LIMIT, as_floats, exact_sum, product
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.terms import Terms


@collector_paused()
def read_model(model: Any) -> FlatModel:
    """The model as arrays, with its variables in the order in which they first occur."""
    require_readable(model)
    objective, constraints = only_objective(model), active(model, Constraint)
    # The objective is read as expression 0, and the constraints follow it.
    table = _Table(objective, constraints)
    nonlinear = table.read_objective()
    lower_sides, upper_sides = table.read_constraints()
    variables, matrix = table.assemble()
    constant = as_floats([table.constant(0)], lambda _: f"the constant of {table.name(0)}")
    integer = _read_integrality(variables)
    lower, upper = _read_bounds(variables)
    return FlatModel(
        variables=variables,
        lower=lower,
        upper=upper,
        integer=integer,
        constraints=constraints,
        matrix=matrix[1:],
        row_lower=table.less_constants(lower_sides, -np.inf),
        row_upper=table.less_constants(upper_sides, np.inf),
        objective=objective,
        maximize=objective is not None and objective.sense == maximize,
        constant=float(constant[0]),
        cost=matrix[:1].toarray().ravel(),
        nonlinear=nonlinear,
    )


class _Table:
    """The terms of the objective and the constraints, on their way to one matrix."""

    def __init__(self, objective: Any, constraints: list[Any]) -> None:
        self._objective, self._constraints = objective, constraints
        self._terms = Terms()

    def name(self, row: int) -> str:
        if row == 0:
            return f"objective {self._objective.name}"
        return f"constraint {self._constraints[row - 1].name}"

    def constant(self, row: int) -> Any:
        return exact_sum(self._terms.constants.get(row, ()))

    def read_objective(self) -> Any:
        """Returns the nonlinear part, if any."""
        try:
            parts = self._terms.append(0 if self._objective is None else self._objective.expr)
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"{self.name(0)} cannot be evaluated: {error}") from None
        return SumExpression(parts) if len(parts) > 1 else next(iter(parts), None)

    def read_constraints(self) -> tuple[list[Any], list[Any]]:
        """Returns the lower and upper sides, None where there is none."""
        lower_sides, upper_sides = [], []
        for row, constraint in enumerate(self._constraints, 1):
            try:
                if hasattr(constraint, "template_expr"):
                    # Asking for the expression expands a row that is stored as a template.
                    constraint.get_value()
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                nonlinear = self._terms.append(body)
            except (ValueError, ArithmeticError) as error:
                raise ValueError(f"{self.name(row)} cannot be evaluated: {error}") from None
            if nonlinear:
                raise UnsupportedModelError(
                    f"{self.name(row)} is nonlinear; only the objective may be"
                )
            lower_sides.append(lower)
            upper_sides.append(upper)
        return lower_sides, upper_sides

    def less_constants(self, sides: list[Any], missing: float) -> np.ndarray:
        """One side of every constraint, once the constant terms have moved over to it."""
        rows = [row for row in self._terms.constants if row and sides[row - 1] is not None]
        constants = [self.constant(row) for row in rows]
        as_floats(constants, lambda k: f"the constant of {self.name(rows[k])}")
        for row, constant in zip(rows, constants, strict=True):
            sides[row - 1] = exact_sum([sides[row - 1], -constant])
        return as_floats(sides, lambda k: f"the bound of {self.name(k + 1)}", missing)

    def assemble(self) -> tuple[list[Any], Any]:
        """The variables that are not fixed, and the matrix of all expressions over them."""
        terms = self._terms
        values = as_floats(terms.coefficients, self._place)
        variables, columns = _number(terms.variables + terms.walked_variables)
        columns = columns[: len(values)]
        shape = (len(terms.starts) - 1, len(variables))
        matrix = sparse.csr_array((values, columns, terms.starts), shape, copy=True)
        matrix.sum_duplicates()
        if matrix.nnz < len(values):
            self._resum_large(matrix, values, columns)
        free = np.array([not variable.fixed for variable in variables], bool)
        if not free.all():
            self._fold_fixed(np.flatnonzero(~free[columns]))
            variables, matrix = list(compress(variables, free.tolist())), matrix[:, free]
        matrix.eliminate_zeros()
        return variables, matrix

    def _row_of(self, term: int) -> int:
        return bisect.bisect_right(self._terms.starts, term) - 1

    def _place(self, term: int) -> str:
        variable = self._terms.variables[term]
        return f"the coefficient of {variable.name} in {self.name(self._row_of(term))}"

    def _resum_large(self, matrix: Any, values: np.ndarray, columns: np.ndarray) -> None:
        """Add up again, exactly, the repeated terms whose sum in float64 may have lost units."""
        starts = self._terms.starts
        sizes = sparse.csr_array((np.abs(values), columns, starts), matrix.shape, copy=True)
        sizes.sum_duplicates()
        large = np.flatnonzero(sizes.data >= EXACT_LIMIT)
        if not large.size:
            return
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(starts))
        _, order = np.unique(rows * matrix.shape[1] + columns, return_inverse=True)
        groups: dict[int, list[int]] = {entry: [] for entry in large.tolist()}
        for term in np.flatnonzero(np.isin(order, large)).tolist():
            groups[order[term]].append(term)
        members = list(groups.values())
        sums = [exact_sum([self._terms.coefficients[term] for term in group]) for group in members]
        matrix.data[large] = as_floats(sums, lambda k: self._place(members[k][0]))

    def _fold_fixed(self, fixed_terms: np.ndarray) -> None:
        terms = self._terms
        variables = [terms.variables[term] for term in fixed_terms.tolist()]
        values = [variable.value for variable in variables]
        as_floats(values, lambda k: f"fixed variable {variables[k].name}")
        for term, value in zip(fixed_terms.tolist(), values, strict=True):
            if value:
                constants = terms.constants.setdefault(self._row_of(term), [])
                constants.append(product(terms.coefficients[term], value))


def _number(occurrences: list[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct variables in order of first occurrence, and each occurrence's number."""
    addresses = np.fromiter(map(id, occurrences), np.uint64, len(occurrences))
    _, first, which = np.unique(addresses, return_index=True, return_inverse=True)
    is_first = np.zeros(len(occurrences), bool)
    is_first[first] = True
    numbers = np.cumsum(is_first, dtype=np.int32)[first] - 1
    return list(compress(occurrences, is_first.tolist())), numbers[which]


def _read_bounds(variables: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    asked = variables[:1] if _all_share("bounds", variables, operator.eq) else variables
    bounds = []
    try:
        for variable in asked:
            bounds.append(variable.bounds)
    except ValueError as error:
        raise ValueError(f"a bound of {variable.name} cannot be evaluated: {error}") from None

    def place(column: int) -> str:
        return f"a bound of variable {variables[column].name}"

    lower = as_floats([pair[0] for pair in bounds], place, -np.inf)
    upper = as_floats([pair[1] for pair in bounds], place, np.inf)
    copies = 1 if asked is variables else len(variables)
    return lower.repeat(copies), upper.repeat(copies)


def _read_integrality(variables: list[Any]) -> np.ndarray:
    asked = variables[:1] if _all_share("domain", variables, operator.is_) else variables
    integer = np.array([not variable.is_continuous() for variable in asked], bool)
    for variable in compress(asked, integer.tolist()):
        if not variable.is_integer():
            raise UnsupportedModelError(
                f"variable {variable.name} has the domain {variable.domain}, "
                "which is neither an interval nor a run of integers"
            )
    return integer if asked is variables else integer.repeat(len(variables))


def _all_share(name: str, variables: list[Any], same: Callable[[Any, Any], bool]) -> bool:
    """Whether an attribute is the same for all variables, as it often is, so that one will do."""
    try:
        first = getattr(variables[0], name)
        return all(map(same, map(operator.attrgetter(name), variables), repeat(first)))
    except (AttributeError, ValueError, IndexError):
        return False
