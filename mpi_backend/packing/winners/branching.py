"""The work at a node of branch and bound: propagate, bound by AD³, round, fix and branch."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.jit import allocating_kernel, helper, kernel
from mpi_backend.packing.gaps import BOUND_MARGIN
from mpi_backend.packing.kernels import Point, iterate, lay_out, read_point, restart
from mpi_backend.packing.market import Lists, Market, add_to_bids, row, with_bids
from mpi_backend.packing.repair import descend
from mpi_backend.packing.winners.rounding import revenue, try_to_sell

# A node is one float32 row: a share per bid, or one of these marks, then price / unit per good.
# A fixed bid leaves the node's problem altogether; shares and prices only warm-start it.
LOST, WON = -1.0, -2.0
# Places in `Arena.score`.
BEST, DISCARDED = 0, 1

# A node runs epochs of AD³ while _PATIENCE more, at the last one's pace, would get it discarded.
_EPOCH = 15
_MOST_EPOCHS = 8
_PATIENCE = 2.5
# In edges, the cost of a node and of an epoch beyond their iterations.
_NODE_WORK = 3000
_EPOCH_PASSES = 12


class Arena(NamedTuple):
    """What all the nodes of one tree share."""

    market: Market
    bundles: Lists
    penalty: np.ndarray
    unit: float
    step: float  # divides every revenue; 0 if unknown
    slack: float  # a node within this of the best revenue is discarded
    winners: np.ndarray  # the best allocation
    score: np.ndarray  # its revenue, and the largest bound of anything discarded
    least: float  # no allocation earns less, so a bound below it shows that there is none


@helper
def _safe_bound(arena: Arena, bound: float, size: float) -> float:
    """Allow for rounding errors in a sum of terms of total `size`, then round down to a step."""
    bound += BOUND_MARGIN * size
    if bound < arena.least:
        return -math.inf
    return np.floor(bound / arena.step) * arena.step if arena.step else bound


@helper
def discards(arena: Arena, bound: float) -> bool:
    """Whether this bound rules out a worthwhile gain; if so, it enters the tree's final bound."""
    if bound <= arena.score[BEST] + arena.slack:
        arena.score[DISCARDED] = max(arena.score[DISCARDED], bound)
        return True
    return False


@kernel
def fix_winner(arena: Arena, node: np.ndarray, bid: int) -> None:
    for good in row(arena.bundles, bid):
        for rival in row(arena.market.bids_on, good):
            node[rival] = LOST
    node[bid] = WON


@kernel
def _propagate(arena: Arena, node: np.ndarray) -> bool:
    """Accept the last bid on any good that must be sold; False if one has no bid left."""
    changed = True
    while changed:
        changed = False
        for good, must_sell in enumerate(arena.market.must_sell):
            if must_sell:
                left, last = 0, 0
                for bid in row(arena.market.bids_on, good):
                    if node[bid] != LOST:
                        left, last = left + 1, bid
                if left == 0:
                    return False
                if left == 1 and node[last] != WON:
                    fix_winner(arena, node, last)
                    changed = True
    return True


@kernel
def _list_free(arena: Arena, node: np.ndarray, free: np.ndarray) -> tuple[int, float]:
    """Fill `free`; returns the number of free bids and the revenue of the fixed winners."""
    count, fixed = 0, 0.0
    for bid, price in enumerate(arena.market.price):
        free[count] = bid
        count += node[bid] >= 0
        if node[bid] == WON:
            fixed += price
    return count, fixed


@kernel
def _price(market: Market, point: Point) -> None:
    point.surplus[:] = 0
    add_to_bids(market, point.prices, point.surplus)
    for bid, price in enumerate(market.price):
        point.surplus[bid] = price - point.surplus[bid]


@kernel
def _tighten(market: Market, point: Point, tight: Point) -> tuple[float, float]:
    """Put better prices in `tight`; returns their bound and the size of its terms."""
    size = 0.0
    for good, price in enumerate(point.prices):
        tight.prices[good] = price
        size += abs(price)
    for bid, surplus in enumerate(point.surplus):
        tight.surplus[bid] = surplus
    descend(market, tight.prices, tight.surplus)
    bound = 0.0
    for price in tight.prices:
        bound += price
        size += abs(price)
    for surplus in tight.surplus:
        bound += max(surplus, 0.0)
    return bound, size + abs(bound)


