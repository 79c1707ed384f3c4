"""The solves behind Vickrey-Clarke-Groves payments, as one job that ranks deal out."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mpi_backend import engine
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing.problem import Packing
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.team.dealing import Dealer

# Bids. The solves of a smaller auction are over before further ranks could load their kernels.
_FEW_BIDS = 100


class WithoutEachWinner(Problem):
    """The auction without each of the bidders `winners` in turn; `owner` has each bid's bidder.

    The solution's `x` has a row for each: the best total, which is NaN if none was found and
    infinite if there is none, and the relative gap of its proof.
    """

    structure = "packing"

    def __init__(self, auction: Packing, owner: np.ndarray, winners: np.ndarray) -> None:
        self.auction, self.owner, self.winners = auction, owner, winners

    @property
    def edges(self) -> int:
        return self.auction.edges

    def _is_small(self) -> bool:
        return super()._is_small() and len(self.owner) < _FEW_BIDS

    def _solve(self, options: Options, team: Team, monitor: Monitor) -> Solution:
        dealer, found = Dealer(len(self.winners), team), {}
        threads = options.threads or (1 if team.size > 1 else None)
        alone = dataclasses.replace(options, threads=threads, comm=None)
        for job in dealer:
            monitor.report(None, None)
            share = max(options.time_limit - monitor.elapsed, 0) / (1 + dealer.left // team.size)
            if monitor.local_stop() != Status.INTERRUPTED:
                found[job] = self._without(job, alone, share)
            if monitor.local_stop() == Status.INTERRUPTED:
                dealer.stop()
        status = Status.INTERRUPTED if team.any(dealer.stopped) else Status.OPTIMAL
        rows = [row or (math.nan, math.inf) for row in dealer.collect(found)]
        return Solution(status, x=np.array(rows, float).reshape(-1, 2))

    def _without(self, job: int, options: Options, seconds: float) -> tuple[float, float]:
        """The bids stay, for a warm start. Without needs, a bid of nothing is as good as none."""
        auction, is_own = self.auction, self.owner == self.winners[job]
        need, stock = auction._row_limits()
        sells_freely = auction.maximize and not need.any()
        problem = Packing(
            np.where(is_own, 0, auction.price),
            auction.bundles,
            integer=auction.integer,
            need=need,
            stock=stock,
            upper=auction.upper if sells_freely else np.where(is_own, 0, auction.upper),
            maximize=auction.maximize,
        )
        solution = engine.solve(problem, dataclasses.replace(options, time_limit=seconds))
        if solution.status == Status.INFEASIBLE:
            return -math.inf if auction.maximize else math.inf, 0.0
        total = math.nan if solution.objective is None else solution.objective
        return total, solution.gap if solution.status == Status.OPTIMAL else math.inf
