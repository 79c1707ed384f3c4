"""Packing with quantities: any program that has no mixed signs once it is flipped."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing.problem import Packing
from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.proofs import marked
from pyomo_auction.detection.refusal import explain_signs
from pyomo_auction.detection.signs import Signs, find_signs
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.certificates import farkas_margin
from pyomo_auction.presolve.check import TOLERANCE
from pyomo_auction.presolve.program import Program

# Ratio of the shifted objective's terms to the model's. Beyond it, their rounding shows in the gap.
_MOST_SHIFT = 1e6


def match(program: Program) -> Match:
    signs = find_signs(program)
    if signs is None or len(signs.unbounded):
        raise UnsupportedModelError(explain_signs(program, signs))
    problem, sense = _as_packing(program, signs), program.flat.sense

    def values(solution: Solution) -> np.ndarray:
        if np.any(problem.lower):
            _require_precision(program, problem, solution)
        return signs.column * solution.x

    def duals(solution: Solution) -> np.ndarray:
        return sense * signs.row * solution.prices

    def farkas(solution: Solution) -> np.ndarray | None:
        if solution.prices is None:
            return None
        proof = -signs.row * solution.prices
        # The solver may have rounded a bound that the rows imply, which no multiplier can do.
        return None if program.integer.any() and not farkas_margin(program, proof) > 0 else proof

    return Match(
        program,
        problem,
        _summary(program, signs),
        values,
        None if program.integer.any() else duals,
        farkas,
        sense,
        direction=lambda solution: signs.column * marked(solution, "bid", len(program.columns)),
    )


def _as_packing(program: Program, signs: Signs) -> Packing:
    """A flipped bid is the negative of its variable. The solver shifts the bounds to zero."""
    need, stock = program.signed_limits(signs.row)
    lower, upper = np.sort(signs.column * np.array([program.lower, program.upper]), axis=0) + 0.0
    try:
        problem = Packing(
            program.flat.sense * signs.column * program.cost + 0.0,
            abs(program.matrix),
            integer=program.integer,
            need=np.where((need == -np.inf) & (lower >= 0).all() & (stock >= 0), 0.0, need) + 0.0,
            stock=stock + 0.0,
            lower=lower,
            upper=upper,
            maximize=program.flat.maximize,
        )
    except ValueError as error:
        raise UnsupportedModelError(f"its numbers are out of range: {error}") from None
    every: Any = slice(None)
    return problem._labelled(bid=program.column_names(every), good=program.row_names(every))


def _require_precision(program: Program, problem: Packing, solution: Solution) -> None:
    """The solver measures a bid from its bound, so a distant bound costs it digits."""
    x, price, quantities = solution.x, np.abs(problem.price), problem.bundles
    (need, stock), distance = problem._row_limits(), x - problem.lower
    load, terms = quantities @ x, quantities @ np.abs(x)
    tolerance = TOLERANCE + solution.stats.get("feasibility_tolerance", 0.0)
    miss = np.maximum(need - load, load - stock) - program.row_error.max(axis=0)
    shift = quantities @ np.abs(np.full(len(x), problem.lower))
    objective = max(price @ np.abs(x), price.min(initial=np.inf, where=price > 0))
    if (blurred := (miss > tolerance * terms) & (miss <= tolerance * (terms + 2 * shift))).any():
        what = f"constraint {program.row_names(blurred.argmax())}"
        weight = quantities[[blurred.argmax()]].toarray()[0]
    elif solution.status == Status.OPTIMAL and price @ distance > _MOST_SHIFT * objective:
        what, weight = "the objective", price
    else:
        return
    name = program.column_names(np.argmax(weight * np.abs(problem.lower)))
    raise UnsupportedModelError(
        f"{what} cannot be resolved, as variable {name} is measured from a bound that is far from "
        "its value; tighten that bound"
    )


def _summary(program: Program, signs: Signs) -> str:
    integer, flipped = int(program.integer.sum()), np.flatnonzero(signs.column < 0)
    summary = (
        f"Packing with quantities of {len(program.columns):,} bids, {integer:,} of them integer, "
        f"for {len(program.rows):,} goods."
    )
    return summary + f" Flipped: {program.column_names(flipped)}." * bool(len(flipped))
