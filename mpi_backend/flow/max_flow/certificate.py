"""Checks a flow and a cut from the data alone: no flow exceeds any cut's capacity."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.flow.network import UNLIMITED, net_outflow
from mpi_backend.flow.problem import MaxFlow
from mpi_backend.flow.units import as_exact_integers, has_no_limit, is_integral
from mpi_backend.jit import kernel, uint32
from mpi_backend.problem import frozen
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import (
    Gap,
    check_claims,
    check_no_claims,
    checked_members,
    checked_vector,
    require,
)
from mpi_backend.verification.exact import all_integral

# A fractional flow balances to within this share of its value.
_BALANCE = 1e-12


def verify(problem: MaxFlow, solution: Solution, team: Team) -> None:
    require(solution.status != Status.INFEASIBLE, "a max flow problem is never infeasible")
    if solution.status == Status.UNBOUNDED:
        arcs = checked_members(solution, "arc", problem.edges)
        tails, heads = [*problem.tail[arcs], problem.sink], [problem.source, *problem.head[arcs]]
        free = has_no_limit(problem.capacity[arcs]).all()
        return require(free and tails == heads, "the proof is no path without limits")
    if solution.x is None:
        return check_no_claims(solution)
    x = checked_vector(solution.x, "x", problem.edges)
    side = checked_vector(solution.prices, "prices", problem.nodes)
    require(np.isin(side, (0, 1)).all(), "prices must be 0 or 1, for the two sides of a cut")
    check_claims(solution, *certify(problem, x, side > 0), sign=-1.0)


def cut_capacity(problem: MaxFlow, source_side: np.ndarray) -> Any:
    arcs = np.empty(problem.edges, np.uint32)
    count = _list_crossing(*problem._ends(), source_side, arcs)
    return total_capacity(problem.capacity.take(arcs[:count]))


def total_capacity(crossing: np.ndarray) -> Any:
    """Infinite if an arc has no limit, or if the sum is beyond float64."""
    if has_no_limit(crossing).any():
        return np.inf
    if crossing.dtype.kind == "i":
        return int(as_exact_integers(crossing).sum())
    try:
        return math.fsum(crossing.tolist())
    except OverflowError:
        return np.inf


@kernel
def _list_crossing(tail: np.ndarray, head: np.ndarray, inside: np.ndarray, arcs: np.ndarray) -> int:
    count = 0
    for arc in range(len(tail)):
        arcs[uint32(count)] = arc
        count += inside[tail[arc]] > inside[head[arc]]
    return count


def _outflow(problem: MaxFlow, x: np.ndarray) -> np.ndarray:
    """Exact if `x`, which is not negative, is integral."""
    if x.dtype != np.int64 or x.sum(dtype=np.float64) >= UNLIMITED:
        exact = as_exact_integers(x) if all_integral(x) else x
        return net_outflow(problem.nodes, problem.tail, problem.head, exact)
    outflow = np.zeros(problem.nodes, np.int64)
    _add_outflow(*problem._ends(), frozen(np.ascontiguousarray(x)), outflow)
    return outflow


@kernel
def _add_outflow(tail: np.ndarray, head: np.ndarray, x: np.ndarray, outflow: np.ndarray) -> None:
    for arc in range(len(x)):
        outflow[tail[arc]] += x[arc]
        outflow[head[arc]] -= x[arc]


def certify(problem: MaxFlow, x: np.ndarray, source_side: np.ndarray) -> tuple[Any, Gap, bool]:
    """The value of a flow, its gap to the cut, and whether that closes. Raises if infeasible."""
    require(((x >= 0) & (x <= problem.capacity)).all(), "a flow is outside its bounds")
    separates = source_side[problem.source] and not source_side[problem.sink]
    require(separates, "the cut does not separate the source from the sink")
    integral, outflow = is_integral(x), _outflow(problem, x)
    value = int(outflow[problem.source]) if x.dtype.kind == "i" else float(outflow[problem.source])
    outflow[[problem.source, problem.sink]] = 0
    allowed = 0 if integral else _BALANCE * abs(value)
    require(np.abs(outflow).max() <= allowed, "the flow does not balance at every node")
    gap = Gap(max(0, cut_capacity(problem, source_side) - value), 0.0, abs(value))
    return value, gap, gap.closes(lambda: integral and all_integral(problem.capacity))
