"""The totally asynchronous auction: members bid on prices that may be out of date.

An old price is too low, so a bid made on it still leaves its bidder almost happy if it wins. Each
object goes to its highest bid, whatever the order in which the bids arrive.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.kernels import RUN, UNASSIGNED, Side, award, draft_bids, place_bid
from mpi_backend.assignment.market import Market
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.lanes import prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.pairs.bidders import SCANS, WAITING, Queue, Terms, in_time, queue_of
from mpi_backend.pairs.schedule import Schedule
from mpi_backend.pairs.shortlists import Shortlists
from mpi_backend.problem import MANY_EDGES
from mpi_backend.team.base import yield_core
from mpi_backend.team.bid_log import (
    BidLogs,
    TerminationDetector,
    await_bids,
    free_entries,
    publish_written,
    write_bid,
    written_by,
)

_READ_AHEAD = 8
_LEAST_BIDS_IN_A_MESSAGE = 64
# With fewer bidders than this share of the persons, messages would carry a bid each.
_TAIL = 2.0**-7
# Members that fall this far behind a slow pace lack cores of their own, and each bid waits for one.
_MOST_LAG_SECONDS = 0.05
_SLOW_BID_SECONDS, _SLOW_PAIR_SECONDS = 2e-6, 2e-10


def choose_asynchronous(
    market: Market, schedule: Schedule, options: Options, monitor: Monitor
) -> AsynchronousBidding | None:
    """Collective. Unless asked for, it is for large problems on members that share memory."""
    team = market.rows.team
    if not options.asynchronous and market.rows.pairs <= MANY_EDGES:
        return None
    by_messages = options.asynchronous and not team.shares_memory()
    detector = TerminationDetector(team, market.bidders.most_bids(schedule) // team.size + 1)
    if detector.shared or by_messages:
        return AsynchronousBidding(market, schedule, monitor, detector)
    return None


class AsynchronousBidding:
    def __init__(
        self, market: Market, schedule: Schedule, monitor: Monitor, detector: TerminationDetector
    ) -> None:
        self._market, self._schedule, self._monitor = market, schedule, monitor
        self._detector, members = detector, market.rows.team.size
        self._tail = (
            0 if self._detector.shared else int(_TAIL * len(market.persons.match)) // members
        )
        self._lag, self._starved = 0.0, False

    def pays(self) -> bool:
        """If not, all members serve all bidders in rounds, which need next to no messages."""
        market = self._market
        many = market.bidders.waiting > self._tail * market.rows.team.size
        return many and not market.in_reverse and not self._starved

    def bid(self) -> None:
        """Collective: bid, with no barrier, until few bidders are left or a log is full."""
        rows, side, bidders = self._market.rows, self._market.persons, self._market.bidders
        own = np.flatnonzero(side.match[rows.mine] == UNASSIGNED) + rows.start
        bidders.queue, bids, scans = queue_of(own, rows.own.shape[0]), bidders.bids, bidders.scans
        self._bid_until_all_rest()
        counts = [bidders.bids - bids, bidders.scans - scans, self._lag > _MOST_LAG_SECONDS]
        more_bids, more_scans, self._starved = rows.team.sum(np.array(counts)).tolist()
        bidders.bids, bidders.scans = bids + more_bids, scans + more_scans
        for state in (side.match, side.paid):
            state[:] = rows.team.concatenate(state[rows.mine])
        rows.lists_differ = True
        bidders.line_up(np.flatnonzero(side.match == UNASSIGNED))

    def _bid_until_all_rest(self) -> None:
        market, logs, fewest = self._market, self._detector.logs, self._tail
        rows, side, bidders = market.rows, market.persons, market.bidders
        terms = bidders.terms(self._schedule, rows.start, rows.stop)._replace(own_bidders_only=True)
        if not self._detector.shared:
            terms = terms._replace(most_bids=max(_LEAST_BIDS_IN_A_MESSAGE, self._tail))
        state = rows.own.rows(side.price), market.own_lists, side, bidders.queue
        self._detector.open()
        while True:
            if self._lag > _MOST_LAG_SECONDS or self._monitor.local_stop():
                fewest = len(side.match)
            start, read = self._monitor.elapsed, logs.read.sum()
            idle = _bid(*state, terms, logs, fewest, rows.unshared)
            bidders.tally()
            self._detector.relay()
            if idle and self._detector.over():
                return
            if idle:
                yield_core()
            if self._detector.shared:
                pace = _SLOW_BID_SECONDS + _SLOW_PAIR_SECONDS * rows.scan_size
                late = self._monitor.elapsed - start - pace * (logs.read.sum() - read)
                self._lag = max(0.0, self._lag + late)


@kernel
def _bid(
    rows: Any,
    lists: Shortlists,
    side: Side,
    queue: Queue,
    terms: Terms,
    logs: BidLogs,
    fewest: int,
    rescanned: np.ndarray,
) -> bool:
    """Bid while more than `fewest` wait. True if this member is idle, False if its time is up."""
    while in_time(queue, terms):
        _read_bids(logs, side, queue, terms)
        waiting = queue.state[WAITING]
        # A short queue means that others may be idle, and wait for these bids.
        run = min(1 + waiting // 4, RUN, waiting - fewest, free_entries(logs))
        draft_bids(lists, side, queue, run)
        for k in range(run):
            scans = queue.state[SCANS]
            bidder = place_bid(rows, lists, side, queue, terms, k)
            if queue.state[SCANS] > scans:
                rescanned[bidder] = True
            won = side.match[bidder]
            if won >= 0:
                write_bid(logs, won, side.price[won], bidder)
        if run > 0:
            publish_written(logs)
        elif not await_bids(logs):
            return True
    return False


@helper
def _read_bids(logs: BidLogs, side: Side, queue: Queue, terms: Terms) -> None:
    for member in range(len(logs.read)):
        if member == logs.rank:
            continue
        bids, end = logs.bids[member], written_by(logs, member)
        for k in range(logs.read[member], end):
            soon = int64(bids[min(k + _READ_AHEAD, end - 1), 0])
            prefetch(side.price, soon)
            prefetch(side.owner, soon)
            won, price, bidder = int64(bids[k, 0]), bids[k, 1], int64(bids[k, 2])
            if price > side.price[won] or (price == side.price[won] and bidder > side.owner[won]):
                award(side, queue, terms, bidder, won, price)
        logs.read[member] = end
