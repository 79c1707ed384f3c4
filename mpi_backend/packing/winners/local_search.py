"""Heuristics that improve a tree's incumbent, and never touch its bound.

One is simulated annealing with restarts, whose results are combined by crossover (Rothberg, "An
Evolutionary Algorithm for Polishing Mixed Integer Programming Solutions", 2007). The other is large
neighbourhood search (Shaw, 1998). Each is a generator that yields its work after every turn.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mpi_backend.jit import kernel, row
from mpi_backend.packing import tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import IndexLists, Subproblem, bundle_sums, dot
from mpi_backend.packing.winners import annealing, edge_weighting
from mpi_backend.packing.winners.rounding import by_merit, revenue, round_greedily
from mpi_backend.packing.winners.tree import SearchTree


class LocalSearch:
    """`root` is the relaxation's solution, which guides every heuristic."""

    def __init__(self, tree: SearchTree, root: PrimalDual, random: np.random.Generator) -> None:
        self.tree, self.root, self.random = tree, root, random
        self.matrix, self.bundles = tree.state.matrix, tree.state.bundles
        # Results of annealing, from which the neighbourhood search can start anew.
        self._starts: list[np.ndarray] = []

    def anneal(self) -> Iterator[int]:
        """Ever longer runs from nothing, each then crossed with the best and latest results.

        At equal prices, a run of edge weighting comes before each.
        """
        matrix, bids, _ = self._candidates()
        # In a large component each of these steps is long, so the monitor gets a look between.
        yield 0
        conflicts = annealing.conflict_graph(matrix)
        draws = tuning.DRAWS_PER_CANDIDATE * len(bids) + tuning.SPARE_DRAWS
        log_uniform = np.log1p(-self.random.random(draws)).astype(np.float32)
        yield annealing.count_conflicts(matrix)
        x, cost = self.root.x[bids], matrix.price - self.root.reduced_cost[bids]
        equalities = bundle_sums(matrix, matrix.must_sell)
        price = matrix.price + equalities * (np.abs(matrix.price).sum() or 1.0)
        bonus = equalities * tuning.MUST_SELL_BONUS * _typical(matrix.price, x)
        elites: deque[np.ndarray] = deque(maxlen=tuning.ELITES)
        length = tuning.FIRST_RUN_PASSES * float(conflicts.start[-1] + len(bids))
        for salvage in itertools.cycle(tuning.SALVAGE_VALUES):
            if edge_weighting.suits(matrix, conflicts):
                budget = tuning.WEIGHTING_RATIO * length
                for work, winners in edge_weighting.search(conflicts, budget, self.random):
                    if winners is not None:
                        self.tree.offer(self._completed(bids[winners]))
                    yield work
            weight = matrix.price - salvage * cost + bonus
            chain = annealing.start_chain(conflicts, weight / _typical(weight, x), price)
            yield from self._cool(chain, log_uniform, length)
            elites.append(self._completed(bids[chain.best]))
            self.tree.offer(elites[-1])
            self._starts = sorted([*self._starts, elites[-1]], key=self._revenue)[-tuning.ELITES :]
            best = self.tree.winners.copy()
            budget = min(tuning.CROSSOVER_FRACTION * length, tuning.CROSSOVER_WORK)
            yield self._solve_among(np.any([best, *elites], axis=0), best, budget)[0]
            length = min(length * tuning.RUN_GROWTH, tuning.LONGEST_RUN)

    def solve_neighbourhoods(self) -> Iterator[int]:
        """Release a cluster of winners, and auction their goods again by branch and bound."""
        release, record, in_vain = tuning.FIRST_RELEASE, -math.inf, 0.0
        winners = self.tree.winners.copy()
        while True:
            if self.tree.value > record:
                winners, in_vain = self.tree.winners.copy(), 0.0
            elif in_vain > tuning.RELEASES_TO_MOVE_ON * np.count_nonzero(winners) and self._starts:
                winners, in_vain = self._starts.pop().copy(), 0.0
            before, bids = self._revenue(winners), self._neighbourhood(winners, int(release))
            work, solved = self._solve_among(bids, winners, tuning.NEIGHBOURHOOD_WORK)
            in_vain = 0.0 if self._revenue(winners) > before else in_vain + release
            release *= tuning.RELEASE_CHANGE if solved else 1 / tuning.RELEASE_CHANGE
            least, record = tuning.SMALLEST_RELEASE, self.tree.value
            release = min(max(release, least), int(winners.sum()) + least)
            yield work

    def _revenue(self, winners: np.ndarray) -> float:
        return revenue(self.matrix, self.bundles, winners)

    def _candidates(self) -> Subproblem:
        """The most promising bids, as many as the conflict graph has space for."""
        x, _, reduced_cost = self.root
        position = np.empty(len(x), int)
        position[by_merit(x, reduced_cost)] = np.arange(len(x))
        count = max(tuning.CANDIDATES_PER_SHARE * np.count_nonzero(x), tuning.FEWEST_CANDIDATES)
        chosen = Subproblem.of(self.matrix).keeping_bids(position < int(count))
        while annealing.count_conflicts(chosen.matrix) > tuning.MOST_CONFLICTS:
            if not (count := int(tuning.CANDIDATE_CUT * len(chosen.bids))):
                break
            chosen = chosen.keeping_bids(position[chosen.bids] < count)
        return chosen

    def _cool(
        self, chain: annealing.MarkovChain, log_uniform: np.ndarray, length: float
    ) -> Iterator[int]:
        slices = math.ceil(length / tuning.ANNEALING_SLICE)
        first = self.random.uniform(*tuning.FIRST_TEMPERATURE)
        for hot, cold in itertools.pairwise(first * np.linspace(1, tuning.COOLING, slices + 1)):
            seed = int(self.random.integers(2**62))
            yield annealing.anneal(chain, log_uniform, seed, hot, cold, int(length / slices))

    def _completed(self, winners: np.ndarray) -> np.ndarray:
        """These winners, and whichever other bids still fit."""
        x = np.zeros(len(self.matrix.price))
        x[winners] = 1
        return round_greedily(self.matrix, x, self.matrix.price)

    def _neighbourhood(self, winners: np.ndarray, release: int) -> np.ndarray:
        """The bids that fit once a random cluster of winners is released, those included."""
        goods, tries = len(self.root.prices), tuning.TRIES_PER_RELEASE * release
        draws = self.random.integers(2**31, size=(tries, tuning.TOURNAMENT + 1))
        owner, freed = np.full(goods, -1), np.empty(goods + 1, int)
        bids_on, reduced_cost = self.matrix.bids_on, self.root.reduced_cost
        _release(bids_on, self.bundles, reduced_cost, winners, owner, freed, draws, release)
        bids = np.empty(len(winners), bool)
        _find_unblocked(self.bundles, owner, bids)
        return bids

    def _solve_among(
        self, bids: np.ndarray, winners: np.ndarray, budget: float
    ) -> tuple[int, bool]:
        """Improve `winners` in place by choosing anew among `bids`, which conflict with no others.

        Returns the work, and whether the search was complete.
        """
        work = tuning.SUBPROBLEM_WORK + tuning.SUBPROBLEM_PASSES * len(self.bundles.item)
        part, state = Subproblem.of(self.matrix).keeping_bids(bids), self.tree.state
        part = part.keeping_goods(part.matrix.degree > 0)
        if not len(part.bids):
            return work, True
        tree = SearchTree(part.matrix, state.penalty, state.relative_penalty[part.goods])
        tree.offer(winners[part.bids])
        tree.open_root(self.root.x[part.bids], self.root.prices[part.goods], math.inf)
        work += tree.explore(budget, state.allowed_gap)
        winners[part.bids] = tree.winners
        self.tree.offer(winners)
        return work, tree.count == 0


