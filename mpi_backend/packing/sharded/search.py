"""Winner determination on shards: relax and round, then a tree and cores take turns."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing.market import Market
from mpi_backend.packing.relaxation import Start
from mpi_backend.packing.sharded.cores import search_cores
from mpi_backend.packing.sharded.shard import Incumbent, Shard
from mpi_backend.packing.sharded.tree import STEP_WORK, ShardedTree
from mpi_backend.packing.winners.root import ROUGH_GAP, relax
from mpi_backend.packing.winners.search import Search
from mpi_backend.team import Team

# Cores get this many times the tree's work if they are hard, and that part of it if they are easy.
_FAVOUR = 4.0


class ShardedSearch(Search):
    """`market` and the prices in `start` and `root` have this member's goods."""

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
        root = relax(market, start, ROUGH_GAP, options, team, monitor)
        super().__init__(market.price, root, options, monitor)
        shard = Shard(market, team)
        self._best, self._heuristics = Incumbent(shard), heuristics
        x, _, surplus = root.point
        for shares in [x] if start is None else [start.x, x]:
            self._best.offer(np.zeros(len(x), bool), shares, surplus)
        self._tree = ShardedTree(shard, root, self._best, options, monitor, heuristics=heuristics)
        self._cores = search_cores(shard, root, self._best, options, monitor)
        self._core_work, self._charged = 0, 0.0
        self._collect()

    @property
    def finished(self) -> bool:
        return self._tree.finished

    def advance(self, allowed_gap: float) -> None:
        if self._heuristics and self._tree.divided and self._charged < self._tree.work:
            work, easy = next(self._cores)
            self._core_work += work
            self._charged += (work + STEP_WORK) * (_FAVOUR if easy else 1 / _FAVOUR)
        else:
            self._tree.advance(allowed_gap)
        self._monitor.iterations += 1
        self._collect()

    def prove(self, bound: float, budget: float) -> bool:
        # Depth first, the tree would keep the root's bound until nearly the end.
        self._tree.enough = bound
        return super().prove(bound, budget)

    def _collect(self) -> None:
        self.winners, self.value = self._best.winners, self._best.value
        self.nodes, self.work = self._tree.nodes, self._tree.work + self._core_work
        if self.bound > -math.inf:
            self.bound = max(min(self.bound, self._tree.bound), self.value)
