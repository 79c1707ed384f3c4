"""Workers take turns at the bids that cannot be divided, where only its owner can scan a row.

The worker whose turn it is scans its own rows on the spot, and defers other bidders whose lists
have run out. Meanwhile the others renew their lists that are running out, at the prices of the turn
before, so the bounds are true. The next turn goes to the owner of a deferred bidder. So no bid is
made twice, and most scans run beside bids.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs import tuning
from mpi_backend.pairs.bidders import DEFERRED, Bidders, BiddingRound
from mpi_backend.pairs.ownership import pack_lists, unpack_lists
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.structures.shortlists import Shortlists

_NOBODY = np.empty(0, np.int64)


class Turns:
    def __init__(self, bidders: Bidders, state: tuple[str, ...], monitor: Monitor) -> None:
        self._bidders, self._state, self._monitor = bidders, ("price", *state), monitor
        self._rows, self._team = bidders.rows, bidders.rows.team

    def bid(
        self, bid: Callable[..., None], lists: Shortlists, side: Any, schedule: EpsilonSchedule
    ) -> None:
        """Collective: some turns, after which all workers hold the same state, queue and lists."""
        bidders, rows, team = self._bidders, self._rows, self._team
        bidding = bidders.short_round(lists, schedule, rows.start, rows.stop)
        lead = bidders.lead(lists, side.price, schedule)
        # A turn that ends before its bidders are deferred only adds an exchange.
        bidding = bidding._replace(
            lead=lead, max_entries=max(bidding.max_entries, tuning.MAX_SHORT_ROUND)
        )
        state = [getattr(side, name) for name in self._state]
        waiting, last_bid = bidders.queue.drain(), bidders.bids + schedule.war_bids // 2
        worker, away, asked = 0, _NOBODY, _NOBODY
        for _ in range(tuning.ROUNDS_PER_SESSION):
            mine = asked[rows.owns(asked)]
            if team.rank == worker:
                bidders.queue.prepend(waiting)
                bidding.running_out[mine], before = True, [array.copy() for array in state]
                bid(rows.own.scanner(side.price), lists, side, bidding)
                news = self._news(bidding, asked[~rows.owns(asked)], state, before)
                mine, rows.unsent[:] = np.flatnonzero(rows.unsent), False
            else:
                rows.own.rescan(rows.start, side.price, lists, mine)
                news = []
            parts = list(map(_split, team.gather(_join([pack_lists(lists, mine), *news]))))
            unpack_lists(lists, [part[0] for k, part in enumerate(parts) if k != team.rank])
            counts, waiting, deferred, soon, *changes = (
                p.view(np.int64) for p in parts[worker][1:]
            )
            for array, where, values in zip(state, changes[::2], changes[1::2], strict=True):
                array[where] = values.view(np.float64)
            bidders.bids, bidders.scans, stop = counts.tolist()
            worker = int(rows.owner(deferred[0])) if len(deferred) else (worker + 1) % team.size
            at_hand = rows.owner(deferred) == worker
            waiting, away = np.concatenate((deferred[at_hand], away, waiting)), deferred[~at_hand]
            asked = np.append(away, soon)
            if stop or bidders.bids >= last_bid or not len(waiting):
                break
        bidders.queue.prepend(np.append(away, waiting))

    def _news(
        self,
        bidding: BiddingRound,
        renewed: np.ndarray,
        state: list[np.ndarray],
        before: list[np.ndarray],
    ) -> list[np.ndarray]:
        """What a turn has done, while the others have `renewed` some lists."""
        bidders = self._bidders
        deferred = bidding.deferred[: bidding.counts[DEFERRED]]
        soon = bidders.running_out(np.append(renewed, deferred), len(bidding.deferred))
        bidders.tally()
        counts = [bidders.bids, bidders.scans + len(renewed), bool(self._monitor.local_stop())]
        news = [np.array(counts), bidders.queue.drain().astype(np.int64), deferred, soon]
        for array, earlier in zip(state, before, strict=True):
            changed = np.flatnonzero(array != earlier)
            news += [changed, array[changed].astype(np.float64)]
        return news


def _join(arrays: list[np.ndarray]) -> np.ndarray:
    """Flat arrays as one message."""
    head = np.array([len(arrays), *(array.nbytes for array in arrays)])
    return np.concatenate([array.view(np.uint8) for array in (head, *arrays)])


def _split(message: np.ndarray) -> list[np.ndarray]:
    words = message.view(np.int64)
    start, parts = 8 * (1 + int(words[0])), []
    for size in words[1 : 1 + words[0]].tolist():
        parts.append(message[start : start + size])
        start += size
    return parts
