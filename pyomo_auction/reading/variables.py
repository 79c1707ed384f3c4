"""The bounds and domains of variables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.exact import as_floats
from pyomo_auction.reading.folding import Folding
from pyomo_auction.reading.pyomo_private import stated_bounds


def read_variables(variables: list[Any], folding: Folding) -> tuple[np.ndarray, ...]:
    """The lower bounds, the upper bounds, and which variables are integer."""
    # A kernel variable has no set as its domain, and its bounds say all.
    domains = [getattr(variable, "domain", None) for variable in variables]
    keys = list(map(id, domains))
    limits, is_integer = {}, {}
    for key, column in dict(zip(keys, range(len(keys)), strict=True)).items():
        domain = domains[column]
        limits[key] = (None, None) if domain is None else domain.bounds()
        is_integer[key] = None if domain is None else _is_integer(variables[column])
    integer = [
        _is_integer(variable) if (known := is_integer[key]) is None else known
        for variable, key in zip(variables, keys, strict=True)
    ]
    lower, upper = (_evaluated(side, variables, folding) for side in stated_bounds(variables))
    lower = _tighter(max, lower, [limits[key][0] for key in keys])
    upper = _tighter(min, upper, [limits[key][1] for key in keys])

    def place(column: int) -> str:
        return f"a bound of variable {variables[column].name}"

    return (
        as_floats(lower, place, -np.inf),
        as_floats(upper, place, np.inf),
        np.array(integer, bool),
    )


def _evaluated(bounds: list[Any], variables: list[Any], folding: Folding) -> list[Any]:
    folding.checkpoint.after(len(bounds))
    if native_types.issuperset(map(type, bounds)):
        return bounds
    for column, bound in enumerate(bounds):
        try:
            bounds[column] = None if bound is None else folding.fold(bound)
        except ValueError as error:
            name = variables[column].name
            raise ValueError(f"a bound of {name} cannot be evaluated: {error}") from None
        folding.checkpoint.after(1)
    return bounds


def _tighter(pick: Callable[[Any, Any], Any], bounds: list[Any], limits: list[Any]) -> list[Any]:
    return [
        limit if bound is None else bound if limit is None else pick(bound, limit)
        for bound, limit in zip(bounds, limits, strict=True)
    ]


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise UnsupportedModelError(
            f"variable {variable.name} has the domain {variable.domain}, "
            "which is neither an interval nor a run of integers"
        )
    return True
