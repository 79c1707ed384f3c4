"""The work at a node of branch and bound: propagate, bound, round, fix and choose a bid.

The free bids get a few short epochs of AD³ in float32, from the parent's point. The bound is the
price bound of the result, in float64, so it holds however far AD³ is from converging. A node takes
a bounded number of passes over the edges, and allocates nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, row
from mpi_backend.packing.kernels import (
    BLOCKS,
    Factors,
    PrimalDual,
    allocate_factors,
    end_epoch,
    iterate,
    lay_out,
    restart,
)
from mpi_backend.packing.matrix import BidMatrix, IndexLists, add_to_bids, renumber, space_for
from mpi_backend.packing.repair import descend
from mpi_backend.packing.tuning import (
    BOUND_MARGIN,
    BRANCHING_OFFSET,
    NODE_EPOCH,
    NODE_MOST_EPOCHS,
    NODE_MOST_WORK,
    NODE_PASSES_PER_EPOCH,
    NODE_PATIENCE,
    NODE_WORK,
    NODE_WORK_PER_BID,
    ROUNDING_THRESHOLDS,
)
from mpi_backend.packing.winners.rounding import revenue, try_to_sell

# A node is one float32 row: a share per bid, or one of these marks, then price / penalty per good.
# A fixed bid leaves the node's problem altogether; shares and prices only warm-start it.
LOST, WON = -1.0, -2.0
# Places in `SearchState.values`.
INCUMBENT, PRUNED = 0, 1


class SearchState(NamedTuple):
    """What all the nodes of one tree share."""

    matrix: BidMatrix
    bundles: IndexLists
    penalty: float
    relative_penalty: np.ndarray
    gcd: float  # divides every revenue; 0 if unknown
    least_revenue: float  # no allocation earns less, so a bound below it shows that there is none
    allowed_gap: float  # a node within this of the incumbent is pruned
    winners: np.ndarray  # the incumbent
    values: np.ndarray  # its revenue, and the largest bound of anything pruned


class NodeScratch(NamedTuple):
    """Space for the problem of a node, whose free bids are numbered anew."""

    factors: Factors
    bids_on: IndexLists
    free: np.ndarray
    place: np.ndarray
    number: np.ndarray
    per_bid: np.ndarray  # five rows
    per_good: np.ndarray  # two rows
    won: np.ndarray
    sold: np.ndarray

    @staticmethod
    def of(matrix: BidMatrix) -> NodeScratch:
        bids, goods = len(matrix.price), len(matrix.must_sell)
        return NodeScratch(
            allocate_factors(matrix, np.float32),
            space_for(matrix.bids_on),
            free=np.empty(bids + 1, np.int64),
            place=np.empty(bids + 1, np.int64),
            number=np.empty(bids, np.int32),
            per_bid=np.empty((5, bids)),
            per_good=np.empty((2, goods)),
            won=np.empty(bids, bool),
            sold=np.empty(goods, bool),
        )


@kernel
def evaluate(
    state: SearchState, scratch: NodeScratch, node: np.ndarray, bound: float
) -> tuple[float, int, int]:
    """Lowers the parent's `bound`; also returns the bid to branch on (-1 if none), and the work."""
    bids, goods = len(state.matrix.price), len(state.matrix.must_sell)
    work = NODE_WORK + len(state.matrix.bids_on.item) + NODE_WORK_PER_BID * bids
    if not _propagate(state.matrix, state.bundles, node):
        return -math.inf, -1, work

    count, fixed_revenue = _list_free(state.matrix.price, node, scratch.free)
    free, factors, per_bid = scratch.free[:count], scratch.factors, scratch.per_bid
    matrix = BidMatrix(scratch.bids_on, state.matrix.must_sell, per_bid[0][:count])
    point = PrimalDual(per_bid[1][:count], scratch.per_good[0], per_bid[2][:count])
    polished = PrimalDual(point.x, scratch.per_good[1], per_bid[3][:count])
    summed_penalty = per_bid[4][:count]
    renumber(state.matrix.bids_on, free, scratch.number, matrix.bids_on)
    lay_out(matrix.bids_on, count, scratch.place, factors.graph)
    for k in range(count):
        matrix.price[k], point.x[k] = state.matrix.price[free[k]], node[free[k]]
        summed_penalty[k] = 0
    for good in range(goods):
        has_bids = len(row(matrix.bids_on, good)) > 0
        point.prices[good] = np.float64(node[bids + good]) * state.penalty if has_bids else 0.0
    add_to_bids(matrix.bids_on, state.relative_penalty, summed_penalty)
    _price(matrix, point)

    edges = factors.graph.start[factors.graph.size[BLOCKS]] + goods
    steps = min(NODE_EPOCH, 1 + NODE_MOST_WORK // (1 + edges))
    price_bound, magnitude, previous = math.inf, 0.0, math.inf
    for _ in range(NODE_MOST_EPOCHS):
        restart(factors, matrix, point, state.penalty, state.relative_penalty, summed_penalty)
        # A literal argument would compile the iteration a second time.
        iterate(factors, int64(0), steps)
        end_epoch(factors, state.penalty, point.x, point.prices)
        _price(matrix, point)
        price_bound, magnitude = _polish(matrix, point, polished)
        price_bound, magnitude = price_bound + fixed_revenue, magnitude + abs(fixed_revenue)
        bound = min(bound, _integer_bound(state, price_bound, magnitude))
        work += (steps + NODE_PASSES_PER_EPOCH) * edges
        if prunes(state, bound):
            return bound, -1, work
        gain, previous = previous - price_bound, price_bound
        if price_bound - state.values[INCUMBENT] > NODE_PATIENCE * gain or work > NODE_MOST_WORK:
            break

    for k in range(count):
        node[free[k]] = point.x[k]
    for good in range(goods):
        node[bids + good] = point.prices[good] / state.penalty
    _round(state, node, free, scratch.sold, scratch.won)
    choice = _fix_and_choose(state, node, free, polished, price_bound, magnitude)
    if choice < 0:
        # Only the fixed winners are left, and they are an allocation of their own.
        _round(state, node, free[:0], scratch.sold, scratch.won)
    return bound, choice, work


@helper
def _integer_bound(state: SearchState, bound: float, magnitude: float) -> float:
    """Allow for rounding errors in a sum, then round down to a possible revenue."""
    bound += BOUND_MARGIN * magnitude
    if bound < state.least_revenue:
        return -math.inf
    return np.floor(bound / state.gcd) * state.gcd if state.gcd else bound


@helper
def prunes(state: SearchState, bound: float) -> bool:
    """Whether this bound rules out a worthwhile gain; if so, it enters the tree's final bound."""
    if bound <= state.values[INCUMBENT] + state.allowed_gap:
        state.values[PRUNED] = max(state.values[PRUNED], bound)
        return True
    return False


@kernel
def fix_winner(bids_on: IndexLists, bundles: IndexLists, node: np.ndarray, bid: int) -> None:
    for good in row(bundles, bid):
        for other in row(bids_on, good):
            node[other] = LOST
    node[bid] = WON


@kernel
def _propagate(matrix: BidMatrix, bundles: IndexLists, node: np.ndarray) -> bool:
    """Accept the last bid on any good that must be sold; False if one has no bid left."""
    changed = True
    while changed:
        changed = False
        for good in range(len(matrix.must_sell)):
            if matrix.must_sell[good]:
                left, last = 0, int64(0)
                for bid in row(matrix.bids_on, good):
                    if node[bid] != LOST:
                        left, last = left + 1, int64(bid)
                if left == 0:
                    return False
                if left == 1 and node[last] != WON:
                    fix_winner(matrix.bids_on, bundles, node, last)
                    changed = True
    return True


@kernel
def _list_free(price: np.ndarray, node: np.ndarray, free: np.ndarray) -> tuple[int, float]:
    """Fill `free`; returns the number of free bids and the revenue of the fixed winners."""
    count, fixed_revenue = 0, 0.0
    for bid in range(len(price)):
        free[count] = bid
        count += node[bid] >= 0
        if node[bid] == WON:
            fixed_revenue += price[bid]
    return count, fixed_revenue


@kernel
def _price(matrix: BidMatrix, point: PrimalDual) -> None:
    for bid in range(len(matrix.price)):
        point.reduced_cost[bid] = 0
    add_to_bids(matrix.bids_on, point.prices, point.reduced_cost)
    for bid in range(len(matrix.price)):
        point.reduced_cost[bid] = matrix.price[bid] - point.reduced_cost[bid]


@kernel
def _polish(matrix: BidMatrix, point: PrimalDual, polished: PrimalDual) -> tuple[float, float]:
    """Put better prices in `polished`; returns their bound and the magnitude of its terms."""
    bound = magnitude = 0.0
    for good in range(len(point.prices)):
        polished.prices[good] = point.prices[good]
        magnitude += abs(point.prices[good])
    for bid in range(len(point.x)):
        polished.reduced_cost[bid] = point.reduced_cost[bid]
    descend(matrix, polished.prices, polished.reduced_cost)
    for price in polished.prices:
        bound += price
        magnitude += abs(price)
    for reduced_cost in polished.reduced_cost:
        bound += max(reduced_cost, 0.0)
    return bound, magnitude + abs(bound)


@kernel
def _round(
    state: SearchState, node: np.ndarray, free: np.ndarray, sold: np.ndarray, won: np.ndarray
) -> None:
    """Accept what fits, in a few passes of falling share, and keep the result if it is the best."""
    for good in range(len(sold)):
        sold[good] = False
    for bid in range(len(won)):
        won[bid] = node[bid] == WON
    for least in ROUNDING_THRESHOLDS:
        for bid in free:
            above = np.float64(node[bid]) > least
            if above and not won[bid] and (least >= 0 or state.matrix.price[bid] > 0):
                won[bid] = try_to_sell(row(state.bundles, bid), sold)
    value = revenue(state.matrix, state.bundles, won)
    if value > state.values[INCUMBENT]:
        state.values[INCUMBENT] = value
        for bid in range(len(won)):
            state.winners[bid] = won[bid]


@helper
def _fix_and_choose(
    state: SearchState,
    node: np.ndarray,
    free: np.ndarray,
    point: PrimalDual,
    bound: float,
    magnitude: float,
) -> int:
    """Fix bids by reduced cost, and choose the most fractional by price; -1 if none is left."""
    choice, best = -1, -1.0
    for k in range(len(free)):
        bid, share = free[k], min(point.x[k], 1.0)
        if prunes(state, _integer_bound(state, bound + min(point.reduced_cost[k], 0.0), magnitude)):
            node[bid] = LOST
            continue
        weight = abs(state.matrix.price[bid]) + BRANCHING_OFFSET * state.penalty
        score = weight * share * (1 - share)
        if score > best or choice < 0:
            choice, best = bid, score
    return choice
