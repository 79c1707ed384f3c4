"""Allocation in whole units: relax, round, exchange and branch, on one worker."""

from __future__ import annotations

import copy
import dataclasses
import math

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.integer.search import UnitSearch
from mpi_backend.allocation.integer.units import UnitMarket
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourcePartition, spend_unusable_supply
from mpi_backend.convex.curves import PROGRAM, Curves
from mpi_backend.convex.slopes import marginal_prices
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.problem import frozen
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import checked_hint

FRACTIONAL = "sources {source} must spend all of a supply that is not a whole number"
SEARCHED = "no whole flows bring all of sinks {sink} the least that they must receive"


def solve(problem: Allocation, options: Options, team: Team, monitor: Monitor) -> Solution:
    if (sources := fractional_sources(problem)).size:
        return Solution(Status.INFEASIBLE, proof=Proof(FRACTIONAL, {"source": sources}))
    relaxed, hint = relaxation(problem), options.warm_start
    defaults = dataclasses.replace(options, warm_start=None, rel_gap=Options.rel_gap, abs_gap=0.0)
    with monitor.unreported():
        start = relaxed._solve(defaults, team, monitor)
    if start.status == Status.INFEASIBLE or (start.x is None and monitor.local_stop()):
        return start if start.proof else Solution(start.status)

    curves = Curves.of(problem.cost)
    market = UnitMarket.of(relaxed, curves)
    budget = max(tuning.MOST_STEPS, tuning.MOST_STEPS_PER_ARC * len(market.gain))
    limited = options.time_limit < math.inf or options.iteration_limit is not None
    search = UnitSearch(market, curves, options, monitor, math.inf if limited else budget)
    if hint is not None and hint.x is not None:
        earlier = checked_hint(hint.x, "x", problem.edges)[market.origin]
        search.offer(np.rint(earlier).clip(0, market.upper))
    if hint is not None and hint.source_prices is not None:
        search.offer_prices(checked_hint(hint.source_prices, "source_prices", len(problem.supply)))

    def standing(status: Status = Status.INTERRUPTED) -> Solution:
        x = None if search.x is None else _on_all_arcs(relaxed, market, search.x)
        return Solution(status, *search.claims(), x, source_prices=search.price)

    monitor.keep_state(problem, standing)
    flow = checked_hint(start.x, "x", problem.edges)[market.origin]
    status = search.run(flow, checked_hint(start.source_prices, "prices", len(problem.supply)))
    stats = {"nodes": search.nodes, "work": search.steps}
    if status == Status.INFEASIBLE:
        proof = Proof(SEARCHED, {"sink": np.flatnonzero(market.least)})
        return Solution(status, proof=proof, stats=stats)
    return dataclasses.replace(standing(status), stats=stats)


def fractional_sources(problem: Allocation) -> np.ndarray:
    return np.flatnonzero(~problem.at_most & (problem.supply % 1 > 0))


def relaxation(problem: Allocation) -> Allocation:
    """The continuous problem with the supplies and capacities rounded down."""
    relaxed = copy.copy(problem)
    relaxed.integer, relaxed.supply = False, frozen(np.floor(problem.supply))
    if problem.capacity is not None:
        relaxed.capacity = frozen(np.floor(problem.capacity))
    if (problem.cost.kind == PROGRAM).any():
        most = np.bincount(problem.sink, problem.gain * relaxed._most_flows(), len(problem.cost))
        relaxed._rises |= bool((marginal_prices(Curves.of(problem.cost), 1.0 * most) < 0).any())
    return relaxed


def _on_all_arcs(relaxed: Allocation, market: UnitMarket, flow: np.ndarray) -> np.ndarray:
    x, partition = np.zeros(relaxed.edges), SourcePartition(relaxed)
    x[market.origin] = flow
    spend_unusable_supply(partition.shard, own := partition.own(x))
    return partition.join_flows(own, relaxed.edges).astype(np.int64)
