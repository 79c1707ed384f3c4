"""Winner determination by branch and bound on the linear relaxation.

1. Relax the problem roughly (root.py).
2. Round the shares to a first incumbent (rounding.py).
3. Fix bids by their reduced costs (root.py). What is left is the core, which every worker gets.
4. Presolve the core (presolve.py), and relax it precisely.
5. In each of its components (decomposition.py), let branch and bound (tree.py) take turns with
   local search (local_search.py).

Invariant: `winners` are feasible once `value` is finite, and no allocation earns more than `bound`.
Both are the same on every worker. Steps 1 to 3 work on shards too.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.matrix import (
    BidMatrix,
    Subproblem,
    gathered,
    loads,
    useful_bids,
    with_bids,
)
from mpi_backend.packing.relaxation import InitialPoint
from mpi_backend.packing.winners.decomposition import Decomposition
from mpi_backend.packing.winners.presolve import presolve
from mpi_backend.packing.winners.root import RootRelaxation, relax
from mpi_backend.packing.winners.rounding import round_greedily
from mpi_backend.solution import Status
from mpi_backend.team import SOLO, Team


class WinnerSearch:
    """All methods are collective. If `sharded`, `matrix`, `start` and `root` have own goods."""

    def __init__(
        self,
        matrix: BidMatrix,
        start: InitialPoint | None,
        options: Options,
        team: Team,
        monitor: Monitor,
        *,
        sharded: bool,
        local_search: bool = True,
    ) -> None:
        self._matrix, self._options, self._team, self._monitor = matrix, options, team, monitor
        self._shards, self._gcd = team if sharded else SOLO, gaps.price_gcd(matrix.price)
        self._seed = options.seed if local_search else None
        self.core_gap = tuning.CORE_GAP
        self._decomposition: Decomposition | None = None
        self.winners, self.value = np.zeros(len(matrix.price), bool), -math.inf
        self.nodes = self.work = 0

        gap, passes = tuning.ROOT_GAP, tuning.ROOT_MOST_PASSES
        self.root = root = relax(
            matrix, start, options, team, monitor, gap=gap, most_passes=passes, sharded=sharded
        )
        self.bound = float(root.integer_bound(self._gcd)) if root.farkas is None else -math.inf
        for x in [root.point.x] if start is None else [start.x, root.point.x]:
            self._offer(round_greedily(matrix, x, root.point.reduced_cost, self._shards))

    def run(self) -> Status:
        """Search until the answer is proven or the workers agree to stop."""
        try:
            while self.bound > -math.inf:
                self._monitor.report(self.value if self.value > -math.inf else None, self.bound)
                if self.bound - self.value <= self._allowed_gap() or self._finished():
                    return Status.OPTIMAL
                self._monitor.check()
                self._advance()
        except Stopped as stop:
            return stop.status
        return Status.INFEASIBLE

    def prove(self, bound: float, budget: float) -> bool:
        """Whether `budget` is enough work to show that nothing earns more than `bound`.

        Gives up once better winners and the allowed gap together are past the bound.
        """
        while self.value + self._options.abs_gap <= bound < self.bound and self.work < budget:
            if self._finished():
                break
            self._advance()
        return self.bound <= bound

    def _finished(self) -> bool:
        return self._decomposition is not None and self._decomposition.finished

    def _advance(self) -> None:
        """The first call takes steps 3 and 4, and each later one a round of step 5."""
        if self._decomposition is None:
            incumbent = self.winners & (self.value > -math.inf)
            core = self._fix_by_reduced_costs(incumbent)
            self._core, self._certain = presolve(core, incumbent, self._monitor)
            matrix, bids, _ = self._core
            root = self._relax_core()
            self._decomposition = Decomposition(
                matrix, root, incumbent[bids], self._team, self._monitor, self._seed
            )
        else:
            self._decomposition.search_round(self._allowed_gap())
            self._monitor.iterations += max(1, self._decomposition.nodes - self.nodes)
        self._collect(self._decomposition)

    def _fix_by_reduced_costs(self, incumbent: np.ndarray) -> Subproblem:
        free = incumbent | self.root.not_fixed(self._gcd, self.value)
        bids = np.flatnonzero(free & useful_bids(self._matrix, self._shards))
        matrix = gathered(with_bids(self._matrix, bids), self._shards)
        return Subproblem(matrix, bids, np.arange(len(matrix.must_sell)))

    def _relax_core(self) -> RootRelaxation:
        (matrix, bids, goods), (x, prices, _) = self._core, self.root.point
        start = InitialPoint(x[bids], self._shards.concatenate(prices)[goods])
        gap, edges = self.core_gap, len(matrix.bids_on.item)
        passes = min(tuning.ROOT_MOST_PASSES, tuning.CORE_PASSES_PER_EDGE * edges)
        root = relax(
            matrix, start, self._options, self._team, self._monitor, gap=gap, most_passes=passes
        )
        if root.farkas is not None:
            self.bound = self.value
        return root

    def _collect(self, decomposition: Decomposition) -> None:
        self.nodes, self.work = decomposition.nodes, decomposition.work
        terms = self._matrix.price[self._certain], decomposition.values, decomposition.bounds
        fixed_revenue, value, bound = (self._agreed_sum(each) for each in terms)
        if value + fixed_revenue > self.value:
            winners = np.zeros(len(self.winners), bool)
            winners[self._certain] = winners[self._core.bids[decomposition.winners]] = True
            self._keep_if_better(winners)
        # Sums in another order differ by rounding, which must not open a gap that is closed.
        bound = self.value + (bound - value) if value > -math.inf else bound + fixed_revenue
        self.bound = max(min(self.bound, bound), self.value)

    def _offer(self, winners: np.ndarray) -> None:
        """These winners share no good, but may leave one that must be sold."""
        if not self._shards.any(self._matrix.must_sell[loads(self._matrix, winners) == 0].any()):
            self._keep_if_better(winners)

    def _keep_if_better(self, winners: np.ndarray) -> None:
        if (value := self._agreed_sum(self._matrix.price[winners])) > self.value:
            self.winners, self.value, self.bound = winners, value, max(self.bound, value)

    def _allowed_gap(self) -> float:
        """A gap that will still be allowed, wherever between value and bound the search ends."""
        if self.value == -math.inf:
            return 0.0
        magnitude = 0.0 if self._gcd else self._agreed_sum(np.abs(self._matrix.price[self.winners]))
        return gaps.allowed_gap(self._options, max(self.value, -self.bound, 0.0), magnitude)

    def _agreed_sum(self, terms: np.ndarray) -> float:
        """Of terms that every worker has, but that their processors may add in different orders."""
        return self._team.max(float(terms.sum()))
