"""The prices that workers without shared memory send each other between rounds of their own bids.

Two workers are neighbours if they want some of the same objects. After most rounds a worker sends
its neighbours the changed prices that they want, and goes on bidding while those travel. Every few
rounds all workers meet, and get every price that has changed since they last met. Otherwise a
distant object at its old price would come to look like a bargain.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_backend.pairs import tuning
from mpi_backend.team import Team


class Message(NamedTuple):
    sender: int
    objects: np.ndarray
    prices: np.ndarray


class Boundary:
    """Making one, and all methods, are collective. The last exchange must be a meeting."""

    def __init__(
        self,
        team: Team,
        price: np.ndarray,
        wanted: np.ndarray,
        is_own: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """`is_own` tells for which of some objects it is this worker that has set the price."""
        self._team, self._price, self._is_own = team, price, is_own
        self._at_swap, self._at_meeting = price.copy(), price.copy()
        self._finish: Callable[[], list[np.ndarray]] | None = None
        masks = team.gather(np.packbits(wanted))
        near = [k for k, m in enumerate(masks) if k != team.rank and (m & masks[team.rank]).any()]
        are_few = team.max(len(near)) <= tuning.MAX_NEIGHBOURS
        self.rounds_per_meeting = tuning.ROUNDS_PER_MEETING if are_few else 1
        self._wanted = {k: np.unpackbits(masks[k]).view(bool) for k in near if are_few}

    def swap(self) -> list[Message]:
        """Send to the neighbours, and return what they sent a round ago."""
        changed = self._changed(self._at_swap)
        outgoing = {k: self._pack(changed[w[changed]]) for k, w in self._wanted.items()}
        finish = self._team.start_swap(outgoing)
        received, self._finish = self.under_way(), finish
        return received

    def under_way(self) -> list[Message]:
        """Wait for the messages of the last swap."""
        finish, self._finish = self._finish, None
        return list(map(_unpack, self._wanted, finish())) if finish else []

    def meet(self, report: list[int]) -> tuple[list[Message], np.ndarray]:
        """Once nothing is `under_way`: the messages of all others, and a row for each report."""
        message = self._pack(self._changed(self._at_meeting))
        self._at_swap[:] = self._price
        parts, head = self._team.gather(np.append(report, message)), len(report)
        messages = [_unpack(k, part[head:]) for k, part in enumerate(parts) if k != self._team.rank]
        return messages, np.array([part[:head] for part in parts])

    def _changed(self, earlier: np.ndarray) -> np.ndarray:
        (changed,) = (self._price != earlier).nonzero()
        earlier[:] = self._price
        return changed[self._is_own(changed)]

    def _pack(self, objects: np.ndarray) -> np.ndarray:
        return np.concatenate((objects, self._price[objects].view(np.int64)))


def _unpack(sender: int, words: np.ndarray) -> Message:
    middle = len(words) // 2
    return Message(sender, words[:middle], words[middle:].view(np.float64))
