"""Turns a nearly optimal matching and its prices into the optimum and its exact duals.

Prices rise until no person prefers another object: Bellman-Ford's method. Persons who raise each
other's prices in a ring gain by passing their objects on, and do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment.kernels import OUT, Side, price_paid
from mpi_backend.assignment.market import Market
from mpi_backend.jit import helper, kernel
from mpi_backend.jit.lanes import WIDTH, below, gather, load, lowest_bit, prefetch, spread
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import WAITING, Queue, dequeue, enqueue, look_ahead, queue_of
from mpi_backend.pairs.shortlists import Shortlists

# Differences this small, relative to the numbers involved, are rounding.
_NOISE = 2.0**-49
_LOOKS_FOR_RINGS_PER_SWEEP = 2
_VISITS_PER_CALL = 2**19


class _Envy(NamedTuple):
    """For each person, who last raised the price of its object, and that person's cost for it."""

    envier: np.ndarray
    cost: np.ndarray
    waiting: np.ndarray
    walk: np.ndarray
    queue: Queue


def repair_prices(market: Market, monitor: Monitor, sweeps: int) -> bool:
    """False if so many visits a person did not do; the market can then go on bidding."""
    side, lists, count = market.persons, market.lists, len(market.persons.match)
    envier, walk = np.empty((2, count), np.int32)
    queue = queue_of(np.arange(count), count)
    envy = _Envy(envier, np.empty(count), np.ones(count, bool), walk, queue)
    visits = sweeps * (count + 16)
    while envy.queue.state[WAITING]:
        # Prices may be taken back only as long as no row has been scanned with them.
        trial, floor = side._replace(price=side.price.copy()), 0.0
        envy.envier[:] = -1
        # A shortest path passes the floor once, so a floor that rises twice is on a ring.
        for _ in range(2):
            while envy.queue.state[WAITING] and visits > 0:
                visits -= _settle(lists, trial, envy, floor, min(visits, _VISITS_PER_CALL))
                monitor.check()
            floor = _raise_floor(trial, envy, floor)
            if not envy.queue.state[WAITING]:
                break
        else:
            return False
        side.price[:] = trial.price
        _keep_prices(lists, side, envy, floor)
        if doubtful := envy.queue.state[WAITING]:
            market.rescan(envy.queue.ring[:doubtful])
    return True


@kernel
def _settle(lists: Shortlists, side: Side, envy: _Envy, floor: float, most_visits: int) -> int:
    """`floor` is the price of the outside option. Returns the number of visits."""
    queue, until_look = envy.queue, len(side.match)
    for visit in range(most_visits):
        if not queue.state[WAITING]:
            return visit
        soon = look_ahead(queue, lists, side.price)
        prefetch(side.match, soon)
        prefetch(side.paid, soon)
        _raise_rivals(lists, side, envy, floor, dequeue(queue))
        until_look -= _LOOKS_FOR_RINGS_PER_SWEEP
        if until_look < 0:
            until_look = len(side.match)
            _pass_objects_on(side, envy)
    return most_visits


@helper
def _raise_rivals(lists: Shortlists, side: Side, envy: _Envy, floor: float, person: int) -> None:
    envy.waiting[person] = False
    price = price_paid(side, person, floor)
    value, first = side.paid[person] + price, person * lists.column.shape[1]
    clearly = spread(value - _NOISE * (abs(side.paid[person]) + price), side.price)
    for start in range(0, lists.length[person], WIDTH):
        at = first + start
        better = below(load(lists.cost, at) + gather(side.price, lists.column, at), clearly)
        while better:
            slot, better = start + lowest_bit(better), better & better - 1
            rival, cost = lists.column[person, slot], lists.cost[person, slot]
            if value - cost > side.price[rival]:
                side.price[rival], owner = value - cost, side.owner[rival]
                if owner >= 0:
                    envy.envier[owner], envy.cost[owner] = person, cost
                    _revisit(envy, owner)


@helper
def _revisit(envy: _Envy, person: int) -> None:
    if not envy.waiting[person]:
        envy.waiting[person] = True
        enqueue(envy.queue, person)


@kernel
def _pass_objects_on(side: Side, envy: _Envy) -> None:
    envier, walk = envy.envier, envy.walk
    for person in range(len(walk)):
        walk[person] = -1
    for start in range(len(walk)):
        first = start
        while first >= 0 and walk[first] < 0:
            walk[first], first = start, envier[first]
        if first < 0 or walk[first] != start:
            continue
        gain, person = side.paid[first] - envy.cost[first], envier[first]
        while person != first:
            gain, person = gain + side.paid[person] - envy.cost[person], envier[person]
        passed = side.match[first]
        while envier[person] >= 0:
            taker, envier[person] = envier[person], -1
            if gain > 0:
                side.owner[passed], side.paid[taker] = taker, envy.cost[person]
                side.match[taker], passed = passed, side.match[taker]
            _revisit(envy, taker)
            person = taker


@kernel
def _raise_floor(side: Side, envy: _Envy, floor: float) -> float:
    """No free object may cost more than the floor, and nobody may prefer the outside option."""
    needed = floor
    for column in range(len(side.owner)):
        if side.owner[column] < 0 and side.price[column] > floor * (1 + _NOISE):
            needed = max(needed, side.price[column])
    for person in range(len(side.match)):
        price = price_paid(side, person, floor)
        lure = side.paid[person] - side.outside[person] + price
        if lure > floor + _NOISE * (abs(side.paid[person]) + price):
            needed = max(needed, lure)
    for column in range(len(side.owner)):
        if side.owner[column] >= 0 and side.price[column] < needed:
            _revisit(envy, side.owner[column])
        if side.owner[column] < 0 or side.price[column] < needed:
            side.price[column] = needed
    for person in range(len(side.match) if needed > floor else 0):
        if side.match[person] == OUT:
            _revisit(envy, person)
    return needed


@kernel
def _keep_prices(lists: Shortlists, side: Side, envy: _Envy, floor: float) -> None:
    """Measure prices from the floor, and queue the persons who have risen past their bound."""
    for column in range(len(side.price)):
        side.price[column] -= floor
    envy.queue.state[:] = 0
    for person in range(len(side.match)):
        lists.bound[person] -= floor
        price = price_paid(side, person, 0.0)
        noise = _NOISE * (abs(side.paid[person]) + price + floor)
        if side.paid[person] + price - noise > lists.bound[person]:
            _revisit(envy, person)
