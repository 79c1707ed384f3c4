"""The check of an allocation in whole units.

Flows are checked against the data. A bound is checked against the Lagrangian bound at the source
prices; where it is higher than that, the search runs again until it has reached the claim.
"""

from __future__ import annotations

import math
import threading
import time

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.certificate import check_flows
from mpi_backend.allocation.integer import driver
from mpi_backend.allocation.integer.search import UnitSearch
from mpi_backend.allocation.integer.units import UnitMarket
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourcePartition
from mpi_backend.convex.curves import Curves
from mpi_backend.convex.gap import ConvexGap, cost_and_noise, verify_claims
from mpi_backend.convex.tuning import COST_ROUNDING
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.verification.checks import checked_members, checked_vector, require


def verify(problem: Allocation, solution: Solution, team: Team) -> None:
    relaxed, curves = driver.relaxation(problem), Curves.of(problem.cost)
    if solution.status == Status.INFEASIBLE:
        return _verify_proof(problem, relaxed, solution)
    objective, noise = math.inf, 0.0
    if (demand := check_flows(problem, SourcePartition(problem), solution, SOLO)) is not None:
        x = np.asarray(solution.x)
        spent = np.bincount(problem.source, x, len(problem.supply))
        require((x % 1 == 0).all(), "a flow is not a whole number")
        require((x <= relaxed._most_flows()).all(), "a flow exceeds its capacity")
        kept = np.where(problem.at_most, spent <= problem.supply, spent == problem.supply)
        require(kept.all(), "a source does not spend its supply to the unit")
        objective, noise = cost_and_noise(curves, demand)
    bound = -math.inf
    if solution.bound is not None:
        price = checked_vector(solution.source_prices, "source_prices", len(problem.supply))
        # Costs are summed in another order here, so the claim is confirmed to within rounding.
        claim = solution.bound - 2 * (noise or COST_ROUNDING * abs(solution.bound))
        search = _search_again(relaxed, solution)
        if solution.x is not None:
            search.offer(np.asarray(solution.x)[search.market.origin])
        bound = search.confirm(claim, price.astype(np.float64))
        bound = solution.bound if bound >= claim else bound
    verify_claims(solution, ConvexGap(objective, bound, noise), SOLO)


def _search_again(relaxed: Allocation, solution: Solution) -> UnitSearch:
    options, curves = Options(rel_gap=0.0), Curves.of(relaxed.cost)
    monitor = Monitor(SOLO, options, time.monotonic(), threading.Event())
    budget = tuning.MOST_STEPS + tuning.CHECKING_STEPS * solution.stats.get("work", 0)
    return UnitSearch(UnitMarket.of(relaxed, curves), curves, options, monitor, budget)


def _verify_proof(problem: Allocation, relaxed: Allocation, solution: Solution) -> None:
    reason = solution.proof and solution.proof.reason
    if reason == driver.FRACTIONAL:
        named = checked_members(solution, "source", len(problem.supply))
        right = named.size and np.isin(named, driver.fractional_sources(problem)).all()
        require(right, "a source is wrongly named")
    elif reason == driver.SEARCHED:
        search = _search_again(relaxed, solution)
        named = checked_members(solution, "sink", len(problem.cost))
        require(np.array_equal(named, np.flatnonzero(search.market.least)), "wrong sinks are named")
        status = search.run(np.zeros(len(search.market.gain)), search.price)
        require(status == Status.INFEASIBLE, f"infeasible, but a second search ends as {status}")
    else:
        relaxed._verify(solution, SOLO)
