"""Reductions that keep the integer optimum: cliques, dominance and independent parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpi_backend.jit import helper, kernel
from mpi_backend.packing.market import (
    Lists,
    Market,
    bundle_sums,
    bundles_of,
    row,
    select,
    useful_bids,
    with_bids,
    with_goods,
)

# Each reduction stops after visiting this many edges, and leaves the rest as it is.
_WORK = 40_000_000
_ROUNDS = 2
# Merged cliques may hold this many times the edges of the goods that they grew from.
_CLIQUE_GROWTH = 2


class Part(NamedTuple):
    """A smaller market, with the numbers that its bids and goods have in the larger one."""

    market: Market
    bids: np.ndarray
    goods: np.ndarray

    @classmethod
    def whole(cls, market: Market) -> Part:
        return cls(market, np.arange(len(market.price)), np.arange(len(market.must_sell)))

    def keeping_bids(self, keep: np.ndarray) -> Part:
        kept = np.flatnonzero(keep)
        return Part(with_bids(self.market, kept), self.bids[kept], self.goods)

    def keeping_goods(self, keep: np.ndarray) -> Part:
        kept = np.flatnonzero(keep)
        return Part(with_goods(self.market, kept), self.bids, self.goods[kept])

    def contested(self) -> Part:
        """Without the goods that constrain nothing."""
        return self.keeping_goods(self.market.must_sell | (np.diff(self.market.bids_on.start) > 1))


def presolve(market: Market, hopeful: np.ndarray, protected: np.ndarray) -> tuple[Part, np.ndarray]:
    """What is left to decide among the `hopeful` bids, and the bids that win unopposed.

    The `protected` bids are never dropped as dominated, so a known allocation carries over.
    """
    part = Part.whole(market).keeping_bids(hopeful & useful_bids(market)).contested()
    for _ in range(_ROUNDS):
        part = _with_merged_cliques(part)
        alive = _undominated(part.market, protected[part.bids])
        if alive.all():
            break
        part = part.keeping_bids(alive).contested()
    opposed = bundle_sums(part.market, np.ones(len(part.goods))) > 0
    return part.keeping_bids(opposed), part.bids[~opposed]


class Components:
    """The parts of a market that share no bid and no good."""

    def __init__(self, market: Market) -> None:
        goods, bids = len(market.must_sell), len(market.price)
        start, item = market.bids_on
        links = (np.ones(len(item)), item.astype(np.int32), np.append(np.zeros(bids, int), start))
        graph = sparse.csr_array(links, shape=(bids + goods, bids + goods))
        self.count, label = csgraph.connected_components(graph, directed=False)
        self._market, self.of_bid, self.of_good = market, label[:bids], label[bids:]
        self._bids, self._goods = self._members(self.of_bid), self._members(self.of_good)
        self._number = np.empty(bids, np.uint32)

    def _members(self, label: np.ndarray) -> Lists:
        ends = np.cumsum(np.bincount(label, minlength=self.count))
        return Lists(np.append(0, ends), np.argsort(label, kind="stable"))

    def sums(self, per_bid: np.ndarray, per_good: np.ndarray | None = None) -> np.ndarray:
        sums = np.bincount(self.of_bid, per_bid, self.count).astype(float)
        return sums if per_good is None else sums + np.bincount(self.of_good, per_good, self.count)

    def part(self, k: int) -> Part:
        bids, goods = (item[start[k] : start[k + 1]] for start, item in (self._bids, self._goods))
        self._number[bids] = np.arange(len(bids))
        start, item = select(self._market.bids_on, goods)
        bids_on = Lists(start, self._number[item])
        market = Market(bids_on, self._market.must_sell[goods], self._market.price[bids])
        return Part(market, bids, goods)


class _Clique(NamedTuple):
    """Scratch space for growing one clique."""

    candidates: np.ndarray
    mark: np.ndarray  # per good: the last bid that held it
    inside: np.ndarray  # per good: how many of its bids are in the clique
    seen: np.ndarray  # per bid: the last clique that considered it


def _with_merged_cliques(part: Part) -> Part:
    """Add to each good the bids that clash with all of its own; drop goods that this implies."""
    market = part.market
    goods, bids = len(market.must_sell), len(market.price)
    order = np.argsort(-np.diff(market.bids_on.start), kind="stable")
    room = _CLIQUE_GROWTH * len(market.bids_on.item)
    cliques = Lists(np.zeros(goods + 1, np.int64), np.empty(room, np.uint32))
    scratch = _Clique(
        np.empty(bids, int), np.full(goods, -1), np.zeros(goods, int), np.full(bids, -1)
    )
    implied = np.zeros(goods, bool)
    _merge_cliques(market, bundles_of(market), order, scratch, cliques, implied)
    merged = Part(
        Market(cliques, market.must_sell[order], market.price), part.bids, part.goods[order]
    )
    return merged.keeping_goods(market.must_sell[order] | (np.diff(cliques.start) > 0))


@kernel
def _merge_cliques(
    market: Market,
    bundles: Lists,
    order: np.ndarray,
    scratch: _Clique,
    cliques: Lists,
    implied: np.ndarray,
) -> None:
    work, end, spare = 0, 0, len(cliques.item) - len(market.bids_on.item)
    for place, good in enumerate(order):
        first, own = end, row(market.bids_on, good)
        if market.must_sell[good] or not implied[good]:
            for bid in own:
                cliques.item[end] = bid
                end += 1
            if work < _WORK and not market.must_sell[good]:
                room = cliques.item[end : end + spare]
                added, cost = _grow(market, bundles, good, scratch, room)
                end, spare, work = end + added, spare - added, work + cost
            if work < _WORK:
                work += _mark_implied(market, bundles, cliques.item[first:end], scratch, implied)
        cliques.start[place + 1] = end


@kernel
def _grow(
    market: Market, bundles: Lists, good: int, scratch: _Clique, room: np.ndarray
) -> tuple[int, int]:
    """Greedily write further members into `room`; returns their number and the work."""
    own, candidates = row(market.bids_on, good), scratch.candidates
    for bid in own:
        scratch.seen[bid] = good
    count = work = added = 0
    for other in row(bundles, own[0]):
        work += len(row(market.bids_on, other))
        for bid in row(market.bids_on, other):
            if scratch.seen[bid] != good:
                scratch.seen[bid] = good
                candidates[count] = bid
                count += 1
    for member in own[1:]:
        count, cost = _keep_rivals(bundles, member, scratch, count)
        work += cost
    while count and added < len(room) and work < _WORK:
        room[added] = candidates[count - 1]
        count, cost = _keep_rivals(bundles, candidates[count - 1], scratch, count - 1)
        added, work = added + 1, work + cost
    return added, work


@helper
def _keep_rivals(bundles: Lists, member: int, scratch: _Clique, count: int) -> tuple[int, int]:
    """Keep the candidates that share a good with `member`; returns their number and the work."""
    kept = work = 0
    if count:
        for good in row(bundles, member):
            scratch.mark[good] = member
    for bid in scratch.candidates[:count]:
        for good in row(bundles, bid):
            work += 1
            if scratch.mark[good] == member:
                scratch.candidates[kept] = bid
                kept += 1
                break
    return kept, work


@kernel
def _mark_implied(
    market: Market, bundles: Lists, clique: np.ndarray, scratch: _Clique, implied: np.ndarray
) -> int:
    work = 0
    for bid in clique:
        for good in row(bundles, bid):
            scratch.inside[good] += 1
            implied[good] |= scratch.inside[good] == len(row(market.bids_on, good))
    for bid in clique:
        for good in row(bundles, bid):
            scratch.inside[good] = 0
            work += 2
    return work


def _undominated(market: Market, protected: np.ndarray) -> np.ndarray:
    alive = np.ones(len(market.price), bool)
    duties = bundle_sums(market, market.must_sell * 1.0)
    _drop_dominated(market, bundles_of(market), duties, protected, alive)
    return alive


@kernel
def _drop_dominated(
    market: Market, bundles: Lists, duties: np.ndarray, protected: np.ndarray, alive: np.ndarray
) -> None:
    """Drop a bid if another pays as much for a subset with the same goods that must be sold."""
    work = 0
    for bid in range(len(alive)):
        bundle = row(bundles, bid)
        if not alive[bid] or len(bundle) == 0 or work > _WORK:
            continue
        rarest = bundle[0]
        for good in bundle:
            if len(row(market.bids_on, good)) < len(row(market.bids_on, rarest)):
                rarest = good
        for other in row(market.bids_on, rarest):
            work += 4
            if other == bid or protected[other] or not alive[other]:
                continue
            if market.price[other] <= market.price[bid] and duties[other] == duties[bid]:
                alive[other] = not _is_subset(bundle, row(bundles, other))
                work += len(row(bundles, other))


@helper
def _is_subset(small: np.ndarray, large: np.ndarray) -> bool:
    """Both are sorted."""
    found = 0
    for place in range(len(large)):
        if large[place] > small[found] or len(large) - place < len(small) - found:
            return False
        found += large[place] == small[found]
        if found == len(small):
            return True
    return False
