"""Searches the components of a core independently, in rounds; their optima add up.

In a round each worker gives turns to its own tree and local searches. Then the workers pool
incumbents and bounds, and hand nodes to those that have none. Invariant: every open node is in
exactly one worker's tree, so the largest of the trees' bounds holds for the component.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import BidMatrix, Subproblem, bundle_sums
from mpi_backend.packing.winners.components import BidComponents
from mpi_backend.packing.winners.local_search import LocalSearch
from mpi_backend.packing.winners.root import RootRelaxation
from mpi_backend.packing.winners.rounding import round_greedily
from mpi_backend.packing.winners.tree import SearchTree
from mpi_backend.team import Team


class ComponentSearch:
    """One worker's tree and heuristics in one component. Those that gain get more of the work."""

    def __init__(
        self, component: Subproblem, root: RootRelaxation, bound: float, seed: list[int] | None
    ) -> None:
        """With no `seed` there are no heuristics."""
        (matrix, bids, goods), (x, prices, reduced_cost) = component, root.point
        self.bids, self.rounds, self._root_bound = bids, 0, bound
        self.point = PrimalDual(x[bids], prices[goods], reduced_cost[bids])
        self.tree = SearchTree(matrix, root.penalty, root.relative_penalty[goods])
        self._heuristics: list[Iterator[int]] = []
        if seed is not None:
            search = LocalSearch(self.tree, self.point, np.random.default_rng(seed))
            self._heuristics = [search.anneal(), search.solve_neighbourhoods()]
        self._charged = [-float(tuning.TREE_HEAD_START)] + [0.0] * len(self._heuristics)
        self._spent, self._since_gain = [0] * len(self._heuristics), [0] * len(self._heuristics)

    def advance(self, budget: float, allowed_gap: float, monitor: Monitor) -> int:
        """Give turns to whichever search has been charged least; returns the work."""
        work, had_nodes = 0, self.tree.count > 0
        if not (had_nodes or (self.rounds and self._heuristics)):
            return 0
        # Turns exchange nothing, so a worker may end its own early.
        while work < budget and (self.tree.count or not had_nodes) and not monitor.local_stop():
            turns = range(0 if had_nodes else 1, len(self._charged))
            turn = min(turns, key=self._charged.__getitem__)
            done, surcharge = self._improve(turn - 1) if turn else self._branch(allowed_gap)
            self._charged[turn] += done * (1 + surcharge)
            work += done
        return work

    def _branch(self, allowed_gap: float) -> tuple[int, float]:
        tree = self.tree
        work = tree.explore(tuning.TURN_WORK, allowed_gap)
        if not -math.inf < tree.value < self._root_bound:
            return work, 0.0
        still_open = min((tree.bound - tree.value) / (self._root_bound - tree.value), 1)
        return work, tuning.TREE_SURCHARGE * still_open**2

    def _improve(self, k: int) -> tuple[int, float]:
        before, work = self.tree.value, next(self._heuristics[k])
        self._spent[k] += work
        self._since_gain[k] = 0 if self.tree.value > before else self._since_gain[k] + work
        patience = tuning.STALL_FRACTION * self._spent[k] + tuning.STALL_WORK
        return work, tuning.HEURISTIC_SURCHARGE * min(self._since_gain[k] / patience, 1)


class Decomposition:
    """The best `winners`, and `values` and `bounds` by component; the same on every worker."""

    def __init__(
        self,
        matrix: BidMatrix,
        root: RootRelaxation,
        incumbent: np.ndarray,
        team: Team,
        monitor: Monitor,
        seed: int | None,
    ) -> None:
        self._matrix, self._root, self._seed = matrix, root, seed
        self._team, self._monitor = team, monitor
        self._components = components = BidComponents(matrix)
        rounded = round_greedily(matrix, root.point.x, root.point.reduced_cost)
        self.winners, self.values = incumbent, self._revenues(incumbent)
        self._searches: dict[int, ComponentSearch] = {}

        profit = np.maximum(root.reduced_cost, 0)
        terms = components.sums(profit, root.prices), components.sums(profit, np.abs(root.prices))
        self.bounds = np.maximum(
            gaps.integer_bound(*terms, gaps.price_gcd(matrix.price)), self.values
        )
        self.offer(rounded)
        # The allowed gap is shared out among the components by size.
        self._gap_fraction = components.sums(np.ones(len(profit))) / max(len(profit), 1)
        self._open = deque(np.flatnonzero(self.bounds > self.values).tolist())
        self.nodes = self.work = 0

    @property
    def finished(self) -> bool:
        return not self._open

    def offer(self, winners: np.ndarray) -> None:
        """Take these winners, which share no good, in the components where they are better."""
        values = self._revenues(winners)
        self.winners = np.where(
            (values > self.values)[self._components.of_bid], winners, self.winners
        )
        self.values = np.maximum(self.values, values)
        self.bounds = np.maximum(self.bounds, values)
        for search in self._searches.values():
            search.tree.offer(self.winners[search.bids])

    def search_round(self, allowed_gap: float, resting: bool) -> None:
        """Collective: work on the next few open components, unless resting, and pool results."""
        batch: dict[int, float] = {}
        while self._open and len(batch) < tuning.COMPONENTS_PER_ROUND * self._team.size:
            k = self._open.popleft()
            if self.bounds[k] > self.values[k] + (gap := allowed_gap * self._gap_fraction[k]):
                batch[k] = gap
        if not batch:
            return
        reports, budget = np.empty((1, len(batch), 5)), tuning.ROUND_WORK / len(batch)
        for place, (k, gap) in enumerate(batch.items()):
            search = self._searches.get(k) or self._begin(k, place)
            tree, before = search.tree, search.tree.explored
            work = 0 if resting else search.advance(budget, gap, self._monitor)
            reports[0, place] = tree.value, tree.bound, tree.count, tree.explored - before, work
        by_component = self._team.concatenate(reports).transpose(1, 2, 0)
        for k, report in zip(batch, by_component, strict=True):
            self._pool(k, report)

    def _revenues(self, winners: np.ndarray) -> np.ndarray:
        """By component; -inf where a good that must be sold is not."""
        matrix, sums = self._matrix, self._components.sums
        unsold = sums(-bundle_sums(matrix, matrix.must_sell) * winners, matrix.must_sell)
        return np.where(unsold > 0, -math.inf, sums(matrix.price * winners))

    def _begin(self, k: int, place: int) -> ComponentSearch:
        seed = None if self._seed is None else [self._seed, self._team.rank, k]
        search = ComponentSearch(self._components.subproblem(k), self._root, self.bounds[k], seed)
        search.tree.offer(self.winners[search.bids])
        if place % self._team.size == self._team.rank:
            search.tree.open_root(search.point.x, search.point.prices, self.bounds[k])
        self._searches[k] = search
        return search

    def _pool(self, k: int, report: np.ndarray) -> None:
        """Take in every worker's report on one component."""
        search, (values, bounds, counts, nodes, work) = self._searches[k], report
        search.rounds += 1
        self.nodes, self.work = self.nodes + int(nodes.sum()), self.work + int(work.sum())
        if values.max() > self.values[k]:
            search.tree.share_winners(self._team, int(values.argmax()))
            self.winners[search.bids], self.values[k] = search.tree.winners, values.max()
        self.bounds[k] = max(min(self.bounds[k], bounds.max()), self.values[k])
        if counts.any():
            search.tree.share_nodes(self._team, counts)
            self._open.append(k)
        else:
            del self._searches[k]
