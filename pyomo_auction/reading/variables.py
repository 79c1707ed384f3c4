"""The bounds and domains of variables."""

from __future__ import annotations

import operator
from itertools import compress, count, pairwise, repeat
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.exact import as_floats
from pyomo_auction.reading.folding import Folding
from pyomo_auction.reading.pyomo_private import stated_bounds


def read_variables(variables: list[Any], folding: Folding) -> tuple[np.ndarray, ...]:
    """The lower bounds, the upper bounds, and which variables are integer."""
    lower, upper = (_evaluated(side, variables, folding) for side in stated_bounds(variables))
    integer: list[bool] = []
    # Variables come in long runs with one domain, which is then asked once.
    domains: list[Any] = list(map(getattr, variables, repeat("domain"), repeat(None)))
    changes = compress(count(1), map(operator.is_not, domains, domains[1:]))
    for start, end in pairwise([0, *changes, len(domains)] if domains else []):
        if domains[start] is None:
            # A kernel variable has no set as its domain, and its bounds say all.
            integer += map(_is_integer, variables[start:end])
            continue
        integer += [_is_integer(variables[start])] * (end - start)
        least, most = domains[start].bounds()
        if least is not None:
            lower[start:end] = [least if b is None or b < least else b for b in lower[start:end]]
        if most is not None:
            upper[start:end] = [most if b is None or b > most else b for b in upper[start:end]]

    def place(column: int) -> str:
        return f"a bound of variable {variables[column].name}"

    bounds = as_floats(lower, place, -np.inf), as_floats(upper, place, np.inf)
    return *bounds, np.array(integer, bool)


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
