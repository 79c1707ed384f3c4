"""Allocation from start to end: estimate prices, auction a short list of arcs, finish exactly."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.certificate import find_proof
from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.estimate import estimate_levels, finite_levels
from mpi_backend.allocation.finish.rounds import count_conflicts, plant_forest
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.search import Search
from mpi_backend.allocation.shard import Layout
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.problem import reject
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.team.agreement import require_same
from mpi_backend.verification.checks import checked_hint

_FIRST_EPSILON = 0.3
_FINEST_EPSILON = 1e-13
_SCALING = 4
# With so few nodes, all the pivots take less time than setting up a second phase.
_TINY_MARKET = 32
# Arcs within so many epsilons of the best are listed for the next phase.
_MARGIN = 2.0
# A phase that needs more bids a node than this is in a price war, which pivots end sooner.
_BIDS_PER_NODE = 100

# A repair starts with trees of this size and this tolerance; its stages scale both.
_FIRST_TREES, _FIRST_TOLERANCE, _GROWTH = 32, 0.05, 8
# It gives way to the auction beyond this share of unhappy sources, or these visits a node.
_MOST_CONFLICTS, _VISITS_PER_STAGE = 0.03, 80

# Once the gap has closed, so many more rounds may go to making the prices exact.
_POLISHING_ROUNDS = 1
_PATIENCE = 8


def solve(problem: Allocation, options: Options, team: Team, monitor: Monitor) -> Solution:
    if options.sharded:
        require_same(team, problem.cost, "costs, though each must give the costs of all sinks")
    layout, curves = Layout(problem, SOLO if options.sharded else team), Curves.of(problem.cost)
    reach = layout.shard.reach(len(problem.cost), team)
    if proof := find_proof(layout, curves, reach, team):
        return Solution(Status.INFEASIBLE, proof=proof)
    reject(~np.isfinite(reach), reach, "the most that can reach sink", "overflows")
    least = curves.costs(reach)
    reject(~np.isfinite(least), least, "the least cost of sink", "overflows")

    search = Search(layout.shard, curves, options, monitor)
    if not (_open_warm(search, problem, layout) and _repair(search)):
        _run_auction(search)
    status = _finish(search)

    objective, bound = search.claims()
    x = None if objective is None else layout.join_flows(search.x, problem.edges)
    worth = layout.join_sources(search.worth)
    return Solution(status, objective, bound, x, search.price, worth, stats=dict(search.counts))


def _run_auction(search: Search) -> None:
    """Bid in phases of shrinking epsilon; between them the members choose the short list anew."""
    arcs, tiny = search.arcs, search.nodes <= _TINY_MARKET
    level = estimate_levels(arcs.shard, arcs.log_gain, search.curves, search.monitor, tiny=tiny)
    arcs.open(level, _MARGIN * _FIRST_EPSILON)
    for epsilon in _epsilons(search.nodes):
        search.run_phase(epsilon, _BIDS_PER_NODE)
        if search.monitor.agreed_stop():
            break
        arcs.reopen(_MARGIN * epsilon)


def _epsilons(nodes: int) -> list[float]:
    """Larger markets have larger trees and so dearer pivots; they bid down to a finer epsilon."""
    epsilons = [_FIRST_EPSILON]
    while epsilons[-1] * nodes > 1 and nodes > _TINY_MARKET:
        epsilons.append(epsilons[-1] / _SCALING)
    return epsilons


def _open_warm(search: Search, problem: Allocation, layout: Layout) -> bool:
    """Open the market at an earlier solution; returns whether that is near enough to repair."""
    hint, team = search.options.warm_start, search.monitor.team
    if hint is None or team.any(hint.x is None or hint.prices is None):
        return False
    x = layout.own(checked_hint(hint.x, "x", problem.edges)).clip(0, layout.shard.limits())
    price = team.max(checked_hint(hint.prices, "prices", len(problem.cost)).clip(0))
    with np.errstate(divide="ignore"):
        search.arcs.open(finite_levels(np.log(price)), _FIRST_TOLERANCE / 10, x)
    market = search.arcs.market
    conflicts = count_conflicts(market, _FIRST_TOLERANCE / 10)
    return conflicts <= max(_MOST_CONFLICTS * len(market.supply), _FIRST_TREES)


def _repair(search: Search) -> bool:
    """Pivot away large errors within small trees, where pivots are cheap, and then grow the trees.

    Returns False if the data have changed too much for that to pay.
    """
    largest, tolerance = _FIRST_TREES, _FIRST_TOLERANCE
    while largest < search.nodes / 2 and not search.monitor.agreed_stop():
        plant_forest(search.arcs.market, largest)
        if not search.pivot(tolerance, _VISITS_PER_STAGE * search.nodes):
            return False
        search.arcs.extend(2 * tolerance)
        largest, tolerance = largest * _GROWTH, tolerance / _GROWTH
    return True


def _finish(search: Search) -> Status:
    """Pivot until the certificate closes. Where degenerate pivots stall, bid more finely."""
    epsilon, idle, polished = _epsilons(search.nodes)[-1], 0, 0
    lowest, highest = math.inf, -math.inf
    plant_forest(search.arcs.market, search.nodes)
    while not (stop := search.monitor.agreed_stop()):
        exact = search.pivot(0.0, None) & (search.arcs.extend(_MARGIN * epsilon) == 0)
        found = search.certify()
        if found.closes(search.options):
            if exact or (polished := polished + 1) > _POLISHING_ROUNDS:
                return Status.OPTIMAL
        elif found.objective < lowest - found.noise or found.bound > highest + found.noise:
            lowest, highest, idle = min(lowest, found.objective), max(highest, found.bound), 0
        elif (idle := idle + 1) >= _PATIENCE:
            epsilon, idle = epsilon / _SCALING**2, 0
            if epsilon < _FINEST_EPSILON:
                return Status.ITERATION_LIMIT
            search.run_phase(epsilon, 10 * _BIDS_PER_NODE)
            plant_forest(search.arcs.market, search.nodes)
    return Status.OPTIMAL if search.certify().closes(search.options) else stop
