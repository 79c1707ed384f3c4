"""The objective's nonlinear terms by column: as lines, as a square, or as a proven convex curve."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from mpi_backend.convex import costs
from pyomo_auction.detection.objective.convexity import (
    NOT_CONVEX,
    RISES,
    UNDEFINED,
    UNPROVEN,
    is_proven_convex,
    objection,
)
from pyomo_auction.detection.objective.fits import Fit, as_cost, named_fit
from pyomo_auction.detection.objective.functions import (
    Function,
    Line,
    Node,
    compose,
    postfix,
    sample,
    scaled,
    total,
    unscaled,
    without_overflow,
)
from pyomo_auction.detection.objective.tangents import tangent_at
from pyomo_auction.detection.objective.terms import STEPS_PER_TERM, Objective
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.flow.generalized.pieces import Lines
from pyomo_auction.presolve.certificates import STEEPEST, Tangent
from pyomo_auction.presolve.check import SUM_ROUNDING, TOLERANCE
from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import FEW_ULPS
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.squares import Squares
from pyomo_auction.reading.walking import quote

# Stands for a missing bound: beyond any flow, while its tenth power is still a number.
_FAR = 1e30
# A slope there, in cost per unit, that is less than any cost that people write.
_FLAT = 1e-25
# In a variable's own units, how far an unproven cost is spot-checked towards a missing bound.
_SPOT_CHECKED = (100.0, 10.0, 1.0)


class Terms:
    """The terms by kind, each as a function of the column that holds its linear form."""

    def __init__(self, program: Program, objective: Objective, column: Any, factor: Any) -> None:
        self.objective, flat = objective, program.flat
        self.smooth: dict[int, list[tuple[Function, Any]]] = defaultdict(list)
        self.kinked: list[tuple[int, Function]] = []
        products: list[float] = []
        lines: list[tuple[int, float, float]] = []
        places = zip(column.tolist(), factor.tolist(), strict=True)
        for given, origin, (k, rate) in zip(
            objective.functions, objective.origins, places, strict=False
        ):
            flat.checkpoint.after(STEPS_PER_TERM)
            function = compose(given, Line(rate, 0.0))
            if highest := _as_lines(function):
                lines += [(len(self.kinked), *line) for line in highest]
                self.kinked.append((k, function))
            elif product := _as_product(function):
                products += k, *product
            else:
                self.smooth[k].append((function, origin))
        term, slope, intercept = np.array(lines).reshape(-1, 3).T
        self.lines = Lines(term.astype(int), slope, intercept)
        variable, weight, *factors = flat.terms[0]
        written = np.searchsorted(program.columns, variable), flat.sense * weight, *factors
        both = zip(written, Squares.of(products), strict=True)
        self.squares = Squares(*(np.append(*pair, axis=-1) for pair in both))


def _as_lines(function: Function) -> list[Line] | None:
    scale, node = unscaled(function)
    if isinstance(node, Line) or scale < 0 or node.operation not in (costs.ABS, costs.MAXIMUM):
        return None
    if not all(isinstance(argument, Line) for argument in node.args):
        return None
    signs = (scale, -scale) if node.operation == costs.ABS else (scale,)
    return [
        Line(sign * slope, sign * intercept) for slope, intercept in node.args for sign in signs
    ]


def _as_product(function: Function) -> tuple[float, ...] | None:
    scale, node = unscaled(function)
    if isinstance(node, Line) or not all(isinstance(a, Line) and a.slope for a in node.args):
        return None
    if (node.operation, node.constant) == (costs.RAISE, 2):
        return scale, *node.args[0], *node.args[0]
    is_product = node.operation == costs.MULTIPLY and len(node.args) == 2
    return (scale, *node.args[0], *node.args[1]) if is_product else None


class Curves:
    """Beside its linear cost, a column costs `weight * (z - centre)**2` or one of `functions`.

    Each row of `forms` is a column of the program in the model's variables.
    """

    def __init__(self, program: Program, forms: Any, terms: Terms, assume_convex: bool) -> None:
        self._forms, self._terms = forms, terms
        self._weight, self._centre, self._linear, constant = _one_square_each(
            program, terms.squares
        )
        self._columns = np.array(list(terms.smooth), int)
        self._general_columns = np.array([*terms.smooth, *(k for k, _ in terms.kinked)], int)
        self._functions = [self._function(column) for column in terms.smooth]
        self._weight[self._columns] = 0.0
        self._require_convex_squares(program)
        bounds = np.clip([program.lower, program.upper], -_FAR, _FAR)[:, self._columns] + 0.0
        ends = [
            _end_slopes(program.flat, function, parts, low, high, assume_convex)
            for function, parts, (low, high) in zip(
                self._functions, terms.smooth.values(), bounds.T.tolist(), strict=True
            )
        ]
        self._functions = list(map(without_overflow, self._functions))
        self._end_slopes = np.clip(ends, -STEEPEST, STEEPEST).reshape(-1, 2).T
        self.program = replace(
            program, cost=program.cost + self._linear, constant=program.constant + constant
        )

    def __bool__(self) -> bool:
        return bool(self._functions or self._weight.any())

    def _function(self, column: int) -> Function:
        parts = [function for function, _ in self._terms.smooth[column]]
        square = Node(costs.RAISE, (Line(1.0, -float(self._centre[column])),), 2.0)
        weight = float(self._weight[column])
        return total(parts + [scaled(weight, square)] * bool(weight))

    def _require_convex_squares(self, program: Program) -> None:
        # A variable with one value pays a constant, however its cost bends.
        for column in np.flatnonzero((self._weight < 0) & (program.lower < program.upper))[:1]:
            names = Names(program.flat, self._forms[[column]].indices)
            square = f"{names}**2" if len(names) == 1 else f"the square of a sum of {names}"
            raise UnsupportedModelError(f"the objective's term in {square} {NOT_CONVEX}")

    def of_arcs(self, whole: np.ndarray, unit: np.ndarray, bounds: np.ndarray) -> tuple[Any, float]:
        """The curves of arcs that carry `unit` times column `whole`, and the constant left over.

        Rounding must not let a flow leave its curve's domain, so `bounds` may be moved inwards.
        """
        weight, centre = self._weight[whole], self._centre[whole]
        concave = weight < 0
        constant = weight[concave] @ (bounds[0] / unit - centre)[concave] ** 2
        curve = costs.Cost(costs.POWER, weight.clip(0) / unit**2, -centre * unit, 2.0)
        order = np.argsort(whole, kind="stable")
        arcs, fits = order[np.searchsorted(whole, self._columns, sorter=order)], []
        for function, arc in zip(self._functions, arcs.tolist(), strict=True):
            self.program.flat.checkpoint.after(STEPS_PER_TERM)
            on_arc = compose(function, Line(1 / float(unit[arc]), 0.0))
            (low, high), fit = bounds[:, arc].tolist(), named_fit(on_arc, bounds[0, arc])
            if low == high:
                at = self.program.lower[whole[arc]]
                fit = Fit(costs.LINEAR, 0.0, constant=sample(function, [at])[0][0])
            elif not fit and unit[arc] != 1:
                margin = FEW_ULPS * np.abs(np.nan_to_num([low, high], posinf=0, neginf=0))
                bounds[:, arc] += np.minimum(margin, (high - low) / 4) * [1, -1]
            fits.append(fit or Fit(costs.PROGRAM, 1.0, parameter=_FAR, table=postfix(on_arc)))
        if fits:
            place = np.arange(len(whole))
            place[arcs] = len(whole) + np.arange(len(fits))
            curve = costs.Mixed([curve, as_cost(fits)])[place]
        return curve, math.fsum([constant, *(fit.constant for fit in fits)])

    def tangent(self, values: np.ndarray, duals: np.ndarray, shares: np.ndarray) -> Tangent:
        """Each term slopes as the rows pay for its column, or as it does at a bound."""
        program, lines, z = self.program, self._terms.lines, self._forms @ values
        paid = -program.reduced_costs(duals)
        slopes = np.append(
            np.fmin(np.fmax(paid[self._columns], self._end_slopes[0]), self._end_slopes[1]),
            np.bincount(lines.term, shares * lines.slope),
        )
        ranges = np.array([program.lower, program.upper])
        gradient, depth, size, *_ = tangent_at(
            program.flat, self._general(), values, slopes, ranges[:, self._general_columns]
        )
        square = np.flatnonzero(self._weight)
        weight, centre, slope = self._weight[square], self._centre[square], np.zeros(len(z))
        ends = 2 * weight * (ranges[:, square] - centre)
        slope[square] = np.clip(paid[square], *ends)
        distance = np.abs(z[square] - centre - slope[square] / (2 * weight))
        distance -= FEW_ULPS * np.abs(program.cost[square]) / weight
        distance -= SUM_ROUNDING * ((abs(self._forms) @ np.abs(values))[square] + np.abs(centre))
        # The slopes on both sides of a kink cancel in the term's, and leave it their rounding.
        blur = np.abs(self._linear) + np.abs(slope)
        kinked = self._general_columns[len(self._columns) :][lines.term]
        np.add.at(blur, kinked, FEW_ULPS / TOLERANCE * np.abs(shares * lines.slope))
        return Tangent(
            gradient + self._forms.T @ (self._linear + slope),
            depth + float(weight @ distance.clip(0) ** 2),
            size + abs(self._forms).T @ blur,
            is_solved=True,
        )

    def final_rate(self, direction: np.ndarray) -> float:
        """How fast the terms change far along a direction of the model's variables."""
        change, general = self._forms @ direction, self._general()
        change[np.abs(change) <= SUM_ROUNDING * (abs(self._forms) @ np.abs(direction))] = 0.0
        if self._weight[change != 0].any():
            return math.inf
        steps = change[self._general_columns].tolist()
        return float(self._linear @ change) + sum(
            step * sample(function, [math.copysign(_FAR, step)])[0][1]
            for function, step in zip(general.functions, steps, strict=True)
            if step
        )

    def _general(self) -> Objective:
        """The objective without its squares."""
        return replace(
            self._terms.objective,
            functions=self._functions + [function for _, function in self._terms.kinked],
            forms=self._forms[self._general_columns],
        )


