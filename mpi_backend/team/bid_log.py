"""The bids of workers who never wait for each other, and sound detection of their end.

Each worker writes its bids in a log of its own, and reads the others', in memory that they share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import APART, observe, publish
from mpi_backend.jit.lanes import prefetch
from mpi_backend.team.base import Team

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


def shared_logs(team: Team, capacity: int) -> BidLogs | None:
    """Collective: room for `capacity` bids of each worker, or None without shared memory."""
    bids = team.shared((team.size, capacity, 3), np.float64)
    counters = None if bids is None else team.shared((2, team.size, APART), np.int64)
    if bids is None or counters is None:
        return None
    return BidLogs(bids, counters[0], counters[1], np.zeros(team.size, np.int64), team.rank)


def clear_logs(logs: BidLogs, team: Team) -> None:
    """Collective: empty the logs, which no worker may still be reading."""
    logs.written[team.rank], logs.idle_at[team.rank], logs.read[:] = 0, -1, 0
    team.wait_for_all()


@helper
def free_entries(logs: BidLogs) -> int:
    """How many more bids this worker may write: none once any log is full."""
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
    for spin in range(_SPINS // len(logs.read)):
        for worker in range(len(logs.read)):
            # The bid then crosses between the cores along with the count, and not after it.
            prefetch(logs.bids, (worker * logs.bids.shape[1] + logs.read[worker]) * 3)
            if written_by(logs, worker) > logs.read[worker]:
                return True
        if spin % _SPINS_BETWEEN_TESTS == _SPINS_BETWEEN_TESTS - 1:
            publish(logs.idle_at, logs.rank * APART, total)
            if all_idle(logs):
                break
    return False


@kernel
def all_idle(logs: BidLogs) -> bool:
    """Only a bid wakes a worker. So bidding is over once each went idle with every bid read."""
    least, total = 2**62, 0
    for worker in range(len(logs.read)):
        least = min(least, observe(logs.idle_at, worker * APART))
    for worker in range(len(logs.read)):
        total += written_by(logs, worker)
    return least == total
