"""The rounds in which a team serves the queue of bidders, one bid at a time (Gauss-Seidel).

Workers own rows, and scanning rows is most of the work. A shortlist is a bidder's bid and its next
few bids at once, so all workers can award the same long run of bids between two exchanges. A
bidder whose list has run out is deferred until its owner has scanned the row again. After each
round, all workers hold the same prices, queue and lists.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict

import numpy as np

from mpi_backend.jit import helper, int64, uint32
from mpi_backend.monitor import Monitor
from mpi_backend.pairs import tuning
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.pairs.scan import Scanner, rescan
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.pairs.tuning import LISTS_AHEAD, MAX_ENTRIES_PER_ROUND
from mpi_backend.structures.queue import Queue, dequeue, in_line, queue_length
from mpi_backend.structures.shortlists import Shortlists, prefetch_list

# The slots of `BiddingRound.counts`.
DEFERRED, BIDS, SCANS, SCANNED_ENTRIES = range(4)


class BiddingStats(TypedDict):
    bids: int
    reverse_bids: int
    row_scans: int
    edges_held: int


class BiddingRound(NamedTuple):
    queue: Queue
    deferred: np.ndarray
    counts: np.ndarray
    epsilon: float
    max_increment: float
    # Added to the lists' bounds.
    allowance: float
    max_bids: int
    # Rows are scanned on the spot for bidders in this range; row 0 is that of the first.
    first: int
    last: int
    # Whether bidders outside the range are left to their owners.
    own_bidders_only: bool = False


@helper
def next_bidder(bidding: BiddingRound) -> int:
    bidding.counts[BIDS] += 1
    return int64(uint32(dequeue(bidding.queue)))


@helper
def look_ahead(queue: Queue, lists: Shortlists) -> int:
    """Start to load the list of a bidder whose turn is near, and return it; bids wait on memory."""
    far = int64(in_line(queue, min(LISTS_AHEAD, queue_length(queue) - 1)))
    prefetch_list(lists, far)
    return far


@helper
def has_budget(bidding: BiddingRound) -> bool:
    counts = bidding.counts
    return counts[BIDS] < bidding.max_bids and counts[SCANNED_ENTRIES] < MAX_ENTRIES_PER_ROUND


@helper
def bids_available(bidding: BiddingRound) -> int:
    """How many bidders can be served now, even if all of them have to be deferred."""
    free = len(bidding.deferred) - bidding.counts[DEFERRED]
    return min(queue_length(bidding.queue), free) if has_budget(bidding) else 0


@helper
def is_exhausted(lists: Shortlists, bidding: BiddingRound, bidder: int, best: float) -> bool:
    """Within half an epsilon of the bound, a bid still raises the price by the other half."""
    return best > lists.bound[bidder] + bidding.allowance + bidding.epsilon / 2


@helper
def bid_increment(
    lists: Shortlists, bidding: BiddingRound, bidder: int, best: float, second: float
) -> float:
    """The second best value less the best, plus epsilon."""
    margin = min(second, lists.bound[bidder] + bidding.allowance) - best
    return min(max(margin, -bidding.epsilon / 2), bidding.max_increment) + bidding.epsilon


@helper
def rescan_or_defer(
    scanner: Scanner, lists: Shortlists, price: np.ndarray, bidding: BiddingRound, bidder: int
) -> bool:
    """Whether the bidder has a fresh list now."""
    counts = bidding.counts
    if bidding.first <= bidder < bidding.last:
        counts[SCANNED_ENTRIES] += rescan(scanner, bidder - bidding.first, price, lists, bidder)
        counts[SCANS] += 1
        return True
    bidding.deferred[counts[DEFERRED]] = bidder
    counts[DEFERRED] += 1
    return False


class Bidders:
    def __init__(self, rows: OwnedRows) -> None:
        self.rows = rows
        self.bids = self.reverse_bids = self.scans = 0
        self.queue, self._reverse = Queue.of_all(0), False
        batch = max(tuning.MIN_ROWS_PER_EXCHANGE, tuning.ENTRIES_PER_EXCHANGE // rows.scan_size)
        self._deferred = np.empty(min(rows.team.size * batch, max(rows.shape) + 1), np.int64)
        self._counts = np.zeros(4, np.int64)
        self._min_to_share = max(
            tuning.MIN_BIDDERS_TO_SHARE, tuning.MIN_ENTRIES_TO_SHARE // rows.scan_size
        )

    def line_up(self, bidders: np.ndarray, *, reverse: bool = False) -> None:
        """In `reverse`, the bidders are columns."""
        self._reverse = reverse
        order = bidders if reverse else self.rows.interleaved(bidders)
        self.queue = Queue.of(order, self.rows.shape[reverse])

    def scan(
        self, lists: Shortlists, bidders: np.ndarray, price: np.ndarray, monitor: Monitor
    ) -> None:
        self.scans += len(bidders)
        self.rows.rescan_in_batches(lists, bidders, price, monitor)

    def bid(
        self, bid: Callable[..., None], lists: Shortlists, side: Any, schedule: EpsilonSchedule
    ) -> None:
        """One round of the kernel `bid` on the state `side`, which has the objects' `price`."""
        rows, queue = self.rows, self.queue
        costs = rows.unsharded or rows.own
        # In the tail each worker scans for itself, if it can, and nothing is exchanged.
        share = rows.shares_scans and not self._reverse and queue.waiting >= self._min_to_share
        last = 0 if share or not (rows.unsharded and costs.in_kernels) else len(queue.nodes)
        scanned = costs.transposed if self._reverse and last else costs
        bid(
            scanned.scanner(side.price if last else None),
            lists,
            side,
            self.round(schedule, 0, last),
        )
        if len(deferred := self._deferred[: self._counts[DEFERRED]]):
            if self._reverse:
                rows.rescan_columns(lists, deferred, side.price)
            else:
                rows.rescan(lists, deferred, side.price)
                self.scans += len(deferred)
            # They go first, while their lists are fresh.
            queue.prepend(deferred)
        self.tally()

    def round(self, schedule: EpsilonSchedule, first: int, last: int) -> BiddingRound:
        return BiddingRound(
            *(self.queue, self._deferred, self._counts, schedule.epsilon),
            max_increment=tuning.MAX_INCREMENT * schedule.highest,
            allowance=schedule.bound_allowance * schedule.epsilon,
            max_bids=min(tuning.MAX_BIDS_PER_ROUND, schedule.war_bids // 2),
            first=first,
            last=last,
        )

    def tally(self) -> None:
        deferred, bids, scans, _ = self._counts.tolist()
        self.bids += bids - deferred
        self.reverse_bids += self._reverse * (bids - deferred)
        self.scans += scans
        self._counts[:] = 0

    def choose_stride(
        self, lists: Shortlists, price: np.ndarray, schedule: EpsilonSchedule
    ) -> None:
        """While epsilon is so coarse that many objects are equally good, a sample of a row will do.

        Such a phase only brings prices nearer; the lists are void once the sample grows finer.
        """
        rows, stride = self.rows, 1
        widest = rows.shape[1] // tuning.MIN_SAMPLE
        coarse = schedule.raises and (lists.stride[0] > 1 or not schedule.phases)
        if coarse and widest >= tuning.MIN_STRIDE:
            good = rows.own.equally_good(price, schedule.epsilon) if rows.own.shape[0] else 2**31
            stride = min(rows.team.min(good) // tuning.GOOD_IN_A_SAMPLE, widest)
            stride = stride if stride >= tuning.MIN_STRIDE else 1
        if stride < lists.stride[0]:
            lists.bound[:] = -np.inf
        lists.stride[0] = stride

    def stats(self) -> BiddingStats:
        return BiddingStats(
            bids=self.bids,
            reverse_bids=self.reverse_bids,
            row_scans=self.scans,
            edges_held=self.rows.own.pairs,
        )
