"""Reductions that keep the integer optimum: clique merging and dominated bids.

Clique merging adds to a good the bids that conflict with all of its own, and drops the goods that
it then implies, which tightens the relaxation. A bid is dominated by one that pays as much for a
subset of its goods. Both are quadratic at worst, so each has a limit on its work.

Achterberg et al., "Presolve Reductions in Mixed Integer Programming", 2020.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, row
from mpi_backend.monitor import Monitor
from mpi_backend.packing import tuning
from mpi_backend.packing.matrix import BidMatrix, IndexLists, Subproblem, bundle_sums, bundles_of
from mpi_backend.packing.tuning import (
    CLIQUE_WORK_PER_GOOD,
    COMPARISON_WORK,
    PRESOLVE_SLICE,
    PRESOLVE_WORK,
)


def presolve(
    core: Subproblem, protected: np.ndarray, monitor: Monitor
) -> tuple[Subproblem, np.ndarray]:
    """Collective: what is left to decide, and the bids that win because nothing opposes them.

    The `protected` bids are never dropped as dominated, so a known allocation carries over.
    """
    core = _without_redundant_goods(core)
    for _ in range(tuning.PRESOLVE_ROUNDS):
        core = _with_merged_cliques(core, monitor)
        alive = _undominated(core.matrix, protected[core.bids], monitor)
        if alive.all():
            break
        core = _without_redundant_goods(core.keeping_bids(alive))
    monitor.check()
    has_goods = bundle_sums(core.matrix, np.ones(len(core.goods))) > 0
    return core.keeping_bids(has_goods), core.bids[~has_goods]


def presolve_work(edges: int) -> float:
    return min(tuning.PRESOLVE_PASSES * edges, tuning.PRESOLVE_MOST_WORK)


def _without_redundant_goods(core: Subproblem) -> Subproblem:
    return core.keeping_goods(core.matrix.must_sell | (core.matrix.degree > 1))


class _CliqueScratch(NamedTuple):
    candidates: np.ndarray
    seen: np.ndarray  # per bid: the last clique that considered it
    rival: np.ndarray  # per bid: the last bid that was found to conflict with it
    mark: np.ndarray  # per good: the last bid that held it
    inside: np.ndarray  # per good: how many of its bids are in the clique
    implied: np.ndarray  # per good: whether some clique has held all of them


def _with_merged_cliques(core: Subproblem, monitor: Monitor) -> Subproblem:
    monitor.check()
    matrix, bundles = core.matrix, bundles_of(core.matrix)
    goods, bids = len(core.goods), len(core.bids)
    # Pairs in large cliques go first, before many small cliques come to imply them.
    triangles = np.zeros(goods, np.int64)
    _count_triangles(matrix.bids_on, bundles, np.full(bids, -1), triangles)
    order = np.lexsort((-triangles, -matrix.degree))
    capacity = tuning.CLIQUE_GROWTH * len(matrix.bids_on.item)
    cliques = IndexLists(np.zeros(goods + 1, np.int64), np.empty(capacity, np.uint32))
    per_bid = np.empty(bids, int), np.full(bids, -1), np.full(bids, -1)
    per_good = np.full(goods, -1), np.zeros(goods, int), np.zeros(goods, bool)
    scratch = _CliqueScratch(*per_bid, *per_good)
    progress = 0, 0, capacity - len(matrix.bids_on.item)
    while progress[0] < goods:
        monitor.check()
        progress = _merge_cliques(matrix, bundles, order, scratch, cliques, progress)
    merged = BidMatrix(cliques, matrix.must_sell[order], matrix.price)
    needed = merged.must_sell | (merged.degree > 0)
    return Subproblem(merged, core.bids, core.goods[order]).keeping_goods(needed)


@kernel
def _count_triangles(
    bids_on: IndexLists, bundles: IndexLists, rival: np.ndarray, triangles: np.ndarray
) -> None:
    """For each good with two bids, about how many others conflict with both."""
    work, marked = 0, int64(-1)
    for bid in range(len(rival)):
        for good in row(bundles, bid):
            pair = row(bids_on, good)
            if len(pair) == 2 and pair[0] == bid and work < PRESOLVE_WORK:
                if marked != bid:
                    marked = int64(bid)
                    work += _mark_rivals(bids_on, bundles, marked, rival)
                for other in row(bundles, pair[1]):
                    work += len(row(bids_on, other))
                    for third in row(bids_on, other):
                        triangles[good] += int64(rival[third] == bid and third != pair[1])


@helper
def _mark_rivals(bids_on: IndexLists, bundles: IndexLists, bid: int, rival: np.ndarray) -> int:
    work = 0
    for good in row(bundles, bid):
        work += len(row(bids_on, good))
        for other in row(bids_on, good):
            rival[other] = bid
    return work


@kernel
def _merge_cliques(
    matrix: BidMatrix,
    bundles: IndexLists,
    order: np.ndarray,
    scratch: _CliqueScratch,
    cliques: IndexLists,
    progress: tuple[int, int, int],
) -> tuple[int, int, int]:
    """Write cliques for the next goods in `order`; an empty one if earlier cliques imply the good.

    `progress` is the place in `order`, the work so far, and how many edges may still be added.
    """
    bids_on, (place, work, spare) = matrix.bids_on, progress
    end, pause = cliques.start[place], work + PRESOLVE_SLICE
    most_work = PRESOLVE_WORK + CLIQUE_WORK_PER_GOOD * len(order)
    while place < len(order) and work < pause:
        first, good = end, order[place]
        if matrix.must_sell[good] or not scratch.implied[good]:
            for bid in row(bids_on, good):
                cliques.item[end] = bid
                end += 1
            if work < most_work and not matrix.must_sell[good]:
                space = cliques.item[end : end + spare]
                added, cost = _extend_clique(bids_on, bundles, good, scratch, space)
                end, spare, work = end + added, spare - added, work + cost
            if work < most_work:
                work += _mark_implied(bids_on, bundles, cliques.item[first:end], scratch)
        else:
            spare += len(row(bids_on, good))
        place += 1
        cliques.start[place] = end
    return place, work, spare


@helper
def _extend_clique(
    bids_on: IndexLists, bundles: IndexLists, good: int, scratch: _CliqueScratch, space: np.ndarray
) -> tuple[int, int]:
    """Greedily write further bids into `space`; returns their number and the work."""
    own, candidates = row(bids_on, good), scratch.candidates
    for bid in own:
        scratch.seen[bid] = good
    count, added, work = int64(0), 0, 0
    for other in row(bundles, own[0]):
        work += len(row(bids_on, other))
        for bid in row(bids_on, other):
            if scratch.seen[bid] != good:
                scratch.seen[bid] = good
                candidates[count] = bid
                count += 1
    checked = 1
    while count and added < len(space) and work < PRESOLVE_SLICE:
        if checked < len(own):
            newest, checked = int64(own[checked]), checked + 1
        else:
            # Goods start from different candidates, so one of a large clique's pairs will find it.
            choice = int64(good) % count
            newest, count = candidates[choice], count - 1
            candidates[choice] = candidates[count]
            space[added], added = newest, added + 1
        count, cost = _keep_conflicting(bids_on, bundles, newest, scratch, count)
        work += cost
    return added, work


@helper
def _keep_conflicting(
    bids_on: IndexLists, bundles: IndexLists, bid: int, scratch: _CliqueScratch, count: int
) -> tuple[int, int]:
    """Keep the candidates that share a good with `bid`; returns their number and the work.

    Where goods have few bids, as in a graph, it is quicker to mark all the neighbours of `bid`.
    """
    kept = work = neighbours = 0
    for good in row(bundles, bid):
        neighbours += len(row(bids_on, good))
    if neighbours < count * len(row(bundles, bid)):
        _mark_rivals(bids_on, bundles, bid, scratch.rival)
        for place in range(count):
            scratch.candidates[kept] = scratch.candidates[place]
            kept += int64(scratch.rival[scratch.candidates[place]] == bid)
        return kept, neighbours + count
    for good in row(bundles, bid):
        scratch.mark[good] = bid
    for place in range(count):
        for good in row(bundles, scratch.candidates[place]):
            work += 1
            if scratch.mark[good] == bid:
                scratch.candidates[kept] = scratch.candidates[place]
                kept += 1
                break
    return kept, work


@helper
def _mark_implied(
    bids_on: IndexLists, bundles: IndexLists, clique: np.ndarray, scratch: _CliqueScratch
) -> int:
    work = 0
    for bid in clique:
        for good in row(bundles, bid):
            scratch.inside[good] += 1
            scratch.implied[good] |= scratch.inside[good] == len(row(bids_on, good))
    for bid in clique:
        for good in row(bundles, bid):
            scratch.inside[good] = 0
            work += 2
    return work


def _undominated(matrix: BidMatrix, protected: np.ndarray, monitor: Monitor) -> np.ndarray:
    monitor.check()
    alive, equalities = np.ones(len(matrix.price), bool), bundle_sums(matrix, matrix.must_sell)
    bundles, bid, work = bundles_of(matrix), 0, 0
    while bid < len(alive) and work <= PRESOLVE_WORK:
        monitor.check()
        bid, done = _drop_dominated(matrix, bundles, equalities, protected, alive, bid)
        work += done
    return alive


@kernel
def _drop_dominated(
    matrix: BidMatrix,
    bundles: IndexLists,
    equalities: np.ndarray,
    protected: np.ndarray,
    alive: np.ndarray,
    first: int,
) -> tuple[int, int]:
    """Drop what the bids from `first` on dominate; returns the bid to go on from, and the work.

    A bid dominates only those with the same goods that must be sold.
    """
    work = 0
    for bid in range(first, len(alive)):
        if work > PRESOLVE_SLICE:
            return bid, work
        bundle = row(bundles, bid)
        if not alive[bid] or len(bundle) == 0:
            continue
        rarest = bundle[0]
        for good in bundle:
            if len(row(matrix.bids_on, good)) < len(row(matrix.bids_on, rarest)):
                rarest = good
        for other in row(matrix.bids_on, rarest):
            work += COMPARISON_WORK
            if other == bid or protected[other] or not alive[other]:
                continue
            if matrix.price[other] <= matrix.price[bid] and equalities[other] == equalities[bid]:
                alive[other] = not _is_subset(bundle, row(bundles, other))
                work += len(row(bundles, other))
    return len(alive), work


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
