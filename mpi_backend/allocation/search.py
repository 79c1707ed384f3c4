"""One member's state during a solve, and the steps that all members take together."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from mpi_backend.allocation.certificate import Certificate, certify
from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.finish.rounds import finish_round
from mpi_backend.allocation.floor import Floor
from mpi_backend.allocation.kernels import Book, open_phase, run_bids
from mpi_backend.allocation.locality import in_tree_order
from mpi_backend.allocation.market import MANY_NODES, make_feasible
from mpi_backend.allocation.reverse import Buyers, run_reverse_bids
from mpi_backend.allocation.shard import Shard, price_sources
from mpi_backend.allocation.shortlist import ShortList
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.problem import frozen
from mpi_backend.structures.queue import Queue
from mpi_backend.team import SOLO

# In epsilons: how far a phase lifts the prices, and the share of a supply too small to bid with.
_LIFT, _CRUMB = 3.0, 0.5
_BIDS_PER_CALL = 300_000
_VISITS_PER_ROUND = 1_000_000


class Search:
    def __init__(self, shard: Shard, curves: Curves, options: Options, monitor: Monitor) -> None:
        self.curves, self.options, self.monitor = curves, options, monitor
        self.arcs = ShortList(shard, monitor.team, sharded=options.sharded)
        self.nodes = len(curves.kind) + monitor.team.sum(len(shard.supply))
        self.counts = Counter(phases=0, bids=0, pivots=0, visits=0)
        self._random = np.random.default_rng(options.seed)
        large = self.nodes >= MANY_NODES
        together = large if options.asynchronous is None else options.asynchronous
        # Without a floor, every member makes all the bids in its own copy of the market.
        self._floor = Floor(monitor.team if together and monitor.team.shares_memory() else SOLO)

    def run_phase(self, epsilon: float, bids_per_node: int) -> None:
        """Sources bid, then sinks. The flows end up feasible even if the phase is cut short."""
        budget = bids_per_node * self.nodes
        with in_tree_order(self.arcs.market, self.curves) as (market, curves):
            book = Book.empty(market)
            open_phase(market, curves, book, epsilon, _LIFT * epsilon)
            with self._floor.sharing(market, book) as (shared, book):
                bid = partial(run_bids, shared, curves, book, epsilon, _CRUMB * epsilon)
                self._serve(book.bidders, bid, budget)
            make_feasible(market)
            with self._floor.sharing(market, Buyers.of(market)) as (shared, buyers):
                bid = partial(run_reverse_bids, shared, curves, buyers, epsilon)
                self._serve(buyers.bidders, bid, budget)
        self.counts["phases"] += 1

    def _serve(self, bidders: Queue, bid: Callable[[int, int], int], budget: int) -> None:
        while bidders.waiting and budget > 0 and not self.monitor.agreed_stop():
            bids = self._floor.serve(bidders, bid, min(budget, _BIDS_PER_CALL))
            budget -= bids
            self.counts["bids"] += bids
            self.monitor.iterations += 1

    def pivot(self, tolerance: float, budget: int | None) -> bool:
        """Pivot for `budget` node visits, or one round; returns whether no pivot is left."""
        market, team = self.arcs.market, self.monitor.team
        per_round = min(1000 * self.nodes, max(_VISITS_PER_ROUND, 10 * self.nodes))
        left = budget or 0
        while True:
            turn = int(self._random.integers(max(len(market.supply), 1)))
            pivots, visits, done = finish_round(
                market, self.curves, team, turn, tolerance, per_round
            )
            self.counts.update(pivots=pivots, visits=visits)
            self.monitor.iterations += 1
            left -= max(visits, self.nodes)
            if done or left <= 0 or self.monitor.agreed_stop():
                return done

    def certify(self) -> Certificate:
        """Take the market's flows and prices as the answer, and weigh them on all arcs."""
        shard, curves = self.arcs.shard, self.curves
        self.x, self.worth = self.arcs.own_flows(), np.empty(len(shard.supply))
        # A sink that receives nothing is worth no more than its first unit would be.
        ceiling = curves.levels(np.zeros(len(curves.kind)))
        with np.errstate(over="ignore"):
            self.price = np.exp(np.minimum(self.arcs.market.level, ceiling))
        price_sources(shard, frozen(self.x), frozen(self.price), self.worth)
        self._found = certify(shard, curves, self.x, self.price, self.worth, self.monitor.team)
        self.monitor.report(*self.claims())
        return self._found

    def claims(self) -> tuple[float | None, float]:
        """The objective and the bound, as of the last certificate."""
        objective, bound, _ = self._found
        return (objective, min(bound, objective)) if math.isfinite(objective) else (None, bound)
