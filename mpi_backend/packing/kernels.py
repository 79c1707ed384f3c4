"""The iteration of AD³, as reflected Douglas-Rachford splitting with Halpern's anchor.

Each good is a factor with its own copy of its bids' shares. One number per edge holds that copy
and its multiplier together. A good projects its edges onto "at most one" or "exactly one", a bid
averages its edges and adds its price, and each reflects the edges in its answer.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import allocating_kernel, helper, kernel
from mpi_backend.jit.lanes import (
    WIDTH,
    any_greater,
    blocks_for,
    gather,
    load,
    maximum,
    scatter_add,
    spread,
    store,
)
from mpi_backend.packing.market import Market, row
from mpi_backend.team.summing import SharedSums, add_up, sum_under_way

# The value of a padding edge, which no threshold reaches and no reflection changes.
_ABSENT = -1e30
_LARGEST_PULL = 1e20


class Factors(NamedTuple):
    """Goods in blocks of WIDTH, sorted by degree, with the edges of a block interleaved."""

    start: np.ndarray  # per block
    good: np.ndarray  # per lane; -1 for padding
    threshold: np.ndarray  # per lane: the good's price over its penalty
    floor: np.ndarray  # per lane: the least threshold
    penalty: np.ndarray  # per lane, in the unit given to `restart`
    bid: np.ndarray  # per edge; padding names a spare bid after the last
    edge: np.ndarray
    anchor: np.ndarray  # per edge: its value at the last restart
    share: np.ndarray  # per bid
    total: np.ndarray  # per bid: the sum of penalty * edge
    weight: np.ndarray  # per bid: 1 / the sum of penalties
    pull: np.ndarray  # per bid: price * weight


@allocating_kernel
def lay_out(market: Market, like: np.ndarray) -> Factors:
    """Factors for the goods that have bids, in the precision of the array `like`."""
    bids = len(market.price)
    good = np.empty(len(market.must_sell) + WIDTH, np.int64)
    blocks = blocks_for(_sort_by_degree(market, np.zeros(bids + 1, np.int64), good))
    start = np.zeros(blocks + 1, np.int64)
    for block in range(blocks):
        start[block + 1] = start[block] + WIDTH * len(row(market.bids_on, good[block * WIDTH]))
    lanes, edges = blocks * WIDTH, start[blocks]
    factors = Factors(
        start,
        good[:lanes],
        np.zeros(lanes, like.dtype),
        np.zeros(lanes, like.dtype),
        np.zeros(lanes, like.dtype),
        np.empty(edges, np.uint32),
        np.zeros(edges, like.dtype),
        np.zeros(edges, like.dtype),
        np.zeros(bids + 1, like.dtype),
        np.zeros(bids + 1, like.dtype),
        np.zeros(bids, like.dtype),
        np.zeros(bids, like.dtype),
    )
    _interleave(market, factors)
    return factors


@kernel
def _sort_by_degree(market: Market, place: np.ndarray, order: np.ndarray) -> int:
    """A counting sort, largest first, of the goods that have bids; returns their number."""
    for good in range(len(market.must_sell)):
        place[len(row(market.bids_on, good))] += 1
    count = 0
    for degree in range(len(place) - 1, 0, -1):
        place[degree], count = count, count + place[degree]
    order[:] = -1
    for good in range(len(market.must_sell)):
        degree = len(row(market.bids_on, good))
        if degree:
            order[place[degree]] = good
            place[degree] += 1
    return count


@kernel
def _interleave(market: Market, factors: Factors) -> None:
    factors.bid[:] = len(market.price)
    for lane, good in enumerate(factors.good):
        if good >= 0:
            factors.floor[lane] = -np.inf if market.must_sell[good] else 0.0
            edge = factors.start[lane // WIDTH] + lane % WIDTH
            for bid in row(market.bids_on, good):
                factors.bid[edge] = bid
                edge += WIDTH


class Point(NamedTuple):
    """Shares of bids, prices of goods, and each bid's price less that of its bundle."""

    x: np.ndarray
    prices: np.ndarray
    surplus: np.ndarray


