"""The iteration of AD³, as Douglas-Rachford splitting with reflection and Halpern's iteration.

Problem: maximise price . x over x >= 0, where each good's bids add up to at most, or exactly, one.

AD³ is the alternating direction method of multipliers, with a factor for each good that holds its
own copy of its bids' shares. In Douglas-Rachford form one number z for each edge stands for both
copy and multiplier. A good projects its edges onto its simplex, a bid averages its edges and adds
its price, and each reflects the edges in its answer. With T for the two reflections, plain AD³ is
z <- (z + T z) / 2. Two things accelerate it:

- Halpern's iteration, z <- (k T z + anchor) / (k + 1) at step k after a restart.
- Bids clip their shares at zero, as the goods do.

Invariant: T is nonexpansive in the norm that the penalties weigh, so |z - T z| falls as O(1 / k).
An iteration takes a few passes over the edges, and sorts nothing.

Martins et al., "AD³: Alternating Directions Dual Decomposition for MAP Inference in Graphical
Models", 2015. Cruz-Mencia et al., "Parallelisation and Application of AD³", 2015, Algorithm 3.
Lions and Mercier, 1979, for the splitting; Halpern, 1967; Michelot, 1986, for the projection.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel, row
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
from mpi_backend.packing.matrix import BidMatrix, IndexLists
from mpi_backend.packing.tuning import LARGEST_SCALED_PRICE
from mpi_backend.team.summing import SharedSums, add_up, sum_under_way

# The value of a padding edge, which no threshold reaches and no reflection changes.
_ABSENT = -1e30
# Places in `FactorGraph.size`.
BLOCKS, BIDS = 0, 1


class PrimalDual(NamedTuple):
    """Shares of bids, prices of goods, and each bid's price less that of its bundle."""

    x: np.ndarray
    prices: np.ndarray
    reduced_cost: np.ndarray


class FactorGraph(NamedTuple):
    """Goods in blocks of WIDTH lanes, sorted by degree, with the edges of a block interleaved."""

    size: np.ndarray  # how much is in use; the nodes of a tree reuse the arrays
    start: np.ndarray  # per block
    good: np.ndarray  # per lane; -1 for padding
    bid: np.ndarray  # per edge; padding names a spare bid after the last


class Factors(NamedTuple):
    """The state of the iteration, in float32 or float64. Money is divided by the penalty."""

    graph: FactorGraph
    threshold: np.ndarray  # per lane: the good's price over its own penalty
    least_threshold: np.ndarray  # per lane
    relative_penalty: np.ndarray  # per lane
    edge: np.ndarray  # per edge: z, reflected in the good's projection
    anchor: np.ndarray  # per edge: z at the last restart
    share: np.ndarray  # per bid
    total: np.ndarray  # per bid: the sum of relative_penalty * edge
    weight: np.ndarray  # per bid: 1 / the sum of relative penalties
    scaled_price: np.ndarray  # per bid: price * weight
    least_share: np.ndarray  # one number, at which shares are clipped


def allocate_factors(matrix: BidMatrix, dtype: type) -> Factors:
    """Space for the factors of this matrix, or of any with some of its bids."""
    longest = np.sort(matrix.degree)[::-1][::WIDTH]
    lanes, edges, bids = WIDTH * len(longest), WIDTH * int(longest.sum()), len(matrix.price) + 1
    size, start, good = (np.zeros(length, np.int64) for length in (2, len(longest) + 1, lanes))
    lengths = [lanes] * 3 + [edges] * 2 + [bids] * 4 + [1]
    graph = FactorGraph(size, start, good, np.empty(edges, np.uint32))
    return Factors(graph, *(np.zeros(length, dtype) for length in lengths))


@kernel
def lay_out(bids_on: IndexLists, bids: int, place: np.ndarray, graph: FactorGraph) -> None:
    """Fill `graph` with the goods that have bids. `place` is scratch for `bids` + 1 numbers."""
    blocks = blocks_for(_sort_by_degree(bids_on, place[: bids + 1], graph.good))
    graph.size[BLOCKS], graph.size[BIDS] = blocks, bids
    for block in range(blocks):
        first = graph.start[block]
        last = first + WIDTH * len(row(bids_on, graph.good[block * WIDTH]))
        graph.start[block + 1] = last
        padding = graph.bid[first:last]
        for edge in range(len(padding)):
            padding[edge] = bids
        for lane in range(WIDTH):
            good, edge = graph.good[block * WIDTH + lane], first + lane
            if good >= 0:
                for bid in row(bids_on, good):
                    graph.bid[edge] = bid
                    edge += WIDTH


@helper
def _sort_by_degree(bids_on: IndexLists, place: np.ndarray, order: np.ndarray) -> int:
    """A counting sort, largest first, of the goods that have bids; returns their number."""
    for degree in range(len(place)):
        place[degree] = 0
    for good in range(len(bids_on.start) - 1):
        place[len(row(bids_on, good))] += 1
    count = 0
    for degree in range(len(place) - 1, 0, -1):
        place[degree], count = count, count + place[degree]
    for lane in range(count, len(order)):
        order[lane] = -1
    for good in range(len(bids_on.start) - 1):
        degree = len(row(bids_on, good))
        if degree:
            order[place[degree]] = good
            place[degree] += 1
    return count


