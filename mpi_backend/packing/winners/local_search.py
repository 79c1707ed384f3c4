"""Heuristics that improve a tree's best allocation. Each is a generator that yields its work."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mpi_backend.jit import kernel
from mpi_backend.packing.gaps import inner
from mpi_backend.packing.kernels import Point
from mpi_backend.packing.market import Lists, Market, bundle_sums, row, with_bids
from mpi_backend.packing.winners import annealing
from mpi_backend.packing.winners.presolve import Part
from mpi_backend.packing.winners.rounding import by_merit, revenue, round_greedily
from mpi_backend.packing.winners.tree import Tree

# Annealing keeps to a core: this many times the bids that have a share in the relaxation.
_CORE = 4.0
_FEWEST_CORE_BIDS = 1000
_MOST_CLASHES = 30_000_000
# An unsold good counts as worth this part of its price, which lowers the barriers between optima.
_SALVAGE = (0.75, 0.0)
# Temperatures, relative to the weight of an average winner.
_HOT = (0.15, 0.35)
_COOLING = 0.4
# The work of the first run per entry of the conflict graph, and the growth from run to run.
_FIRST_RUN = 30
_RUN_GROWTH = 1.15
_LONGEST_RUN = 4e9
_SLICE = 4_000_000
_ELITES = 4

# The work allowed for one neighbourhood, whose size adapts so that about half are solved.
_NEIGHBOURHOOD_WORK = 1_000_000
_FIRST_RELEASE = 10.0
_RELEASE_CHANGE = 1.1
_TOURNAMENT = 4
# An allocation is left for a new one once each winner has been released this often in vain.
_VAIN_RELEASES = 3
# In edges, what Python spends on setting up a subproblem.
_SETUP_WORK = 300_000


class LocalSearch:
    """`root` is the relaxation's solution, which guides every heuristic."""

    def __init__(self, tree: Tree, root: Point, random: np.random.Generator) -> None:
        self.tree, self.root, self.random = tree, root, random
        self.market, self.bundles = tree.arena.market, tree.arena.bundles
        self._unpolished: list[np.ndarray] = []

    def anneal(self) -> Iterator[int]:
        """Ever longer runs from nothing, each then crossed with the best and latest results."""
        core, market = self._core()
        rivals = annealing.conflict_graph(market)
        luck = np.log1p(-self.random.random(4 * len(core) + 4096)).astype(np.float32)
        yield annealing.count_clashes(market)
        x, cost = self.root.x[core], market.price - self.root.surplus[core]
        duties = bundle_sums(market, market.must_sell * 1.0)
        price = market.price + duties * (np.abs(market.price).sum() or 1.0)
        elites: deque[np.ndarray] = deque(maxlen=_ELITES)
        length = _FIRST_RUN * float(rivals.start[-1] + len(core))
        for salvage in itertools.cycle(_SALVAGE):
            weight = market.price - salvage * cost
            weight += duties * 2 * _typical(market.price, x)
            chain = annealing.start_chain(rivals, weight / _typical(weight, x), price)
            slices = math.ceil(length / _SLICE)
            heat = self.random.uniform(*_HOT) * np.linspace(1, _COOLING, slices + 1)
            for hot, cold in itertools.pairwise(heat):
                seed = int(self.random.integers(2**62))
                yield annealing.anneal(chain, luck, seed, hot, cold, int(length / slices))
            elites.append(self._completed(core[chain.best]))
            self.tree.offer(elites[-1])
            self._unpolished.append(elites[-1])
            self._unpolished = sorted(self._unpolished, key=self._revenue)[-_ELITES:]
            best = self.tree.arena.winners.copy()
            parents = np.any([best, *elites], axis=0)
            yield self._solve_among(parents, best, min(length / 4, 4 * _SLICE))[0]
            length = min(length * _RUN_GROWTH, _LONGEST_RUN)

    def resolve_neighbourhoods(self) -> Iterator[int]:
        """Release a cluster of winners, and auction their goods again by branch and bound."""
        release, record, in_vain = _FIRST_RELEASE, -math.inf, 0.0
        winners = self.tree.arena.winners.copy()
        while True:
            if self.tree.value > record:
                winners, in_vain = self.tree.arena.winners.copy(), 0.0
            elif in_vain > _VAIN_RELEASES * np.count_nonzero(winners) and self._unpolished:
                winners, in_vain = self._unpolished.pop().copy(), 0.0
            before, bids = self._revenue(winners), self._neighbourhood(winners, int(release))
            work, solved = self._solve_among(bids, winners, _NEIGHBOURHOOD_WORK)
            in_vain = 0.0 if self._revenue(winners) > before else in_vain + release
            release *= _RELEASE_CHANGE if solved else 1 / _RELEASE_CHANGE
            release, record = min(max(release, 2.0), int(winners.sum()) + 2.0), self.tree.value
            yield work

    def _revenue(self, winners: np.ndarray) -> float:
        return revenue(self.market, self.bundles, winners)

    def _neighbourhood(self, winners: np.ndarray, release: int) -> np.ndarray:
        """The bids that fit once a random cluster of winners is released, those included."""
        goods = len(self.market.must_sell)
        draws = self.random.integers(2**31, size=(8 * release, _TOURNAMENT + 1))
        owner, freed = np.full(goods, -1), np.empty(goods + 1, int)
        _release(self.market, self.bundles, self.root, winners, owner, freed, draws, release)
        bids = np.empty(len(winners), bool)
        _find_unblocked(self.bundles, owner, bids)
        return bids

    def _core(self) -> tuple[np.ndarray, Market]:
        order = by_merit(self.root.x, self.root.surplus)
        size = max(int(_CORE * np.count_nonzero(self.root.x)), _FEWEST_CORE_BIDS)
        while True:
            core = np.sort(order[:size])
            market = with_bids(self.market, core)
            if annealing.count_clashes(market) <= _MOST_CLASHES or len(core) == 1:
                return core, market
            size = len(core) * 3 // 4

    def _completed(self, winners: np.ndarray) -> np.ndarray:
        """These winners, and whichever other bids still fit."""
        x = np.zeros(len(self.market.price))
        x[winners] = 1
        return round_greedily(self.market, self.bundles, x, self.market.price)

    def _solve_among(
        self, bids: np.ndarray, winners: np.ndarray, budget: float
    ) -> tuple[int, bool]:
        """Improve `winners` in place by choosing anew among `bids`, which clash with no others.

        Returns the work, and whether the search was complete.
        """
        work, arena = _SETUP_WORK + 2 * len(self.market.bids_on.item), self.tree.arena
        part = Part.whole(self.market).keeping_bids(bids)
        part = part.keeping_goods(np.diff(part.market.bids_on.start) > 0)
        if not len(part.bids):
            return work, True
        tree = Tree(part.market, arena.penalty[part.goods], arena.unit)
        tree.offer(winners[part.bids])
        tree.plant(self.root.x[part.bids], self.root.prices[part.goods], math.inf)
        work += tree.explore(budget, arena.slack)
        winners[part.bids] = tree.arena.winners
        self.tree.offer(winners)
        return work, tree.count == 0


