"""A check of a restored answer against the model as it was read, trusting nothing in between."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.solution import VerificationError
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.rounding import (
    FEW_ULPS,
    INTEGER_TOLERANCE,
    MOST_FOREIGN_ROUNDING,
    is_integral,
    limit_errors,
)
from pyomo_auction.reading.evaluation import nonlinear_terms
from pyomo_auction.reading.exact import EXACT_LIMIT
from pyomo_auction.reading.flat import FlatModel

# Relative to the terms that make up a row, a bound or the objective: what the solvers promise.
TOLERANCE = 1e-9
# Relative to the largest number that took part: what thousands of additions can leave behind.
SUM_ROUNDING = 1e-12
# Relative: what postsolve alone may lose of a value or a dual.
POSTSOLVE_ROUNDING = 4 * FEW_ULPS
# Relative to the nonlinear terms, whose slopes magnify the rounding of their arguments.
_NONLINEAR_TOLERANCE = 1e-7


def check_point(flat: FlatModel, values: np.ndarray, row_tolerance: float, *, exact: bool) -> None:
    """Raise unless the values keep every bound, domain and row.

    If the solver is `exact` and the data are integers, so are the rows that sum integers.
    """
    if values.shape != flat.lower.shape:
        raise failure(f"it has {len(values)} values for {len(flat.lower)} variables")
    _require(np.isfinite(values), flat.variables, "has no finite value")
    fractional, size = ~is_integral(values), np.abs(values)
    _require(~(flat.integer & fractional), flat.variables, "is not an integer")
    outside = np.maximum(flat.lower - values, values - flat.upper)
    activity = flat.matrix @ values
    miss = np.maximum(flat.row_lower - activity, activity - flat.row_upper)
    largest = size.max(initial=0)
    if not fractional.any() and largest * np.abs(flat.matrix.data).sum() >= EXACT_LIMIT:
        _measure_exactly(flat, values, miss)
    if (outside <= 0).all() and (miss <= 0).all():
        return

    magnitudes, moves = flat.derived.absolute.matrix, ~flat.integer & (flat.lower < flat.upper)
    own = np.where(moves, TOLERANCE + row_tolerance, POSTSOLVE_ROUNDING) * size
    row_own = magnitudes @ own
    (of_lower, of_upper), _ = limit_errors(flat)
    row_own += np.where(activity < flat.row_lower, of_lower, of_upper)
    row_own += INTEGER_TOLERANCE * np.minimum(magnitudes @ (1.0 * flat.integer), 1.0)
    # Constants can cancel a row's limit and leave only its rounding.
    row_own[np.diff(flat.matrix.indptr) == 0] += TOLERANCE
    own[flat.integer] = INTEGER_TOLERANCE
    if (exact or flat.integer.all()) and flat.has_integral_limits:
        inexact = fractional | (size > EXACT_LIMIT)
        own[~inexact] = row_own[magnitudes @ (1.0 * inexact) == 0] = 0.0
    # Rounding elsewhere in the model excuses a little, and explains more than it excuses.
    limits = np.abs(np.concatenate([flat.row_lower, flat.row_upper, flat.lower, flat.upper]))
    limits = limits[(limits > 0) & (limits < np.inf)]
    most = MOST_FOREIGN_ROUNDING * max(limits.min() if len(limits) else 0.0, 1.0)
    widest, share = limits.max(initial=largest), SUM_ROUNDING * ~flat.integer
    for excess, reach, components, complaint in (
        (outside - own, share, flat.variables, "is outside its bounds"),
        (miss - row_own, magnitudes @ share, flat.constraints, "is violated"),
    ):
        _require(excess <= reach * widest, components, complaint)
        for k in np.flatnonzero(excess > np.minimum(reach * largest, most))[:1]:
            raise UnsupportedModelError(
                f"{components[k].name} would be off by {excess[k]:.3g}, as float64 cannot resolve "
                f"it beside numbers of {widest:.3g}; rescale the model, or drop its loose limits"
            )


def _measure_exactly(flat: FlatModel, values: np.ndarray, miss: np.ndarray) -> None:
    """Correct `miss` in the rows whose sums pass what float64 counts in ones."""
    matrix = flat.matrix
    for row in np.flatnonzero(abs(matrix) @ np.abs(values) >= EXACT_LIMIT).tolist():
        entries = slice(*matrix.indptr[row : row + 2])
        terms = (matrix.data[entries] * values[matrix.indices[entries]]).tolist()
        below, above = (
            math.fsum([*terms, -side[row]]) for side in (flat.row_lower, flat.row_upper)
        )
        miss[row] = max(-below, above)


def check_objective(flat: FlatModel, values: np.ndarray, claimed: float, offset: float) -> float:
    """The objective at `values`, if that is what was claimed; `offset` took part in the claim."""
    used = np.flatnonzero(values)
    linear = np.append(flat.cost[used] * values[used], flat.constant)
    nonlinear = nonlinear_terms(flat, values)
    terms = np.concatenate([linear, nonlinear])
    if not np.isfinite(terms).all():
        # An early stop can leave a logarithm at zero.
        if math.isfinite(claimed):
            raise failure("the objective is undefined there")
        return claimed
    actual, size = math.fsum(terms.tolist()), np.abs(terms).sum()
    slack = TOLERANCE * np.abs(linear).sum() + SUM_ROUNDING * abs(offset)
    slack += _NONLINEAR_TOLERANCE * np.abs(nonlinear).sum() + SUM_ROUNDING * len(nonlinear)
    if not abs(actual - claimed) <= slack:
        if (
            abs(actual - claimed)
            <= FEW_ULPS
            * np.abs(flat.cost).max(initial=0)
            * np.abs(values[flat.lower < flat.upper]).sum()
        ):
            raise beside_penalty(flat)
        # A variable is measured from its lower limit, and so has only the digits that this leaves.
        limits = np.abs(np.concatenate([flat.lower, flat.row_lower, flat.row_upper]))
        farthest = limits[np.isfinite(limits)].max(initial=0)
        if len(nonlinear) and abs(actual - claimed) <= POSTSOLVE_ROUNDING * farthest * size:
            raise UnsupportedModelError(
                f"float64 cannot resolve the objective beside a limit of {farthest:g}; "
                "remove the limits that stand for no limit"
            )
        raise failure(f"its objective is {actual!r}, not {claimed!r}")
    return actual


def _require(holds: np.ndarray, components: list[Any], complaint: str) -> None:
    if not holds.all():
        raise failure(f"{components[int(np.argmin(holds))].name} {complaint}")


def beside_penalty(flat: FlatModel) -> UnsupportedModelError:
    largest = np.abs(flat.cost).max()
    return UnsupportedModelError(
        f"float64 cannot resolve the other costs beside one of {largest:g}; lower it"
    )


def failure(reason: str) -> VerificationError:
    return VerificationError(
        f"the answer fails its check against the model, and was not loaded: {reason}. "
        "This is a fault in pyomo-auction"
    )