@kernel
def restart(
    factors: Factors,
    matrix: BidMatrix,
    point: PrimalDual,
    penalty: float,
    relative_penalty: np.ndarray,
    summed_penalty: np.ndarray,
) -> None:
    """Anchor the edges at `point`, with a penalty of `penalty * relative_penalty` for each good.

    `summed_penalty` is the sum of `relative_penalty` over each bundle.
    """
    graph, bids, target = factors.graph, len(matrix.price), factors.share
    for bid in range(bids):
        weight = 1 / summed_penalty[bid]
        factors.weight[bid], factors.total[bid] = weight, 0
        factors.scaled_price[bid] = _clip(matrix.price[bid] * weight / penalty)
        target[bid] = point.x[bid] + _clip(point.reduced_cost[bid] * weight / penalty)
    for lane in range(graph.size[BLOCKS] * WIDTH):
        good = graph.good[lane]
        if good >= 0:
            factors.least_threshold[lane] = -np.inf if matrix.must_sell[good] else 0.0
            factors.relative_penalty[lane] = relative_penalty[good]
            factors.threshold[lane] = point.prices[good] / (penalty * relative_penalty[good])
        else:
            factors.least_threshold[lane] = factors.threshold[lane] = 0
    target[bids] = _ABSENT
    for block in range(graph.size[BLOCKS]):
        threshold = load(factors.threshold, block * WIDTH)
        for at in range(graph.start[block], graph.start[block + 1], WIDTH):
            value = threshold + gather(target, graph.bid, at)
            store(factors.anchor, at, value)
            store(factors.edge, at, value)
    factors.share[bids] = 0


@helper
def _clip(value: float) -> float:
    return min(max(value, -LARGEST_SCALED_PRICE), LARGEST_SCALED_PRICE)


@kernel
def iterate(factors: Factors, first_step: int, last_step: int) -> None:
    """Workers that share bids must add up their `total` after each step."""
    for step in range(first_step, last_step):
        _average_bids(factors)
        _solve_factors(factors, step)


@kernel
def iterate_together(factors: Factors, sums: SharedSums, first_step: int, last_step: int) -> int:
    """Iterate, and add up the totals of the shared bids in shared memory.

    Returns the step to go on from, which is short of the last if another worker is late.
    """
    for step in range(first_step, last_step):
        if not sum_under_way(sums):
            iterate(factors, step, step + 1)
        if not add_up(sums, factors.total):
            return step
    return last_step


@helper
def _average_bids(factors: Factors) -> None:
    share, total, least = factors.share, factors.total, factors.least_share[0]
    for bid in range(factors.graph.size[BIDS]):
        value = total[bid] * factors.weight[bid] + factors.scaled_price[bid]
        share[bid] = value if value > least else least
        total[bid] = 0


@helper
def _solve_factors(factors: Factors, step: int) -> None:
    """Reflect the edges in the shares, take Halpern's step, and reflect them in each projection."""
    graph, edge = factors.graph, factors.edge
    zero, one = spread(0.0, edge), spread(1.0, edge)
    anchor_weight = spread(1 / (step + 1), edge)
    step_weight = one - anchor_weight
    for block in range(graph.size[BLOCKS]):
        first, last, lane = graph.start[block], graph.start[block + 1], block * WIDTH
        threshold = load(factors.threshold, lane)
        sold, active, top = zero, zero, spread(_ABSENT, edge)
        for at in range(first, last, WIDTH):
            share = gather(factors.share, graph.bid, at)
            reflected = share + share - load(edge, at)
            value = step_weight * reflected + anchor_weight * load(factors.anchor, at)
            store(edge, at, value)
            sold = sold + maximum(value - threshold, zero)
            active = active + (value > threshold)
            top = maximum(top, value)

        # A Newton step from either side lands at or below the threshold that sells one unit.
        least = maximum(top - one, load(factors.least_threshold, lane))
        threshold = maximum(threshold + (sold - one) / active, least)
        threshold = _raise_threshold(edge, first, last, threshold, active)
        store(factors.threshold, lane, threshold)

        penalty = load(factors.relative_penalty, lane)
        for at in range(first, last, WIDTH):
            value = load(edge, at)
            copy = maximum(value - threshold, zero)
            value = copy + copy - value
            store(edge, at, value)
            scatter_add(factors.total, graph.bid, at, penalty * value)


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
def end_epoch(factors: Factors, penalty: float, x: np.ndarray, prices: np.ndarray) -> None:
    """Write the last shares and prices. Only a restart may follow."""
    _average_bids(factors)
    for bid in range(len(x)):
        x[bid] = factors.share[bid]
    for good in range(len(prices)):
        prices[good] = 0
    for lane in range(factors.graph.size[BLOCKS] * WIDTH):
        good = factors.graph.good[lane]
        if good >= 0:
            # Plain Python would multiply in float32, which money can overflow.
            own_penalty = penalty * np.float64(factors.relative_penalty[lane])
            prices[good] = own_penalty * factors.threshold[lane]
