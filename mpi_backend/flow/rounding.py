"""Keeps the rounding of masses off big-M arcs.

Where a group of nodes balances but for rounding, the exact optimum ships that rounding out of the
group, and at a cost of 1e32 it would swamp the objective.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.feasibility import find_cut
from mpi_backend.flow.network import ResidualNetwork, net_outflow
from mpi_backend.monitor import Monitor

_DEAR = 1e3


def drop_rounding_residuals(
    network: ResidualNetwork,
    excess: np.ndarray,
    slack: np.ndarray,
    cost: np.ndarray,
    flow: np.ndarray,
    monitor: Monitor,
) -> bool:
    """Take such flows off their arcs and out of the supplies; True if that leaves work to redo."""
    size, amount = np.abs(1.0 * cost), np.abs(1.0 * flow)
    slight = amount <= slack.sum()
    if not amount[slight].any() or slight.all():
        return False
    usual = size[~slight] @ (amount[~slight] / amount.sum())
    closed = np.flatnonzero(slight & (size > _DEAR * usual))
    if not flow[closed].any():
        return False
    forward = network.forward[closed]
    backward, trial = network.reverse[forward], network._replace(residual=network.residual.copy())
    trial.residual[forward] = trial.residual[backward] = 0
    left = excess + net_outflow(
        len(excess), network.head[backward], network.head[forward], flow[closed]
    )
    if find_cut(trial, left, slack, monitor) is not None:
        return False
    network.residual[forward] += flow[closed]
    network.residual[backward] -= flow[closed]
    excess[:] = left
    return True
