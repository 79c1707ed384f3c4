"""The constraint matrix as kernels see it, its products, and ways to cut it down.

A row is a good, a column is a bid, and an edge is a nonzero. Where a function takes a team, the
rows are divided among its workers, and the call is collective.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpi_backend.jit import kernel, row, uint32
from mpi_backend.jit.lanes import WIDTH, gather, lane_of, spread
from mpi_backend.team import SOLO, Team

if TYPE_CHECKING:
    from mpi_backend.packing.standard import StandardForm

# In place of the number of a bid that a smaller matrix does not have.
_LEFT_OUT, _HELD = -1, -2


class IndexLists(NamedTuple):
    """List k is `item[start[k] : start[k + 1]]`. Unsigned items spare a test for wrap-around."""

    start: np.ndarray
    item: np.ndarray


class BidMatrix(NamedTuple):
    bids_on: IndexLists  # per good
    must_sell: np.ndarray  # per good: whether its row is an equality
    price: np.ndarray  # per bid

    @property
    def degree(self) -> np.ndarray:
        """The number of bids on each good."""
        return np.diff(self.bids_on.start)

    @property
    def demand(self) -> np.ndarray:
        return self.degree

    @property
    def need(self) -> np.ndarray:
        return 1.0 * self.must_sell

    @property
    def stock(self) -> np.ndarray:
        return np.ones(len(self.must_sell))


class WeightedMatrix(NamedTuple):
    """Goods with quantities, and bids whose shares are at most 1."""

    bids_on: IndexLists  # per good
    quantities_on: IndexLists  # per good, with the same starts and float64 items
    need: np.ndarray  # per good; 0 for none
    stock: np.ndarray  # per good; inf for none
    price: np.ndarray  # per bid

    @property
    def must_sell(self) -> np.ndarray:
        return self.need > 0

    @property
    def demand(self) -> np.ndarray:
        """How much of each good all bids together ask for."""
        return loads(self, np.ones(len(self.price)))

    @property
    def pattern(self) -> BidMatrix:
        return BidMatrix(self.bids_on, self.must_sell, self.price)

    def restricted(self, bids: np.ndarray, held: np.ndarray) -> WeightedMatrix:
        """For these bids alone, in this order, while those marked `held` are accepted in full."""
        number = np.where(held, _HELD, _LEFT_OUT).astype(np.int32)
        number[bids] = np.arange(len(bids))
        start, item = space_for(self.bids_on)
        quantity, taken = np.empty(len(item)), np.empty(len(self.need))
        _restrict(self, number, IndexLists(start, item), quantity, taken)
        bids_on, quantities_on = (IndexLists(start, a[: start[-1]]) for a in (item, quantity))
        need, stock = np.maximum(self.need - taken, 0), self.stock - taken
        return WeightedMatrix(bids_on, quantities_on, need, stock, self.price[bids])


AnyMatrix = BidMatrix | WeightedMatrix


@kernel
def _restrict(
    matrix: WeightedMatrix,
    number: np.ndarray,
    kept: IndexLists,
    kept_quantity: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Like `renumber`, with quantities; `taken` gets the load of the held bids."""
    count = np.uint64(0)
    for good in range(len(taken)):
        bids, quantity, load = row(matrix.bids_on, good), row(matrix.quantities_on, good), 0.0
        for place in range(len(bids)):
            new = number[bids[place]]
            kept.item[count], kept_quantity[count] = uint32(new), quantity[place]
            count += np.uint64(new >= 0)
            load += quantity[place] * np.float64(new == _HELD)
        kept.start[good + 1], taken[good] = count, load


def lists_of(csr: Any) -> IndexLists:
    return IndexLists(csr.indptr.astype(np.int64), csr.indices.astype(np.uint32))


class Subproblem(NamedTuple):
    """A smaller matrix, with the numbers that its bids and goods have in the larger one."""

    matrix: BidMatrix
    bids: np.ndarray
    goods: np.ndarray

    @classmethod
    def of(cls, matrix: BidMatrix) -> Subproblem:
        return cls(matrix, np.arange(len(matrix.price)), np.arange(len(matrix.must_sell)))

    def keeping_bids(self, keep: np.ndarray) -> Subproblem:
        kept = np.flatnonzero(keep)
        return Subproblem(with_bids(self.matrix, kept), self.bids[kept], self.goods)

    def keeping_goods(self, keep: np.ndarray) -> Subproblem:
        kept = np.flatnonzero(keep)
        return Subproblem(with_goods(self.matrix, kept), self.bids, self.goods[kept])


def matrix_of(form: StandardForm) -> BidMatrix:
    """Of a unit form."""
    return BidMatrix(lists_of(form.quantities), form.need > 0, form.price.copy())


