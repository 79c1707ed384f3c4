"""The bounds and domains of variables."""

from __future__ import annotations

import operator
from itertools import compress, count, pairwise
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.exact import as_floats
from pyomo_auction.reading.folding import Folding
from pyomo_auction.reading.pyomo_private import domains_of, stated_bounds


def read_variables(variables: list[Any], folding: Folding) -> tuple[np.ndarray, ...]:
    """The lower bounds, the upper bounds, and which variables are integer."""
    lower, upper = (_evaluated(side, variables, folding) for side in stated_bounds(variables))
    integer = np.empty(len(variables), bool)
    # Variables come in long runs with one domain, which is then asked once.
    domains = domains_of(variables)
    changes = compress(count(1), map(operator.is_not, domains, domains[1:]))
    for start, end in pairwise([0, *changes, len(domains)] if domains else []):
        if domains[start] is None:
            # A kernel variable has no set as its domain, and its bounds say all.
            integer[start:end] = list(map(_is_integer, variables[start:end]))
            continue
        integer[start:end] = _is_integer(variables[start])
        least, most = domains[start].bounds()
        for side, limit, exceeds in ((lower, least, operator.lt), (upper, most, operator.gt)):
            if limit is not None:
                side[start:end] = _within(side[start:end], limit, exceeds)

    def place(column: int) -> str:
        return f"a bound of variable {variables[column].name}"

    bounds = as_floats(lower, place, -np.inf), as_floats(upper, place, np.inf)
    return *bounds, integer


def _within(bounds: list[Any], limit: Any, exceeds: Any) -> list[Any]:
    if len(bounds) > 1 and bounds[0] is bounds[-1] and bounds.count(bounds[0]) == len(bounds):
        return _within(bounds[:1], limit, exceeds) * len(bounds)
    return [limit if bound is None or exceeds(bound, limit) else bound for bound in bounds]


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


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise UnsupportedModelError(
            f"variable {variable.name} has the domain {variable.domain}, "
            "which is neither an interval nor a run of integers"
        )
    return True
