"""An objective whose nonlinear terms are all `abs()` of a sum, as a linear model and back.

`abs(e)` is `2 * s - e` for the least s that is at least e and 0, which takes one more row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import AbsExpression, ProductExpression
from scipy import sparse

from mpi_backend.solution import Solution
from pyomo_auction.detection.lowering import Lowering, Restored
from pyomo_auction.presolve.certificates import Farkas, Ray, Tangent
from pyomo_auction.presolve.check import TOLERANCE
from pyomo_auction.reading.derived import Derived
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.folding import Folding, is_data
from pyomo_auction.reading.model import MOST_COPIES
from pyomo_auction.reading.terms import Expansion
from pyomo_auction.reading.walking import quote


@dataclass(frozen=True, eq=False)
class _Added:
    """Stands for a term's variable and row among the model's own."""

    term: Any
    parent = None

    @property
    def name(self) -> str:
        return quote(self.term)


@dataclass(frozen=True, eq=False)
class AbsoluteValues:
    """To be minimised, the terms are `weight @ abs(forms @ x + shift)`."""

    flat: FlatModel
    added: list[_Added]
    weight: np.ndarray
    forms: Any
    shift: np.ndarray

    @classmethod
    def of(cls, flat: FlatModel) -> AbsoluteValues | None:
        """None if the objective has another kind of term, or one that is not convex."""
        (squares, terms), added, weights = flat.terms, [], []
        sums = Expansion(Folding(flat.checkpoint), already_folded=True)
        for term in terms:
            is_weighted = type(term) is ProductExpression and is_data(term.args[0])
            weight, node = term.args if is_weighted else (1, term)
            if not isinstance(node, AbsExpression) or not 0 < flat.sense * weight < math.inf:
                return None
            sums.append([(node.args[0], 1)])
            added.append(_Added(node))
            weights.append(flat.sense * weight)
        sums.finish(MOST_COPIES)
        if len(squares.column) or sums.nonlinear:
            return None
        columns = [flat.column_of[id(variable)] for variable in sums.variables]
        entries = np.array(sums.coefficients, float), columns, sums.starts
        forms = sparse.csr_array(entries, (len(terms), len(flat.cost)))
        forms.sum_duplicates()
        shift = np.array([sum(sums.constants.get(k, ())) for k in range(len(terms))], float)
        is_finite = np.isfinite(np.append(forms.data, shift)).all()
        return cls(flat, added, np.array(weights), forms, shift) if is_finite else None

    def linear_model(self) -> FlatModel:
        flat, count = self.flat, len(self.added)
        # The excess is in the unit of its row's largest coefficient, so that even rows stay even.
        unit = abs(self.forms).max(axis=1).toarray().ravel()
        unit[unit == 0] = 1.0
        excess = sparse.diags_array(-unit)
        matrix = sparse.block_array([[flat.matrix, None], [self.forms, excess]], format="csr")
        matrix.eliminate_zeros()
        handed = np.append(-self.forms.T @ self.weight, 2 * self.weight * unit)
        return replace(
            flat,
            variables=flat.variables + self.added,
            lower=np.append(flat.lower, np.zeros(count)),
            upper=np.append(flat.upper, np.full(count, np.inf)),
            integer=np.append(flat.integer, np.zeros(count, bool)),
            constraints=flat.constraints + self.added,
            matrix=matrix,
            row_lower=np.append(flat.row_lower, np.full(count, -np.inf)),
            row_upper=np.append(flat.row_upper, 0.0 - self.shift),
            derived=Derived(matrix),
            folded_size=np.hstack([flat.folded_size, np.zeros((2, count))]),
            constant=flat.constant - flat.sense * float(self.weight @ self.shift),
            cost=np.append(flat.cost, np.zeros(count)) + flat.sense * handed,
            nonlinear=None,
            inner_sums=None,
        )

    def in_own_terms(self, linear: Lowering) -> Lowering:
        """The lowering of the linear model as one of the model itself."""
        rows, columns = self.flat.matrix.shape

        def farkas(solution: Solution) -> Farkas | None:
            proof = linear.farkas(solution)
            return proof and Farkas(proof.multipliers[:rows])

        def ray(solution: Solution) -> Ray | None:
            if (found := linear.ray(solution)) is None:
                return None
            point, direction = found.point[:columns], found.direction[:columns]
            return Ray(point, direction, float(self.weight @ np.abs(self.forms @ direction)))

        def restore(solution: Solution) -> Restored:
            return self._restored(linear.restore(solution))

        return replace(linear, restore=restore, farkas=farkas, ray=ray, program=None)

    def _restored(self, linear: Restored) -> Restored:
        if linear.values is None:
            return linear
        flat, weight, (rows, columns) = self.flat, self.weight, self.flat.matrix.shape
        values = linear.values[:columns]
        sums = self.forms @ values + self.shift
        terms = np.r_[flat.constant, flat.cost * values, flat.sense * weight * np.abs(sums)]
        objective = math.fsum(terms.tolist())
        bound = objective if linear.bound == linear.objective else linear.bound
        if linear.duals is None or linear.reduced_costs is None:
            return Restored(values, objective, bound, None, None)
        # Any slope between those of a term's two sides gives a plane under it.
        slope = np.clip(-weight - flat.sense * linear.duals[rows:], -weight, weight)
        tangent = Tangent(
            flat.sense * flat.cost + self.forms.T @ slope,
            max(0.0, float((1 - TOLERANCE) * weight @ np.abs(sums) - slope @ sums)),
            np.abs(flat.cost) + abs(self.forms).T @ weight,
        )
        duals, reduced_costs = linear.duals[:rows], linear.reduced_costs[:columns]
        return Restored(values, objective, bound, duals, reduced_costs, tangent)