def _typical(weight: np.ndarray, x: np.ndarray) -> float:
    """The size of an average winner's weight."""
    x = x + 1e-9
    return inner(np.abs(weight), x) / float(x.sum()) or 1.0


@kernel
def _release(
    market: Market,
    bundles: Lists,
    root: Point,
    winners: np.ndarray,
    owner: np.ndarray,
    freed: np.ndarray,
    draws: np.ndarray,
    wanted: int,
) -> None:
    """Make room for promising bids on goods already freed, until `wanted` winners are released."""
    for bid in range(len(winners)):
        if winners[bid]:
            for good in row(bundles, bid):
                owner[good] = bid
    freed[0], count = draws[0, 0] % len(owner), 1
    for turn in range(len(draws)):
        rivals = row(market.bids_on, freed[draws[turn, 0] % count])
        challenger = rivals[draws[turn, 1] % len(rivals)]
        for draw in draws[turn, 2:]:
            if root.surplus[rivals[draw % len(rivals)]] > root.surplus[challenger]:
                challenger = rivals[draw % len(rivals)]
        for wish in row(bundles, challenger):
            winner = owner[wish]
            if winner >= 0 and wanted > 0:
                wanted -= 1
                for good in row(bundles, winner):
                    owner[good], freed[count] = -1, good
                    count += 1


@kernel
def _find_unblocked(bundles: Lists, owner: np.ndarray, unblocked: np.ndarray) -> None:
    for bid in range(len(unblocked)):
        unblocked[bid] = True
        for good in row(bundles, bid):
            if owner[good] >= 0:
                unblocked[bid] = False
                break