def gathered(matrix: BidMatrix, team: Team) -> BidMatrix:
    """The goods of all workers, in their order."""
    if team.size == 1:
        return matrix
    start = np.append(0, np.cumsum(team.concatenate(matrix.degree)))
    bids_on = IndexLists(start, team.concatenate(matrix.bids_on.item))
    return BidMatrix(bids_on, team.concatenate(matrix.must_sell), matrix.price)


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Without BLAS, whose threads would wake and whose rounding depends on the processor."""
    return float((left * right).sum())


def bundle_sums(matrix: AnyMatrix, per_good: np.ndarray, team: Team = SOLO) -> np.ndarray:
    """For each bid, the sum of `per_good` times the quantity over its bundle."""
    per_good, sums = np.asarray(per_good, np.float64), np.zeros(len(matrix.price))
    if isinstance(matrix, WeightedMatrix):
        _add_weighted(matrix, per_good, sums)
    else:
        add_to_bids(matrix.bids_on, per_good, sums)
    team.add(sums)
    return sums


@kernel
def add_to_bids(bids_on: IndexLists, per_good: np.ndarray, per_bid: np.ndarray) -> None:
    for good in range(len(per_good)):
        value = per_good[good]
        if value != 0:
            for bid in row(bids_on, good):
                per_bid[bid] += value


@kernel
def _add_weighted(matrix: WeightedMatrix, per_good: np.ndarray, per_bid: np.ndarray) -> None:
    for good in range(len(per_good)):
        bids, quantity = row(matrix.bids_on, good), row(matrix.quantities_on, good)
        value = per_good[good]
        if value != 0:
            for place in range(len(bids)):
                per_bid[bids[place]] += value * quantity[place]


def loads(matrix: AnyMatrix, x: np.ndarray) -> np.ndarray:
    """How much of each good these shares take."""
    x, load = np.asarray(x, np.float64), np.empty(len(matrix.bids_on.start) - 1)
    if isinstance(matrix, WeightedMatrix):
        _sum_weighted(matrix, x, load)
    else:
        _sum_shares(matrix.bids_on, x, load)
    return load


@kernel
def _sum_weighted(matrix: WeightedMatrix, x: np.ndarray, load: np.ndarray) -> None:
    for good in range(len(load)):
        bids, quantity, total = row(matrix.bids_on, good), row(matrix.quantities_on, good), 0.0
        for place in range(len(bids)):
            total += quantity[place] * x[bids[place]]
        load[good] = total


@kernel
def _sum_shares(bids_on: IndexLists, x: np.ndarray, load: np.ndarray) -> None:
    for good in range(len(load)):
        bids, sums, total = row(bids_on, good), spread(0.0, x), 0.0
        vectorised = len(bids) - len(bids) % WIDTH
        for at in range(0, vectorised, WIDTH):
            sums = sums + gather(x, bids, at)
        for lane in range(WIDTH):
            total += lane_of(sums, lane)
        for at in range(vectorised, len(bids)):
            total += x[bids[at]]
        load[good] = total


def useful_bids(matrix: BidMatrix, team: Team = SOLO) -> np.ndarray:
    """Those that pay something, or take a good that must be sold."""
    return (matrix.price > 0) | (bundle_sums(matrix, matrix.must_sell, team) > 0)


def with_bids(matrix: BidMatrix, bids: np.ndarray) -> BidMatrix:
    """The matrix of these bids alone, in this order. It keeps every good."""
    start, item = kept = space_for(matrix.bids_on)
    renumber(matrix.bids_on, bids, np.empty(len(matrix.price), np.int32), kept)
    return BidMatrix(IndexLists(start, item[: start[-1]]), matrix.must_sell, matrix.price[bids])


def space_for(lists: IndexLists) -> IndexLists:
    """What `renumber` can write into."""
    return IndexLists(np.zeros_like(lists.start), np.empty(len(lists.item) + 1, np.uint32))


@kernel
def renumber(lists: IndexLists, items: np.ndarray, number: np.ndarray, kept: IndexLists) -> None:
    """Copy the lists with `items` alone, numbered by their place there. `number` is scratch."""
    for item in range(len(number)):
        number[item] = -1
    for place in range(len(items)):
        number[items[place]] = place
    count = np.uint64(0)
    for k in range(len(lists.start) - 1):
        for old in row(lists, k):
            # Written first and kept by counting, since a branch here could not be predicted.
            kept.item[count] = uint32(number[old])
            count += np.uint64(number[old] >= 0)
        kept.start[k + 1] = count


def with_goods(matrix: BidMatrix, goods: np.ndarray) -> BidMatrix:
    """The matrix of these goods alone, in this order. It keeps every bid."""
    lists = matrix.bids_on
    start = np.append(0, np.cumsum(lists.start[goods + 1] - lists.start[goods]))
    chosen = IndexLists(start, np.empty(start[-1], np.uint32))
    _copy_rows(lists, goods, chosen)
    return BidMatrix(chosen, matrix.must_sell[goods], matrix.price)


@kernel
def _copy_rows(lists: IndexLists, rows: np.ndarray, chosen: IndexLists) -> None:
    for k in range(len(rows)):
        source, target = row(lists, rows[k]), row(chosen, k)
        for place in range(len(source)):
            target[place] = source[place]


def bundles_of(matrix: BidMatrix) -> IndexLists:
    """The transpose: each bid's goods, in rising order."""
    start, item = np.zeros(len(matrix.price) + 2, np.int64), np.empty_like(matrix.bids_on.item)
    _transpose(matrix.bids_on, start[1:], item)
    return IndexLists(start[:-1], item)


@kernel
def _transpose(bids_on: IndexLists, cursor: np.ndarray, goods: np.ndarray) -> None:
    for bid in bids_on.item:
        cursor[bid + 1] += 1
    for k in range(1, len(cursor)):
        cursor[k] += cursor[k - 1]
    for good in range(len(bids_on.start) - 1):
        for bid in row(bids_on, good):
            goods[cursor[bid]] = good
            cursor[bid] += 1
