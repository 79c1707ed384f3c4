"""The general row form that every structure is detected from."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_auction.reading.derived import Derived
from pyomo_auction.reading.squares import Squares, split_squares
from pyomo_auction.reading.walking import Checkpoint


class InnerSums(NamedTuple):
    """Linear sums inside the nonlinear part of an objective: each node is a row and a constant."""

    nodes: list[Any]
    matrix: Any
    constants: np.ndarray


@dataclass(frozen=True, eq=False)
class FlatModel:
    """Optimise `constant + cost @ x + nonlinear` with `row_lower <= matrix @ x <= row_upper`.

    Fixed variables are folded into the constants. A missing bound is infinite. `matrix` is a
    float64 CSR array without zeros or repeated entries.
    """

    variables: list[Any]
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray

    constraints: list[Any]
    matrix: Any
    row_lower: np.ndarray
    row_upper: np.ndarray
    derived: Derived
    # By side and row, the total size of the fractions that were added up to give the limit.
    folded_size: np.ndarray

    # The Pyomo objective, or None if the model has none.
    objective: Any
    maximize: bool
    constant: float
    cost: np.ndarray
    # The rest of the objective, or None if it is linear: a Pyomo expression of numbers and of
    # `variables` alone. Its nodes may be shared or deeply nested, so visit it with a `Walk`.
    nonlinear: Any

    inner_sums: InnerSums | None = None
    # The fixed variables that occur in the objective or a constraint.
    fixed: tuple[Any, ...] = ()
    # False once an allocation has been solved and has turned out not to be the model.
    may_be_allocation: bool = True
    # Lets a time limit or a signal end the analysis of `nonlinear`.
    checkpoint: Checkpoint = field(default_factory=Checkpoint)

    @property
    def sense(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    @functools.cached_property
    def has_integral_limits(self) -> bool:
        """Whether all coefficients, limits and bounds are integers."""
        data = (self.row_lower, self.row_upper, self.lower, self.upper, self.matrix.data)
        numbers = np.concatenate(data)
        return bool((numbers == np.rint(numbers)).all())

    @functools.cached_property
    def column_of(self) -> dict[int, int]:
        """The column of each variable, by its `id`."""
        return dict(zip(map(id, self.variables), range(len(self.variables)), strict=True))

    @functools.cached_property
    def terms(self) -> tuple[Squares, list[Any]]:
        """The terms of `nonlinear` that are quadratic in one variable, and the others."""
        terms = [] if self.nonlinear is None else [self.nonlinear]
        if isinstance(self.nonlinear, SumExpression):
            terms = self.nonlinear.args
        return split_squares(terms, self.column_of, self.checkpoint)
