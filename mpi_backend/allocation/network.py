"""An allocation as a generalised network, which may have rising costs and minima on sinks.

The nodes are the sources, the sinks, and one without a balance. An arc from each sink to that node
carries its demand, and has its cost and its minimum. Arcs of no gain lead there too.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from mpi_backend.allocation.certificate import UNMET, needy_sinks, shortfall
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourceShard
from mpi_backend.convex.costs import PROGRAM, Linear, Mixed
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import SOLO
from mpi_backend.verification.checks import checked_hint


def solve_as_network(
    problem: Allocation,
    shard: SourceShard,
    most: np.ndarray,
    start: Solution | None,
    options: Options,
    monitor: Monitor,
) -> Solution:
    """The status, flows and prices. If it is infeasible, the prices are Farkas's multipliers."""
    sources = len(problem.supply)
    options = dataclasses.replace(options, warm_start=start and _hint(problem, start))
    flow = _network(problem, most)._solve(options, SOLO, monitor)
    potential = flow.prices
    if flow.proof:
        potential = np.zeros(sources + len(most) + 1)
        potential[flow.proof.members["node"]] = flow.proof.weights
    if potential is None:
        return Solution(flow.status)
    price, source_price = 0.0 - potential[sources:-1], 0.0 - potential[:sources]
    if not problem._is_signed:
        price, source_price = price.clip(0), source_price.clip(0)
    source_price[problem.at_most & (source_price < 0)] = 0.0
    solution = Solution(flow.status, prices=price, source_prices=source_price)
    if flow.status == Status.INFEASIBLE:
        minimum, solution.prices = problem._minima(), price.clip(0)
        amount = shortfall(shard, minimum, solution.prices, source_price)
        solution.proof = Proof(UNMET, {"sink": needy_sinks(problem, price)[0]}, amount)
    elif flow.x is not None:
        solution.x = flow.x[: problem.edges].clip(0, problem._most_flows())
    return solution


def _hint(problem: Allocation, start: Solution) -> Solution | None:
    if start.x is None:
        return None
    x, sinks = checked_hint(start.x, "x", problem.edges), len(problem.cost)
    source_price = checked_hint(start.source_prices, "source_prices", len(problem.supply))
    potential = -np.concatenate([source_price, checked_hint(start.prices, "prices", sinks), [0]])
    flow = np.append(x, np.bincount(problem.sink, problem.gain * x, sinks))
    return Solution(start.status, x=flow, prices=potential)


def _network(problem: Allocation, most: np.ndarray) -> MinCostFlow:
    sources, sinks, arcs = len(problem.supply), len(most), problem.edges
    free, useful, minimum = sources + sinks, problem.gain > 0, problem._minima()
    capacity = np.full(arcs, np.inf) if problem.capacity is None else problem.capacity
    # A program is convex only as far as its sink can receive.
    limit = np.where(problem.cost.kind == PROGRAM, np.maximum(most, minimum), np.inf)
    return MinCostFlow(
        np.append(problem.source, np.arange(sources, free)),
        np.append(np.where(useful, sources + problem.sink, free), np.full(sinks, free)),
        0.0,
        np.concatenate([problem.supply, np.zeros(sinks), [np.inf]]),
        min_supply=np.concatenate([problem.supply * ~problem.at_most, np.zeros(sinks), [-np.inf]]),
        capacity=np.append(capacity, limit),
        lower=np.append(np.zeros(arcs), minimum),
        gain=np.append(np.where(useful, problem.gain, 1.0), np.ones(sinks)),
        curve=Mixed([Linear(np.zeros(arcs)), problem.cost]),
    )
