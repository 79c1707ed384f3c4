"""The primal-dual method, with a whole forest of shortest paths in each round.

No residual arc has a negative reduced cost, so the flow is optimal once no excess is left. A round
grows a forest from all nodes with excess, changes the potentials by its distances, and draws the
deficits towards the roots. The next does the same inwards, from the deficits: what a saturated arc
has stopped then goes on, and amounts that meet travel together. A round takes O(m log n) time.
Their number has no polynomial bound, so the method goes on only while the excess falls quickly.

Ford and Fulkerson, "Flows in Networks", 1962.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.min_cost.forest import OUTWARD, Forest, grow, push_towards_roots
from mpi_backend.flow.network import MAX_START_POTENTIAL, ResidualNetwork
from mpi_backend.monitor import Monitor

_UNREACHED = 2**63 - 1


def primal_dual(
    network: ResidualNetwork,
    cost: np.ndarray,
    potential: np.ndarray,
    excess: np.ndarray,
    monitor: Monitor,
    total: int,
    patience: float,
) -> None:
    """Move excess until it is gone, or has taken over `patience` passes for each halving.

    Those are counted from the `total` of all excesses and deficits.
    """
    nodes = len(excess)
    forest, direction, rounds = Forest.of(network, np.empty_like(potential)), OUTWARD, 0
    while len(ends := np.flatnonzero(excess != 0)):
        halvings = math.log2(total / int(np.abs(excess[ends]).sum()))
        passes = patience * (halvings + tuning.HALVINGS_IN_ADVANCE)
        work = forest.work + rounds * (nodes + tuning.ROUND_WORK)
        if work > passes * (len(cost) + tuning.NODE_WORK * nodes + tuning.ROUND_WORK):
            break
        monitor.check()
        roots = ends[direction * excess[ends] > 0]
        forest.distance[:], forest.distance[roots] = _UNREACHED, 0
        wanted = math.ceil(tuning.SHARE_OF_TARGETS * (len(ends) - len(roots)))
        grow(
            forest,
            network,
            cost,
            potential,
            excess,
            roots,
            monitor,
            direction=direction,
            wanted=wanted,
        )
        radius = forest.distance[forest.settled[-1]]
        potential -= direction * np.minimum(forest.distance, radius)
        potential -= potential.min()
        push_towards_roots(forest, network, excess, direction)
        direction, rounds = -direction, rounds + 1
        monitor.iterations += 1
        if potential.max() > MAX_START_POTENTIAL:
            # Cost scaling can go on from any potentials, and needs room above them.
            potential *= not excess.any()
            break
