"""Each bidder's few best objects, with a bound on all the others.

Prices only rise while a side bids, so a bound stays true, and a row needs scanning again only when
the best listed value has crossed it. A value is cost plus price, and less is better.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.compiling import helper, kernel

# A scan keeps a running minimum per lane, which vectorises where a running top-k would not. The
# counts avoid powers of two, so that neighbours on a pixel grid land in different groups.
_GROUPS = 36
_LANES = 7 * _GROUPS


class Shortlists(NamedTuple):
    column: np.ndarray
    cost: np.ndarray
    count: np.ndarray
    bound: np.ndarray
    lanes: np.ndarray


def empty_shortlists(bidders: int, width: int) -> Shortlists:
    return Shortlists(
        column=np.zeros((bidders, width), np.int32),
        cost=np.zeros((bidders, width)),
        count=np.zeros(bidders, np.int32),
        bound=np.full(bidders, -np.inf),
        lanes=np.empty(_LANES + _GROUPS),
    )


@helper
def best_two(lists: Shortlists, bidder: int, price: np.ndarray) -> tuple[float, float, int]:
    """The two least values on a list, and the slot of the least."""
    best, second, slot = np.inf, np.inf, 0
    column, cost = lists.column[bidder], lists.cost[bidder]
    for k in range(lists.count[bidder]):
        value = cost[k] + price[np.uint32(column[k])]
        slot = k if value < best else slot
        worse = best if value < best else value
        second = worse if worse < second else second
        best = value if value < best else best
    return best, second, slot


@kernel
def listed_minima(lists: Shortlists, price: np.ndarray, minima: np.ndarray) -> None:
    """A lower bound on each bidder's least value, which is exact just after a scan."""
    for bidder in range(len(minima)):
        minima[bidder] = min(best_two(lists, bidder, price)[0], lists.bound[bidder])


@helper
def offer(lists: Shortlists, bidder: int, column: int, cost: float, price: np.ndarray) -> None:
    """List an object whose value is below the bound; on a full list the worst sets the bound."""
    slot = lists.count[bidder]
    if slot < lists.column.shape[1]:
        lists.count[bidder] = slot + 1
    else:
        worst, slot = cost + price[column], -1
        for k in range(lists.column.shape[1]):
            value = lists.cost[bidder, k] + price[np.uint32(lists.column[bidder, k])]
            slot = k if value > worst else slot
            worst = value if value > worst else worst
        lists.bound[bidder] = worst
        if slot < 0:
            return
    lists.column[bidder, slot], lists.cost[bidder, slot] = column, cost


@helper
def column_at(columns: Any, k: int) -> int:
    if columns is None:
        return k
    return columns[k]


@helper
def _lane_minima(
    cost: np.ndarray, columns: Any, sign: float, price: np.ndarray, lanes: np.ndarray
) -> None:
    for lane in range(len(lanes)):
        lanes[lane] = np.inf
    for start in range(0, len(cost), _LANES):
        for lane in range(min(_LANES, len(cost) - start)):
            k = np.uint64(start + lane)
            value = sign * cost[k] + price[np.uint64(column_at(columns, k))]
            lanes[lane] = value if value < lanes[lane] else lanes[lane]


@helper
def _threshold(lanes: np.ndarray, rank: int) -> float:
    """The group minimum that `rank` others are below; few more than `rank` entries are."""
    groups = lanes[_LANES:]
    for start in range(0, _LANES, _GROUPS):
        for group in range(_GROUPS):
            value = lanes[np.uint64(start + group)]
            groups[group] = value if value < groups[group] else groups[group]
    threshold = -np.inf
    for group in range(_GROUPS):
        value, below = groups[group], 0
        if value > threshold:
            for other in range(_GROUPS):
                below += groups[other] < value
            threshold = value if below <= rank else threshold
    return threshold


@kernel
def select(
    cost: np.ndarray, columns: Any, sign: float, price: np.ndarray, lists: Shortlists, bidder: int
) -> None:
    """Fill a list from a row of costs, whose `columns` are None if the row is dense."""
    width, lanes = lists.column.shape[1], lists.lanes
    lists.count[bidder], lists.bound[bidder] = 0, np.inf
    if len(cost) <= width:
        for k in range(len(cost)):
            if sign * cost[k] + price[column_at(columns, k)] < np.inf:
                offer(lists, bidder, column_at(columns, k), sign * cost[k], price)
        return
    _lane_minima(cost, columns, sign, price, lanes)
    rank = width if len(cost) <= _GROUPS else 3 * width // 5
    threshold = lists.bound[bidder] = _threshold(lanes, rank)
    # Ties fill what room is left. Each bidder meets them in another order, which spreads the bids.
    used = min(_LANES, len(cost))
    lane, ties = (bidder * 2654435761 >> 8) % used, 0
    for _ in range(used):
        lane = lane + 1 if lane + 1 < used else 0
        if lanes[lane] < threshold:
            for k in range(lane, len(cost), _LANES):
                column = column_at(columns, k)
                if sign * cost[k] + price[column] < lists.bound[bidder]:
                    offer(lists, bidder, column, sign * cost[k], price)
        ties += lanes[lane] == threshold
    for _ in range(used if threshold == lists.bound[bidder] < np.inf else 0):
        if ties == 0 or lists.count[bidder] >= rank:
            break
        lane = lane + 1 if lane + 1 < used else 0
        if lanes[lane] == threshold:
            ties -= 1
            for k in range(lane, len(cost), _LANES):
                column = column_at(columns, k)
                if sign * cost[k] + price[column] == threshold and lists.count[bidder] < width:
                    offer(lists, bidder, column, sign * cost[k], price)


@kernel
def least(
    cost: np.ndarray, columns: Any, sign: float, price: np.ndarray, lanes: np.ndarray
) -> float:
    """The least value in a row."""
    best = np.inf
    if len(cost) < _LANES:
        for k in range(len(cost)):
            best = min(best, sign * cost[k] + price[column_at(columns, k)])
        return best
    _lane_minima(cost, columns, sign, price, lanes)
    for lane in range(_LANES):
        best = min(best, lanes[lane])
    return best