@kernel
def _round(
    arena: Arena, node: np.ndarray, free: np.ndarray, sold: np.ndarray, won: np.ndarray
) -> None:
    """Accept what fits, in a few passes of falling share, and keep the result if it is the best."""
    for bid in range(len(won)):
        won[bid] = node[bid] == WON
    for least in (0.5, 0.3, 0.1, 0.0, -1.0):
        for bid in free:
            if node[bid] > least and not won[bid] and (least >= 0 or arena.market.price[bid] > 0):
                won[bid] = try_to_sell(row(arena.bundles, bid), sold)
    value = revenue(arena.market, arena.bundles, won)
    if value > arena.score[BEST]:
        arena.score[BEST] = value
        for bid in range(len(won)):
            arena.winners[bid] = won[bid]


@kernel
def _fix_and_choose(
    arena: Arena, node: np.ndarray, free: np.ndarray, tight: Point, bound: float, size: float
) -> int:
    """Drop the bids that lose too much at these prices, and choose among the rest; -1 for none."""
    choice, best = -1, -1.0
    for k, bid in enumerate(free):
        if discards(arena, _safe_bound(arena, bound + min(tight.surplus[k], 0.0), size)):
            node[bid] = LOST
            continue
        share = min(tight.x[k], 1.0)
        stake = abs(arena.market.price[bid]) + 1e-3 * arena.unit
        merit = stake * share * (1 - share)
        if merit > best or choice < 0:
            choice, best = bid, merit
    return choice


@allocating_kernel
def evaluate(arena: Arena, node: np.ndarray, inherited: float) -> tuple[float, int, int]:
    """Returns the node's bound, the bid to branch on (-1 if it is finished), and the work."""
    bids, goods = len(arena.market.price), len(arena.market.must_sell)
    work = _NODE_WORK + len(arena.market.bids_on.item) + 4 * bids
    if not _propagate(arena, node):
        return -math.inf, -1, work
    free = np.empty(bids + 1, np.int64)
    count, fixed = _list_free(arena, node, free)
    free = free[:count]
    market = with_bids(arena.market, free)
    factors = lay_out(market, node)
    point = Point(np.empty(count), np.empty(goods), np.empty(count))
    tight = Point(point.x, np.empty(goods), np.empty(count))
    stiffness = np.zeros(count)
    add_to_bids(market, arena.penalty, stiffness)
    for k in range(count):
        point.x[k] = node[free[k]]
    for good in range(goods):
        point.prices[good] = node[bids + good] * arena.unit * (len(row(market.bids_on, good)) > 0)
    _price(market, point)

    bound, raw, size, last = inherited, math.inf, 0.0, math.inf
    for _ in range(_MOST_EPOCHS):
        restart(factors, market, point, arena.unit, arena.penalty, stiffness)
        # Literal arguments would compile the iteration a second time.
        iterate(factors, np.int64(0), np.int64(_EPOCH))  # type: ignore[arg-type]
        read_point(factors, arena.unit, point)
        _price(market, point)
        raw, size = _tighten(market, point, tight)
        raw, size = raw + fixed, size + abs(fixed)
        bound = min(bound, _safe_bound(arena, raw, size))
        work += (_EPOCH + _EPOCH_PASSES) * (len(factors.bid) + goods)
        if discards(arena, bound):
            return bound, -1, work
        if raw - arena.score[BEST] > _PATIENCE * (last - raw):
            break
        last = raw

    for k in range(count):
        node[free[k]] = point.x[k] if point.x[k] > 0 else 0.0
    for good in range(goods):
        node[bids + good] = point.prices[good] / arena.unit
    _round(arena, node, free, np.zeros(goods, np.bool_), np.empty(bids, np.bool_))
    choice = _fix_and_choose(arena, node, free, tight, raw, size)
    if choice < 0:
        # Only the fixed winners are left, and they are an allocation of their own.
        _round(arena, node, free[:0], np.zeros(goods, np.bool_), np.empty(bids, np.bool_))
    return bound, choice, work
