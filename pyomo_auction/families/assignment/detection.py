"""A two-sided network in which each row is used once at most."""

from __future__ import annotations

from functools import partial

import numpy as np

from mpi_backend.assignment.problem import Assignment
from mpi_backend.solution import Solution
from pyomo_auction.detection.bipartite import Pairs, Sums
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.network import Network
from pyomo_auction.presolve.rounding import narrowed


def match(network: Network) -> Match | None:
    if (sums := Sums.of(network)) is None:
        return None
    # Where both sides are optional the smaller one bids.
    if (persons := sums.persons(weight=np.full(network.root, -1.0))) is None:
        return None
    program, required = sums.program, sums.low == 1
    # A variable in one row only says that its person stays out.
    paired = program.column_size == 2
    staying = np.minimum(network.tail, network.head)[~paired]
    if (np.bincount(staying, minlength=network.root) > required).any():
        return None
    pairs = Pairs.of(network, persons)
    if not pairs.are_distinct():
        return None

    sense = program.flat.sense
    out = np.where(required, np.inf, 0.0)
    out[staying] = program.cost[~paired]
    all_matched = np.isinf(out[persons]).all() and pairs.shape[0] <= pairs.shape[1]
    problem = Assignment(
        pairs.matrix(sense * program.cost[paired] + 0.0),
        maximize=program.flat.maximize,
        unassigned_cost=None if all_matched else narrowed(sense * out[persons] + 0.0),
    )._labelled(row=program.row_names(persons), column=program.row_names(~persons))

    def values(solution: Solution) -> np.ndarray:
        chosen = np.empty(len(paired))
        chosen[paired] = solution.x[pairs.row] == pairs.column
        chosen[~paired] = solution.x[np.cumsum(persons)[staying] - 1] < 0
        return chosen

    def duals(solution: Solution) -> np.ndarray:
        # A square problem is scarce whatever its rows say.
        tight = all_matched and pairs.shape[0] == pairs.shape[1]
        return sums.duals(persons, sense * solution.source_prices, sense * solution.prices, tight)

    summary = "Assignment of {:,} rows to {:,} columns, with {:,} allowed pairs."
    farkas = partial(sums.farkas, persons, ("row", "column"))
    return Match(
        program, problem, summary.format(*pairs.shape, problem.edges), values, duals, farkas, sense
    )
