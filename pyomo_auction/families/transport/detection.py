"""A two-sided network with supplies and demands, whose arcs have no binding limit."""

from __future__ import annotations

from functools import partial

import numpy as np

from mpi_backend.solution import Solution
from mpi_backend.transport.problem import Transport
from pyomo_auction.detection.bipartite import Pairs, Sums
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.network import Network, allow_for_rounding
from pyomo_auction.presolve.rounding import narrowed


def match(network: Network) -> Match | None:
    if (sums := Sums.of(network)) is None:
        return None
    program, low, high = sums.program, sums.low, sums.high
    if program.column_size.min() < 2:
        return None
    may_offer = (low <= 0) & (high >= 0) & np.isfinite(high)
    sinks = sums.needing_side((low >= 0) & sums.stops_at_low, may_offer, np.zeros(len(low)))
    scarce = sinks is None
    if sinks is None and (sinks := sums.scarce_split(first_needs=False)) is None:
        return None
    mass = np.where(sinks, low, high)
    if (program.upper < np.minimum(mass[network.tail], mass[network.head])).any():
        return None
    pairs = Pairs.of(network, ~sinks)
    if not pairs.are_distinct():
        return None
    mass = narrowed(mass)
    problem = Transport(mass[~sinks], mass[sinks], pairs.matrix(program.cost))
    allow_for_rounding(problem, program, mass)

    def duals(solution: Solution) -> np.ndarray:
        prices = solution.prices
        if not scarce:
            # A sink that needs nothing may have been priced below what `>=` allows.
            prices = np.where((low < high)[sinks], np.maximum(prices, 0), prices)
        return sums.duals(sinks, prices, solution.source_prices, scarce)

    summary = "Transport from {:,} sources to {:,} sinks, over {:,} routes."
    return Match(
        program,
        problem._labelled(source=program.row_names(~sinks), sink=program.row_names(sinks)),
        summary.format(*pairs.shape, problem.edges),
        lambda solution: pairs.entries(solution.x),
        duals,
        partial(sums.farkas, sinks, ("sink", "source")),
    )
