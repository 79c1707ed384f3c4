"""Max flow by push-relabel, in two stages.

The source starts with more excess than some cut can carry. The first stage moves as much of it as
possible to the sink, which shows a minimum cut; the second returns the rest. Fractional flows are
counted in shares of the cut, so both are done again while that was far above the minimum.

Goldberg and Tarjan, "A new approach to the maximum-flow problem", 1988.
"""

from __future__ import annotations

import sys

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.dijkstra import fewest_arcs
from mpi_backend.flow.max_flow.certificate import certify, cut_capacity
from mpi_backend.flow.network import BACKWARD, MAX_FLOW, build_network, reachable
from mpi_backend.flow.problem import MaxFlow
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.units import Units, choose_units, finest_units, has_no_limit
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team

_BEYOND_FLOATS = "the flow would overflow float64; give inf as the capacity for no limit"


def solve(problem: MaxFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    node = np.arange(problem.nodes)
    cuts = [(cut_capacity(problem, s), s) for s in (node == problem.source, node != problem.sink)]
    bound, source_side = min(cuts, key=lambda cut: cut[0])
    try:
        if bound == np.inf:
            unlimited = has_no_limit(problem.capacity)
            source_side, path = fewest_arcs(problem, unlimited, problem.sink, monitor)
            if len(path):
                reason = "the arcs {arc} lead from the source to the sink without a limit"
                return Solution(Status.UNBOUNDED, proof=Proof(reason, {"arc": path}, np.inf))
            bound = cut_capacity(problem, source_side)
        x, source_side = _max_flow(problem, source_side, bound, monitor)
        monitor.check()
    except Stopped as stop:
        x, bound = np.zeros(problem.edges, np.int64), cut_capacity(problem, source_side)
        return Solution(stop.status, 0, bound, x, prices=1.0 * source_side)
    value, gap, closed = certify(problem, x, source_side)
    if not closed or (x.dtype.kind == "f" and problem.capacity.dtype.kind == "i"):
        raise ValueError(f"the flow is about {value:.3g}, which would overflow; 2^59 is the limit")
    return Solution(Status.OPTIMAL, value, gap.bound(value, -1.0), x, prices=1.0 * source_side)


def _max_flow(
    problem: MaxFlow, source_side: np.ndarray, bound: float, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray]:
    """A maximum flow and a minimum cut, from a cut of capacity `bound` whose arcs have limits."""
    # Their sum may overflow, where the largest floats stand for no limit.
    bound = min(bound, sys.float_info.max)
    while bound:
        flow, source_side, units = _push_up_to(problem, bound, monitor)
        loose, bound = bound, cut_capacity(problem, source_side)
        if bound == np.inf or source_side[problem.sink]:
            raise ValueError(_BEYOND_FLOATS)
        fits_now = 2 * bound < MAX_FLOW <= 2 * loose
        if units.exact or (loose <= tuning.MAX_CUT_RATIO * bound and not fits_now):
            with np.errstate(over="ignore"):
                x = units.from_units(flow)
            return (x if units.integral else np.minimum(x, problem.capacity)), source_side
    return np.zeros(problem.edges, np.int64), source_side


def _push_up_to(
    problem: MaxFlow, bound: float, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray, Units]:
    """The two stages, in units that suit a flow of at most `bound`."""
    monitor.check()
    # A capacity that can take all of the source's excess is as good as none, and is on no cut.
    ample = has_no_limit(problem.capacity) | (problem.capacity > 2 * bound)
    capacity = np.where(ample, 0, problem.capacity)
    if 2 * bound < MAX_FLOW:
        units = choose_units(capacity, total=2.0 * bound)
    else:
        # A first, loose bound may overflow where the flow does not.
        units = finest_units(bound, spare_bits=1)
    monitor.check()
    # Half as much again as the cut, so that excess is left however the capacities round.
    supply = (
        int(units.to_units(np.array([bound if units.integral else float(bound)]))[0]) * 3 // 2 + 1
    )
    capacity, ends = np.where(ample, supply, units.to_units(capacity)), (problem.tail, problem.head)
    network = build_network(problem.nodes, *ends, capacity, np.zeros_like(capacity), monitor)
    excess = np.zeros(problem.nodes, np.int64)
    excess[problem.source], excess[problem.sink] = supply, -supply
    route_excess(network, excess, monitor)
    source_side = ~reachable(network, excess < 0, monitor, BACKWARD)
    excess[problem.source], excess[problem.sink] = -supply, 0
    route_excess(network, excess, monitor)
    return capacity - network.residual[network.forward], source_side, units
