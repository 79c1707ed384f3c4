"""Limits on differences, as in a project schedule: the dual of a min-cost flow.

Each variable is a node that supplies its cost, and each finite limit of a row or a variable is an
arc without a capacity. The potentials are then the model's values and the flows are its duals
(Ahuja, Magnanti and Orlin, "Network Flows", 1993).

A change of variables may come first. Subtracting the time saved from a start gives a finish, and
running totals turn sums over consecutive variables into differences.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.nesting import Forest, Forests, nestings, subtraction
from pyomo_auction.detection.network import Network, find_network, fractional_limits
from pyomo_auction.detection.proofs import marked
from pyomo_auction.presolve.check import POSTSOLVE_ROUNDING, SUM_ROUNDING
from pyomo_auction.presolve.names import ROOT, Names
from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import FEW_ULPS, narrowed, net_of_duals, rounding_in, tidy

# Rounding all potentials at one threshold keeps every integer difference. No simple fraction is
# near this one, so noise cannot put two potentials on different sides of it.
_THRESHOLD = (3 - math.sqrt(5)) / 2


def _as_written_or_nested(program: Program) -> Iterator[Forest]:
    if program.column_size.max(initial=0) <= 2:
        yield np.empty(0, int), np.empty(0, int), np.empty(0)
    yield from nestings(program)


def match_dual(program: Program, forests: Forests = _as_written_or_nested) -> Match | None:
    if not program.is_unit.all() or any(map(len, fractional_limits(program))):
        return None
    # Only the matrix and its shape are read from this.
    transposed = replace(
        program, matrix=program.matrix.T.tocsr(), rows=program.columns, columns=program.rows
    )
    nodes = len(program.columns)
    limited = np.append(program.row_names(slice(None)).indices, program.columns)
    for forest in forests(transposed):
        change = subtraction(nodes, *forest)
        matrix = sparse.hstack([change @ transposed.matrix, change], format="csr")
        matrix.eliminate_zeros()
        if network := find_network(replace(transposed, matrix=matrix, columns=limited)):
            return _match(program, network, sparse.diags_array(network.sign) @ change)
    return None


def _match(program: Program, network: Network, change: Any) -> Match:
    """The model's values are `change.T` times the potentials, negated."""
    limits = np.hstack([program.row_limits, [program.lower, program.upper]])
    side, limit = np.nonzero(np.isfinite(limits))
    way, value = 1.0 - 2 * side, limits[side, limit]
    # Each limit gives way by its rounding, so that 0.1 + 0.2 meets a deadline of 0.3.
    error = np.hstack([program.row_error, program.column_error])[side, limit]
    give = np.clip(error, rounding_in(value), SUM_ROUNDING * np.abs(value)) * (value % 1 != 0)
    ends = np.array([network.tail, network.head])
    supply = -net_of_duals(0.0, change.T, program.cost, FEW_ULPS) + 0.0
    total = tidy(np.array([-math.fsum(supply.tolist())]), rounding_in(supply).sum()) + 0.0
    problem = MinCostFlow(
        ends[side, limit],
        ends[1 - side, limit],
        narrowed(give - way * value),
        narrowed(np.append(supply, total)),
    )._labelled(
        node=Names(program.flat, np.append(program.columns, ROOT)),
        arc=Names(program.flat, network.program.columns[limit]),
    )

    def values(solution: Solution) -> np.ndarray:
        potential = np.asarray(solution.prices[-1] - solution.prices[:-1], np.float64)
        if program.integer.any():
            potential = np.floor(potential) + (potential % 1 > _THRESHOLD)
        x = tidy(change.T @ potential, POSTSOLVE_ROUNDING * (abs(change.T) @ np.abs(potential)))
        return np.clip(x, program.lower, program.upper)

    def on_rows(flow: np.ndarray) -> np.ndarray:
        return np.bincount(limit, way * flow, limits.shape[1])[: len(program.rows)]

    def direction(solution: Solution) -> np.ndarray:
        inside = marked(solution, "node", problem.nodes)
        ray = change.T @ (inside[:-1] - inside[-1])
        return ray if program.cost @ ray < 0 else -ray

    return Match(
        program,
        problem,
        f"The dual of a min-cost flow on {problem.nodes:,} nodes and {problem.edges:,} arcs.",
        values,
        lambda solution: on_rows(solution.x),
        lambda solution: on_rows(marked(solution, "arc", problem.edges)),
        scale=-1.0,
        direction=direction,
        is_dual=True,
    )


def as_primal(problem: Any, flow: Solution, solve: Callable[[Any], Solution]) -> Solution:
    """The flow's solution with the status that the model has.

    A negative cycle refutes the model. A cut that stops the flow is a ray of the model, which is
    unbounded only if it has a point: the potentials of the same network without supplies.
    """
    if flow.status == Status.INFEASIBLE:
        idle = solve(MinCostFlow(problem.tail, problem.head, problem.cost, 0 * problem.supply))
        if idle.status == Status.OPTIMAL:
            return replace(idle, status=Status.UNBOUNDED, proof=flow.proof)
        flow = replace(idle, objective=None)
    if flow.status == Status.OPTIMAL:
        return flow
    if flow.status == Status.UNBOUNDED:
        return replace(flow, status=Status.INFEASIBLE)
    # Any flow bounds the model's objective, but only optimal potentials are known to be feasible.
    return Solution(flow.status, bound=flow.objective, stats=flow.stats, structure=flow.structure)
