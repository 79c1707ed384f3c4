"""Winner determination: relax, round, presolve, then search until the gap closes."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps
from mpi_backend.packing.market import Market, bundles_of
from mpi_backend.packing.relaxation import Start
from mpi_backend.packing.winners.contests import Contests
from mpi_backend.packing.winners.presolve import presolve
from mpi_backend.packing.winners.root import solve_root
from mpi_backend.packing.winners.rounding import revenue, round_greedily
from mpi_backend.solution import Status
from mpi_backend.team import Team

# The first relaxation only guides rounding and presolve; the second may have to close the gap.
_FIRST_ROOT_GAP = 1e-3
_SECOND_ROOT_GAP = 3e-7


class WinnerSearch:
    """The best `winners`, their `value` (-inf while none are feasible) and the proven `bound`."""

    def __init__(
        self, market: Market, start: Start | None, options: Options, team: Team, monitor: Monitor
    ) -> None:
        self._market, self._options, self._team, self._monitor = market, options, team, monitor
        self._bundles, self._step = bundles_of(market), gaps.price_step(market.price)
        self.root = solve_root(market, start, self._with_gap(_FIRST_ROOT_GAP), team, monitor)
        self.bound = float(self.root.integer_bound(self._step))
        self.winners, self.value = np.zeros(len(market.price), bool), -math.inf
        self.nodes = self.work = 0
        x, _, surplus = self.root.point
        for shares in [x] if start is None else [start.x, x]:
            self._offer(round_greedily(market, self._bundles, shares, surplus))
        if self.root.farkas is not None:
            self.bound = -math.inf

    def run(self) -> Status:
        """Collective: search until the answer is proven or the members agree to stop."""
        if status := self._verdict():
            return status
        self._presolve(self._options.seed)
        while not (status := self._verdict()):
            if self._contests.finished:
                return Status.OPTIMAL
            self._play_round()
        return status

    def prove(self, bound: float, budget: float) -> bool:
        """Whether the tree alone, within `budget`, shows that nothing earns more than `bound`."""
        if self.bound > bound:
            self._presolve(None)
        while self.value <= bound < self.bound and self.work < budget:
            if self._contests.finished:
                break
            self._play_round()
        return self.bound <= bound

    def _with_gap(self, gap: float) -> Options:
        return dataclasses.replace(self._options, rel_gap=gap, abs_gap=0.0)

    def _verdict(self) -> Status | None:
        if self.bound == -math.inf:
            return Status.INFEASIBLE
        self._monitor.report(self.value if self.value > -math.inf else None, self.bound)
        if self.bound - self.value <= self._allowed_gap():
            return Status.OPTIMAL
        return self._monitor.agreed_stop()

    def _allowed_gap(self) -> float:
        """A gap that will still be allowed, wherever between value and bound the search ends."""
        if self.value == -math.inf:
            return 0.0
        turnover = 0.0 if self._step else gaps.inner(np.abs(self._market.price), self.winners)
        return gaps.allowed_gap(self._options, max(self.value, -self.bound, 0.0), turnover)

    def _offer(self, winners: np.ndarray) -> None:
        if (value := revenue(self._market, self._bundles, winners)) > self.value:
            self.winners, self.value = winners, value
            self.bound = max(self.bound, value)

    def _presolve(self, seed: int | None) -> None:
        known = self.winners & (self.value > -math.inf)
        # A bid that loses this much at the root's prices is in no better allocation.
        loss = np.maximum(-self.root.surplus, 0)
        hopeful = known | (self.root.integer_bound(self._step, loss) > self.value)
        self._part, self._unopposed = presolve(self._market, hopeful, known)
        market, bids, goods = self._part
        start = Start(self.root.point.x[bids], self.root.point.prices[goods], None)
        options = self._with_gap(_SECOND_ROOT_GAP)
        root = solve_root(market, start, options, self._team, self._monitor)
        self._contests = Contests(market, root, known[bids], self._team, seed)
        self._collect()
        if root.farkas is not None:
            self.bound = self.value

    def _play_round(self) -> None:
        self._contests.play_round(self._allowed_gap())
        self._monitor.iterations += max(1, self._contests.nodes - self.nodes)
        self._collect()

    def _collect(self) -> None:
        contests, certain = self._contests, float(self._market.price[self._unopposed].sum())
        self.nodes, self.work = contests.nodes, contests.work
        if contests.value + certain > self.value:
            winners = np.zeros(len(self.winners), bool)
            winners[self._unopposed] = winners[self._part.bids[contests.winners]] = True
            self._offer(winners)
        # Sums in another order differ by rounding, which must not open a gap that is closed.
        gap = contests.bound - contests.value if contests.value > -math.inf else math.inf
        bound = self.value + gap if gap < math.inf else contests.bound + certain
        self.bound = max(min(self.bound, bound), self.value)
