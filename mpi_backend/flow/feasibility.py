"""Settles whether supplies can be routed, before an auction that would not end if they cannot."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.network import ResidualNetwork, reachable
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.thin import is_thin, net_along_trees
from mpi_backend.monitor import Monitor

_SWEEPS_BEFORE_A_TREE = 6


def find_cut(
    network: ResidualNetwork, excess: np.ndarray, slack: np.ndarray, monitor: Monitor
) -> np.ndarray | None:
    """A set of nodes that cannot shed its excess or cannot fill its deficit, if there is one.

    Otherwise rounding is taken out of `excess`, at most `slack` a node, so that it can be routed.
    """
    if not excess.any():
        return None
    trial, left = network._replace(residual=network.residual.copy()), excess.copy()
    balance(trial, left, monitor)
    for _ in ("excesses", "deficits"):
        if (left > 0).any():
            left -= slack
            route_excess(trial, left, monitor)
            if (left > 0).any():
                return reachable(trial, left > 0)
            left += slack
        if not left.any():
            return None
        trial, left = trial.reversed(), -left
    excess -= left
    return None


def balance(network: ResidualNetwork, excess: np.ndarray, monitor: Monitor) -> None:
    """Like `route_excess`, but deficits may move too, so that a tree can help out."""
    if is_thin(network) or not route_excess(network, excess, monitor, _SWEEPS_BEFORE_A_TREE):
        net_along_trees(network, excess)
        route_excess(network, excess, monitor)