@kernel
def restart(
    factors: Factors,
    market: Market,
    point: Point,
    unit: float,
    penalty: np.ndarray,
    stiffness: np.ndarray,
) -> None:
    """Anchor the edges at `point`, with a penalty of `unit * penalty` for each good.

    `stiffness` is the sum of `penalty` over each bundle.
    """
    bids, seed = len(market.price), factors.total
    for bid in range(bids):
        weight = 1 / stiffness[bid]
        factors.weight[bid] = weight
        factors.pull[bid] = _clamp(market.price[bid] * weight / unit)
        seed[bid] = point.x[bid] + _clamp(point.surplus[bid] * weight / unit)
    seed[bids] = _ABSENT
    for lane, good in enumerate(factors.good):
        if good >= 0:
            factors.penalty[lane] = penalty[good]
            factors.threshold[lane] = point.prices[good] / (unit * penalty[good])
    for block in range(len(factors.start) - 1):
        threshold = load(factors.threshold, block * WIDTH)
        for at in range(factors.start[block], factors.start[block + 1], WIDTH):
            store(factors.anchor, at, threshold + gather(seed, factors.bid, at))
    factors.total[:] = 0


@helper
def _clamp(value: float) -> float:
    return min(max(value, -_LARGEST_PULL), _LARGEST_PULL)


@kernel
def solve_factors(factors: Factors, step: int) -> None:
    """Reflect the edges in the bids' shares, draw them to the anchor, and project each good's."""
    edge = factors.edge
    zero, one = spread(0.0, edge), spread(1.0, edge)
    drawn = spread(1 / (step + 1), edge)
    kept = one - drawn
    for block in range(len(factors.start) - 1):
        first, last, lane = factors.start[block], factors.start[block + 1], block * WIDTH
        threshold = load(factors.threshold, lane)
        sold, active, top = zero, zero, spread(_ABSENT, edge)
        for at in range(first, last, WIDTH):
            share = gather(factors.share, factors.bid, at)
            value = kept * (share + share - load(edge, at)) + drawn * load(factors.anchor, at)
            store(edge, at, value)
            sold = sold + maximum(value - threshold, zero)
            active = active + (value > threshold)
            top = maximum(top, value)

        # A Newton step from either side lands at or below the threshold that sells one unit.
        least = maximum(top - one, load(factors.floor, lane))
        threshold = maximum(threshold + (sold - one) / active, least)
        threshold = _raise_threshold(edge, first, last, threshold, active)
        store(factors.threshold, lane, threshold)

        penalty = load(factors.penalty, lane)
        for at in range(first, last, WIDTH):
            value = load(edge, at)
            copy = maximum(value - threshold, zero)
            value = copy + copy - value
            store(edge, at, value)
            scatter_add(factors.total, factors.bid, at, penalty * value)


@helper
def _raise_threshold(edge: np.ndarray, first: int, last: int, threshold: Any, active: Any) -> Any:
    """Newton steps from below, which are exact once the set of active edges stays the same."""
    zero, one = spread(0.0, edge), spread(1.0, edge)
    while True:
        before, sold, active = active, zero, zero
        for at in range(first, last, WIDTH):
            value = load(edge, at)
            sold = sold + maximum(value - threshold, zero)
            active = active + (value > threshold)
        if not any_greater(maximum(active - before, before - active), zero):
            return threshold
        threshold = maximum(threshold + (sold - one) / active, threshold)


@kernel
def average_bids(factors: Factors) -> None:
    share, total, weight, pull = factors.share, factors.total, factors.weight, factors.pull
    for bid in range(len(weight)):
        value = total[bid] * weight[bid] + pull[bid]
        share[bid] = value if value > 0 else 0
        total[bid] = 0


@kernel
def iterate(factors: Factors, first_step: int, last_step: int) -> None:
    """Whole iterations, for factors that share no bid with another member."""
    for step in range(first_step, last_step):
        solve_factors(factors, step)
        average_bids(factors)


@kernel
def iterate_together(factors: Factors, sums: SharedSums, first_step: int, last_step: int) -> int:
    """Whole iterations, in which the members add up the totals of the first, shared bids.

    Returns the step to go on from, which is short of the last if another member is late.
    """
    for step in range(first_step, last_step):
        if not sum_under_way(sums):
            solve_factors(factors, step)
        if not add_up(sums, factors.total):
            return step
        average_bids(factors)
    return last_step


@kernel
def read_point(factors: Factors, unit: float, point: Point) -> None:
    """Write the current shares and prices into `point`."""
    for bid in range(len(point.x)):
        point.x[bid] = factors.share[bid]
    point.prices[:] = 0
    for lane, good in enumerate(factors.good):
        if good >= 0:
            point.prices[good] = unit * factors.penalty[lane] * factors.threshold[lane]
