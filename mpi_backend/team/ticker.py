"""The bids of members who never wait for each other, and sound detection of their end.

Each member writes its bids on a tape of its own, and reads the others'. Where members share memory
they share the tapes; elsewhere each has a copy, which a mailbox fills.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import APART, observe, publish
from mpi_backend.jit.lanes import prefetch
from mpi_backend.team.base import Team
from mpi_backend.team.mailbox import Mailbox

# A few tenths of a millisecond, which is more than a running member takes for a bid.
_SPINS = 400_000
_SPINS_BETWEEN_LOOKS = 256


class Tapes(NamedTuple):
    # By member and bid: the object, the price and the bidder.
    bids: np.ndarray
    # By member: how many bids it has written, and how many of all bids it had read when last idle.
    written: np.ndarray
    rested_at: np.ndarray
    # By member: how many of its bids this one has read or, if they are its own, made.
    read: np.ndarray
    rank: int
    spins: int


class Ticker:
    def __init__(self, team: Team, room: int) -> None:
        """Collective. Each member can make `room` bids in a session."""
        self._team, self._sessions = team, 0
        self._mailbox: Mailbox | None = None
        shapes = ((team.size, room, 3), np.float64), ((2, team.size, APART), np.int64)
        bids, counters = (team.shared(*shape) for shape in shapes)
        self.shared = bids is not None and counters is not None
        if bids is None or counters is None:
            bids, counters = (np.zeros(*shape) for shape in shapes)
        read, spins = np.zeros(team.size, np.int64), _SPINS * self.shared
        self.tapes = Tapes(bids, counters[0], counters[1], read, team.rank, spins)

    def open(self) -> None:
        """Collective: start a session on empty tapes, once all members have left the last."""
        tapes, team = self.tapes, self._team
        own = team.rank if self.shared else slice(None)
        tapes.written[own], tapes.rested_at[own], tapes.read[:] = 0, -1, 0
        self._sessions, self._sent = team.max(self._sessions + 1), 0
        self._mailbox = None if self.shared else Mailbox(team, self._sessions)

    def relay(self) -> None:
        """Pass bids on, and hear of a member that has failed."""
        tapes, rank = self.tapes, self._team.rank
        if self._mailbox is None:
            self._team.poll()
            return
        if self._sent < tapes.read[rank]:
            self._mailbox.send(tapes.bids[rank, self._sent : tapes.read[rank]])
            self._sent = tapes.read[rank]
        for sender, news in self._mailbox.receive():
            start, bids = tapes.written[sender, 0], news.reshape(-1, 3)
            tapes.bids[sender, start : start + len(bids)] = bids
            tapes.written[sender, 0] += len(bids)

    def over(self) -> bool:
        """For a member that will not bid unless it reads more: whether that is so for all."""
        if self._mailbox is None:
            return _all_rest(self.tapes)
        return bool((self.tapes.read == self.tapes.written[:, 0]).all()) and self._mailbox.rest()


@helper
def room_to_write(tapes: Tapes) -> int:
    """A session ends for all when one tape is full."""
    for count in tapes.read:
        if count == tapes.bids.shape[1]:
            return 0
    return tapes.bids.shape[1] - tapes.read[tapes.rank]


@helper
def write(tapes: Tapes, won: int, price: float, bidder: int) -> None:
    entry = tapes.bids[tapes.rank, tapes.read[tapes.rank]]
    entry[0], entry[1], entry[2] = won, price, bidder
    tapes.read[tapes.rank] += 1


@helper
def show_written(tapes: Tapes) -> None:
    publish(tapes.written, tapes.rank * APART, tapes.read[tapes.rank])


@helper
def written_by(tapes: Tapes, member: int) -> int:
    return observe(tapes.written, member * APART)


@helper
def await_news(tapes: Tapes) -> bool:
    """Rest until there are bids to read; False if all rest, or if none came for a while."""
    total = 0
    for count in tapes.read:
        total += count
    for spin in range(tapes.spins // len(tapes.read)):
        for member in range(len(tapes.read)):
            # The bid then crosses between the cores along with the count, and not after it.
            prefetch(tapes.bids, (member * tapes.bids.shape[1] + tapes.read[member]) * 3)
            if written_by(tapes, member) > tapes.read[member]:
                return True
        if spin % _SPINS_BETWEEN_LOOKS == _SPINS_BETWEEN_LOOKS - 1:
            publish(tapes.rested_at, tapes.rank * APART, total)
            if _all_rest(tapes):
                break
    return False


@kernel
def _all_rest(tapes: Tapes) -> bool:
    """Only a bid wakes a member. So all rest for good once each has rested with every bid read."""
    least, total = 2**62, 0
    for member in range(len(tapes.read)):
        least = min(least, observe(tapes.rested_at, member * APART))
    for member in range(len(tapes.read)):
        total += written_by(tapes, member)
    return least == total
