"""Min-cost max flow, in two stages: a minimum cut, and then the cheapest flow that saturates it.

The cut stands in for the amount shipped, which therefore need not be rounded or traded against the
costs with a big-M. The certificate's module gives the argument.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from mpi_backend.flow.max_flow import driver as max_flow
from mpi_backend.flow.min_cost.driver import solve_flow
from mpi_backend.flow.network import net_outflow
from mpi_backend.flow.partial.certificate import (
    PartialFlowStats,
    amount_shipped,
    circulation,
    with_root,
)
from mpi_backend.flow.problem import MaxFlow, MinCostFlow
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status, TooWide
from mpi_backend.team import Team
from mpi_backend.verification.checks import checked_vector


def solve(problem: MinCostFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    most = _ship_most(problem, options, team, monitor)
    if most.status != Status.OPTIMAL:
        return Solution(most.status, proof=most.proof and _without_root(most.proof, problem.nodes))
    if stop := monitor.agreed_stop():
        return Solution(stop)
    cut = most.prices[: problem.nodes] > most.prices[-1]
    cheapest = solve_flow(circulation(problem, cut), monitor, _warm_start(problem, options))
    if cheapest.status == Status.INFEASIBLE:
        # Only rounding can have made the first stage choose a cut that no flow saturates.
        raise TooWide
    if cheapest.x is None:
        return cheapest
    outflow, node = np.zeros(problem.nodes, cheapest.x.dtype), np.flatnonzero(problem.supply)
    cheapest.x, at_root = np.split(cheapest.x, [problem.edges])
    # Subtracting from 0 gives no negative zero.
    outflow[node] = np.where(problem.supply[node] > 0, at_root, 0 - at_root)
    root_price = 0.0
    if cheapest.prices is not None:
        cheapest.prices, root_price = cheapest.prices[:-1], float(cheapest.prices[-1])
    cheapest.stats |= PartialFlowStats(
        shipped=amount_shipped(outflow), outflow=outflow, cut=1 * cut, root_price=root_price
    )
    return cheapest


def _ship_most(problem: MinCostFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    """The nodes whose `prices` are above the last one's are the sources' side of a minimum cut."""
    flow, root = circulation(problem), problem.nodes
    if stop := monitor.agreed_stop():
        return Solution(stop)
    if problem.lower.any():
        # Lower bounds may allow no flow at all. Gaining 1 for each unit shipped settles that too.
        arrays = {name: getattr(flow, name) for name in ("supply", "lower", "capacity")}
        gain = -1 * (flow.tail == root)
        return solve_flow(MinCostFlow._derived(flow, cost=gain, **arrays), monitor)
    head = np.where(flow.head == root, root + 1, flow.head)
    network = MaxFlow(flow.tail, head, flow.capacity, root, root + 1)
    return max_flow.solve(network, options, team, monitor)


def _without_root(proof: Proof, root: int) -> Proof:
    """In a circulation, what one side of a cut cannot shed, the other cannot receive."""
    nodes = proof.members["node"]
    if root in nodes:
        nodes = np.setdiff1d(np.arange(root), nodes)
    reason = f"the bounds on the arcs at the nodes {{node}} leave {proof.amount:.12g} unbalanced"
    return dataclasses.replace(proof, reason=reason, members={"node": nodes})


def _warm_start(problem: MinCostFlow, options: Options) -> Solution | None:
    earlier = options.warm_start
    if earlier is None or earlier.x is None:
        return None
    x = checked_vector(earlier.x, "warm_start.x", problem.edges)
    return with_root(problem, earlier, net_outflow(problem.nodes, problem.tail, problem.head, x))
