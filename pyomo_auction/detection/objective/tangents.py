"""Planes under the objective as it was read, with slopes that the solver proposes.

Nothing here knows of sources, sinks or presolve. It relies only on each term being convex.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.convex.costs import EXP, LN, RAISE, SCALE
from pyomo_auction.detection.objective.functions import Function, Line, Node, sample, unscaled
from pyomo_auction.detection.objective.terms import Objective
from pyomo_auction.presolve.certificates import STEEPEST, Tangent
from pyomo_auction.presolve.check import POSTSOLVE_ROUNDING, SUM_ROUNDING, TOLERANCE, failure
from pyomo_auction.presolve.program import interval_product
from pyomo_auction.reading.flat import FlatModel

# The search for a tangent point widens by this factor, and overstates the depth by no more.
_WIDENING = 2.0
# Relative to the range of a term's argument, the first step from an argument of zero.
_FIRST_STEP = 1e-30


def tangent_at(
    flat: FlatModel,
    objective: Objective,
    values: np.ndarray,
    slopes: np.ndarray,
    ranges: np.ndarray | None = None,
) -> Tangent:
    """The plane in which each term has its slope, lowered until it is under that term.

    `ranges` are those of the terms' arguments, if rows make them narrower than the bounds do.
    """
    forms, magnitudes = objective.forms, abs(objective.forms)
    if ranges is None:
        ranges = interval_product(forms, np.array([flat.lower, flat.upper]))
    rounding = magnitudes @ _rounding_of(flat, values)
    at = forms @ values
    touches = np.abs(_plain_slopes(objective.functions, at) - slopes) <= TOLERANCE * np.abs(slopes)
    others = np.flatnonzero(~touches)
    arguments = (array[others].tolist() for array in (slopes, at, rounding, *ranges))
    depth = sum(map(_depth, (objective.functions[term] for term in others), *arguments))
    # Near an objective of zero, the rounding of the arguments is all that is left of the gap.
    depth -= (np.abs(slopes) * rounding)[np.abs(slopes) < STEEPEST * TOLERANCE].sum()
    size = np.abs(objective.cost) + magnitudes.T @ np.abs(slopes)
    return Tangent(objective.cost + forms.T @ slopes, depth, size)


def _plain_slopes(functions: list[Function], at: np.ndarray) -> np.ndarray:
    """All at once, the slopes of exponentials, logarithms and powers of a line; NaN for others."""
    rows = []
    for scale, node in map(unscaled, functions):
        if isinstance(node, Node) and isinstance(node.args[0], Line):
            rows.append((node.operation, scale, node.constant, *node.args[0]))
        else:
            rows.append((SCALE, 0.0, 0.0, 0.0, 0.0))
    operation, scale, power, slope, intercept = np.array(rows).reshape(-1, 5).T
    inner, kinds = slope * at + intercept, [operation == kind for kind in (EXP, LN, RAISE)]
    with np.errstate(all="ignore"):
        outer = np.select(kinds, [np.exp(inner), 1 / inner, power * inner ** (power - 1)], np.nan)
        return scale * slope * outer


def _rounding_of(flat: FlatModel, values: np.ndarray) -> np.ndarray:
    """A value that a tight row determines is no more precise than the other terms of that row."""
    magnitudes, activity = abs(flat.matrix), flat.matrix @ values
    terms = magnitudes @ np.abs(values * (flat.lower < flat.upper))
    tight = np.minimum(activity - flat.row_lower, flat.row_upper - activity) <= TOLERANCE * terms
    shares = np.repeat(terms * tight, np.diff(magnitudes.indptr)) / magnitudes.data
    inherited = np.bincount(magnitudes.indices, shares, len(values))
    return SUM_ROUNDING * np.abs(values) + POSTSOLVE_ROUNDING * inherited


def _depth(
    function: Function, slope: float, at: float, rounding: float, least: float, most: float
) -> float:
    """A bound on how far the function can fall below the line through it with this slope.

    It falls no faster than it does at first, and only until its own slope reaches the line's.
    """
    own = sample(function, [at])[0][1]
    # At the edge of the domain, rounding alone decides between a steep slope and none.
    if abs(own - slope) <= TOLERANCE * abs(slope) or (
        abs(slope) >= STEEPEST * TOLERANCE and not math.isfinite(own)
    ):
        return 0.0
    way, reach = (1.0, most - at) if own < slope else (-1.0, at - least)
    if reach <= 0:
        return 0.0
    depth, done, step = 0.0, 0.0, rounding or _FIRST_STEP * min(reach, 1.0)
    if not math.isfinite(own):
        # No slope bounds the first step, so take the fall over it from the values.
        (here, _), (there, own) = sample(function, [at, at + way * step])
        depth, done = abs(here - there), step
    while done < reach and way * (slope - own) > TOLERANCE * abs(slope):
        step = min(_WIDENING * step, reach)
        if step == math.inf:
            return math.inf
        # Within rounding of the argument, a kink or a steep rise costs nothing.
        depth += abs(slope - own) * (step - done) if step > _WIDENING * rounding else 0.0
        done, own = step, sample(function, [at + way * step])[0][1]
    return depth


def require_infinite(objective: Objective, values: np.ndarray, slopes: np.ndarray) -> None:
    """Raise unless each term with a slope is infinite at `values`, and falls the way it says."""
    arguments, terms = objective.forms @ values, np.flatnonzero(slopes).tolist()
    rounding = SUM_ROUNDING * (abs(objective.forms) @ np.abs(values))
    for term in terms:
        at, function = arguments[term], objective.functions[term]
        beyond = at + math.copysign(rounding[term], slopes[term])
        if all(math.isfinite(value) for value, _ in sample(function, [at, beyond])):
            raise failure("it says infeasible for a term that is finite")
    if not terms:
        raise failure("it says infeasible without a proof")
