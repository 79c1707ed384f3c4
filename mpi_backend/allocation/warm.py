"""A warm start: pivots repair an earlier solution, in place of the auction.

A pivot costs as much as its tree is large. So the repair removes large errors within small trees
first, and then lets the trees grow and the tolerance shrink, stage by stage.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.estimate import finite_log_prices
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourcePartition
from mpi_backend.allocation.state import AllocationState
from mpi_backend.solution import Solution
from mpi_backend.verification.checks import checked_hint


def hinted_log_prices(state: AllocationState, hint: Solution) -> np.ndarray:
    """Collective."""
    price = state.team.max(checked_hint(hint.prices, "prices", len(state.curves.kind)).clip(0))
    with np.errstate(divide="ignore"):
        return finite_log_prices(np.log(price))


def start_warm(state: AllocationState, problem: Allocation, partition: SourcePartition) -> bool:
    """Collective. False without a hint, or if the data have changed too much for it to pay."""
    hint, team = state.options.warm_start, state.team
    if hint is None or team.any(hint.x is None or hint.prices is None):
        return False
    x = partition.own(checked_hint(hint.x, "x", problem.edges)).clip(0, partition.shard.limits())
    state.arcs.open(hinted_log_prices(state, hint), tuning.WARM_MARGIN, x)
    largest, tolerance = tuning.FIRST_TREE_SIZE, tuning.FIRST_TOLERANCE
    while largest < state.nodes / 2 and not state.agreed_stop():
        state.choose_basis(largest)
        if not state.pivot(tolerance, tuning.VISITS_PER_STAGE * state.nodes):
            return bool(state.agreed_stop())
        state.arcs.extend(tuning.LISTING_MARGIN * tolerance)
        largest, tolerance = largest * tuning.STAGE_GROWTH, tolerance / tuning.STAGE_GROWTH
    return True
