"""A check of a restored answer against the model as it was read, trusting nothing in between."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.solution import VerificationError
from pyomo_auction.reading.evaluation import nonlinear_terms
from pyomo_auction.reading.flat import FlatModel

# Relative to the terms that make up a row, a bound or the objective.
_TOLERANCE = 1e-9
# Relative to the largest number about: what adding up a network's masses can leave behind.
_ROUNDING = 1e-12
_NONLINEAR_TOLERANCE = 1e-7
_DUALITY_TOLERANCE = 1e-6


def check_point(flat: FlatModel, values: np.ndarray, row_tolerance: float) -> None:
    """Raise unless the values keep every bound, domain and row."""
    if values.shape != flat.lower.shape:
        raise _failure(f"it has {len(values)} values for {len(flat.lower)} variables")
    _require(np.isfinite(values), flat.variables, "has no finite value")
    _require(~flat.integer | (values == np.rint(values)), flat.variables, "is not an integer")
    size = np.abs(values)
    dust = _ROUNDING * size.max(initial=0)
    slack = (_TOLERANCE + row_tolerance) * size + dust
    inside = (values >= flat.lower - slack) & (values <= flat.upper + slack)
    _require(inside, flat.variables, "is outside its bounds")
    activity, slack = flat.matrix @ values, abs(flat.matrix) @ slack
    # Fixed variables can cancel a row's bound and leave only its rounding.
    slack[np.diff(flat.matrix.indptr) == 0] = _TOLERANCE
    inside = (activity >= flat.row_lower - slack) & (activity <= flat.row_upper + slack)
    _require(inside, flat.constraints, "is violated")


def check_objective(flat: FlatModel, values: np.ndarray, claimed: float, offset: float) -> float:
    """The objective at `values`, if that is what was claimed; `offset` took part in the claim."""
    used = np.flatnonzero(values)
    linear = np.append(flat.cost[used] * values[used], flat.constant)
    nonlinear = nonlinear_terms(flat, values)
    terms = np.concatenate([linear, nonlinear])
    if not np.isfinite(terms).all():
        # An early stop can leave a logarithm at zero.
        if math.isfinite(claimed):
            raise _failure("the objective is undefined there")
        return claimed
    actual = math.fsum(terms.tolist())
    slack = _TOLERANCE * np.abs(linear).sum() + _ROUNDING * abs(offset)
    slack += _NONLINEAR_TOLERANCE * np.abs(nonlinear).sum() + _ROUNDING * len(nonlinear)
    if not abs(actual - claimed) <= slack:
        raise _failure(f"its objective is {actual!r}, not {claimed!r}")
    return actual


def check_duals(flat: FlatModel, values: np.ndarray, duals: np.ndarray) -> None:
    """Raise unless the duals show that no point of this linear programme is better."""
    sense, magnitudes = flat.sense, abs(flat.matrix)
    noise = _TOLERANCE * (np.abs(flat.cost) + np.abs(duals) @ magnitudes)
    reduced = flat.cost - duals @ flat.matrix
    reduced[np.abs(reduced) <= noise] = 0
    # Each price that points away from a bound promises a gain over the room that is left there.
    reach = np.abs(values).max(initial=0) or 1.0
    gain = _gain(sense * reduced, values, flat.lower, flat.upper, reach)
    row_reach = magnitudes @ np.full(len(values), reach)
    gain += _gain(sense * duals, flat.matrix @ values, flat.row_lower, flat.row_upper, row_reach)
    slack = _DUALITY_TOLERANCE * (np.abs(flat.cost) @ np.abs(values))
    if not gain <= slack + _TOLERANCE * (np.abs(duals) @ row_reach):
        raise _failure(f"its duals leave a gap of {gain:g}")


def _gain(prices: Any, levels: Any, lower: Any, upper: Any, reach: Any) -> float:
    room = np.where(prices > 0, levels - lower, upper - levels)
    return float(np.abs(prices) @ np.clip(room, 0, reach))


def _require(holds: np.ndarray, components: list[Any], complaint: str) -> None:
    if not holds.all():
        raise _failure(f"{components[int(np.argmin(holds))].name} {complaint}")


def _failure(reason: str) -> VerificationError:
    return VerificationError(
        f"the answer fails its check against the model, and was not loaded: {reason}. "
        "This is a fault in pyomo-auction"
    )
