"""Keeps the rounding of fractional supplies off big-M arcs.

Where a group of nodes balances but for rounding, the exact optimum ships that rounding residual
out of the group, and at a cost of 1e32 it would swamp the objective.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.feasibility import find_cut
from mpi_backend.flow.network import ResidualNetwork, net_outflow
from mpi_backend.flow.units import magnitude
from mpi_backend.monitor import Monitor


def drop_rounding_residuals(
    network: ResidualNetwork,
    excess: np.ndarray,
    tolerance: np.ndarray,
    cost: np.ndarray,
    flow: np.ndarray,
    monitor: Monitor,
) -> bool:
    """Take such flows off their arcs and out of the supplies; True if that leaves work to redo."""
    size, amount = np.abs(1.0 * cost), np.abs(1.0 * flow)
    slight = amount <= tolerance.sum()
    if not amount[slight].any() or slight.all():
        return False
    mean_cost = magnitude(size[~slight] * (amount[~slight] / magnitude(amount)))
    closed = np.flatnonzero(slight & (size > tuning.BIG_M_RATIO * mean_cost))
    if not flow[closed].any():
        return False
    forward = network.forward[closed]
    backward, trial = network.reverse[forward], network.copy()
    trial.residual[forward] = trial.residual[backward] = 0
    ends = network.head[backward], network.head[forward]
    left = excess + net_outflow(len(excess), *ends, flow[closed])
    if find_cut(trial, left, tolerance, monitor) is not None:
        return False
    network.residual[forward] += flow[closed]
    network.residual[backward] -= flow[closed]
    excess[:] = left
    return True
