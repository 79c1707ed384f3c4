"""Branch and bound on shards, down to parts that are small enough for every member to hold."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing.market import with_bids
from mpi_backend.packing.relaxation import Start
from mpi_backend.packing.sharded.shard import Incumbent, Shard
from mpi_backend.packing.winners.root import FINE_GAP, Root, relax
from mpi_backend.packing.winners.search import WinnerSearch

# A node is relaxed to this part of what its bound must lose for the node to be discarded.
_PRECISION = 0.1
_COARSEST_GAP = 1e-2
# In edges, what Python and the exchanges add to a step.
STEP_WORK = 3_000_000


class _Node(NamedTuple):
    """Bids that are neither free nor won have lost. A dive keeps many nodes, hence the bits."""

    free_bits: np.ndarray
    won_bits: np.ndarray
    # How much more than their winners the parts that were searched might earn.
    gap: float
    bound: float


class _Leaf(NamedTuple):
    """The search in some components of a node, which has the `rest` of its free bids left."""

    search: WinnerSearch
    bids: np.ndarray
    rest: np.ndarray
    # The node's relaxation, and the part of its price bound that the leaf's goods make up.
    root: Root
    worth: float


class ShardedTree:
    """Depth first, with all members at the same node. Only the last node can have a leaf."""

    def __init__(
        self,
        shard: Shard,
        root: Root,
        best: Incumbent,
        options: Options,
        monitor: Monitor,
        *,
        heuristics: bool,
    ) -> None:
        self._open_search = partial(
            WinnerSearch, options=options, team=shard.team, monitor=monitor, heuristics=heuristics
        )
        self._shard, self._best, self._options, self._monitor = shard, best, options, monitor
        self._x, self._prices, self._surplus = (array.copy() for array in root.point)
        self._open: list[_Node] = []
        self._leaf: _Leaf | None = None
        self._discarded = -math.inf
        self.nodes = self.work = 0
        # Whether what the root's prices leave undecided was too much for one leaf.
        self.divided = False
        # A bound that is low enough, whatever the gap.
        self.enough = -math.inf
        self._push(shard.useful, np.zeros_like(shard.useful), 0.0, root.integer_bound(shard.step))

    @property
    def bound(self) -> float:
        return max(self._best.value, self._discarded, *(node.bound for node in self._open))

    @property
    def finished(self) -> bool:
        return not self._open

    def advance(self, allowed_gap: float) -> None:
        """Collective: one step at the last node."""
        node, self.work = self._open.pop(), self.work + STEP_WORK
        free, won = (np.unpackbits(bits, count=len(self._x)).view(bool) for bits in node[:2])
        if self._discards(node.bound, allowed_gap):
            self._leaf = None
        elif self._leaf:
            self._search_leaf(self._leaf, node, won, allowed_gap)
        elif not free.any():
            self._best.offer(won, self._x, self._surplus)
            self._discarded = max(self._discarded, self._shard.revenue(won) + node.gap)
        else:
            root, bound = self._evaluate(node, free, won)
            if not self._discards(bound, allowed_gap):
                self._divide(free, won, node.gap, bound, root)

    def _push(self, free: np.ndarray, won: np.ndarray, gap: float, bound: float) -> None:
        self._open.append(_Node(np.packbits(free), np.packbits(won), gap, float(bound)))

    def _discards(self, bound: float, allowed_gap: float) -> bool:
        if discards := bound <= max(self._best.value + allowed_gap, self.enough):
            self._discarded = max(self._discarded, bound)
        return discards

    def _evaluate(self, node: _Node, free: np.ndarray, won: np.ndarray) -> tuple[Root, float]:
        """Relax, round, and take from `free` the bids that lose too much; also gives the bound."""
        shard, best, bids = self._shard, self._best, np.flatnonzero(free)
        market = with_bids(shard.market, bids)
        market = market._replace(must_sell=market.must_sell & ~shard.sold(won))
        start = Start(self._x[bids], self._prices * (np.diff(market.bids_on.start) > 0), None)
        open_part = (node.bound - max(best.value, self.enough)) / (abs(node.bound) or 1.0)
        gap = min(max(_PRECISION * open_part, FINE_GAP), _COARSEST_GAP) if self.nodes else FINE_GAP
        root = relax(market, start, gap, self._options, shard.team, self._monitor)
        self.nodes, self.work = self.nodes + 1, self.work + root.work
        if root.farkas is not None:
            return root, -math.inf
        self._x[bids], self._prices, self._surplus[bids] = root.point
        best.offer(won, self._x * free, self._surplus)
        banked = float(shard.market.price[won].sum()) + node.gap
        free[bids] = root.hopeful(shard.step, best.value, banked)
        return root, min(node.bound, float(root.integer_bound(shard.step, -banked)))

    def _divide(
        self, free: np.ndarray, won: np.ndarray, gap: float, bound: float, root: Root
    ) -> None:
        """Open a leaf for the components that fit; if none does, branch on a bid."""
        shard, bids = self._shard, np.flatnonzero(free)
        small = self._small_components(bids)
        self.divided |= len(small) < len(bids)
        if len(small):
            market, _, goods = shard.gather(small)
            start = Start(self._x[small], shard.team.concatenate(self._prices[goods]), None)
            search = self._open_search(market, start)
            search.offer(self._best.winners[small])
            free[small] = False
            self._leaf = _Leaf(search, small, free, root, shard.team.sum(root.prices[goods].sum()))
        elif len(bids):
            share = self._x[bids].clip(0, 1)
            stake = np.abs(shard.market.price[bids])
            bid = bids[np.argmax((stake + 1e-3 * (stake.max() or 1)) * share * (1.001 - share))]
            free[bid] = False
            self._push(free, won, gap, bound)
            won[bid] = True
            free &= shard.compatible(won)
        self._push(free, won, gap, bound)

    def _small_components(self, bids: np.ndarray) -> np.ndarray:
        shard = self._shard
        if shard.size[bids].sum() <= shard.room:
            return bids
        label = shard.components(bids)
        edges = np.bincount(label, shard.size[bids], len(bids))
        order = np.argsort(edges, kind="stable")
        return bids[np.isin(label, order[np.cumsum(edges[order]) <= shard.room])]

    def _search_leaf(self, leaf: _Leaf, node: _Node, won: np.ndarray, allowed_gap: float) -> None:
        """One round; once that settles the leaf, its winners are fixed and the rest is next."""
        search, best, rest = leaf.search, self._best, np.count_nonzero(leaf.rest)
        slack = max(allowed_gap - node.gap, 0) * len(leaf.bids) / (len(leaf.bids) + rest)
        nodes, work, value = search.nodes, search.work, search.value
        if not search.settled(slack):
            search.advance(slack)
        self.nodes, self.work = self.nodes + search.nodes - nodes, self.work + search.work - work
        banked = float(self._shard.market.price[won].sum()) + node.gap
        bound = banked + search.bound
        if rest and bound > -math.inf:
            bound = leaf.root.integer_bound(self._shard.step, leaf.worth - bound)
        bound = min(node.bound, float(bound))
        won[leaf.bids] = search.winners
        if search.value > (value if work else -math.inf):
            best.offer(won | (best.winners & leaf.rest), self._x, self._surplus)
        if not search.settled(slack):
            self._open.append(node._replace(bound=bound))
            return
        self._leaf = None
        if search.value > -math.inf:
            self._push(leaf.rest, won, node.gap + (search.bound - search.value), bound)
