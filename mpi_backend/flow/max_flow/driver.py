"""Max flow: offer the source more than can pass, and take back what does not arrive."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.max_flow.certificate import certify, cut_capacity
from mpi_backend.flow.network import MAX_FLOW, build_network, reachable
from mpi_backend.flow.problem import MaxFlow
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.search import search_arcs
from mpi_backend.flow.units import Units, choose_units, finest_units, has_no_limit
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team

# Fractional flows are counted in shares of an upper bound, which must not be far above them.
_MOST_SLACK_IN_BOUND = 2**6


def solve(problem: MaxFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    node = np.arange(problem.nodes)
    source_side = min(
        node == problem.source, node != problem.sink, key=lambda side: cut_capacity(problem, side)
    )
    if cut_capacity(problem, source_side) == np.inf:
        source_side, path = search_arcs(problem, has_no_limit(problem.capacity), problem.sink)
        if path:
            reason = "the arcs {arc} lead from the source to the sink without a limit"
            return Solution(Status.UNBOUNDED, proof=Proof(reason, {"arc": np.array(path)}, np.inf))
    status = Status.OPTIMAL
    try:
        while True:
            monitor.check()
            most = cut_capacity(problem, source_side)
            x, source_side, units = _fill_up_to(problem, most, source_side, monitor)
            least = cut_capacity(problem, source_side)
            fits_now = 2 * least < MAX_FLOW <= 2 * most
            if units.exact or (most <= _MOST_SLACK_IN_BOUND * least and not fits_now):
                break
    except Stopped as stop:
        x, status = np.zeros(problem.edges, np.int64), stop.status
    value, gap, closed = certify(problem, x, source_side)
    rounded = x.dtype.kind == "f" and problem.capacity.dtype.kind == "i"
    if status == Status.OPTIMAL and (rounded or not closed):
        raise ValueError(f"the flow is about {value:.3g}, which would overflow; 2^59 is the limit")
    return Solution(status, value, gap.bound(value, -1.0), x, prices=1.0 * source_side)


def _fill_up_to(
    problem: MaxFlow, most: float, source_side: np.ndarray, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray, Units]:
    """A maximum flow and a minimum cut, given a cut of capacity `most`."""
    if not most:
        return np.zeros(problem.edges, np.int64), source_side, Units()
    # A capacity that can take the whole offer is as good as none, and is never on the cut.
    wide = has_no_limit(problem.capacity) | (problem.capacity > 2 * most)
    capacity = np.where(wide, 0, problem.capacity)
    # A first, loose bound may overflow where the flow does not.
    units = (
        choose_units(capacity, total=2.0 * most) if 2 * most < MAX_FLOW else finest_units(2 * most)
    )
    offer = int(units.to_units(np.array([most]))[0]) * 3 // 2 + 1
    room = np.where(wide, offer, units.to_units(capacity))
    network = build_network(problem.nodes, problem.tail, problem.head, room, np.zeros_like(room))
    excess = np.zeros(problem.nodes, np.int64)
    excess[problem.source], excess[problem.sink] = offer, -offer
    route_excess(network, excess, monitor)
    source_side = ~reachable(network.reversed(), excess < 0)
    excess[problem.source], excess[problem.sink] = -offer, 0
    route_excess(network, excess, monitor)
    x = units.from_units(room - network.residual[network.forward])
    return (x if units.integral else np.minimum(x, problem.capacity)), source_side, units
