"""Set packing: each row lets at most one of its variables be 1, or exactly one."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing.problem import Packing
from mpi_backend.solution import Solution
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.set_rows import unfit_columns, unfit_rows
from pyomo_auction.presolve.program import Program


def match(program: Program) -> Match | None:
    integer = bool(program.integer.any())
    if len(unfit_rows(program)) or len(unfit_columns(program)) or program.integer.all() != integer:
        return None
    exactly_one = np.flatnonzero(program.signed_limits(program.row_sign)[0] == 1)
    problem = Packing(
        0.0 - program.cost, abs(program.matrix), integer=integer, exactly_one=exactly_one
    )._labelled(bid=program.column_names(slice(None)), good=program.row_names(slice(None)))

    def duals(solution: Solution, worth: Any = problem.price) -> np.ndarray:
        # The solver caps each bid at 1, which its rows imply. One of the bid's goods takes over
        # the surplus that the cap would earn: the bound is no worse, and the prices clear.
        prices = np.array(solution.prices, np.float64)
        by_bid = problem.bundles.tocsc()
        increase = np.zeros(len(prices))
        np.maximum.at(increase, by_bid.indices[by_bid.indptr[:-1]], worth - by_bid.T @ prices)
        return -(prices + increase) * program.row_sign

    def farkas(solution: Solution) -> np.ndarray | None:
        return None if solution.prices is None else duals(solution, 0.0)

    kind = "Set packing" if integer else "Fractional set packing"
    summary = f"{kind} of {len(program.columns):,} bids for {len(program.rows):,} goods"
    summary += f", of which {len(exactly_one):,} must be sold." if len(exactly_one) else "."
    return Match(
        program,
        problem,
        summary,
        lambda solution: solution.x,
        None if integer else duals,
        farkas,
        -1.0,
    )
