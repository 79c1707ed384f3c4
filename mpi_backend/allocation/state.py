"""One worker's state during a solve, and the collective steps that the driver is made of.

Machines differ in the last bit of exp and log, and in how they sort ties. So no worker repeats a
step that depends on those: it is made once, in shared memory or by the first worker, and all take
its result. Every loop here turns on agreed numbers alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.certificate import AllocationStats, certify
from mpi_backend.allocation.finish.basis import Basis, crash_basis
from mpi_backend.allocation.finish.pivots import run_pivots
from mpi_backend.allocation.kernels import ForwardAuction, raise_prices, run_bids
from mpi_backend.allocation.locality import in_tree_order
from mpi_backend.allocation.market import Submarket
from mpi_backend.allocation.reverse import ReverseAuction, run_reverse_bids
from mpi_backend.allocation.satiation import drop_useless_prices
from mpi_backend.allocation.shard import SourceShard, price_sources
from mpi_backend.allocation.sharing import ALONE, SharedMarket
from mpi_backend.allocation.shortlist import ArcShortlist
from mpi_backend.convex.curves import PIECEWISE, QUADRATIC, Curves
from mpi_backend.convex.gap import ConvexGap
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.problem import frozen
from mpi_backend.solution import Solution, Status
from mpi_backend.structures.queue import Queue


def closing_seconds(nodes: int, own_arcs: int) -> float:
    return tuning.CLOSING_SECONDS_PER_NODE * nodes + tuning.CLOSING_SECONDS_PER_ARC * own_arcs


class AllocationState:
    def __init__(
        self, shard: SourceShard, curves: Curves, options: Options, monitor: Monitor
    ) -> None:
        self.curves, self.options, self.monitor, self.team = curves, options, monitor, monitor.team
        inelastic = ((curves.kind == PIECEWISE) | (curves.kind == QUADRATIC)).any()
        self.arcs = ArcShortlist(shard, self.team, inelastic=bool(inelastic))
        self.nodes = len(curves.kind) + self.team.sum(len(shard.supply))
        self.edges = self.team.sum(len(shard.sink))
        self.stats = AllocationStats(phases=0, bids=0, pivots=0, visits=0)
        # Those of the gradient method, which builds no market.
        self.log_price: np.ndarray | None = None
        self._random = np.random.default_rng(options.seed)
        large = self.nodes >= tuning.LARGE_MARKET
        wanted = large if options.asynchronous is None else options.asynchronous
        self._shared = SharedMarket(self.team, wanted=wanted)
        closing = closing_seconds(self.nodes, len(shard.sink))
        self._deadline = self.team.min(options.time_limit - closing)

    def agreed_stop(self) -> Status | None:
        """The monitor's reason to stop, or the time limit if only the time to close is left."""
        if (stop := self.monitor.agreed_stop()) or self._deadline == math.inf:
            return stop
        return Status.TIME_LIMIT if self.team.any(self.monitor.elapsed >= self._deadline) else None

    def run_phase(self, epsilon: float, bids_per_node: int) -> None:
        """Sources bid, then sinks. A limit may cut either short."""
        budget = bids_per_node * self.nodes
        with in_tree_order(self.arcs.market, self.curves) as (market, curves):
            satiation = curves.demands(np.full(len(market.demand), -np.inf))
            drop_useless_prices(market, satiation)
            raise_prices(market, curves, tuning.PRICE_RAISE * epsilon)
            self._bid_forward(market, curves, satiation, epsilon, budget)
            if not self.agreed_stop():
                market.make_feasible()
                reverse = ReverseAuction.of(market, tuning.FREE_FLOW_EPSILON)
                with self._shared.sharing(market, reverse) as (shared, bids):
                    bid = partial(run_reverse_bids, shared, curves, bids, epsilon)
                    self._serve(bids.bidders, bid, budget)
                reverse.drop_nominal_prices(market, curves)
                drop_useless_prices(market, satiation)
        if self._shared.lock_id == ALONE:
            self._adopt(self.arcs.market.flow, self.arcs.market.log_price)
        self.stats["phases"] += 1

    def _bid_forward(
        self, market: Submarket, curves: Curves, satiation: np.ndarray, epsilon: float, budget: int
    ) -> None:
        """Where sinks can be satiated, pause now and then to find those whose price is zero."""
        pauses = self.team.any((satiation < np.inf).any())
        stretch = tuning.BIDS_PER_NODE_BETWEEN_SEARCHES * self.nodes if pauses else budget
        for _ in range(0, budget, max(stretch, 1)):
            with self._shared.sharing(market, ForwardAuction.of(market, epsilon)) as (shared, bids):
                bid = partial(run_bids, shared, curves, bids, epsilon)
                waiting = self._serve(bids.bidders, bid, stretch)
            if not (waiting and pauses) or self.agreed_stop():
                break
            drop_useless_prices(market, satiation)

    def _serve(self, bidders: Queue, bid: Callable[[int, int], int], budget: int) -> int:
        """Returns the bidders left."""
        waiting = bidders.waiting
        while waiting and budget > 0 and not self.agreed_stop():
            bids, waiting = self._shared.serve(bidders, bid, min(budget, tuning.BIDS_PER_CALL))
            budget -= bids
            self.stats["bids"] += bids
            self.monitor.iterations += 1
        return waiting

    def choose_basis(self, largest: int) -> None:
        """Start the pivots afresh from the flows, in trees of up to `largest` nodes."""
        if self.team.rank == 0:
            crash_basis(self.arcs.market, largest)

    def pivot(self, tolerance: float, budget: int) -> bool:
        """One round of pivots, of about `budget` node visits; returns whether none is left.

        The first worker makes them all. They take long only where one tree spans most of the
        market, and one tree cannot be shared out.
        """
        team, done, work = self.team, False, (0, 0, False)
        per_call = max(min(budget, tuning.VISITS_PER_CALL), 1)
        with in_tree_order(self.arcs.market, self.curves) as (market, curves):
            if team.rank == 0:
                market.make_feasible()
                basis = Basis.of(market, int(self._random.integers(max(len(market.supply), 1))))
            while not (done or budget < 0 or self.agreed_stop()):
                if team.rank == 0:
                    work = run_pivots(market, curves, basis, tolerance, per_call)
                pivots, visits, done = team.broadcast(np.array(work)).tolist()
                budget -= visits
                self.stats["pivots"] += pivots
                self.stats["visits"] += visits
        self._adopt(self.arcs.market.flow, self.arcs.market.in_forest, self.arcs.market.log_price)
        self.monitor.iterations += 1
        return bool(done)

    def _adopt(self, *arrays: np.ndarray) -> None:
        """Overwrite each array with the first worker's."""
        for array in arrays if self.team.size > 1 else ():
            array[:] = self.team.broadcast(array)

    def certify_market(self) -> ConvexGap:
        return self.certify(self.arcs.own_flows(), self.arcs.market.log_price)

    def certify(self, x: np.ndarray, log_price: np.ndarray) -> ConvexGap:
        """Take these flows and prices as the answer, and measure its gap on all arcs."""
        shard, curves = self.arcs.shard, self.curves
        self.x, self.source_price = x, np.empty(len(shard.supply))
        # A sink that receives nothing is worth no more than its first unit would be.
        highest = curves.log_prices(np.zeros(len(curves.kind)))
        with np.errstate(over="ignore"):
            self.price = np.exp(np.minimum(log_price, highest))
        self._adopt(self.price)
        price_sources(shard, frozen(self.x), frozen(self.price), self.source_price)
        demand = shard.received(self.x, len(self.price), self.team)
        self._gap = certify(shard, curves, demand, self.price, self.source_price, self.team)
        self.monitor.report(*self.claims())
        return self._gap

    def standing(self) -> Solution | None:
        """Collective: the prices so far, for a checkpoint."""
        log_price = self.arcs.market.log_price if hasattr(self.arcs, "market") else self.log_price
        if log_price is None:
            return None
        with np.errstate(over="ignore"):
            price = np.exp(log_price)
        return Solution(Status.INTERRUPTED, prices=self.team.broadcast(price))

    def claims(self) -> tuple[float | None, float]:
        """The objective and the bound, as of the last certificate."""
        return self._gap.claims()
