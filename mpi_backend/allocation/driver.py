"""Nonlinear resource allocation, by an auction with epsilon-scaling and an exact finish.

    minimise the sum of f_j(z_j), where z_j is the sum of gain * x over the arcs into sink j,
    each source spends its supply, 0 <= x <= capacity, and each f_j is convex and non-increasing.

1. Estimate the prices on a smoothed market (`estimate`).
2. In phases of shrinking epsilon, run Bangla and Castañón's revised RAP auction (`kernels`) and a
   reverse auction (`reverse`) on a shortlist of the arcs (`shortlist`).
3. Pivot on a forest of tight arcs (`finish`), and price all arcs, until the duality gap closes.

A warm start (`warm`) replaces the first two steps. Any prices give a bound, and any step's flows
can be made feasible, so a solve that a limit stops still leaves a true answer.

If the market is large and its costs are smooth, a gradient method (`gradient`) replaces all phases
but the last, unless it stalls. Workers that share no memory let it replace the last and step 3 too.

A single budget is spent by water-filling (`budget`). Rising costs and minima on sinks go to the
solver of generalised networks (`network`), which also finishes piecewise-linear costs where
step 3 is slow.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.budget import spend_budget
from mpi_backend.allocation.certificate import AllocationStats, find_proof, gap_of
from mpi_backend.allocation.estimate import estimate_log_prices
from mpi_backend.allocation.gradient import approach, descend
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourcePartition
from mpi_backend.allocation.state import AllocationState, closing_seconds
from mpi_backend.allocation.warm import hinted_log_prices, start_warm
from mpi_backend.convex.curves import Curves
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.problem import reject
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.team.agreement import require_same


def solve(problem: Allocation, options: Options, team: Team, monitor: Monitor) -> Solution:
    if options.sharded:
        require_same(team, problem.cost, "costs, though each must give the costs of all sinks")
    if _would_overrun(problem, options, team):
        return Solution(Status.TIME_LIMIT)
    partition = SourcePartition(problem, SOLO if options.sharded else team)
    curves = Curves.of(problem.cost)
    most = partition.shard.greatest_demand(len(problem.cost), team)
    if proof := find_proof(partition, most, curves, team):
        return Solution(Status.INFEASIBLE, proof=proof)
    reject(~np.isfinite(most), most, "the most that can reach sink", "overflows")
    if problem._is_one_budget and not options.sharded:
        found = spend_budget(problem, partition.shard, curves, most, monitor)
        # Where rounding has kept its gap open, the general methods have their turn.
        if found and _certify(found, problem, partition, curves, options, monitor):
            return found
    found = None
    if not problem._is_signed:
        least_cost = curves.costs(most)
        reject(~np.isfinite(least_cost), least_cost, "the least cost of sink", "overflows")
        found = _solve_by_auction(problem, partition, curves, options, monitor)
        if found.status != Status.ITERATION_LIMIT or not _has_simplex(problem, options):
            return found
        if monitor.agreed_stop():
            return found
    # Most allocations need not wait for the import of the network families.
    from mpi_backend.allocation.network import solve_as_network

    start = found or options.warm_start
    final = solve_as_network(problem, partition.shard, most, start, options, monitor)
    _certify(final, problem, partition, curves, options, monitor)
    if found and final.status != Status.OPTIMAL:
        return dataclasses.replace(found, status=monitor.agreed_stop() or found.status)
    return dataclasses.replace(final, stats=(found or final).stats)


def _has_simplex(problem: Allocation, options: Options) -> bool:
    return problem._is_piecewise and not options.sharded


def _solve_by_auction(
    problem: Allocation,
    partition: SourcePartition,
    curves: Curves,
    options: Options,
    monitor: Monitor,
) -> Solution:
    state = AllocationState(partition.shard, curves, options, monitor)
    monitor.keep_state(problem, state.standing)
    status, rounds = None, tuning.LINEAR_ROUNDS if _has_simplex(problem, options) else math.inf
    if not start_warm(state, problem, partition):
        status = _start_cold(state, problem)
    status = status or _finish(state, rounds)

    objective, bound = state.claims()
    x = None if objective is None else partition.join_flows(state.x, problem.edges)
    prices = state.price, partition.join_sources(state.source_price)
    return Solution(status, objective, bound, x, *prices, stats=dict(state.stats))


def _certify(
    found: Solution,
    problem: Allocation,
    partition: SourcePartition,
    curves: Curves,
    options: Options,
    monitor: Monitor,
) -> bool:
    """Give flows and prices their objective, bound and status; returns whether that is final."""
    found.stats.update(AllocationStats(phases=0, bids=0, pivots=0, visits=0))
    if found.x is None:
        return False
    demand = partition.shard.received(partition.own(found.x), len(problem.cost), SOLO)
    gap = gap_of(problem, partition.shard, curves, demand, found.prices, found.source_prices)
    found.objective, found.bound = gap.claims()
    found.x = None if found.objective is None else found.x
    if gap.closes(options):
        found.status = Status.OPTIMAL
    elif found.status == Status.OPTIMAL:
        found.status = monitor.agreed_stop() or Status.ITERATION_LIMIT
    return found.status == Status.OPTIMAL or bool(monitor.agreed_stop())


def _would_overrun(problem: Allocation, options: Options, team: Team) -> bool:
    """Collective: whether even a first feasible flow would come well after the time limit."""
    arcs = problem.edges if options.sharded else problem.edges // team.size
    least = tuning.LEAST_CLOSINGS * closing_seconds(len(problem.supply) + len(problem.cost), arcs)
    return team.any(least > options.time_limit + tuning.MOST_OVERRUN_SECONDS)


def _first_log_prices(state: AllocationState) -> np.ndarray:
    hint = state.options.warm_start
    if hint is None or state.team.any(hint.x is not None or hint.prices is None):
        return estimate_log_prices(state)
    return hinted_log_prices(state, hint)


def _start_cold(state: AllocationState, problem: Allocation) -> Status | None:
    """Leave a market for the finish, or return the status if gradient steps end the solve."""
    log_price, epsilons = _first_log_prices(state), _epsilons(state)
    options, team = state.options, state.team
    if problem._ends_on_gradient(options, team):
        if status := descend(state, log_price):
            return status
    elif problem._suits_gradient(options, team) and approach(state, log_price, epsilons[-1]):
        _run_auction(state, epsilons[-1:])
        return None
    state.arcs.open(log_price, tuning.LISTING_MARGIN * tuning.FIRST_EPSILON)
    _run_auction(state, epsilons)
    return None


def _run_auction(state: AllocationState, epsilons: list[float]) -> None:
    """Bid in phases of shrinking epsilon; after each, the workers choose the shortlist anew."""
    for epsilon in epsilons:
        if not state.agreed_stop():
            state.run_phase(epsilon, tuning.BIDS_PER_NODE)
        if state.agreed_stop():
            break
        state.arcs.reopen(tuning.LISTING_MARGIN * epsilon)


def _epsilons(state: AllocationState) -> list[float]:
    """Down to 1 / nodes: larger markets have larger trees, in which pivots cost more."""
    epsilons = [tuning.FIRST_EPSILON]
    while epsilons[-1] * state.nodes > 1 and state.nodes > tuning.TINY_MARKET:
        epsilons.append(epsilons[-1] / tuning.EPSILON_SCALING)
    return epsilons[:2] if state.edges <= tuning.FEW_ARCS else epsilons


def _finish(state: AllocationState, rounds: float) -> Status:
    """Pivot until the gap closes. Where degenerate pivots stall, bid with a finer epsilon.

    It gives up after so many `rounds` that were too short for their pivots.
    """
    nodes = state.nodes
    visits = max(tuning.LEAST_VISITS_PER_ROUND, tuning.LEAST_VISITS_PER_NODE * nodes)
    visits = min(visits, tuning.MOST_VISITS_PER_NODE * nodes)
    epsilon, stalled, polished, has_basis = _epsilons(state)[-1], 0, 0, False
    lowest, highest = math.inf, -math.inf
    while not (stop := state.agreed_stop()):
        if not has_basis:
            state.choose_basis(nodes)
        done, has_basis = state.pivot(0.0, visits), True
        if stop := state.agreed_stop():
            break
        exact = state.arcs.extend(tuning.LISTING_MARGIN * epsilon) == 0 and done
        gap = state.certify_market()
        if gap.closes(state.options):
            if exact or (polished := polished + 1) > tuning.POLISHING_ROUNDS:
                return Status.OPTIMAL
        elif (rounds := rounds - (not done)) <= 0:
            return Status.ITERATION_LIMIT
        elif gap.objective < lowest - gap.noise or gap.bound > highest + gap.noise:
            lowest, highest, stalled = min(lowest, gap.objective), max(highest, gap.bound), 0
        elif (stalled := stalled + 1) >= tuning.STALLED_ROUNDS:
            epsilon, stalled, has_basis = epsilon / tuning.EPSILON_SCALING**2, 0, False
            if epsilon < tuning.FINEST_EPSILON:
                return Status.ITERATION_LIMIT
            state.run_phase(epsilon, tuning.BIDS_PER_NODE_AFTER_STALL)
    return Status.OPTIMAL if state.certify_market().closes(state.options) else stop
