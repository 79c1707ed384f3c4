"""The revised RAP auction of Bangla and Castañón, with a relative epsilon.

Between bids: an arc with flow is worth within epsilon of its source's best arc with room; each
sink's price suits its demand; no surplus is negative; and prices only fall. A phase that starts
from too low a price leaves that sink short of its demand, which the reverse auction makes good.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.curves import Curves, demand_at, level_at
from mpi_backend.allocation.floor import ALONE, lock, unlock
from mpi_backend.allocation.market import (
    WIDE,
    Market,
    best_open_arc,
    count_demand,
    has_room,
    surplus_of,
    value_of,
)
from mpi_backend.allocation.shard import FULL
from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import add_at
from mpi_backend.jit.lanes import prefetch, prefetch_to_write
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line

# No float is a price below this level.
_ZERO_LEVEL = -745.0


class Book(NamedTuple):
    """The valid bids. Sink j keeps a heap of its arcs, highest bid first, at `heap[base[j]:]`."""

    bid: np.ndarray
    heap: np.ndarray
    base: np.ndarray
    size: np.ndarray
    # Where each arc is in `heap`, or -1.
    place: np.ndarray
    surplus: np.ndarray
    locks: np.ndarray
    bidders: Queue

    def changing(self) -> tuple[str, ...]:
        return "bid", "heap", "size", "place", "surplus", "locks"

    @staticmethod
    def empty(market: Market) -> Book:
        arcs, sources, sinks = len(market.flow), len(market.supply), len(market.level)
        degree = np.bincount(market.sink, minlength=sinks)
        return Book(
            bid=np.zeros(arcs),
            heap=np.zeros(arcs, np.int32),
            base=(np.cumsum(degree) - degree).astype(np.int32),
            size=np.zeros(sinks, np.int32),
            place=np.full(arcs, -1, np.int32),
            surplus=np.zeros(sources),
            locks=np.zeros(sinks, np.int64),
            bidders=Queue.of_all(sources),
        )


@kernel
def open_phase(market: Market, curves: Curves, book: Book, epsilon: float, lift: float) -> None:
    """Raise all levels by `lift`, since bids only lower them, and keep the flows that still fit."""
    _lift_prices(market, curves, lift)
    for i in range(len(market.supply)):
        _release_unhappy_arcs(market, book, i, epsilon)
        book.surplus[i] = max(surplus_of(market, i), 0.0)
    count_demand(market)


@helper
def _lift_prices(market: Market, curves: Curves, lift: float) -> None:
    count_demand(market)
    for j in range(len(market.level)):
        market.level[j] = min(market.level[j] + lift, level_at(curves, j, 0.0), 1e300)
        wanted = demand_at(curves, j, market.level[j]) if market.level[j] > -math.inf else math.inf
        # For the moment, the share of its flows that the sink keeps.
        market.demand[j] = wanted / market.demand[j] if wanted < market.demand[j] else 1.0
    # A full arc may be worth far more than the rest; with room, it would unseat them all.
    for arc in range(len(market.flow)):
        if has_room(market, arc):
            market.flow[arc] *= market.demand[market.sink[arc]]
    count_demand(market)
    for j in range(len(market.level)):
        market.level[j] = min(market.level[j], level_at(curves, j, FULL * market.demand[j]))


@helper
def _release_unhappy_arcs(market: Market, book: Book, i: int, epsilon: float) -> None:
    best = best_open_arc(market, i)
    least = value_of(market, best) - epsilon if best >= 0 else -math.inf
    for arc in range(market.start[i], market.start[i + 1]):
        if value_of(market, arc) < least:
            market.flow[arc] = 0.0
        elif market.flow[arc] > 0:
            _set_bid(market, book, arc, least - market.log_gain[arc])


@kernel
def run_bids(
    market: Market, curves: Curves, book: Book, epsilon: float, crumb: float, token: int, most: int
) -> int:
    """Make about `most` bids. A surplus below the share `crumb` of its supply does not bid."""
    bids = 0
    while book.bidders.ends[1] and bids < most:
        _look_ahead(market, book)
        i = dequeue(book.bidders)
        first, last = market.start[i], market.start[i + 1]
        wide = last - first > WIDE
        if not book.surplus[i] * (last - first if wide else 1) > crumb * market.supply[i]:
            continue
        locked, bids = True, bids + 1
        for arc in range(first, first if token == ALONE else last):
            locked = locked and lock(book.locks, market.sink[arc], token)
        if not locked:
            enqueue(book.bidders, i)
        elif wide:
            bids += (last - first) // WIDE + _bid_widely(market, curves, book, i, epsilon)
        elif book.surplus[i] > 0:
            chosen = _bid(market, book, i, epsilon)
            if chosen >= 0:
                _allocate(market, curves, book, chosen)
        for arc in range(first, first if token == ALONE else last):
            unlock(book.locks, market.sink[arc], token)
    return bids


@helper
def _look_ahead(market: Market, book: Book) -> None:
    """Start to fetch what the next bidders change, from memory or from another core."""
    far, near = in_line(book.bidders, 4), in_line(book.bidders, 2)
    arc = market.start[far]
    prefetch_to_write(book.surplus, far)
    prefetch_to_write(market.flow, arc)
    prefetch_to_write(book.bid, arc)
    prefetch_to_write(book.place, arc)
    prefetch(market.sink, arc)
    prefetch(market.log_gain, arc)
    prefetch(market.gain, arc)
    prefetch(market.capacity, arc)
    for arc in range(market.start[near], min(market.start[near + 1], market.start[near] + WIDE)):
        j = market.sink[arc]
        prefetch_to_write(book.locks, j)
        prefetch_to_write(market.level, j)
        prefetch(market.demand, j)
        prefetch(book.size, j)
        prefetch_to_write(book.heap, book.base[j])


@helper
def _bid_widely(market: Market, curves: Curves, book: Book, i: int, epsilon: float) -> int:
    """A source with many arcs bids on all that are nearly its best, to spare a scan for each."""
    chosen, bids = best_open_arc(market, i), 0
    best = value_of(market, chosen) if chosen >= 0 else math.nan
    for arc in range(market.start[i], market.start[i + 1] if chosen >= 0 else 0):
        wanted = book.surplus[i] > 0 and has_room(market, arc)
        wanted = wanted and value_of(market, arc) >= best - epsilon / 2
        if wanted or book.place[arc] >= 0:
            bid = best - epsilon - market.log_gain[arc]
            _set_bid(market, book, arc, min(bid, market.level[market.sink[arc]]))
        if wanted:
            _allocate(market, curves, book, arc)
            bids += 1
    return bids


@helper
def _bid(market: Market, book: Book, i: int, epsilon: float) -> int:
    """The bidding phase, with the update of the source's other bids that bounds cycling."""
    chosen, best, second, any_full = -1, -math.inf, -math.inf, False
    for arc in range(market.start[i], market.start[i + 1]):
        value = value_of(market, arc)
        if not has_room(market, arc):
            any_full = True
        elif value > best or chosen < 0:
            chosen, best, second = arc, value, best
        else:
            second = max(second, value)
    # A full arc that is reversed comes back worth `best - epsilon`, so it counts as a rival.
    rival = best if any_full else second
    for arc in range(market.start[i], market.start[i + 1]):
        if arc == chosen or book.place[arc] >= 0:
            bid = (rival if arc == chosen else best) - epsilon - market.log_gain[arc]
            _set_bid(market, book, arc, min(bid, market.level[market.sink[arc]]))
    return chosen


