"""The queue of bidders, and the rounds in which a team serves it.

Members own rows, and scanning rows is most of the work. A shortlist is a bidder's bid and its next
few bids at once, so all members can award the same long run of bids between two exchanges. A
bidder whose list has run out is parked until its owner has scanned the row again.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.lanes import prefetch
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.pairs.rows import rescan
from mpi_backend.pairs.schedule import Schedule
from mpi_backend.pairs.shortlists import Shortlists, prefetch_list

# The places in `Queue.state`.
HEAD, WAITING, PARKED, BIDS, SCANS, SCANNED_PAIRS = range(6)

_CACHED_PRICES = 2**15
# Each is some tens of milliseconds, after which limits and signals get a look.
_MOST_BIDS = 2**19
_MOST_SCANNED_PAIRS = 2**25
# Scans are shared out only when a round has enough of them to pay for its exchange.
_PAIRS_PER_ROUND = 2**20
_LEAST_PAIRS_TO_SHARE = 2**17
_LEAST_SAMPLE = 256
_GOOD_IN_A_SAMPLE = 3


class Queue(NamedTuple):
    ring: np.ndarray
    parked: np.ndarray
    state: np.ndarray


class Terms(NamedTuple):
    """What holds for one round."""

    epsilon: float
    # Caps a bid's increment, so that a big-M as second best does not inflate prices.
    most_increment: float
    # Added to the lists' bounds.
    optimism: float
    # Rows are scanned on the spot for bidders in this range; row 0 is that of the first.
    first: int
    last: int
    most_parked: int
    most_bids: int
    # Whether bidders outside the range are left to their owners.
    own_bidders_only: bool = False


def queue_of(bidders: np.ndarray, room: int) -> Queue:
    queue = Queue(np.empty(room, np.int64), np.empty(room, np.int64), np.zeros(6, np.int64))
    queue.ring[: len(bidders)], queue.state[WAITING] = bidders, len(bidders)
    return queue


@helper
def enqueue(queue: Queue, bidder: int) -> None:
    place = queue.state[HEAD] + queue.state[WAITING]
    queue.ring[place - len(queue.ring) if place >= len(queue.ring) else place] = bidder
    queue.state[WAITING] += 1


@helper
def dequeue(queue: Queue) -> int:
    head = queue.state[HEAD]
    queue.state[HEAD] = head + 1 if head + 1 < len(queue.ring) else 0
    queue.state[WAITING] -= 1
    queue.state[BIDS] += 1
    return queue.ring[head]


@helper
def in_line(queue: Queue, ahead: int) -> int:
    place = queue.state[HEAD] + min(ahead, queue.state[WAITING] - 1)
    return queue.ring[place - len(queue.ring) if place >= len(queue.ring) else place]


@helper
def look_ahead(queue: Queue, lists: Shortlists, price: np.ndarray) -> int:
    """Start to load what the next bidders need, and return one of them; bids wait on memory."""
    far = in_line(queue, 6)
    prefetch_list(lists, far)
    if len(price) > _CACHED_PRICES and queue.state[WAITING] > 2:
        near = lists.column[in_line(queue, min(2, queue.state[WAITING] - 2))]
        for slot in range(min(16, len(near))):
            prefetch(price, near[slot])
    return far


@helper
def in_time(queue: Queue, terms: Terms) -> bool:
    return queue.state[BIDS] < terms.most_bids and queue.state[SCANNED_PAIRS] < _MOST_SCANNED_PAIRS


@helper
def may_bid(queue: Queue, terms: Terms) -> bool:
    state = queue.state
    return state[WAITING] > 0 and state[PARKED] < terms.most_parked and in_time(queue, terms)


@helper
def rescan_or_park(
    rows: Any, lists: Shortlists, price: np.ndarray, queue: Queue, terms: Terms, bidder: int
) -> bool:
    """Whether the bidder has a fresh list now."""
    if terms.first <= bidder < terms.last:
        queue.state[SCANNED_PAIRS] += rescan(rows, bidder - terms.first, price, lists, bidder)
        queue.state[SCANS] += 1
        return True
    queue.parked[queue.state[PARKED]] = bidder
    queue.state[PARKED] += 1
    return False


@kernel
def _unpark(queue: Queue) -> None:
    """Parked bidders go first, while their lists are fresh."""
    for k in range(queue.state[PARKED] - 1, -1, -1):
        queue.state[HEAD] = (queue.state[HEAD] or len(queue.ring)) - 1
        queue.ring[queue.state[HEAD]] = queue.parked[k]
    queue.state[WAITING] += queue.state[PARKED]


class Bidders:
    def __init__(self, rows: OwnedRows) -> None:
        self.rows = rows
        self.bids = self.reverse_bids = self.scans = 0
        self.queue = queue_of(np.arange(0), 0)
        self._reverse = False
        self._batch = rows.team.size * max(16, _PAIRS_PER_ROUND // rows.scan_size)
        self._fewest_to_share = max(4, _LEAST_PAIRS_TO_SHARE // rows.scan_size)

    @property
    def waiting(self) -> int:
        return int(self.queue.state[WAITING])

    @property
    def busy(self) -> bool:
        return self.waiting > self.rows.stragglers

    def line_up(self, bidders: np.ndarray, *, reverse: bool = False) -> None:
        """In `reverse`, the bidders are columns."""
        self._reverse = reverse
        order = bidders if reverse else self.rows.in_turn(bidders)
        self.queue = queue_of(order, self.rows.shape[reverse])

    def rescan(self, lists: Shortlists, bidders: np.ndarray, price: np.ndarray) -> None:
        self.scans += len(bidders)
        self.rows.rescan(lists, bidders, price)

    def scan_all(self, lists: Shortlists, price: np.ndarray, monitor: Monitor) -> None:
        rows = self.rows
        batches = 1 + min(rows.pairs // _MOST_SCANNED_PAIRS, rows.shape[0] // 256)
        everyone, size = rows.in_turn(np.arange(rows.shape[0])), rows.shape[0] // batches + 1
        for start in range(0, max(1, len(everyone)), size):
            monitor.check()
            self.rescan(lists, everyone[start : start + size], price)

    def bid(self, bid: Callable[..., None], lists: Shortlists, side: Any, plan: Schedule) -> None:
        """One round of the kernel `bid` on the state `side`, which has the objects' `price`."""
        rows, queue = self.rows, self.queue
        costs = rows.whole or rows.own
        # In the tail each member scans for itself, if it can, and nothing is exchanged.
        share = rows.shares_scans and not self._reverse and self.waiting >= self._fewest_to_share
        last = 0 if share or not rows.whole else len(queue.ring)
        terms = self.terms(plan, 0, last)
        scanned = costs.transposed if self._reverse and last else costs
        bid(scanned.rows(side.price if last else None), lists, side, queue, terms)
        if len(parked := queue.parked[: queue.state[PARKED]]):
            if self._reverse:
                rows.rescan_columns(lists, parked, side.price)
            else:
                self.rescan(lists, rows.even_shares(parked), side.price)
            _unpark(queue)
        self.tally()

    def choose_stride(self, lists: Shortlists, price: np.ndarray, plan: Schedule) -> None:
        """While epsilon is so coarse that many objects are equally good, a sample of a row will do.

        Such a phase only brings prices nearer; the lists are void once the sample grows finer.
        """
        rows, stride = self.rows, 1
        most = rows.shape[1] // _LEAST_SAMPLE
        if plan.raises and most > 2 and (lists.stride[0] > 1 or not plan.phases):
            good = rows.own.equally_good(price, plan.epsilon) if rows.own.shape[0] else 2**31
            stride = min(rows.team.min(good) // _GOOD_IN_A_SAMPLE, most)
            stride = stride if stride > 2 else 1
        if stride < lists.stride[0]:
            lists.bound[:] = -np.inf
        lists.stride[0] = stride

    @staticmethod
    def most_bids(plan: Schedule) -> int:
        return min(_MOST_BIDS, plan.patience // 2)

    def terms(self, plan: Schedule, first: int, last: int) -> Terms:
        most_bids, optimism = self.most_bids(plan), plan.optimism * plan.epsilon
        return Terms(plan.epsilon, 64 * plan.highest, optimism, first, last, self._batch, most_bids)

    def tally(self) -> None:
        parked, bids, scans = self.queue.state[PARKED : SCANS + 1].tolist()
        self.bids += bids - parked
        self.reverse_bids += self._reverse * (bids - parked)
        self.scans += scans
        self.queue.state[PARKED:] = 0

    def stats(self) -> dict[str, Any]:
        counts = {"bids": self.bids, "reverse_bids": self.reverse_bids, "row_scans": self.scans}
        return counts | {"edges_held": self.rows.own.pairs}
