"""Calls a user's cost function on blocks of points, and checks what it returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_backend.problem import MAX_EXACT, as_numbers, frozen

CostFunction = Callable[[np.ndarray, np.ndarray], Any]

# Two answers for one pair may differ by this share of the largest cost beside them, since a product
# of matrices rounds according to their shapes.
_ROUNDING = 1e-12


def evaluate(
    function: CostFunction, rows: np.ndarray, columns: np.ndarray, forbidden: float | None
) -> np.ndarray:
    """The costs as float64. With `forbidden` None, either infinity is taken."""
    shape = (len(rows), len(columns))
    if not all(shape):
        return np.zeros(shape)
    try:
        answer = function(frozen(rows), frozen(columns))
    except Exception as error:
        given = f"points of shapes {rows.shape} and {columns.shape}"
        raise ValueError(f"metric raised {error!r} for {given}") from error
    cost = as_numbers(answer, "what metric returns")
    if cost.shape != shape:
        raise ValueError(
            f"metric must return a cost for each of {shape[0]} rows and {shape[1]} columns, "
            f"as scipy's cdist does, not an array of shape {cost.shape}"
        )
    if cost.dtype.kind == "i":
        bad, why = (cost > MAX_EXACT) | (cost < -MAX_EXACT), "which float64 cannot hold"
    elif forbidden is None:
        bad, why = np.isnan(cost), "which is no cost"
    else:
        bad, why = np.isnan(cost) | (cost == -forbidden), f"but a forbidden pair is {forbidden}"
    if bad.any():
        i, j = np.argwhere(bad)[0]
        raise ValueError(f"metric gave {cost[i, j]} for {rows[i]} and {columns[j]}, {why}")
    # A copy, since the function may use its array again.
    return np.array(cost, np.float64, order="C")


def require_same_costs(first: np.ndarray, second: np.ndarray, beside: np.ndarray) -> None:
    """Raise if two answers for the same pairs differ by more than rounding."""
    if (differ := first != second).any():
        first, second = first[differ], second[differ]
        largest = np.abs(beside).max(initial=0, where=np.isfinite(beside))
        worst = np.abs(first - second).argmax()
        if abs(first[worst] - second[worst]) > _ROUNDING * largest:
            raise ValueError(
                f"metric gave one pair the costs {first[worst]} and {second[worst]}; a cost must "
                "depend on its two points alone, and be computed in float64"
            )
