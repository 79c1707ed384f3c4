"""Restores small supplies that were rounded because vast flows set the unit of flow."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.feasibility import find_cut
from mpi_backend.flow.min_cost.bounds import FlowBounds
from mpi_backend.flow.min_cost.certificate import POTENTIAL_ROUNDING, imbalance, reduced_costs
from mpi_backend.flow.network import build_network
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.units import finest_units, magnitude
from mpi_backend.monitor import Monitor
from mpi_backend.verification.checks import TOLERANCE


def rebalance(
    bounds: FlowBounds, x: np.ndarray, potential: np.ndarray | None, monitor: Monitor
) -> np.ndarray:
    """Route what is missing, in finer units, over the arcs of zero reduced cost, or else any."""
    problem = bounds.problem
    missing, allowed = imbalance(bounds, x)
    total = magnitude(missing)
    units = finest_units(total * (len(missing) + 2))
    tight = True if potential is None else _is_tight(problem, potential)
    upper = np.where(bounds.unlimited[0], np.inf, bounds.upper)
    forward, backward = (
        units.to_units(tight * np.minimum(each, total)) for each in (upper - x, x - problem.lower)
    )
    network = build_network(problem.nodes, problem.tail, problem.head, forward, backward, monitor)
    excess = units.to_units(missing)
    if find_cut(network, excess, units.to_units(np.minimum(allowed / 2, total)), monitor) is None:
        route_excess(network, excess, monitor)
    change = units.from_units(forward - network.residual[network.forward])
    return np.clip(x + change, problem.lower, upper)


def _is_tight(problem: MinCostFlow, potential: np.ndarray) -> np.ndarray:
    if potential.dtype == object:
        noise = TOLERANCE * np.abs(1.0 * problem.cost)
    else:
        size = POTENTIAL_ROUNDING * np.abs(potential)
        noise = size[problem.tail] + size[problem.head]
    return np.abs(reduced_costs(problem, potential)) <= noise
