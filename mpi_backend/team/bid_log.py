"""The bids of workers who never wait for each other, and sound detection of their end.

Each worker writes its bids in a log of its own, and reads the others'. Where workers share memory
they share the logs; elsewhere each has a copy, which a mailbox fills.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import APART, observe, publish
from mpi_backend.jit.lanes import prefetch
from mpi_backend.team.base import Team
from mpi_backend.team.mailbox import Mailbox

# Reads, for a few tenths of a millisecond, which is more than a running worker takes for a bid.
_SPINS = 400_000
# Reads between two tests for termination, each of which takes a cache line from every other core.
_SPINS_BETWEEN_TESTS = 256


class BidLogs(NamedTuple):
    # By worker and bid: the object, the price and the bidder.
    bids: np.ndarray
    # By worker: how many bids it has written, and how many of all bids it had read when last idle.
    written: np.ndarray
    idle_at: np.ndarray
    # By worker: how many of its bids this one has read or, if they are its own, made.
    read: np.ndarray
    rank: int
    spins: int


class TerminationDetector:
    """Keeps the logs, and tells when all workers are idle with no bid left unread."""

    def __init__(self, team: Team, capacity: int) -> None:
        """Collective. Each worker can make `capacity` bids in a session."""
        self._team, self._sessions = team, 0
        self._mailbox: Mailbox | None = None
        shapes = ((team.size, capacity, 3), np.float64), ((2, team.size, APART), np.int64)
        bids, counters = (team.shared(*shape) for shape in shapes)
        self.shared = bids is not None and counters is not None
        if bids is None or counters is None:
            bids, counters = (np.zeros(*shape) for shape in shapes)
        read, spins = np.zeros(team.size, np.int64), _SPINS * self.shared
        self.logs = BidLogs(bids, counters[0], counters[1], read, team.rank, spins)

    def open(self) -> None:
        """Collective: start a session on empty logs, once all workers have left the last."""
        logs, team = self.logs, self._team
        own = team.rank if self.shared else slice(None)
        logs.written[own], logs.idle_at[own], logs.read[:] = 0, -1, 0
        self._sessions, self._sent = team.max(self._sessions + 1), 0
        self._mailbox = None if self.shared else Mailbox(team, self._sessions)

    def relay(self) -> None:
        """Pass bids on, and hear of a worker that has failed."""
        logs, rank = self.logs, self._team.rank
        if self._mailbox is None:
            self._team.poll()
            return
        if self._sent < logs.read[rank]:
            self._mailbox.send(logs.bids[rank, self._sent : logs.read[rank]])
            self._sent = logs.read[rank]
        for sender, entries in self._mailbox.receive():
            start, bids = logs.written[sender, 0], entries.reshape(-1, 3)
            logs.bids[sender, start : start + len(bids)] = bids
            logs.written[sender, 0] += len(bids)

    def over(self) -> bool:
        """For a worker that will not bid unless it reads more: whether that is so for all."""
        if self._mailbox is None:
            return _all_idle(self.logs)
        return bool((self.logs.read == self.logs.written[:, 0]).all()) and self._mailbox.rest()


@helper
def free_entries(logs: BidLogs) -> int:
    """A session ends for all when one log is full."""
    for count in logs.read:
        if count == logs.bids.shape[1]:
            return 0
    return logs.bids.shape[1] - logs.read[logs.rank]


@helper
def write_bid(logs: BidLogs, won: int, price: float, bidder: int) -> None:
    entry = logs.bids[logs.rank, logs.read[logs.rank]]
    entry[0], entry[1], entry[2] = won, price, bidder
    logs.read[logs.rank] += 1


@helper
def publish_written(logs: BidLogs) -> None:
    publish(logs.written, logs.rank * APART, logs.read[logs.rank])


@helper
def written_by(logs: BidLogs, worker: int) -> int:
    return observe(logs.written, worker * APART)


@helper
def await_bids(logs: BidLogs) -> bool:
    """Wait for bids to read; False if all workers are idle, or if none came for a while."""
    total = 0
    for count in logs.read:
        total += count
    for spin in range(logs.spins // len(logs.read)):
        for worker in range(len(logs.read)):
            # The bid then crosses between the cores along with the count, and not after it.
            prefetch(logs.bids, (worker * logs.bids.shape[1] + logs.read[worker]) * 3)
            if written_by(logs, worker) > logs.read[worker]:
                return True
        if spin % _SPINS_BETWEEN_TESTS == _SPINS_BETWEEN_TESTS - 1:
            publish(logs.idle_at, logs.rank * APART, total)
            if _all_idle(logs):
                break
    return False


@kernel
def _all_idle(logs: BidLogs) -> bool:
    """Only a bid wakes a worker. So all are idle for good once each is with every bid read."""
    least, total = 2**62, 0
    for worker in range(len(logs.read)):
        least = min(least, observe(logs.idle_at, worker * APART))
    for worker in range(len(logs.read)):
        total += written_by(logs, worker)
    return least == total
