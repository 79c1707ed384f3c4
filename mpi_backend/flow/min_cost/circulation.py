"""Takes out flow that only runs round cycles of arcs without a limit.

While epsilon is above the cost of such a cycle, excess goes round it again and again. Masses are
counted in up to 60 bits, so a few laps would leave no room to tell a flow from a missing limit.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.min_cost.correction import correct_prices
from mpi_backend.flow.network import BOUNDLESS, MAX_FLOW, UNLIMITED, ResidualNetwork
from mpi_backend.monitor import Monitor


def remove_laps(network: ResidualNetwork, unlimited: np.ndarray, monitor: Monitor) -> None:
    """`unlimited` lists the directions without a limit. No cycle of them may cost less than 0."""
    nodes = len(network.start) - 1
    while network.residual[unlimited].min(initial=UNLIMITED) < UNLIMITED - MAX_FLOW:
        flow = np.zeros_like(network.residual)
        flow[unlimited] = (UNLIMITED - network.residual[unlimited]).clip(0, BOUNDLESS - 1)
        # At these costs, the negative cycles are those that follow the flow.
        left, cost = network._replace(residual=flow.copy()), np.where(flow > 0, -1, nodes)
        correct_prices(left, cost, np.zeros(nodes, np.int64), monitor, cancel=True)
        if np.array_equal(left.residual, flow):
            return
        network.residual[:] += flow - left.residual
