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
from mpi_backend.jit import int64, kernel, uint32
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
    listed = np.empty(nodes, np.int64)
    while True:
        count, targets, left = _start_round(excess, direction, forest.distance, listed)
        if not left:
            break
        halvings = math.log2(total / left)
        passes = patience * (halvings + tuning.HALVINGS_IN_ADVANCE)
        work = forest.work + rounds * (nodes + tuning.ROUND_WORK)
        if work > passes * (len(cost) + tuning.NODE_WORK * nodes + tuning.ROUND_WORK):
            break
        monitor.check()
        roots, wanted = listed[:count], math.ceil(tuning.SHARE_OF_TARGETS * targets)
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
        highest = _add_distances(potential, forest.distance, int(radius), direction)
        push_towards_roots(forest, network, excess, direction)
        direction, rounds = -direction, rounds + 1
        monitor.iterations += 1
        if highest > MAX_START_POTENTIAL:
            # Cost scaling can go on from any potentials, and needs room above them.
            potential *= not excess.any()
            break


@kernel
def _start_round(
    excess: np.ndarray, direction: int, distance: np.ndarray, roots: np.ndarray
) -> tuple[int, int, int]:
    """List the roots. Returns the numbers of roots and of targets, and the sum of |excess|."""
    count = targets = total = 0
    for node in range(len(excess)):
        is_root = direction * excess[node] > 0
        distance[node], roots[uint32(count)] = 0 if is_root else _UNREACHED, node
        count += int64(is_root)
        targets += int64(direction * excess[node] < 0)
        total += abs(excess[node])
    return count, targets, total


@kernel
def _add_distances(potential: np.ndarray, distance: np.ndarray, radius: int, direction: int) -> int:
    """Also make the lowest potential 0, and return the highest."""
    lowest, highest = _UNREACHED, 0
    for node in range(len(potential)):
        potential[node] -= direction * min(distance[node], radius)
        lowest = min(lowest, potential[node])
    for node in range(len(potential)):
        potential[node] -= lowest
        highest = max(highest, potential[node])
    return highest
