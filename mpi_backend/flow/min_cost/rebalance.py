"""Restores small supplies that were rounded because vast flows set the unit of mass."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.feasibility import find_cut
from mpi_backend.flow.min_cost.bounds import Bounds
from mpi_backend.flow.min_cost.certificate import imbalance
from mpi_backend.flow.network import build_network
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.units import finest_units, magnitude
from mpi_backend.monitor import Monitor
from mpi_backend.verification.checks import TOLERANCE
from mpi_backend.verification.exact import to_exact, to_float


def rebalance(bounds: Bounds, x: np.ndarray, price: np.ndarray, monitor: Monitor) -> np.ndarray:
    """Route what is missing, in finer units, over the arcs that the prices leave free of charge."""
    problem = bounds.problem
    missing, allowed = imbalance(bounds, x)
    total = magnitude(missing)
    units = finest_units(total * (len(missing) + 2))
    ends = price[problem.tail], price[problem.head]
    if price.dtype == object:
        reduced = to_float(to_exact(problem.cost) - ends[0] + ends[1])
        tight = np.abs(reduced) <= TOLERANCE * np.abs(1.0 * problem.cost)
    else:
        noise = 2.0**-44 * (np.abs(ends[0]) + np.abs(ends[1]))
        tight = np.abs(problem.cost - ends[0] + ends[1]) <= noise
    upper = np.where(bounds.unlimited[0], np.inf, bounds.upper)
    along, against = (
        units.to_units(tight * np.minimum(room, total)) for room in (upper - x, x - problem.lower)
    )
    network = build_network(problem.nodes, problem.tail, problem.head, along, against)
    excess = units.to_units(missing)
    slack = units.to_units(np.minimum(allowed / 2, total))
    if find_cut(network, excess, slack, monitor) is None:
        route_excess(network, excess, monitor)
    return np.clip(
        x + units.from_units(along - network.residual[network.forward]), problem.lower, upper
    )
