"""Settles whether supplies can be routed, before an auction that would not end if they cannot."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.network import Network, reachable
from mpi_backend.flow.preflow import route_excess
from mpi_backend.monitor import Monitor


def find_cut(
    network: Network, excess: np.ndarray, slack: np.ndarray, monitor: Monitor
) -> np.ndarray | None:
    """A set of nodes that cannot shed its excess or cannot fill its deficit, if there is one.

    Otherwise rounding is taken out of `excess`, at most `slack` a node, so that it can be routed.
    """
    trial, left = network._replace(room=network.room.copy()), excess.copy()
    route_excess(trial, left, monitor)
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