def _one_square_each(program: Program, squares: Squares) -> tuple[Any, Any, Any, float]:
    """By column the weight, the centre and a linear cost, and one constant, that add up to these.

    The centre lies among the roots that are nearest to zero, so that few digits cancel.
    """
    column, size = squares.column, len(program.columns)
    weight, roots = squares.weight * squares.slope.prod(axis=0), -squares.intercept / squares.slope
    near = np.where(np.abs(roots[0]) < np.abs(roots[1]), *roots)
    centre = np.zeros(size)
    centre[column] = near
    share = np.abs(weight) / np.bincount(column, np.abs(weight), size)[column]
    centre += np.bincount(column, share * (near - centre[column]), size)
    apart = centre[column] - roots
    linear = np.bincount(column, weight * apart.sum(axis=0), size).astype(float)
    constant = weight @ apart.prod(axis=0) - linear @ centre
    return np.bincount(column, weight, size).astype(float), centre, linear, float(constant)


def _end_slopes(
    flat: FlatModel, function: Function, parts: list[Any], low: float, high: float, assumed: bool
) -> list[float]:
    """Raises unless the function is convex from `low` to `high`."""
    flat.checkpoint.after(STEPS_PER_TERM)
    (first, final), slopes = zip(*sample(without_overflow(function), [low, high]), strict=True)
    why = None
    if math.isnan(first) or math.isnan(final):
        why = f"{UNDEFINED}; give its variables bounds that keep it so"
    elif low == high and math.isinf(first):
        why = "is infinite at the only value that the constraints leave it"
    elif low < high and not is_proven_convex(function, low, high):
        why = None if assumed else UNPROVEN
        for reach in _SPOT_CHECKED:
            start = low if low > -_FAR else min(high, 0.0) - reach
            stop = high if high < _FAR else max(low, 0.0) + reach
            if (seen := objection(function, start, stop, assume_convex=True)) not in (None, RISES):
                why = seen
    if why:
        quotes = " with ".join(dict.fromkeys(quote(origin) for _, origin in parts[:2]))
        raise UnsupportedModelError(f"the objective's term {quotes} {why}")
    # Towards a missing bound, a slope that dies away stands for its limit.
    ends = zip((low, high), slopes, strict=True)
    return [0.0 if abs(end) == _FAR and abs(slope) < _FLAT else slope for end, slope in ends]
