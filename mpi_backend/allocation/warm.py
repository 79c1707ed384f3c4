"""A warm start: pivots repair an earlier solution, in place of the auction.

A pivot costs as much as its tree is large. So the repair removes large errors within small trees
first, and then lets the trees grow and the tolerance shrink, stage by stage.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.estimate import finite_log_prices
from mpi_backend.allocation.market import Submarket
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourcePartition
from mpi_backend.allocation.state import AllocationState
from mpi_backend.verification.checks import checked_hint


def start_warm(state: AllocationState, problem: Allocation, partition: SourcePartition) -> bool:
    """Collective. False without a hint, or if the data have changed too much for it to pay."""
    hint, team = state.options.warm_start, state.team
    if hint is None or team.any(hint.x is None or hint.prices is None):
        return False
    x = partition.own(checked_hint(hint.x, "x", problem.edges)).clip(0, partition.shard.limits())
    price = team.max(checked_hint(hint.prices, "prices", len(problem.cost)).clip(0))
    with np.errstate(divide="ignore"):
        state.arcs.open(finite_log_prices(np.log(price)), tuning.WARM_MARGIN, x)
    most = max(tuning.MOST_VIOLATIONS * len(state.arcs.market.supply), tuning.FIRST_TREE_SIZE)
    return _count_violations(state.arcs.market) <= most and _repair(state)


def _count_violations(market: Submarket) -> int:
    """How many sources have an unsaturated arc that clearly beats one they use."""
    market.make_feasible()
    value = market.log_gain + market.log_price[market.sink]
    unsaturated, used = market.flow < tuning.SATURATED * market.capacity, market.flow > 0
    best = np.full(len(market.supply), -np.inf)
    np.maximum.at(best, market.source[unsaturated], value[unsaturated])
    beaten = used & (value + 2 * tuning.WARM_MARGIN < best[market.source])
    return int(np.count_nonzero(np.bincount(market.source[beaten])))


def _repair(state: AllocationState) -> bool:
    largest, tolerance = tuning.FIRST_TREE_SIZE, tuning.FIRST_TOLERANCE
    while largest < state.nodes / 2 and not state.agreed_stop():
        state.choose_basis(largest)
        if not state.pivot(tolerance, tuning.VISITS_PER_STAGE * state.nodes):
            return bool(state.agreed_stop())
        state.arcs.extend(tuning.LISTING_MARGIN * tolerance)
        largest, tolerance = largest * tuning.STAGE_GROWTH, tolerance / tuning.STAGE_GROWTH
    return True
