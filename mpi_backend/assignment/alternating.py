"""The combined forward and reverse auction, for square problems with few pairs in each line.

Persons bid for objects and objects for persons, in turns. A person's price is its profit. No pair's
cost and two prices add up to less than minus epsilon, and those of a matched pair add up to zero,
which is epsilon-complementary slackness for both sides. The last persons need not search the whole
problem for the last objects, since those come to meet them, so a fine epsilon starts no price war.

The turns have a fixed length, which proves no termination, so a phase that stalls is given up.

Bertsekas, Castañón and Tsaknakis, "Reverse auction and the solution of inequality constrained
assignment problems", 1993.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment import tuning
from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.kernels import UNASSIGNED
from mpi_backend.assignment.tuning import (
    FREE_OBJECT_INCREMENT,
    MARGIN_SHARE,
    PAIRS_AHEAD,
    ROWS_AHEAD,
)
from mpi_backend.flow.batches import in_batches
from mpi_backend.jit import helper, kernel, uint32, uint64
from mpi_backend.jit.lanes import WIDTH, prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.costs import Costs, SparseCosts
from mpi_backend.pairs.rows import CostRows
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.pairs.tuning import MAX_BIDS_PER_ROUND, MAX_INCREMENT, RAISE_FACTOR
from mpi_backend.problem import frozen
from mpi_backend.structures.queue import Queue, dequeue, enqueue, in_line, queue_length


class _Side(NamedTuple):
    rows: CostRows
    price: np.ndarray
    match: np.ndarray
    # All who are unassigned, and some whom the other side has taken since.
    queue: Queue


def choose_alternating(auction: AssignmentAuction, monitor: Monitor) -> AlternatingAuction | None:
    """A bid reads a whole row or column, so these must be short. Every worker repeats the bids."""
    costs, (persons, objects) = auction.rows.unsharded, auction.rows.shape
    if not isinstance(costs, SparseCosts) or np.isfinite(auction.persons.outside).any():
        return None
    rows = costs.scanner(None).rows
    if persons != objects or not _are_short(np.diff(rows.start)):
        return None
    start = np.zeros(objects + 1, np.int64)
    in_batches(monitor, _count, costs.pairs, tuning.PAIRS_PER_CALL, rows.column, start[1:])
    if not _are_short(start[1:]):
        return None
    entries = np.empty(costs.pairs, np.int32), np.empty(costs.pairs)
    batch = 1 + tuning.PAIRS_PER_CALL * persons // costs.pairs
    in_batches(monitor, _transpose, persons, batch, rows, start.cumsum(out=start).copy(), *entries)
    columns = rows._replace(
        start=frozen(start), column=frozen(entries[0]), floats=frozen(entries[1])
    )
    return AlternatingAuction(auction, costs, rows, columns)


def _are_short(length: np.ndarray) -> bool:
    return bool(length.all() and 0 < length @ length <= tuning.MAX_ALTERNATING_ROW * length.sum())


@kernel
def _count(begin: int, end: int, column: np.ndarray, length: np.ndarray) -> None:
    for entry in range(begin, end):
        length[column[entry]] += 1


@kernel
def _transpose(
    begin: int, end: int, rows: CostRows, vacant: np.ndarray, row: np.ndarray, cost: np.ndarray
) -> None:
    """SciPy's takes twice as long, since it waits for each write, and cannot be stopped."""
    last = len(row) - 1
    for person in range(begin, end):
        for entry in range(rows.start[person], rows.start[person + 1]):
            prefetch(vacant, rows.column[min(entry + 2 * PAIRS_AHEAD, last)])
            soon = vacant[rows.column[min(entry + PAIRS_AHEAD, last)]]
            prefetch(row, soon)
            prefetch(cost, soon)
            place = vacant[rows.column[entry]]
            row[place], cost[place] = person, rows.floats[entry]
            vacant[rows.column[entry]] = place + 1


