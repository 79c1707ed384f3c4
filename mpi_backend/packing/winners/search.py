"""Winner determination: relax, round, presolve, then search until the gap closes."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps
from mpi_backend.packing.market import Market, bundles_of
from mpi_backend.packing.relaxation import Start
from mpi_backend.packing.winners.contests import Contests
from mpi_backend.packing.winners.presolve import presolve
from mpi_backend.packing.winners.root import FINE_GAP, ROUGH_GAP, Root, solve_root
from mpi_backend.packing.winners.rounding import revenue, round_greedily
from mpi_backend.solution import Status
from mpi_backend.team import Team


class Search:
    """The best `winners`, their `value` (-inf while none are feasible) and the proven `bound`."""

    def __init__(self, price: np.ndarray, root: Root, options: Options, monitor: Monitor) -> None:
        self._price, self._step = price, gaps.price_step(price)
        self.root, self._options, self._monitor = root, options, monitor
        self.bound = float(root.integer_bound(self._step)) if root.farkas is None else -math.inf
        self.winners, self.value = np.zeros(len(price), bool), -math.inf
        self.nodes = self.work = 0

    @property
    def finished(self) -> bool:
        raise NotImplementedError

    def advance(self, allowed_gap: float) -> None:
        """Collective: some tens of milliseconds of work."""
        raise NotImplementedError

    def run(self) -> Status:
        """Collective: search until the answer is proven or the members agree to stop."""
        while not (status := self._verdict()):
            self.advance(self._allowed_gap())
        return status

    def prove(self, bound: float, budget: float) -> bool:
        """Collective: whether `budget` is enough to show that nothing earns more than `bound`.

        Gives up once better winners and the allowed gap together are past the bound.
        """
        while self.value + self._options.abs_gap <= bound < self.bound and self.work < budget:
            if self.finished:
                break
            self.advance(self._allowed_gap())
        return self.bound <= bound

    def settled(self, allowed_gap: float) -> bool:
        return self.finished or self.bound <= self.value + allowed_gap

    def _verdict(self) -> Status | None:
        if self.bound == -math.inf:
            return Status.INFEASIBLE
        self._monitor.report(self.value if self.value > -math.inf else None, self.bound)
        if self.bound - self.value <= self._allowed_gap() or self.finished:
            return Status.OPTIMAL
        return self._monitor.agreed_stop()

    def _allowed_gap(self) -> float:
        """A gap that will still be allowed, wherever between value and bound the search ends."""
        if self.value == -math.inf:
            return 0.0
        turnover = 0.0 if self._step else gaps.inner(np.abs(self._price), self.winners)
        return gaps.allowed_gap(self._options, max(self.value, -self.bound, 0.0), turnover)


class WinnerSearch(Search):
    """For a market that every member holds whole. Without `heuristics` only the tree searches."""

    def __init__(
        self,
        market: Market,
        start: Start | None,
        options: Options,
        team: Team,
        monitor: Monitor,
        *,
        heuristics: bool = True,
    ) -> None:
        root = solve_root(market, start, ROUGH_GAP, options, team, monitor)
        super().__init__(market.price, root, options, monitor)
        self._market, self._bundles, self._team = market, bundles_of(market), team
        self._seed = options.seed if heuristics else None
        self._contests: Contests | None = None
        x, _, surplus = root.point
        for shares in [x] if start is None else [start.x, x]:
            self.offer(round_greedily(market, self._bundles, shares, surplus))

    @property
    def finished(self) -> bool:
        return self._contests is not None and self._contests.finished

    def advance(self, allowed_gap: float) -> None:
        if self._contests is None:
            self._contests = self._presolve()
        else:
            self._contests.play_round(allowed_gap)
            self._monitor.iterations += max(1, self._contests.nodes - self.nodes)
        self._collect(self._contests)

    def offer(self, winners: np.ndarray) -> None:
        """Keep these winners, which share no good, if they are the best so far."""
        if (value := revenue(self._market, self._bundles, winners)) > self.value:
            self.winners, self.value = winners, value
            self.bound = max(self.bound, value)

    def _presolve(self) -> Contests:
        known = self.winners & (self.value > -math.inf)
        hopeful = known | self.root.hopeful(self._step, self.value)
        self._part, self._unopposed = presolve(self._market, hopeful, known)
        market, bids, goods = self._part
        start = Start(self.root.point.x[bids], self.root.point.prices[goods], None)
        root = solve_root(market, start, FINE_GAP, self._options, self._team, self._monitor)
        if root.farkas is not None:
            self.bound = self.value
        return Contests(market, root, known[bids], self._team, self._seed)

    def _collect(self, contests: Contests) -> None:
        certain = float(self._market.price[self._unopposed].sum())
        self.nodes, self.work = contests.nodes, contests.work
        if contests.value + certain > self.value:
            winners = np.zeros(len(self.winners), bool)
            winners[self._unopposed] = winners[self._part.bids[contests.winners]] = True
            self.offer(winners)
        # Sums in another order differ by rounding, which must not open a gap that is closed.
        gap = contests.bound - contests.value if contests.value > -math.inf else math.inf
        bound = self.value + gap if gap < math.inf else contests.bound + certain
        self.bound = max(min(self.bound, bound), self.value)
