"""Heuristics that improve a tree's best allocation. Each is a generator that yields its work."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mpi_backend.compiling import kernel
from mpi_backend.packing import annealing
from mpi_backend.packing.ad3 import Point
from mpi_backend.packing.gaps import inner
from mpi_backend.packing.market import Lists, Market, bundle_sums, row, with_bids
from mpi_backend.packing.presolve import Part
from mpi_backend.packing.rounding import round_greedily
from mpi_backend.packing.tree import Tree

# Annealing keeps to a core: this many times the bids that have a share in the relaxation.
_CORE = 4.0
_FEWEST_CORE_BIDS = 1000
_MOST_CLASHES = 30_000_000
# An unsold good counts as worth this part of its price, which lowers the barriers between optima.
_SALVAGE = (0.0, 0.75, 0.75)
# Temperatures, relative to the weight of an average winner.
_HOT = (0.15, 0.4)
_COOLING = 0.4
# The work of the first run per entry of the conflict graph, and the growth from run to run.
_FIRST_RUN = 30
_RUN_GROWTH = 1.2
_LONGEST_RUN = 4e9
_SLICE = 4_000_000
_ELITES = 4

# The work allowed for one neighbourhood, whose size adapts so that about half are solved.
_NEIGHBOURHOOD_WORK = 5_000_000
_FIRST_RELEASE = 10.0
_RELEASE_CHANGE = 1.1
_TOURNAMENT = 4
# In edges, what Python spends on setting up a subproblem.
_SETUP_WORK = 300_000


class LocalSearch:
    """`root` is the relaxation's solution, which guides every heuristic."""

    def __init__(self, tree: Tree, root: Point, random: np.random.Generator) -> None:
        self.tree, self.root, self.random = tree, root, random
        self.market, self.bundles = tree.arena.market, tree.arena.bundles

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
        while True:
            weight = market.price - self.random.choice(_SALVAGE) * cost
            weight += duties * 2 * _typical(market.price, x)
            chain = annealing.start_chain(rivals, weight / _typical(weight, x), price)
            slices = math.ceil(length / _SLICE)
            heat = self.random.uniform(*_HOT) * np.linspace(1, _COOLING, slices + 1)
            for hot, cold in zip(heat, heat[1:], strict=False):
                seed = int(self.random.integers(2**62))
                yield annealing.anneal(chain, luck, seed, hot, cold, int(length / slices))
            elites.append(self._completed(core[chain.best]))
            self.tree.offer(elites[-1])
            parents = np.any([self.tree.arena.winners, *elites], axis=0)
            yield self._solve_among(parents, np.zeros_like(parents), min(length / 4, 4 * _SLICE))[0]
            length = min(length * _RUN_GROWTH, _LONGEST_RUN)

    def resolve_neighbourhoods(self) -> Iterator[int]:
        """Release a cluster of winners, and auction their goods again by branch and bound."""
        release = _FIRST_RELEASE
        bids, goods = len(self.market.price), len(self.market.must_sell)
        while True:
            kept = self.tree.arena.winners.copy()
            draws = self.random.integers(2**31, size=(8 * int(release), _TOURNAMENT + 1))
            owner, freed = np.full(goods, -1), np.empty(goods + 1, int)
            _release(self.market, self.bundles, self.root, kept, owner, freed, draws, int(release))
            open_bids = np.empty(bids, bool)
            _find_unblocked(self.bundles, owner, open_bids)
            work, solved = self._solve_among(open_bids, kept, _NEIGHBOURHOOD_WORK)
            release *= _RELEASE_CHANGE if solved else 1 / _RELEASE_CHANGE
            release = min(max(release, 2), goods)
            yield work

    def _core(self) -> tuple[np.ndarray, Market]:
        order = np.lexsort((-self.root.surplus, -self.root.x))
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

    def _solve_among(self, bids: np.ndarray, kept: np.ndarray, budget: float) -> tuple[int, bool]:
        """Search among `bids`, which hold all winners but the `kept`; returns work and success."""
        work, arena = _SETUP_WORK + 2 * len(self.market.bids_on.item), self.tree.arena
        part = Part.whole(self.market).keeping_bids(bids)
        part = part.keeping_goods(np.diff(part.market.bids_on.start) > 0)
        if not len(part.bids):
            return work, True
        tree = Tree(part.market, arena.penalty[part.goods], arena.unit)
        tree.offer(arena.winners[part.bids])
        tree.plant(self.root.x[part.bids], self.root.prices[part.goods], math.inf)
        work += tree.explore(budget, arena.slack)
        winners = kept.copy()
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
    kept: np.ndarray,
    owner: np.ndarray,
    freed: np.ndarray,
    draws: np.ndarray,
    wanted: int,
) -> None:
    """Make room for promising bids on goods already freed, until `wanted` winners are released."""
    for bid in range(len(kept)):
        if kept[bid]:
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
                kept[winner], wanted = False, wanted - 1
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
