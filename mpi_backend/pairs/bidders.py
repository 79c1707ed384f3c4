"""The rounds in which a team serves the queue of bidders, one bid at a time (Gauss-Seidel).

Workers own rows, and scanning rows is most of the work. A shortlist is a bidder's bid and its next
few bids at once, so all workers can award the same long run of bids between two exchanges. A
bidder whose list has run out is deferred until its owner has scanned the row again, and lists
that are running out are renewed in the same exchange, which spares a tail most rounds. After each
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
from mpi_backend.pairs.schedule import EpsilonSchedule, typical_step
from mpi_backend.pairs.tuning import LISTS_AHEAD, MAX_ENTRIES_PER_ROUND, MIN_WAITING_TO_DEFER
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
    # Marks the bidders that were scanned on the spot.
    rescanned: np.ndarray
    # Marks the bidders whose second best value came within `lead` of the end of their lists.
    running_out: np.ndarray
    lead: float
    # The budget in entries, and what a bid counts towards it.
    max_entries: int = MAX_ENTRIES_PER_ROUND
    entries_per_bid: int = 0
    # So many bidders in the range are deferred nonetheless, as long as many are waiting.
    spare_scans: int = 0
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
    entries = counts[SCANNED_ENTRIES] + counts[BIDS] * bidding.entries_per_bid
    return counts[BIDS] < bidding.max_bids and entries < bidding.max_entries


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
def note_running_out(lists: Shortlists, bidding: BiddingRound, bidder: int, second: float) -> None:
    """A list that is scanned before its bidder is outbid again holds nobody up."""
    if second + bidding.lead > lists.bound[bidder] + bidding.allowance:
        bidding.running_out[bidder] = True


@helper
def rescan_or_defer(
    scanner: Scanner, lists: Shortlists, price: np.ndarray, bidding: BiddingRound, bidder: int
) -> bool:
    """Whether the bidder has a fresh list now."""
    counts = bidding.counts
    is_spare = counts[DEFERRED] < bidding.spare_scans
    can_wait = is_spare and queue_length(bidding.queue) >= MIN_WAITING_TO_DEFER
    if bidding.first <= bidder < bidding.last and not can_wait:
        counts[SCANNED_ENTRIES] += rescan(scanner, bidder - bidding.first, price, lists, bidder)
        counts[SCANS] += 1
        bidding.rescanned[bidder], bidding.running_out[bidder] = True, False
        return True
    bidding.deferred[counts[DEFERRED]] = bidder
    counts[DEFERRED] += 1
    return False


class Bidders:
    def __init__(self, rows: OwnedRows) -> None:
        self.rows = rows
        # Whether bidders wait for scans by their owners even though every worker could make them.
        self.shares_scans = rows.shares_scans
        self.bids = self.reverse_bids = self.scans = 0
        self.queue, self._reverse = Queue.of_all(0), False
        batch = max(tuning.MIN_ROWS_PER_EXCHANGE, tuning.ENTRIES_PER_EXCHANGE // rows.scan_size)
        self._deferred = np.empty(min(rows.team.size * batch, max(rows.shape) + 1), np.int64)
        self._counts = np.zeros(4, np.int64)
        self._rescanned, self._running_out = np.zeros((2, max(rows.shape)), bool)
        self._span, self._span_at = 0.0, 0.0
        self._min_to_share = max(
            tuning.MIN_BIDDERS_TO_SHARE, tuning.MIN_ENTRIES_TO_SHARE // rows.scan_size
        )

    def line_up(self, bidders: np.ndarray, *, reverse: bool = False) -> None:
        """In `reverse`, the bidders are columns."""
        self._reverse, self._running_out[:] = reverse, False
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
        costs = rows.in_kernels or rows.own
        # In the tail each worker scans for itself, if it can, and nothing is exchanged.
        share = self.shares_scans and not self._reverse and queue.waiting >= self._min_to_share
        last = len(queue.nodes) if rows.in_kernels and not share else 0
        scanned = costs.transposed if self._reverse and last else costs
        bidding = self.round(schedule, 0, last)
        if rows.shares_scans and not (last or self._reverse):
            bidding = bidding._replace(lead=self.lead(lists, side.price, schedule))
        bid(scanned.scanner(side.price if last else None), lists, side, bidding)
        if len(deferred := self._deferred[: self._counts[DEFERRED]]):
            if self._reverse:
                rows.rescan_columns(lists, deferred, side.price)
            else:
                soon = self.running_out(deferred, len(self._deferred) - len(deferred))
                rows.rescan(lists, np.append(deferred, soon), side.price)
                self.scans += len(deferred) + len(soon)
            # They go first, while their lists are fresh.
            queue.prepend(deferred)
        self.tally()

    def lead(self, lists: Shortlists, price: np.ndarray, schedule: EpsilonSchedule) -> float:
        """How near to the end of a list counts as running out."""
        if self._span_at != schedule.epsilon:
            self._span_at = schedule.epsilon
            self._span = typical_step(lists, price) * len(lists.filling)
        return tuning.LEAD * (self._span + schedule.bound_allowance * schedule.epsilon)

    def running_out(self, apart_from: np.ndarray, most: int) -> np.ndarray:
        """Some bidders whose lists are running out; each is named only once."""
        self._running_out[apart_from] = False
        named = np.flatnonzero(self._running_out)[:most]
        self._running_out[named] = False
        return named

    def round(self, schedule: EpsilonSchedule, first: int, last: int) -> BiddingRound:
        return BiddingRound(
            *(self.queue, self._deferred, self._counts, schedule.epsilon),
            max_increment=tuning.MAX_INCREMENT * schedule.highest,
            allowance=schedule.bound_allowance * schedule.epsilon,
            max_bids=min(tuning.MAX_BIDS_PER_ROUND, schedule.war_bids // 2),
            first=first,
            last=last,
            rescanned=self._rescanned,
            running_out=self._running_out,
            lead=-np.inf,
        )

    def short_round(
        self, lists: Shortlists, schedule: EpsilonSchedule, first: int, last: int
    ) -> BiddingRound:
        """One that takes each worker equally long, and whose scans the others hear of later."""
        rows = self.rows
        scans = rows.shape[0] // (tuning.ROWS_PER_SCAN_IN_A_ROUND * rows.team.size)
        entries = min(max(scans * rows.scan_size, tuning.MIN_SHORT_ROUND), tuning.MAX_SHORT_ROUND)
        return self.round(schedule, first, last)._replace(
            rescanned=rows.unsent,
            max_entries=max(entries, tuning.MIN_ROWS_PER_EXCHANGE * rows.scan_size),
            entries_per_bid=tuning.ENTRIES_PER_BID + len(lists.filling),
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
