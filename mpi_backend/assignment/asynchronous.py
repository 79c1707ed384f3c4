"""The totally asynchronous auction: workers bid on prices that may be out of date.

An old price is too low, so a bid made on it still leaves its bidder in epsilon-complementary
slackness if it wins. Each object goes to its highest bid, whatever the order in which bids arrive.

Bertsekas and Castañón, "Parallel synchronous and asynchronous implementations of the auction
algorithm", 1991.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment import tuning
from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.kernels import UNASSIGNED, BiddingSide, award, place_bid, prepare_bids
from mpi_backend.assignment.owners import OwnerBidding
from mpi_backend.assignment.tuning import BATCH, BIDS_AHEAD, WAITING_PER_BID
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.lanes import prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.pairs.bidders import BiddingRound, has_budget
from mpi_backend.pairs.scan import Scanner
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.problem import MANY_EDGES
from mpi_backend.structures.queue import queue_length
from mpi_backend.structures.shortlists import Shortlists
from mpi_backend.team.base import yield_core
from mpi_backend.team.bid_log import (
    BidLogs,
    all_idle,
    await_bids,
    clear_logs,
    free_entries,
    publish_written,
    shared_logs,
    write_bid,
    written_by,
)


def choose_owners(
    auction: AssignmentAuction, schedule: EpsilonSchedule, options: Options, monitor: Monitor
) -> AsynchronousBidding | OwnerBidding | None:
    """Collective: how workers bid for persons of their own, if that pays or is asked for."""
    rows, team, asked = auction.rows, auction.rows.team, options.asynchronous
    large = rows.pairs > MANY_EDGES
    if team.size == 1 or not (large or asked) or team.any(not rows.own.in_kernels):
        return None
    if asked or asked is None:
        max_bids = auction.bidders.round(schedule, 0, 0).max_bids
        if logs := shared_logs(team, max_bids // team.size + 1):
            return AsynchronousBidding(auction, schedule, monitor, logs)
    return OwnerBidding(auction, schedule, monitor) if rows.shares_scans or asked else None


class AsynchronousBidding:
    def __init__(
        self, auction: AssignmentAuction, schedule: EpsilonSchedule, monitor: Monitor, logs: BidLogs
    ) -> None:
        self._auction, self._schedule, self._monitor = auction, schedule, monitor
        self._logs, self._lag, self._starved = logs, 0.0, False

    def pays(self) -> bool:
        return not self._auction.in_reverse and not self._starved

    def bid(self) -> None:
        """Collective: bid, with no barrier, until no bidder is left or a log is full."""
        rows, side, bidders = self._auction.rows, self._auction.persons, self._auction.bidders
        bidders.line_up(np.flatnonzero(side.match[rows.mine] == UNASSIGNED) + rows.start)
        bids, scans = bidders.bids, bidders.scans
        self._bid_until_all_idle()
        counts = [bidders.bids - bids, bidders.scans - scans, self._lag > tuning.MAX_LAG_SECONDS]
        more_bids, more_scans, self._starved = rows.team.sum(np.array(counts)).tolist()
        bidders.bids, bidders.scans = bids + more_bids, scans + more_scans
        for state in (side.match, side.paid):
            state[:] = rows.team.concatenate(state[rows.mine])
        rows.lists_differ = True
        bidders.line_up(np.flatnonzero(side.match == UNASSIGNED))

    def _bid_until_all_idle(self) -> None:
        auction, logs, fewest = self._auction, self._logs, 0
        rows, side, bidders = auction.rows, auction.persons, auction.bidders
        bidding = bidders.round(self._schedule, rows.start, rows.stop)
        bidding = bidding._replace(own_bidders_only=True, rescanned=rows.unsent)
        scanner = rows.own.scanner(side.price)
        clear_logs(logs, rows.team)
        while True:
            if self._lag > tuning.MAX_LAG_SECONDS or self._monitor.local_stop():
                fewest = len(side.match)
            start, read = self._monitor.elapsed, logs.read.sum()
            idle = _bid(scanner, auction.own_lists, side, bidding, logs, fewest)
            bidders.tally()
            # To hear of a worker that has failed.
            rows.team.poll()
            if idle and all_idle(logs):
                return
            if idle:
                yield_core()
            pace = tuning.SLOW_BID_SECONDS + tuning.SLOW_ENTRY_SECONDS * rows.scan_size
            late = self._monitor.elapsed - start - pace * (logs.read.sum() - read)
            self._lag = max(0.0, self._lag + late)


@kernel
def _bid(
    scanner: Scanner,
    lists: Shortlists,
    side: BiddingSide,
    bidding: BiddingRound,
    logs: BidLogs,
    fewest: int,
) -> bool:
    """Bid while more than `fewest` wait. True if this worker is idle, False if its round is up."""
    while has_budget(bidding):
        _read_bids(logs, side, bidding)
        waiting = queue_length(bidding.queue)
        count = min(1 + waiting // WAITING_PER_BID, BATCH)
        count = min(count, min(waiting - fewest, free_entries(logs)))
        prepare_bids(lists, side, bidding.queue, count)
        for k in range(count):
            bidder = place_bid(scanner, lists, side, bidding, k)
            won = side.match[bidder]
            if won >= 0:
                write_bid(logs, won, side.price[won], bidder)
        if count > 0:
            publish_written(logs)
        elif not await_bids(logs):
            return True
    return False


@helper
def _read_bids(logs: BidLogs, side: BiddingSide, bidding: BiddingRound) -> None:
    for worker in range(len(logs.read)):
        if worker == logs.rank:
            continue
        bids, end = logs.bids[worker], written_by(logs, worker)
        for k in range(logs.read[worker], end):
            soon = int64(bids[min(k + BIDS_AHEAD, end - 1), 0])
            prefetch(side.price, soon)
            prefetch(side.owner, soon)
            won, price, bidder = int64(bids[k, 0]), bids[k, 1], int64(bids[k, 2])
            if price > side.price[won] or (price == side.price[won] and bidder > side.owner[won]):
                award(side, bidding, bidder, won, price)
        logs.read[worker] = end
