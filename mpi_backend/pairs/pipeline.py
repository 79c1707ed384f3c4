"""Bids and scans side by side, so that only one worker makes the bids that cannot be divided.

Most bids of a phase are made when few bidders are left, each because of the one before, so they
cannot be divided. Their scans can. The first worker makes the bids, while the others scan the rows
of deferred bidders and of those whose lists are running out. They scan at the prices of the round
before, which are too low if anything, so the lists' bounds are true. If a list comes too late, the
first worker scans the row itself, and so takes its share of the scans. Where kernels cannot scan
every row, each is scanned by its owner, and its bidder waits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs import tuning
from mpi_backend.pairs.bidders import DEFERRED, Bidders
from mpi_backend.pairs.ownership import pack_lists, unpack_lists
from mpi_backend.pairs.scan import rescan_all
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.pairs.turns import Turns
from mpi_backend.structures.queue import Queue
from mpi_backend.structures.shortlists import Shortlists

_NOBODY = np.empty(0, np.int64)


def choose_pipeline(
    bidders: Bidders, state: tuple[str, ...], monitor: Monitor
) -> Pipeline | Turns | None:
    """`state` names the arrays that bids change, apart from `price`.

    Stored rows in shards are scanned too quickly to wait two rounds for.
    """
    rows = bidders.rows
    if not bidders.shares_scans:
        return None
    if rows.in_kernels or rows.scan_size > rows.shape[1]:
        return Pipeline(bidders, state, monitor)
    return Turns(bidders, state, monitor) if rows.scan_size >= tuning.MIN_ROW_FOR_TURNS else None


class Pipeline:
    def __init__(self, bidders: Bidders, state: tuple[str, ...], monitor: Monitor) -> None:
        self._bidders, self._state, self._monitor = bidders, state, monitor
        self._rows, self._team = bidders.rows, bidders.rows.team
        self._costs = self._rows.in_kernels or self._rows.own

    def bid(
        self, bid: Callable[..., None], lists: Shortlists, side: Any, schedule: EpsilonSchedule
    ) -> None:
        """Collective: some rounds, after which all workers hold the same state, queue and lists."""
        bidders, team = self._bidders, self._team
        if team.rank == 0:
            self._make_bids(bid, lists, side, schedule)
        else:
            self._scan_on_request(lists, side.price)
        for name in self._state:
            getattr(side, name)[:] = team.broadcast(getattr(side, name))
        news = team.broadcast(np.append([bidders.bids, bidders.scans], bidders.queue.drain()))
        bidders.bids, bidders.scans = news[:2].tolist()
        bidders.queue = Queue.of(news[2:], self._rows.shape[0])
        self._rows.lists_differ = True
        self._rows.share_lists(lists)

    def _make_bids(
        self, bid: Callable[..., None], lists: Shortlists, side: Any, schedule: EpsilonSchedule
    ) -> None:
        bidders, rows, queue, price = self._bidders, self._rows, self._bidders.queue, side.price
        last = self._costs.shape[0] if self._costs.in_kernels else 0
        bidding = bidders.short_round(lists, schedule, 0, last)
        scanners = self._team.size - bool(last)
        capacity = bidding.max_entries // rows.scan_size * scanners
        spare = capacity if rows.in_kernels else 0
        bidding = bidding._replace(
            deferred=np.empty(capacity + spare, np.int64),
            lead=bidders.lead(lists, price, schedule),
            spare_scans=spare,
        )
        last_bid, sent = bidders.bids + schedule.war_bids // 2, price.copy()
        away = requested = _NOBODY
        for done in range(tuning.ROUNDS_PER_SESSION):
            if bidders.bids >= last_bid or self._monitor.local_stop():
                break
            if not (queue.waiting or len(away)):
                break
            bid(self._costs.scanner_in_round(price, done), lists, side, bidding)
            deferred = bidding.deferred[: bidding.counts[DEFERRED]].copy()
            soon = bidders.running_out(np.append(requested, deferred), capacity - len(deferred))
            bidders.tally()
            requested, changed = np.append(deferred, soon), np.flatnonzero(price != sent)
            bidders.scans += len(requested)
            sent[changed] = price[changed]
            self._swap(lists, _request(changed, price, requested, last=False))
            if not rows.in_kernels and len(mine := requested[rows.owns(requested)]):
                self._scan(lists, mine, price, done)
                rows.unsent[mine] = True
            queue.prepend(away)
            away = deferred
        self._swap(lists, _request(_NOBODY, price, _NOBODY, last=True))
        queue.prepend(away)

    def _scan_on_request(self, lists: Shortlists, price: np.ndarray) -> None:
        mine, last, rows, team, done = _NOBODY, False, self._rows, self._team, 0
        while not last:
            if len(mine):
                self._scan(lists, mine, price, done)
                done += 1
            request = self._swap(lists, pack_lists(lists, mine)).view(np.int64)
            last, count = request[:2]
            price[request[2 : 2 + count]] = request[2 + count : 2 + 2 * count].view(np.float64)
            asked, turns = request[2 + 2 * count :], slice(team.rank - 1, None, team.size - 1)
            mine = asked[turns].copy() if rows.in_kernels else asked[rows.owns(asked)]

    def _scan(self, lists: Shortlists, bidders: np.ndarray, price: np.ndarray, done: int) -> None:
        if self._rows.in_kernels:
            rescan_all(self._costs.scanner_in_round(price, done), 0, price, lists, bidders)
        else:
            self._costs.rescan(self._rows.start, price, lists, bidders)

    def _swap(self, lists: Shortlists, message: np.ndarray) -> np.ndarray:
        """Collective: take in the others' lists, and return the first worker's request."""
        parts, rank = self._team.gather(message), self._team.rank
        unpack_lists(lists, parts[1:rank] + parts[rank + 1 :])
        return parts[0]


def _request(changed: np.ndarray, price: np.ndarray, rows: np.ndarray, *, last: bool) -> np.ndarray:
    parts = [last, len(changed)], changed, price[changed].view(np.int64), rows
    return np.concatenate(parts).view(np.uint8)