@helper
def _allocate(market: Market, curves: Curves, book: Book, arc: int) -> None:
    """The allocation phase: absorb down to the highest bid, reverse that bid, and so on."""
    i, j = market.source[arc], market.sink[arc]
    if book.bid[arc] < _ZERO_LEVEL and demand_at(curves, j, -math.inf) < math.inf:
        # Relative steps would never bring the price of a sated sink to zero.
        _set_bid(market, book, arc, -math.inf)
    offer = min(book.surplus[i], market.capacity[arc] - market.flow[arc])
    left = market.gain[arc] * offer
    while left > 0:
        top = book.heap[book.base[j]]
        left = _absorb(market, curves, j, left, book.bid[top])
        if top == arc:
            break
        if left > 0:
            left = _reverse(market, book, top, left)
    accepted = max(offer - left / market.gain[arc], 0.0)
    market.flow[arc] = min(market.flow[arc] + accepted, market.capacity[arc])
    book.surplus[i] -= accepted
    if market.flow[arc] == 0:
        _withdraw(book, j, arc)
    if book.surplus[i] > 0:
        enqueue(book.bidders, i)


@helper
def _absorb(market: Market, curves: Curves, j: int, amount: float, floor: float) -> float:
    """Slide down the sink's curve, no lower than the level `floor`; returns what is left."""
    margin = demand_at(curves, j, floor) - market.demand[j] if floor > -math.inf else math.inf
    if amount <= margin:
        market.demand[j] += amount
        market.level[j] = max(min(market.level[j], level_at(curves, j, market.demand[j])), floor)
        return 0.0
    market.demand[j] += max(margin, 0.0)
    market.level[j] = floor
    return amount - max(margin, 0.0)


@helper
def _reverse(market: Market, book: Book, arc: int, amount: float) -> float:
    """Make room for `amount` by handing an arc's flow back to its source; returns what is left."""
    held = market.gain[arc] * market.flow[arc]
    returned = (
        min(amount / market.gain[arc], market.flow[arc]) if amount < held else market.flow[arc]
    )
    market.flow[arc] -= returned
    add_at(book.surplus, market.source[arc], returned)
    enqueue(book.bidders, market.source[arc])
    if market.flow[arc] == 0:
        _withdraw(book, market.sink[arc], arc)
    return max(amount - held, 0.0)


@helper
def _set_bid(market: Market, book: Book, arc: int, bid: float) -> None:
    j = market.sink[arc]
    if book.place[arc] < 0:
        book.place[arc] = book.base[j] + book.size[j]
        book.size[j] += 1
    book.bid[arc] = bid
    _sift(book, j, arc, book.place[arc])


@helper
def _withdraw(book: Book, j: int, arc: int) -> None:
    book.size[j] -= 1
    last = book.heap[book.base[j] + book.size[j]]
    if last != arc:
        _sift(book, j, last, book.place[arc])
    book.place[arc] = -1


@helper
def _sift(book: Book, j: int, arc: int, place: int) -> None:
    """Put an arc into the heap of sink j, starting from a vacant place."""
    base, size, bid = book.base[j], book.size[j], book.bid[arc]
    k = place - base
    while k > 0 and book.bid[book.heap[base + (k - 1) // 2]] < bid:
        other = book.heap[base + (k - 1) // 2]
        book.heap[base + k], book.place[other] = other, base + k
        k = (k - 1) // 2
    while 2 * k + 1 < size:
        child = 2 * k + 1
        if child + 1 < size:
            child += book.bid[book.heap[base + child + 1]] > book.bid[book.heap[base + child]]
        other = book.heap[base + child]
        if book.bid[other] <= bid:
            break
        book.heap[base + k], book.place[other] = other, base + k
        k = child
    book.heap[base + k], book.place[arc] = arc, base + k
