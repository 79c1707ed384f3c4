"""Max flow by search trees while augmenting paths are short, and then by push-relabel.

The source starts with more excess than some cut can carry. As much of it as possible is moved to
the sink, which shows a minimum cut, and the rest is returned. Fractional flows are counted in
shares of the cut, so this is done again while that was far above the minimum.
"""

from __future__ import annotations

import sys

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.max_flow.certificate import certify, cut_capacity, total_capacity
from mpi_backend.flow.max_flow.folding import FoldedNetwork
from mpi_backend.flow.max_flow.search_trees import augment_from_trees
from mpi_backend.flow.network import BACKWARD, MAX_FLOW, UNLIMITED, reachable
from mpi_backend.flow.paths import fewest_arcs
from mpi_backend.flow.problem import MaxFlow
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.units import Units, choose_units, finest_units, has_no_limit
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team

_BEYOND_FLOATS = "the flow would overflow float64; give inf as the capacity for no limit"


def solve(problem: MaxFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    bound, source_side = _cut_at_a_terminal(problem)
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
    # Integer capacities get a rounded flow only if the exact one is too large.
    if x.dtype.kind == "f" and problem.capacity.dtype.kind == "i":
        raise _overflow(cut_capacity(problem, source_side))
    value, gap, closed = certify(problem, x, source_side)
    if not closed:
        raise _overflow(value)
    return Solution(Status.OPTIMAL, value, gap.bound(value, -1.0), x, prices=1.0 * source_side)


def _cut_at_a_terminal(problem: MaxFlow) -> tuple[float, np.ndarray]:
    """The capacity and the source's side of the lesser cut round the source or the sink."""
    node, proper = np.arange(problem.nodes), problem.tail != problem.head
    out = total_capacity(problem.capacity.compress((problem.tail == problem.source) & proper))
    into = total_capacity(problem.capacity.compress((problem.head == problem.sink) & proper))
    return (out, node == problem.source) if out <= into else (into, node != problem.sink)


def _overflow(value: float) -> ValueError:
    return ValueError(f"the flow is about {value:.3g}, which would overflow; 2^59 is the limit")


def _max_flow(
    problem: MaxFlow, source_side: np.ndarray, bound: float, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray]:
    """A maximum flow and a minimum cut, from a cut of capacity `bound` whose arcs have limits."""
    # Their sum may overflow, where the largest floats stand for no limit.
    bound = min(bound, sys.float_info.max)
    while bound:
        flow, source_side, units = _push_up_to(problem, bound, monitor)
        if units.integral and not source_side[problem.sink]:
            return flow, source_side
        loose, bound = bound, cut_capacity(problem, source_side)
        if bound == np.inf or source_side[problem.sink]:
            raise ValueError(_BEYOND_FLOATS)
        fits_now = 2 * bound < MAX_FLOW <= 2 * loose
        if units.exact or (loose <= tuning.MAX_CUT_RATIO * bound and not fits_now):
            with np.errstate(over="ignore"):
                x = units.from_units(flow)
            return np.minimum(x, problem.capacity), source_side
    return np.zeros(problem.edges, np.int64), source_side


def _push_up_to(
    problem: MaxFlow, bound: float, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray, Units]:
    """A flow and its cut, in units that suit a flow of at most `bound`."""
    monitor.check()
    capacity, units = _in_units(problem, bound)
    monitor.check()
    # Half as much again as the cut, so that excess is left however the capacities round.
    supply = (
        int(units.to_units(np.array([bound if units.integral else float(bound)]))[0]) * 3 // 2 + 1
    )
    folded = FoldedNetwork(problem, capacity, supply, monitor, fold=True)
    if (sink_side := augment_from_trees(folded.network, folded.excess, monitor)) is not None:
        return folded.flow(folded.excess.clip(0), (-folded.excess).clip(0)), ~sink_side, units
    if folded.excess.clip(0).sum(dtype=np.float64) > UNLIMITED:
        # Push-relabel may gather all excess at one node, where so much would overflow.
        folded = FoldedNetwork(problem, capacity, supply, monitor, fold=False)
    route_excess(folded.network, folded.excess, monitor)
    source_side = ~reachable(folded.network, folded.excess < 0, monitor, BACKWARD)
    # Each node can return what it had from the source.
    left = folded.excess.clip(0) - folded.from_source
    route_excess(folded.network, left, monitor)
    return folded.flow(left + folded.from_source, (-folded.excess).clip(0)), source_side, units


def _in_units(problem: MaxFlow, bound: float) -> tuple[np.ndarray, Units]:
    if problem.capacity.dtype.kind == "i" and 2 * bound < MAX_FLOW:
        return problem.capacity, Units()
    # A capacity that can take all of the source's excess is as good as none, and is on no cut.
    ample = has_no_limit(problem.capacity) | (problem.capacity > 2 * bound)
    capacity = np.where(ample, 0, problem.capacity)
    if 2 * bound < MAX_FLOW:
        units = choose_units(capacity, total=2.0 * bound)
    else:
        # A first, loose bound may overflow where the flow does not.
        units = finest_units(bound, spare_bits=1)
    return np.where(ample, UNLIMITED, units.to_units(capacity)), units
