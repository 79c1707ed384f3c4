"""Which worker owns which goods and bids of a relaxation."""

from __future__ import annotations

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.packing.matrix import (
    AnyMatrix,
    BidMatrix,
    IndexLists,
    WeightedMatrix,
    bundle_sums,
    loads,
    with_bids,
    with_goods,
)
from mpi_backend.team import Team
from mpi_backend.team.ghosts import Ghosts, assign_owners


def useful_workers(edges: int, goods: int, has_needs: bool, team: Team) -> int:
    """Collective: the most workers that gain by dividing a problem of this size."""
    if edges >= 2 * tuning.EDGES_PER_WORKER and not team.shares_memory():
        working = edges if has_needs else tuning.FIRST_EDGES_PER_GOOD * goods
        edges = int(max(min(working, edges) / tuning.MESSAGES_RATIO, edges / tuning.PRICING_RATIO))
    return max(edges // tuning.EDGES_PER_WORKER, 1)


class OwnGoods:
    """This worker's `goods` of a problem that each holds in full."""

    def __init__(self, matrix: BidMatrix, team: Team) -> None:
        size = len(matrix.bids_on.item), len(matrix.must_sell), bool(matrix.must_sell.any())
        workers = min(useful_workers(*size, team), team.size)
        owner = np.zeros(len(matrix.must_sell), np.min_scalar_type(workers))
        if workers > 1:
            position = _positions(matrix, team)
            # Processors may sort ties differently, so the first worker decides.
            if team.rank == 0:
                _cut(matrix.degree, position, workers, owner)
            owner = team.broadcast(owner)
        self._team, self._owner, self.goods = team, owner, np.flatnonzero(owner == team.rank)

    def joined(self, own: np.ndarray) -> np.ndarray:
        """Collective: an array over all goods, from each worker's over its own."""
        whole = np.empty(len(self._owner))
        whole[np.argsort(self._owner, kind="stable")] = self._team.concatenate(own)
        return whole

    def of(self, matrix: BidMatrix) -> BidMatrix:
        return matrix if len(self.goods) == len(self._owner) else with_goods(matrix, self.goods)


def _positions(matrix: BidMatrix, team: Team) -> np.ndarray:
    """Collective: line the goods up so that those of a bid lie close together.

    In the barycentre heuristic each bid moves to the mean of its goods, and each good to that of
    its bids. It starts from the goods' numbers, which often follow space or time.
    """
    start, item = matrix.bids_on
    first, last = team.partition(start)[team.rank : team.rank + 2]
    part = matrix._replace(bids_on=IndexLists(start[first : last + 1], item))
    degree, position = part.degree, np.arange(first, last)
    weight = np.maximum(bundle_sums(part, degree, team), 1)
    for _ in range(tuning.BARYCENTRE_SWEEPS):
        position = loads(part, bundle_sums(part, position * degree, team) / weight) / degree.clip(1)
    return team.concatenate(position)


def _cut(degree: np.ndarray, position: np.ndarray, workers: int, owner: np.ndarray) -> None:
    """Cut the line of goods evenly."""
    order = np.argsort(position)
    # Goods of unlike degree keep unlike parts of their edges in a working set, so each class of
    # degrees is cut on its own.
    kind = np.frexp(degree[order])[1] // 2
    for k in np.flatnonzero(np.bincount(kind)):
        goods = order[kind == k]
        work = 1 + degree[goods]
        owner[goods] = (2 * work.cumsum() - work) * workers // (2 * work.sum())


def own_bids(matrix: AnyMatrix, team: Team) -> tuple[AnyMatrix, Ghosts, np.ndarray | slice]:
    """Collective: the matrix without the bids that it has no edge of, their layout, and the
    former numbers of those that this worker owns."""
    if team.size == 1:
        return matrix, Ghosts.alone(len(matrix.price)), slice(None)
    used = bundle_sums(matrix, np.ones(len(matrix.must_sell))) > 0
    ghosts, bids = assign_owners(used, team)
    if isinstance(matrix, WeightedMatrix):
        matrix = matrix.restricted(bids, np.zeros(len(used), bool))
    else:
        matrix = with_bids(matrix, bids.astype(np.int64))
    return matrix, ghosts, bids[: ghosts.owned].copy()


def part_of_best(values: np.ndarray, count: int, team: Team) -> int:
    """Collective: about how many of the `count` largest `values` of all workers are this one's.

    The very largest is always among them.
    """
    if team.size == 1:
        return count
    step, first = 1 + count // (tuning.SELECTION_SAMPLES * team.size), max(len(values) - count, 0)
    best = np.sort(np.partition(values, first)[first:] if first else values)[::-1]
    samples = team.gather(best[::step])
    worker = np.repeat(np.arange(team.size), [len(part) for part in samples])
    # Workers take turns at a tie.
    place = np.concatenate([np.arange(len(part)) for part in samples])
    taken = np.lexsort((place, -np.concatenate(samples)))[: -(-count // step)]
    return step * int(np.count_nonzero(worker[taken] == team.rank))
