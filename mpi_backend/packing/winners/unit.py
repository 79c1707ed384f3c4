"""Our own search for set packing and partitioning.

1. Round the relaxation's shares (rounding.py).
2. Fix bids by their reduced costs. What is left is the core, which every worker gets.
3. Presolve the core (presolve.py).
4. In each of its components (decomposition.py), let branch and bound (tree.py) take turns with
   local search (local_search.py).
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.finish.relaxed import Relaxed
from mpi_backend.packing.matrix import (
    Subproblem,
    bundle_sums,
    gathered,
    loads,
    matrix_of,
    useful_bids,
    with_bids,
)
from mpi_backend.packing.relaxation import InitialPoint
from mpi_backend.packing.standard import StandardForm, price_bound
from mpi_backend.packing.winners.decomposition import Decomposition
from mpi_backend.packing.winners.incumbent import Incumbent, fixed_by_reduced_cost
from mpi_backend.packing.winners.presolve import presolve, presolve_work
from mpi_backend.packing.winners.root import relax_core
from mpi_backend.packing.winners.rounding import round_greedily
from mpi_backend.team import SOLO, Team


class UnitSearch:
    """Improves `best`, and lowers `bound`. All methods are collective."""

    # The tree is quick enough to run beside HiGHS, so nothing depends on this.
    needs_tree = True

    def __init__(
        self,
        form: StandardForm,
        root: Relaxed,
        best: Incumbent,
        options: Options,
        team: Team,
        monitor: Monitor,
        *,
        local_search: bool,
    ) -> None:
        self._form, self._root, self._best, self._matrix = form, root, best, matrix_of(form)
        self._options, self._team, self._monitor = options, team, monitor
        self._shards = team if options.sharded else SOLO
        self._seed = options.seed if local_search else None
        self._decomposition: Decomposition | None = None
        self.bound, self.nodes, self.work = math.inf, 0, 0
        # The best value that the decomposition has heard of.
        self._known = -math.inf

    @property
    def finished(self) -> bool:
        return self._decomposition is not None and self._decomposition.finished

    has_proved = finished

    def round(self, start: InitialPoint | None) -> None:
        matrix, shards, point = self._matrix, self._shards, self._root.point
        reduced_cost = matrix.price - bundle_sums(matrix, point.prices, shards)
        for x in [point.x] if start is None else [start.x, point.x]:
            winners = round_greedily(matrix, x, reduced_cost, shards)
            if not shards.any(matrix.must_sell[loads(matrix, winners) == 0].any()):
                self._best.keep(1.0 * winners)

    def advance(self, allowed_gap: float, *, resting: bool) -> None:
        """The first call takes steps 2 and 3, and each later one a round of step 4."""
        if self._decomposition is None:
            self._decomposition = self._decompose(self._free_bids())
        elif self._best.value == self._known:
            self._decomposition.search_round(allowed_gap, resting)
        elif len(bids := self._free_bids()) < tuning.SHRUNKEN_CORE * len(self._core.bids):
            self._decomposition = self._decompose(bids)
        else:
            self._decomposition.offer(self._winners()[self._core.bids])
        self._collect(self._decomposition)

    def _winners(self) -> np.ndarray:
        return np.zeros(len(self._form.price), bool) if self._best.x is None else self._best.x > 0

    def _free_bids(self) -> np.ndarray:
        form, shards = self._form, self._shards
        priced = price_bound(form, self._root.prices, shards)
        upper = fixed_by_reduced_cost(form, priced, form.gcd, self._best.value)[1]
        free = (self._winners() | (upper > 0)) & useful_bids(self._matrix, shards)
        return self._team.broadcast(np.flatnonzero(free))

    def _decompose(self, bids: np.ndarray) -> Decomposition:
        shards, incumbent = self._shards, self._winners()
        matrix = gathered(with_bids(self._matrix, bids), shards)
        self.work += 1 + int(presolve_work(len(matrix.bids_on.item)))
        self._before = self.nodes, self.work
        contested = np.count_nonzero(matrix.degree > 1)
        core = Subproblem(matrix, bids, np.arange(len(matrix.must_sell)))
        self._core, self._certain = presolve(core, incumbent, self._monitor)

        (matrix, bids, goods), (x, prices, penalty) = self._core, self._root.point
        # Where cliques have replaced most goods, the root's prices say little about the core.
        merged = len(goods) < tuning.MERGED_GOODS * contested
        start = InitialPoint(
            x[bids], shards.concatenate(prices)[goods], None if merged else penalty
        )
        passes = min(tuning.ROOT_MOST_PASSES, len(matrix.bids_on.item)) if merged else 0
        # A second proof may have to reach a bound that was found to more digits than were asked.
        gap = 0.0 if self._seed is None else tuning.CORE_GAP
        root = relax_core(matrix, start, gap, passes, self._options, self._team, self._monitor)
        if root.is_infeasible:
            self.bound = self._best.value
        return Decomposition(matrix, root, incumbent[bids], self._team, self._monitor, self._seed)

    def _collect(self, decomposition: Decomposition) -> None:
        best, price = self._best, self._matrix.price
        self.nodes, self.work = (
            self._before[0] + decomposition.nodes,
            self._before[1] + decomposition.work,
        )
        terms = price[self._certain], decomposition.values, decomposition.bounds
        fixed_revenue, value, bound = (self._team.max(float(each.sum())) for each in terms)
        if value + fixed_revenue > best.value:
            x = np.zeros(len(price))
            x[self._certain] = x[self._core.bids[decomposition.winners]] = 1
            best.keep(x)
        # Sums in another order differ by rounding, which must not open a gap that is closed.
        is_best = math.isclose(value + fixed_revenue, best.value, rel_tol=tuning.BOUND_MARGIN)
        exact = is_best and value > -math.inf and not gaps.price_gcd(price)
        bound = best.value + (bound - value) if exact else bound + fixed_revenue
        self.bound, self._known = min(self.bound, bound), best.value
        if decomposition.finished and np.array_equal(decomposition.bounds, decomposition.values):
            self.bound = best.value
