"""From a program and the model's nonlinear terms to a generalised network, and back."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.implied import drop_implied_rows
from pyomo_auction.detection.lowering import Lowering, Restored
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.objective.terms import Objective, read_objective
from pyomo_auction.detection.steep import beside_slope
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.flow.generalized.arcs import NoNetwork, match_arcs
from pyomo_auction.families.flow.generalized.curves import Curves, Terms
from pyomo_auction.families.flow.generalized.domains import with_implied_bounds
from pyomo_auction.families.flow.generalized.epigraphs import Epigraphs, find_epigraphs
from pyomo_auction.families.flow.generalized.forms import columns_for, with_sums
from pyomo_auction.families.flow.generalized.pieces import Lines, Pieces
from pyomo_auction.presolve import presolve
from pyomo_auction.presolve.certificates import Ray, signed_duals
from pyomo_auction.presolve.check import TOLERANCE
from pyomo_auction.presolve.pairs import put_pairs_in_series
from pyomo_auction.presolve.program import Program, Step, expand
from pyomo_auction.presolve.rounding import FEW_ULPS, net_of_duals
from pyomo_auction.reading.evaluation import nonlinear_terms
from pyomo_auction.reading.flat import FlatModel

# Ratio to the other costs. Beyond it, a solver's tolerance on reduced costs fails the model's.
_MOST_HANDED = 10.0
# Levels, as in a total of subtotals. Each costs a presolve, and a free arc may never go.
_MOST_NESTED_TOTALS = 3


def is_dispatch(model: Program) -> bool:
    """Whether all curves are squares, and a row holds two that rise from their lower bounds.

    That is best solved as a network, and allocation would take long to look at each term.
    """
    squares, others = model.flat.terms
    if others or model.integer.any():
        return False
    with np.errstate(all="ignore"):
        factors = squares.slope * model.lower[squares.column] + squares.intercept
        slopes = model.flat.sense * squares.weight * (squares.slope * factors[::-1]).sum(axis=0)
    rises = np.zeros(len(model.columns))
    rises[squares.column] = 1.0
    rises *= model.cost + np.bincount(squares.column, slopes, len(rises)) >= 0
    return bool((model.per_row(np.add, rises[model.matrix.indices], 0.0) > 1).any())


def match(program: Program, assume_convex: bool) -> Lowering:
    """For a presolved linear program, or a nonlinear model as it was read.

    Raises `UnsupportedModelError`, or `InfeasibleModel` if the rows contradict each other.
    """
    flat = program.flat
    objective = Objective(0.0, flat.cost, [], sparse.csr_array((0, len(flat.cost))), [])
    if flat.nonlinear is not None:
        objective, curved = _read_general_terms(flat), np.zeros(len(flat.cost), bool)
        curved[flat.terms[0].column] = curved[objective.forms.indices] = True
        linear = replace(program, cost=objective.cost, constant=objective.constant, curved=curved)
        program = _presolved_with_slacks(linear)
        if _is_crowded_by_epigraphs_alone(program):
            # Further presolve would hand the slacks' penalties on after all.
            with contextlib.suppress(UnsupportedModelError):
                return _match_presolved(program, objective, assume_convex)
        if program.column_size.max(initial=0) > 2:
            program = presolve(program)
        if program.column_size.max(initial=0) > 2:
            program = drop_implied_rows(program)
        if program.column_size.max(initial=0) > 2:
            series = presolve(put_pairs_in_series(program))
            if series.column_size.max(initial=0) <= 2:
                # This may have spoilt an epigraph, whose rows were all that crowded a variable.
                with contextlib.suppress(NoNetwork):
                    return _match_presolved(series, objective, assume_convex)
    elif not flat.integer.any() and _is_swamped(program):
        anew = _presolved_with_slacks(Program.of(flat))
        if _is_crowded_by_epigraphs_alone(anew):
            with contextlib.suppress(UnsupportedModelError):
                return _match_presolved(anew, objective, assume_convex)
        program = anew if anew.column_size.max(initial=0) <= 2 else program
    return _match_presolved(program, objective, assume_convex)


def _match_presolved(program: Program, objective: Objective, assume_convex: bool) -> Lowering:
    if (flat := program.flat).nonlinear is not None:
        # Costs that substitutions handed on and took back leave rounding, which could open a ray.
        is_residue = np.abs(program.cost) < FEW_ULPS * np.abs(objective.cost).max(initial=0)
        is_residue &= objective.cost[program.columns] == 0
        program = replace(program, cost=np.where(is_residue, 0.0, program.cost))
    epigraphs = find_epigraphs(program)
    if flat.nonlinear is None and not len(epigraphs.columns):
        return _lowering(match_arcs(program))
    try:
        expansion = _Expansion(program, objective, epigraphs, assume_convex)
    except UnsupportedModelError:
        if (bounded := with_implied_bounds(program)) is program:
            raise
        expansion = _Expansion(bounded, objective, find_epigraphs(bounded), assume_convex)
    found = match_arcs(expansion.program, expansion.curves_of_arcs if expansion.curves else None)
    return _lowering(_CurvedMatch(**vars(found), expansion=expansion))


def _is_crowded_by_epigraphs_alone(program: Program) -> bool:
    if program.column_size.max(initial=0) <= 2:
        return False
    elsewhere = ~np.isin(program.entry_row, find_epigraphs(program).rows)
    return bool(np.bincount(program.matrix.indices[elsewhere]).max(initial=0) <= 2)


def _most_handed(program: Program) -> float:
    """Penalties do not count, or one would excuse another."""
    return _MOST_HANDED * float(np.abs(program.cost[program.column_size > 1]).max(initial=0))


def _is_swamped(presolved: Program) -> bool:
    handed = np.abs(presolved.cost) - np.abs(presolved.flat.cost[presolved.columns])
    return bool(handed.any() and handed.max() > _most_handed(Program.of(presolved.flat)))


def _presolved_with_slacks(program: Program) -> Program:
    """A slack stays an arc if its penalty, handed to the others in its row, would swamp them."""
    for _ in range(_MOST_NESTED_TOTALS):
        is_free = np.isinf(program.lower) & np.isinf(program.upper)
        if not (defines := is_free & (program.column_size == 1) & (program.cost != 0)).any():
            break
        # A row that defines the objective, or a part of it, hides both the slacks and their costs.
        program = _presolved_keeping(program, ~defines)
    column, cost = program.matrix.indices, np.abs(program.cost)
    handed = cost[column] / np.abs(program.matrix.data) * program.spread(program.magnitudes[1])
    is_bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
    is_slack = ((program.column_size == 1) & is_bounded)[column]
    return _presolved_keeping(program, column[is_slack & (handed > _most_handed(program))])


def _presolved_keeping(program: Program, columns: np.ndarray) -> Program:
    kept = np.zeros(len(program.flat.cost), bool)
    kept[program.columns[program.is_curved]] = kept[program.columns[columns]] = True
    return replace(presolve(replace(program, curved=kept)), curved=program.curved)


def _lowering(found: Match) -> Lowering:
    """Only a linear network without gains goes to the exact solver."""
    has_gains = getattr(found.problem, "gain", None) is not None
    return replace(found.lowering(), to_a_gap=has_gains or found.program.flat.nonlinear is not None)


def _read_general_terms(flat: FlatModel) -> Objective:
    objective = read_objective(flat, flat.terms[1])
    objective.forms.eliminate_zeros()
    if not np.diff(objective.forms.indptr).all():
        raise UnsupportedModelError("the objective has a term whose variables all cancel")
    return objective


class _Expansion:
    """The program with a column for each sum that has a cost, and for each linear piece."""

    def __init__(
        self, given: Program, objective: Objective, epigraphs: Epigraphs, assume_convex: bool
    ) -> None:
        self._given, self._epigraphs = given, epigraphs
        self._kept = np.ones(len(given.rows), bool)
        self._kept[epigraphs.rows] = False
        sums, column, factor = columns_for(
            given, sparse.vstack([objective.forms[:, given.columns], epigraphs.forms], "csr")
        )
        count = len(objective.functions)
        terms = Terms(given, objective, column, factor)
        summed = with_sums(given.with_rows(self._kept), sums)
        own = sparse.csr_array(sparse.identity(len(objective.cost)))[given.columns]
        forms = sparse.csr_array(sparse.vstack([own, sums @ own]))

        # Parallel arcs cannot share a curve, so a column with both gets a copy for its pieces.
        kinked = np.array([*column[count:], *(k for k, _ in terms.kinked)], int)
        both = np.unique(kinked[np.isin(kinked, np.r_[terms.squares.column, list(terms.smooth)])])
        copy = np.arange(len(summed.columns))
        copy[both] = len(copy) + np.arange(len(both))
        summed = with_sums(summed, sparse.csr_array(sparse.identity(len(copy)))[both])
        forms = sparse.csr_array(sparse.vstack([forms, forms[both]]))
        # The copy takes the linear cost too, which may cancel a steep slope.
        cost = summed.cost.copy()
        cost[copy[both]], cost[both] = cost[both], 0.0
        summed = replace(summed, cost=cost)

        self.curves = Curves(summed, forms, terms, assume_convex)
        term, slope, intercept = epigraphs.lines
        lines = Lines(
            np.append(term, terms.lines.term + len(epigraphs.columns)),
            np.append(slope * factor[count:][term], terms.lines.slope),
            np.append(intercept, terms.lines.intercept),
        )
        self.steepest = float(np.abs(lines.slope).max(initial=0))
        self._copy, self._forms = copy, (column[count:], factor[count:])
        self._pieces = Pieces(self.curves.program, lines, copy[kinked])
        split, whole = self._pieces.split()
        stays = ~np.isin(whole, epigraphs.columns)
        self._whole = whole[stays]
        what = "piecewise-linear costs and costs of sums made arcs"
        step = Step(what, len(kinked) + sums.shape[0], self._values, self._duals, mixes_rows=True)
        self.program = split.with_columns(stays).after(step)

    def curves_of_arcs(self, unit: np.ndarray, bounds: np.ndarray) -> tuple[Any, float]:
        return self.curves.of_arcs(self._whole, unit, bounds)

    def shares_of_terms(self, duals: np.ndarray) -> np.ndarray:
        return self._pieces.shares(duals)[len(self._epigraphs.lines.term) :]

    def _values(self, parts: np.ndarray, ray: bool) -> np.ndarray:
        given = self._given
        # The copy that has the pieces is exactly on its kink, and the curve's own arc only near it.
        whole = np.bincount(self._whole, parts, len(self._copy))[self._copy] + 0.0
        values, (column, factor) = whole[: len(given.columns)].copy(), self._forms
        if not ray:
            values = np.clip(values, given.lower, given.upper)
        values[self._epigraphs.columns] = 0.0
        self._epigraphs.fill(values, None if ray else whole[column] * factor)
        return values

    def _duals(self, duals: np.ndarray, cost: np.ndarray | None) -> np.ndarray:
        shares = self._pieces.shares(duals)
        restored = expand(duals[: np.count_nonzero(self._kept)], self._kept)
        # Farkas multipliers, which belong to no cost, have no use for these rows.
        if cost is None or cost.any():
            restored[self._epigraphs.rows] = self._epigraphs.duals(shares)
        return restored


@dataclass(frozen=True, eq=False, kw_only=True)
class _CurvedMatch(Match):
    expansion: _Expansion

    def _restore(self, solution: Solution) -> Restored:
        restored = self._in_the_model(solution)
        if solution.status != Status.OPTIMAL:
            return restored
        return beside_slope(self.program.flat, restored, solution, self.expansion.steepest)

    def _in_the_model(self, solution: Solution) -> Restored:
        flat = self.program.flat
        bound = None if solution.bound is None else self._offset + self._sign * solution.bound
        if solution.x is None or solution.objective is None:
            return Restored(None, None, bound, None, None)
        values, solved = (
            self._model_values(solution),
            self._offset + self._sign * solution.objective,
        )
        terms = np.r_[flat.constant, flat.cost * values, nonlinear_terms(flat, values)]
        if not np.isfinite(terms).all():
            if solution.status == Status.OPTIMAL:
                raise UnsupportedModelError(
                    "the objective is undefined at the optimum, as x * log(x) is at 0; "
                    "give such a variable a positive lower bound"
                )
            return Restored(None, None, bound, None, None)
        # Pieces that fill out of order cost the flow more than the model, but never less.
        objective = math.fsum(terms.tolist())
        size = abs(self._offset) + np.abs(self.program.cost) @ np.abs(self.values(solution))
        if flat.sense * (objective - solved) > TOLERANCE * (size + np.abs(terms).sum()):
            objective = solved
        if solution.bound is not None:
            bound = objective + self._sign * (solution.bound - solution.objective)
        if solution.status != Status.OPTIMAL or not (self.duals and self.program.keeps_duals):
            return Restored(values, objective, bound, None, None)
        duals, tangent = np.asarray(self.duals(solution), np.float64), None
        if flat.nonlinear is not None:
            later = self.program.steps[len(self.expansion.program.steps) :]
            own = replace(self.program, steps=later).model_duals(duals)
            tangent = self.expansion.curves.tangent(
                values, own, self.expansion.shares_of_terms(own)
            )._replace(mean_cost=np.abs(terms[1:]).sum() / max(np.abs(values).sum(), 1.0))
        duals = signed_duals(flat, self.program.model_duals(duals, tangent and tangent.gradient))
        cost = tangent.gradient if tangent else flat.sense * flat.cost
        noise = TOLERANCE if tangent else FEW_ULPS
        reduced = flat.sense * net_of_duals(cost, flat.derived, duals, noise) + 0.0
        return Restored(values, objective, bound, flat.sense * duals + 0.0, reduced, tangent)

    def _ray(self, solution: Solution) -> Ray:
        ray = super()._ray(solution)
        if self.program.flat.nonlinear is None:
            return ray
        return ray._replace(rate=self.expansion.curves.final_rate(ray.direction))
