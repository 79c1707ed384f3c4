"""The search over the independent parts of a presolved market, in rounds that members share."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mpi_backend.packing import gaps
from mpi_backend.packing.kernels import Point
from mpi_backend.packing.market import Market, bundle_sums, bundles_of
from mpi_backend.packing.winners.local_search import LocalSearch
from mpi_backend.packing.winners.presolve import Components, Part
from mpi_backend.packing.winners.root import Root
from mpi_backend.packing.winners.rounding import round_greedily
from mpi_backend.packing.winners.tree import Tree
from mpi_backend.team import Team

# Work is counted in edges visited, so that a solve without a time limit can be repeated exactly.
_ROUND_WORK = 30_000_000
_TURN_WORK = 3_000_000
_PARTS_PER_ROUND = 16
# Work is charged to a search at a rate that is this much higher per unit of idleness.
_IDLE_RATE = 4.0
_TREE_IDLENESS = 2.0
# A heuristic counts as idle after this part of its work, and a little more, found nothing.
_IDLE_PART = 0.25
_IDLE_WORK = 30_000_000
# The tree starts alone, which settles most small parts.
_HEAD_START = 10_000_000


class Contest:
    """One member's search in one part: its tree, and heuristics that take turns with it."""

    def __init__(self, part: Part, root: Root, bound: float, seed: list[int] | None) -> None:
        """With no `seed` there are no heuristics."""
        x, prices, surplus = root.point
        self.bids, self.rounds, self._root_bound = part.bids, 0, bound
        self.point = Point(x[part.bids], prices[part.goods], surplus[part.bids])
        self.tree = Tree(part.market, root.penalty[part.goods], root.unit)
        self._heuristics: list[Iterator[int]] = []
        if seed is not None:
            search = LocalSearch(self.tree, self.point, np.random.default_rng(seed))
            self._heuristics = [search.anneal(), search.resolve_neighbourhoods()]
        self._charged = [-float(_HEAD_START)] + [0.0] * len(self._heuristics)
        self._spent, self._fruitless = [0] * len(self._heuristics), [0] * len(self._heuristics)

    def advance(self, budget: float, slack: float) -> int:
        """Give turns to whichever search has been charged least; returns the work."""
        work, had_nodes = 0, self.tree.count > 0
        if not (had_nodes or (self.rounds and self._heuristics)):
            return 0
        while work < budget and (self.tree.count or not had_nodes):
            turns = range(0 if had_nodes else 1, len(self._charged))
            turn = min(turns, key=self._charged.__getitem__)
            done, idleness = self._improve(turn - 1) if turn else self._branch(slack)
            self._charged[turn] += done * (1 + _IDLE_RATE * idleness)
            work += done
        return work

    def _branch(self, slack: float) -> tuple[int, float]:
        """The tree is as idle as the root's gap is still open."""
        tree = self.tree
        work = tree.explore(_TURN_WORK, slack)
        if not -math.inf < tree.value < self._root_bound:
            return work, 0.0
        still_open = min((tree.bound - tree.value) / (self._root_bound - tree.value), 1)
        return work, _TREE_IDLENESS * still_open**2

    def _improve(self, k: int) -> tuple[int, float]:
        before, work = self.tree.value, next(self._heuristics[k])
        self._spent[k] += work
        self._fruitless[k] = 0 if self.tree.value > before else self._fruitless[k] + work
        return work, min(self._fruitless[k] / (_IDLE_PART * self._spent[k] + _IDLE_WORK), 1)


class Contests:
    """The best `winners` so far, and each part's revenue and bound; the same on every member."""

    def __init__(
        self, market: Market, root: Root, known: np.ndarray, team: Team, seed: int | None
    ) -> None:
        self._market, self._root, self._team, self._seed = market, root, team, seed
        self._parts = parts = Components(market)
        self.winners, self._value = known.copy(), self._revenues(known)
        x, _, surplus = root.point
        rounded = round_greedily(market, bundles_of(market), x, surplus)
        better = (self._revenues(rounded) > self._value)[parts.of_bid]
        self.winners[better] = rounded[better]
        self._value = self._revenues(self.winners)

        profit = np.maximum(root.surplus, 0)
        terms = parts.sums(profit, root.prices), parts.sums(profit, np.abs(root.prices))
        self._bound = gaps.integer_bound(*terms, gaps.price_step(market.price))
        # The gap that the whole may keep is shared out among the parts by size.
        self._portion = parts.sums(np.ones(len(x))) / max(len(x), 1)
        self._open = deque(np.flatnonzero(self._bound > self._value).tolist())
        self._contests: dict[int, Contest] = {}
        self.nodes = self.work = 0

    @property
    def value(self) -> float:
        return float(self._value.sum())

    @property
    def bound(self) -> float:
        return float(np.maximum(self._bound, self._value).sum())

    @property
    def finished(self) -> bool:
        return not self._open or self.bound == -math.inf

    def play_round(self, allowed_gap: float) -> None:
        """Collective: work on the next few open parts, then pool allocations, bounds and nodes."""
        batch: list[int] = []
        while self._open and len(batch) < _PARTS_PER_ROUND * self._team.size:
            k = self._open.popleft()
            if self._bound[k] > self._value[k] + allowed_gap * self._portion[k]:
                batch.append(k)
        if not batch:
            return
        reports = np.empty((1, len(batch), 5))
        for place, k in enumerate(batch):
            contest = self._contests.get(k) or self._begin(k, place)
            tree, before = contest.tree, contest.tree.explored
            work = contest.advance(_ROUND_WORK / len(batch), allowed_gap * self._portion[k])
            reports[0, place] = tree.value, tree.bound, tree.count, tree.explored - before, work
        for k, report in zip(
            batch, self._team.concatenate(reports).transpose(1, 2, 0), strict=True
        ):
            self._settle(k, *report)

    def _revenues(self, winners: np.ndarray) -> np.ndarray:
        """Per part; -inf where a good that must be sold is not."""
        market, parts = self._market, self._parts
        unsold = parts.sums(
            -bundle_sums(market, market.must_sell * 1.0) * winners, market.must_sell
        )
        return np.where(unsold > 0, -math.inf, parts.sums(market.price * winners))

    def _begin(self, k: int, place: int) -> Contest:
        seed = None if self._seed is None else [self._seed, self._team.rank, k]
        contest = self._contests[k] = Contest(self._parts.part(k), self._root, self._bound[k], seed)
        contest.tree.offer(self.winners[contest.bids])
        if place % self._team.size == self._team.rank:
            contest.tree.plant(contest.point.x, contest.point.prices, self._bound[k])
        return contest

    def _settle(
        self,
        k: int,
        values: np.ndarray,
        bounds: np.ndarray,
        counts: np.ndarray,
        nodes: np.ndarray,
        work: np.ndarray,
    ) -> None:
        """Take in every member's report on one part."""
        contest = self._contests[k]
        contest.rounds += 1
        self.nodes, self.work = self.nodes + int(nodes.sum()), self.work + int(work.sum())
        if values.max() > self._value[k]:
            contest.tree.share_winners(self._team, int(values.argmax()))
            self.winners[contest.bids], self._value[k] = contest.tree.arena.winners, values.max()
        self._bound[k] = min(self._bound[k], bounds.max())
        if counts.any():
            contest.tree.share_nodes(self._team, counts)
            self._open.append(k)
        else:
            del self._contests[k]
