"""Allocation from start to end: estimate prices, auction a short list of arcs, finish exactly."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mpi_backend.allocation.auction import Book, open_phase, run_bids
from mpi_backend.allocation.certificate import Certificate, certify, find_proof
from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.estimate import estimate_levels, finite_levels
from mpi_backend.allocation.finish import finish_round, plant_forest
from mpi_backend.allocation.market import Market, make_feasible
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.reverse import Buyers, run_reverse_bids
from mpi_backend.allocation.ring import Ring
from mpi_backend.allocation.shard import Layout, price_sources
from mpi_backend.allocation.shortlist import ShortList
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.problem import frozen, reject
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.team.agreement import require_same

_FIRST_EPSILON = 0.3
_SCALING = 4.0
_LIFT = 3.0
_CRUMB = 0.5
_REACH = 2.0
# A phase that needs more bids a node than this is in a price war, which pivots end sooner.
_BIDS_PER_NODE = 100
_BIDS_PER_CALL = 300_000
_VISITS_PER_ROUND = 1_000_000
_MARGIN = 2e-3
# Once the gap has closed, so many more rounds may go to making the prices exact.
_POLISHING_ROUNDS = 3
_PATIENCE = 8
_FINEST_EPSILON = 1e-13


def solve(problem: Allocation, options: Options, team: Team, monitor: Monitor) -> Solution:
    if options.sharded:
        require_same(team, problem.cost, "costs, though each must give the costs of all sinks")
    layout, curves = Layout(problem, SOLO if options.sharded else team), Curves.of(problem.cost)
    reach = layout.shard.reach(len(problem.cost), team)
    if proof := find_proof(layout, curves, reach, team):
        return Solution(Status.INFEASIBLE, proof=proof)
    reject(~np.isfinite(reach), reach, "the most that sink", "can receive overflows")
    least = curves.costs(reach)
    reject(~np.isfinite(least), least, "the least cost of sink", "overflows")

    search = _Search(layout, curves, options, monitor)
    if not search.start_warm(problem):
        search.start_cold()
    return search.solution(problem, search.finish())


class _Search:
    """One member's state. All members take the same steps, on the same market."""

    def __init__(self, layout: Layout, curves: Curves, options: Options, monitor: Monitor) -> None:
        self.layout, self.curves, self.options = layout, curves, options
        self.monitor, self.team = monitor, monitor.team
        self.arcs = ShortList(layout.shard, monitor.team)
        self.counts = Counter(bids=0, phases=0, pivots=0, visits=0)
        self.random = np.random.default_rng(options.seed)

    def start_cold(self) -> None:
        level = estimate_levels(self.layout.shard, self.arcs.log_gain, self.curves, self.monitor)
        self.arcs.open(level, _REACH * _FIRST_EPSILON)
        for epsilon in _schedule(self.arcs.market):
            self.run_phase(epsilon, _BIDS_PER_NODE)
            self.arcs.open(self.arcs.market.level, _REACH * epsilon, self.arcs.own_flows())
        plant_forest(self.arcs.market)

    def start_warm(self, problem: Allocation) -> bool:
        """Start from the earlier flows, unless many sources would leave them."""
        hint = self.options.warm_start
        if hint is None or self.team.any(hint.x is None or hint.prices is None):
            return False
        x = _hint(hint.x, problem.edges, "x")
        price = self.team.max(_hint(hint.prices, len(problem.cost), "prices"))
        x = np.minimum(self.layout.own(x), self.layout.shard.limits())
        with np.errstate(divide="ignore"):
            self.arcs.open(finite_levels(np.log(price)), _MARGIN, x)
        plant_forest(self.arcs.market)
        return True

    def run_phase(self, epsilon: float, bids_per_node: int) -> None:
        """One phase of the auction, after which the flows are feasible even if it was cut short."""
        market, curves = self.arcs.market, self.curves
        budget = bids_per_node * (len(market.supply) + len(market.level))
        book, buyers = Book.empty(market), Buyers.of(market)
        open_phase(market, curves, book, epsilon, _LIFT * epsilon)
        self._bid(
            partial(run_bids, market, curves, book, epsilon, _CRUMB * epsilon), book.bidders, budget
        )
        make_feasible(market)
        self._bid(
            partial(run_reverse_bids, market, curves, buyers, epsilon), buyers.bidders, budget
        )
        self.counts["phases"] += 1

    def _bid(self, run: Callable[[int], int], bidders: Ring, budget: int) -> None:
        while bidders.waiting and budget > 0 and not self.monitor.agreed_stop():
            bids = run(min(budget, _BIDS_PER_CALL))
            budget -= bids
            self.counts["bids"] += bids
            self.monitor.iterations += 1

    def finish(self) -> Status:
        """Pivot until the certificate closes. Where degenerate pivots stall, bid more finely."""
        epsilon, idle, polished = _schedule(self.arcs.market)[-1], 0, 0
        lowest, highest = math.inf, -math.inf
        while not (stop := self.monitor.agreed_stop()):
            exact = self.pivot()
            found = self.certify()
            if found.closes(self.options):
                if exact or (polished := polished + 1) > _POLISHING_ROUNDS:
                    return Status.OPTIMAL
            elif found.objective < lowest - found.noise or found.bound > highest + found.noise:
                lowest, highest, idle = min(lowest, found.objective), max(highest, found.bound), 0
            elif (idle := idle + 1) >= _PATIENCE:
                if (epsilon := epsilon / 10) < _FINEST_EPSILON:
                    return Status.ITERATION_LIMIT
                self.run_phase(epsilon, 10 * _BIDS_PER_NODE)
                plant_forest(self.arcs.market)
                idle = 0
        return Status.OPTIMAL if self.certify().closes(self.options) else stop

    def pivot(self) -> bool:
        """One round of pivots and nominations; returns whether the optimum has been reached."""
        market = self.arcs.market
        nodes = len(market.supply) + len(market.level)
        turn = int(self.random.integers(max(len(market.supply), 1)))
        budget = min(1000 * nodes, max(_VISITS_PER_ROUND, 10 * nodes))
        pivots, visits, done = finish_round(market, self.curves, self.team, turn, budget)
        self.counts.update(pivots=pivots, visits=visits)
        self.monitor.iterations += 1
        return not self.arcs.extend(_MARGIN) and done

    def certify(self) -> Certificate:
        shard = self.layout.shard
        self.x, self.worth = self.arcs.own_flows(), np.empty(len(shard.supply))
        with np.errstate(over="ignore"):
            # A sink that receives nothing is worth no more than its first unit would be.
            ceiling = self.curves.levels(np.zeros(len(self.curves.kind)))
            self.price = np.exp(np.minimum(self.arcs.market.level, ceiling))
        price_sources(shard, frozen(self.x), frozen(self.price), self.worth)
        self.found: Certificate = certify(
            shard, self.curves, self.x, self.price, self.worth, self.team
        )
        self.monitor.report(*self._claims())
        return self.found

    def _claims(self) -> tuple[float | None, float]:
        objective, bound, _ = self.found
        return (objective, min(bound, objective)) if math.isfinite(objective) else (None, bound)

    def solution(self, problem: Allocation, status: Status) -> Solution:
        objective, bound = self._claims()
        x = None if objective is None else self.layout.join_flows(self.x, problem.edges)
        stats: dict[str, Any] = {**self.counts, "listed_arcs": len(self.arcs.market.flow)}
        stats.update(rel_gap=self.options.rel_gap, abs_gap=self.options.abs_gap)
        worth = self.layout.join_sources(self.worth)
        return Solution(status, objective, bound, x, self.price, worth, stats=stats)


def _schedule(market: Market) -> list[float]:
    """Larger markets have larger trees and so dearer pivots; they bid down to a finer epsilon."""
    epsilons = [_FIRST_EPSILON]
    while epsilons[-1] * (len(market.supply) + len(market.level)) > 1:
        epsilons.append(epsilons[-1] / _SCALING)
    return epsilons


def _hint(values: Any, size: int, name: str) -> np.ndarray:
    array = np.asarray(values, np.float64)
    if array.shape != (size,):
        raise ValueError(f"warm_start.{name} has shape {array.shape}, expected ({size},)")
    return np.where((array > 0) & (array < np.inf), array, 0.0)
