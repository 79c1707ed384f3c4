"""One member's goods, and what the members find out together about the bids on all of them."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.packing import gaps, repair
from mpi_backend.packing.market import (
    Lists,
    Market,
    bundle_sums,
    bundles_of,
    with_bids,
    with_goods,
)
from mpi_backend.packing.winners.presolve import Components, Part
from mpi_backend.packing.winners.rounding import by_merit, round_greedily
from mpi_backend.team import Team

# A part may hold as many edges as a shard, or this many, but never over a third of all.
_SMALL_PART = 2**18


class Shard:
    """All methods are collective. Arrays over bids are the same on every member."""

    def __init__(self, market: Market, team: Team) -> None:
        self.market, self.team = market, team
        self.size = self._bundle_sums(np.ones(len(market.must_sell))).astype(np.int32)
        self._duties = self._bundle_sums(market.must_sell * 1.0).astype(np.int32)
        self._all_duties = team.sum(int(market.must_sell.sum()))
        self.useful = (market.price > 0) | (self._duties > 0)
        self.step = gaps.price_step(market.price)
        edges = int(self.size.sum())
        # The most edges that the members gather at a time.
        self.room = min(edges // 3, max(edges // team.size, _SMALL_PART))

    def _bundle_sums(self, per_good: np.ndarray) -> np.ndarray:
        sums = bundle_sums(self.market, per_good)
        self.team.add(sums)
        return sums

    def best_on_goods(self, per_bid: np.ndarray) -> np.ndarray:
        best = np.full(len(self.market.must_sell), -math.inf)
        repair.best_offers(self.market, per_bid, best)
        return best

    def sold(self, winners: np.ndarray) -> np.ndarray:
        return self.best_on_goods(winners * 1.0) > 0

    def compatible(self, winners: np.ndarray) -> np.ndarray:
        """The other bids that share no good with these."""
        return (self._bundle_sums(self.sold(winners) * 1.0) == 0) & ~winners

    def revenue(self, winners: np.ndarray) -> float:
        """Of winners that share no good; -inf if they leave a good that must be sold."""
        if self._duties[winners].sum() < self._all_duties:
            return -math.inf
        return float(self.market.price[winners].sum())

    def fitting(self, order: np.ndarray) -> np.ndarray:
        """As many of the first bids as there is room for."""
        return order[: np.searchsorted(np.cumsum(self.size[order]), self.room, side="right")]

    def gather(self, bids: np.ndarray) -> Part:
        """The market of these bids on every member; `goods` are those that this one brought."""
        own, join = with_bids(self.market, bids), self.team.concatenate
        goods = np.flatnonzero(np.diff(own.bids_on.start))
        (start, item), must_sell, price = with_goods(own, goods)
        bids_on = Lists(np.append(0, np.cumsum(join(np.diff(start)))), join(item))
        return Part(Market(bids_on, join(must_sell), price), bids, goods)

    def completed(self, winners: np.ndarray, x: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        """These winners and those that `round_greedily` would add, found a part at a time."""
        winners = winners.copy()
        while len(left := np.flatnonzero(self.useful & self.compatible(winners))):
            order = left[by_merit(x[left], surplus[left])]
            if len(bids := self.fitting(order)) < 2:
                winners[order[0]] = True
            else:
                market = self.gather(bids).market
                winners[bids] = round_greedily(market, bundles_of(market), x[bids], surplus[bids])
        return winners

    def components(self, bids: np.ndarray) -> np.ndarray:
        """For each of these bids, the place of the first that a chain of them links it with."""
        here, label = Components(with_bids(self.market, bids)), np.arange(len(bids))
        while True:
            least, parent = np.full(here.count, len(bids)), label.copy()
            np.minimum.at(least, here.of_bid, label)
            np.minimum.at(parent, label, least[here.of_bid])
            if np.array_equal(parent := self.team.min(parent), label):
                return label
            while not np.array_equal(label := parent[parent], parent):
                parent = label


class Incumbent:
    """The best `winners`, and their `value`, which is -inf while none are feasible."""

    def __init__(self, shard: Shard) -> None:
        self._shard = shard
        self.winners, self.value = np.zeros(len(shard.size), bool), -math.inf

    def offer(self, winners: np.ndarray, x: np.ndarray, surplus: np.ndarray) -> None:
        """Collective: add what fits to these winners, and keep the result if it is the best."""
        winners = self._shard.completed(winners, x, surplus)
        if (value := self._shard.revenue(winners)) > self.value:
            self.winners, self.value = winners, value