class AlternatingAuction:
    def __init__(
        self, auction: AssignmentAuction, costs: Costs, rows: CostRows, columns: CostRows
    ) -> None:
        """It works on a copy of the auction's state."""
        self._auction, self._costs, side, size = auction, costs, auction.persons, costs.shape[0]
        profit, self._paid = -(side.paid + side.held_prices()), side.paid.copy()
        self._persons = _Side(rows, profit, side.match.copy(), Queue.of_all(size))
        self._objects = _Side(columns, side.price.copy(), side.owner.copy(), Queue.of_all(size))

    def run_phase(self, schedule: EpsilonSchedule, monitor: Monitor) -> bool:
        """False if it stalls; the auction and the schedule are then as they were."""
        warm = (self._persons.match >= 0).any()
        share = tuning.WARM_ALTERNATING_EPSILON if warm else tuning.ALTERNATING_EPSILON
        epsilon = schedule.epsilon * (1 if schedule.phases else share)
        waiting = earlier = self._release_unhappy_persons(epsilon)
        size, bids, stalls = len(self._paid), 0, 0
        while waiting:
            turn = waiting + size // tuning.PERSONS_PER_TURN_BID + tuning.MIN_TURN
            for reverse in (False, True):
                made, matched = self._take_turn(reverse, turn, epsilon, schedule.highest)
                bids, waiting = bids + made, waiting - matched
                monitor.iterations += 1
                monitor.check()
            if bids > tuning.BIDS_TO_HALVE * size + tuning.MIN_TURN:
                if 2 * waiting > earlier:
                    stalls += 1
                    epsilon *= 1 if schedule.phases else RAISE_FACTOR
                if stalls > tuning.MAX_STALLS:
                    return False
                bids, earlier = 0, waiting
        return self._hand_over(schedule, epsilon)

    def _release_unhappy_persons(self, epsilon: float) -> int:
        persons, objects = self._persons, self._objects
        profit = -self._costs.minima(objects.price)
        unhappy = np.flatnonzero((persons.match < 0) | (persons.price < profit - epsilon))
        held = persons.match[unhappy]
        held = held[held >= 0]
        persons.match[unhappy] = objects.match[held] = UNASSIGNED
        persons.price[unhappy] = profit[unhappy]
        persons.queue.fill(unhappy)
        objects.queue.fill(held)
        return len(unhappy)

    def _take_turn(self, reverse: bool, bids: int, epsilon: float, scale: float) -> tuple[int, int]:
        sides = (self._objects, self._persons) if reverse else (self._persons, self._objects)
        bids = min(bids, MAX_BIDS_PER_ROUND)
        made, matched = _bid(*sides, self._paid, reverse, bids, epsilon, MAX_INCREMENT * scale)
        self._auction.bidders.bids += made
        self._auction.bidders.reverse_bids += reverse * made
        return made, matched

    def _hand_over(self, schedule: EpsilonSchedule, epsilon: float) -> bool:
        """Give the auction this phase's result, unless rounding has swallowed the bids."""
        side, price = self._auction.persons, self._objects.price
        usual, schedule.epsilon = schedule.epsilon, epsilon
        if schedule.out_of_range(2 * np.abs(price).max()):
            schedule.epsilon = usual
            return False
        price = price - price.min()
        # No value has fallen by more than the price that fell most.
        self._auction.own_lists.bound[:] -= (side.price - price).max()
        side.price[:], side.paid[:] = price, self._paid
        side.match[:], side.owner[:] = self._persons.match, self._objects.match
        return True


@kernel
def _bid(
    side: _Side,
    other: _Side,
    paid: np.ndarray,
    reverse: bool,
    max_bids: int,
    epsilon: float,
    max_increment: float,
) -> tuple[int, int]:
    """Returns the number of bids, and by how many pairs the matching has grown."""
    rows, bids, matched = side.rows, 0, 0
    while queue_length(side.queue) and bids < max_bids:
        _look_ahead(side, other)
        bidder = uint32(dequeue(side.queue))
        if side.match[bidder] >= 0:
            continue
        best, second, chosen = np.inf, np.inf, uint64(rows.start[bidder])
        for entry in range(chosen, uint64(rows.start[bidder + 1])):
            value = rows.sign * rows.floats[entry] + other.price[uint32(rows.column[entry])]
            chosen = entry if value < best else chosen
            higher = best if value < best else value
            second = higher if higher < second else second
            best = value if value < best else best
        won = uint32(rows.column[chosen])
        outbid = other.match[won]
        increment = min(MARGIN_SHARE * (second - best), max_increment)
        if outbid >= 0:
            side.match[uint32(outbid)], increment = UNASSIGNED, increment + epsilon
            enqueue(side.queue, uint32(outbid))
        else:
            matched, increment = matched + 1, increment + FREE_OBJECT_INCREMENT * epsilon
        other.price[won] += increment
        side.price[bidder], side.match[bidder], other.match[won] = -best - increment, won, bidder
        paid[won if reverse else bidder] = rows.sign * rows.floats[chosen]
        bids += 1
    return bids, matched


@helper
def _look_ahead(side: _Side, other: _Side) -> None:
    """A bid waits on memory for its row's place, then for the row, and then for the prices."""
    rows, waiting = side.rows, queue_length(side.queue)
    if waiting > 3 * ROWS_AHEAD:
        far = in_line(side.queue, 3 * ROWS_AHEAD)
        prefetch(rows.start, far)
        prefetch(side.match, far)
    nearer = uint32(in_line(side.queue, min(2 * ROWS_AHEAD, waiting - 1)))
    if side.match[nearer] < 0:
        for entry in range(rows.start[nearer], rows.start[nearer + 1] + WIDTH - 1, WIDTH):
            prefetch(rows.floats, entry)
            prefetch(rows.column, entry)
    near = uint32(in_line(side.queue, min(ROWS_AHEAD, waiting - 1)))
    if side.match[near] < 0:
        for place in range(uint64(rows.start[near]), uint64(rows.start[near + 1])):
            prefetch(other.price, rows.column[place])
