"""Turns epsilon-optimal prices into exact duals, which succeeds only if the matching is optimal."""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment.kernels import OUT, Side
from mpi_backend.assignment.market import Market
from mpi_backend.compiling import helper, kernel
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import WAITING, Queue, dequeue, enqueue, queue_of
from mpi_backend.pairs.shortlists import Shortlists

# Differences this small, relative to the numbers involved, are rounding.
_NOISE = 2.0**-49
_MOST_SWEEPS = 400


def repair_prices(market: Market, monitor: Monitor) -> bool:
    """Raise prices until every person holds a best object; on failure they stay usable."""
    side, lists = market.persons, market.lists
    doubtful = np.arange(len(side.match))
    while len(doubtful):
        trial = side._replace(price=side.price.copy())
        floor = _settle_with_floor(market, trial, doubtful, monitor)
        if floor is None:
            return False
        side.price[:] = trial.price - floor
        lists.bound[:] -= floor
        # Exact on the shortlists. What is left are the persons who have risen past their bound.
        price = market.price_paid(side.price)
        clearly = side.paid + price - _NOISE * (np.abs(side.paid) + price + floor)
        doubtful = np.flatnonzero(clearly > lists.bound)
        market.rescan(doubtful)
        monitor.check()
    return True


def _settle_with_floor(
    market: Market, side: Side, persons: np.ndarray, monitor: Monitor
) -> float | None:
    """Settle the prices, and return the floor: the price of free objects and of staying out."""
    floor = 0.0
    # A shortest path passes the floor once, so a floor that has to rise twice is on a cycle.
    for _ in range(2):
        if not _settle(market.lists, side, persons, floor, monitor):
            return None
        free = side.price[side.owner < 0].max(initial=0)
        price = market.price_paid(side.price)
        noise = _NOISE * (np.abs(side.paid) + price)
        tempted = (side.paid - side.outside + price)[
            side.paid - side.outside + price > floor + noise
        ]
        needed = max(free, tempted.max(initial=0))
        if needed <= floor * (1 + _NOISE):
            side.price[side.owner < 0] = floor
            return floor
        floor = needed
        raised = side.owner[(side.price < floor) & (side.owner >= 0)]
        np.maximum(side.price, floor, out=side.price)
        persons = np.append(raised, np.flatnonzero(side.match == OUT))
    return None


def _settle(
    lists: Shortlists, side: Side, persons: np.ndarray, floor: float, monitor: Monitor
) -> bool:
    count = len(side.match)
    queue, raised_by, walk = queue_of(persons, count), np.full(count, -1), np.empty(count, np.int64)
    waiting = np.zeros(count, bool)
    waiting[persons] = True
    for sweep in range(1, _MOST_SWEEPS):
        _raise_prices(lists, side, queue, floor, raised_by, waiting, count + 64)
        if not queue.state[WAITING]:
            return True
        if _has_cycle(raised_by, walk):
            break
        if sweep % 16 == 0:
            monitor.check()
    return False


@kernel
def _raise_prices(
    lists: Shortlists,
    side: Side,
    queue: Queue,
    floor: float,
    raised_by: np.ndarray,
    waiting: np.ndarray,
    visits: int,
) -> None:
    """Raise each listed object's price until no bidder prefers it to what the bidder holds.

    This is Bellman-Ford's method. `floor` is the price of the outside option, and `raised_by`
    holds the last bidder to have raised the price that each bidder pays.
    """
    for _ in range(visits):
        if not queue.state[WAITING]:
            return
        bidder = dequeue(queue)
        waiting[bidder] = False
        held = side.match[bidder]
        price = side.price[held] if held >= 0 else floor
        value = side.paid[bidder] + price
        clearly = value - _NOISE * (abs(side.paid[bidder]) + abs(price))
        for k in range(lists.count[bidder]):
            rival, cost = np.uint32(lists.column[bidder, k]), lists.cost[bidder, k]
            if cost + side.price[rival] < clearly and value - cost > side.price[rival]:
                side.price[rival] = value - cost
                _revisit(side.owner[rival], bidder, queue, raised_by, waiting)


@helper
def _revisit(
    owner: int, bidder: int, queue: Queue, raised_by: np.ndarray, waiting: np.ndarray
) -> None:
    if owner >= 0:
        raised_by[owner] = bidder
        if not waiting[owner]:
            waiting[owner] = True
            enqueue(queue, owner)


@kernel
def _has_cycle(raised_by: np.ndarray, walk: np.ndarray) -> bool:
    """Bidders who raise each other's prices in a ring would gain by passing their objects on."""
    for bidder in range(len(walk)):
        walk[bidder] = -1
    for start in range(len(walk)):
        bidder = start
        while bidder >= 0 and walk[bidder] < 0:
            walk[bidder] = start
            bidder = raised_by[bidder]
        if bidder >= 0 and walk[bidder] == start:
            return True
    return False