def _typical(weight: np.ndarray, x: np.ndarray) -> float:
    """The size of an average winner's weight."""
    x = x if x.any() else np.ones(len(x))
    return dot(np.abs(weight), x) / float(x.sum()) or 1.0


@kernel
def _release(
    bids_on: IndexLists,
    bundles: IndexLists,
    reduced_cost: np.ndarray,
    winners: np.ndarray,
    owner: np.ndarray,
    freed: np.ndarray,
    draws: np.ndarray,
    wanted: int,
) -> None:
    """Release `wanted` winners that block promising bids on the goods already freed."""
    for bid in range(len(winners)):
        if winners[bid]:
            for good in row(bundles, bid):
                owner[good] = bid
    freed[0], count = draws[0, 0] % len(owner), 1
    for turn in range(len(draws)):
        bids = row(bids_on, freed[draws[turn, 0] % count])
        challenger = bids[draws[turn, 1] % len(bids)]
        for k in range(2, draws.shape[1]):
            other = bids[draws[turn, k] % len(bids)]
            if reduced_cost[other] > reduced_cost[challenger]:
                challenger = other
        for needed in row(bundles, challenger):
            winner = owner[needed]
            if winner >= 0 and wanted > 0:
                wanted -= 1
                for good in row(bundles, winner):
                    owner[good], freed[count] = -1, good
                    count += 1


@kernel
def _find_unblocked(bundles: IndexLists, owner: np.ndarray, unblocked: np.ndarray) -> None:
    for bid in range(len(unblocked)):
        unblocked[bid] = True
        for good in row(bundles, bid):
            if owner[good] >= 0:
                unblocked[bid] = False
                break
