"""Where each sink's gains are equal, whole units are a min-cost flow with convex costs.

Each round replaces a sink's cost by chords between whole demands, which are one unit apart near the
last demand and further apart beyond. The flow solver is exact, so a round that stays near the last
demands is optimal, and its potentials are prices at which the Lagrangian bound shows it.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.allocation.integer.units import UnitMarket
from mpi_backend.allocation.tuning import CHORD_ENDS, SHORTFALL_PENALTY
from mpi_backend.convex.curves import Curves
from mpi_backend.flow.min_cost.driver import solve_flow
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.monitor import Monitor
from mpi_backend.solution import Solution


def solve_near(market: UnitMarket, curves: Curves, x: np.ndarray, monitor: Monitor) -> Solution:
    """One round, around the demands of `x`. The solution has flows and source prices at most."""
    sources, sinks, most = len(market.supply), len(market.base), market.received(market.upper)
    root, centre = sources + sinks, market.received(x).clip(market.least, most)
    spare = np.flatnonzero(market.need < market.supply)
    # Tails, heads, costs and capacities. Chords lead from the centre, so unused ones count nothing.
    arcs: list[tuple[np.ndarray, ...]] = [
        (market.source, sources + market.sink, np.zeros(len(x)), market.upper),
        (spare, np.full(len(spare), root), 0.0 * spare, (market.supply - market.need)[spare]),
    ]
    for sign in (1, -1):
        near, near_cost = centre, curves.costs(market.unit * centre)
        for distance in CHORD_ENDS:
            far = (centre + sign * distance).clip(market.least, most)
            far_cost, j = curves.costs(market.unit * far), np.flatnonzero(far != near)
            length = np.abs(far - near)[j]
            with np.errstate(invalid="ignore"):
                slope = np.fmin((far_cost - near_cost)[j] / length, SHORTFALL_PENALTY)
            arcs.append((*(sources + j, np.full(len(j), root))[::sign], slope, length))
            near, near_cost = far, far_cost
    tail, head, cost, capacity = map(np.concatenate, zip(*arcs, strict=True))
    supply = np.concatenate([market.supply, -centre, [centre.sum() - market.supply.sum()]])
    capacity = np.minimum(capacity, market.supply.sum() + centre.sum()).astype(np.int64)
    with monitor.unreported():
        flow = solve_flow(
            MinCostFlow(tail, head, cost, supply.astype(np.int64), capacity=capacity), monitor
        )
    if flow.status != "optimal":
        return Solution(flow.status)
    price = (flow.prices[root] - flow.prices[:sources]).astype(np.float64)
    return Solution(flow.status, x=flow.x[: len(x)].astype(np.float64), source_prices=price)
