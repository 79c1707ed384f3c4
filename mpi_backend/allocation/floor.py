"""The trading floor: members that share memory bid in one market at the same time.

A bidder first locks all its neighbours, the sinks of a source or the sources of a sink. Each bid
then acts as if it were alone, and keeps the invariants. One that finds a lock taken queues again.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpi_backend.jit import helper
from mpi_backend.jit.atomics import claim, observe, publish
from mpi_backend.structures.queue import Queue
from mpi_backend.team import Team

# The token of a member that bids in a market of its own, and needs no locks.
ALONE = 0
_LINE = 128
_BIDS_BETWEEN_LOOKS = 2000


class Floor:
    def __init__(self, team: Team) -> None:
        self.team = team
        self.token = team.rank + 1 if team.size > 1 else ALONE
        self._memory = np.zeros(0, np.uint8)
        # The last round of which a member has seen the end.
        self._bell = self._map(8).view(np.int64)
        self._rounds = 0

    @contextlib.contextmanager
    def sharing(self, *states: Any) -> Iterator[list[Any]]:
        """Collective: the named tuples with their `changing` arrays shared, and copied back."""
        if self.token == ALONE:
            yield list(states)
            return
        own = [getattr(state, name) for state in states for name in state.changing()]
        shared = self._place(own)
        parts = iter(shared)
        yield [s._replace(**{name: next(parts) for name in s.changing()}) for s in states]
        for array, final in zip(own, shared, strict=True):
            array[:] = final

    def _map(self, size: int) -> np.ndarray:
        if (memory := self.team.shared((size,), np.uint8)) is None:
            raise MemoryError("the ranks could not share the market; pass asynchronous=False")
        return memory

    def _place(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        starts = _LINE * np.cumsum([0, *(array.nbytes // _LINE + 1 for array in arrays)])
        # Also keeps rank 0 from writing while another member still copies.
        if self.team.any(starts[-1] > len(self._memory)):
            self._memory = self._map(int(1.5 * starts[-1]))
        shared = [
            self._memory[start : start + array.nbytes].view(array.dtype)
            for start, array in zip(starts[:-1], arrays, strict=True)
        ]
        for array, copy in zip(arrays, shared, strict=True) if self.team.rank == 0 else ():
            copy[:] = array
        self.team.wait_for_all()
        return shared

    def serve(self, bidders: Queue, bid: Callable[[int, int], int], most: int) -> int:
        """Collective: about `most` bids by `bid(token, count)`, or until a member runs out."""
        if self.token == ALONE:
            return bid(ALONE, most)
        team, bids = self.team, 0
        self._rounds += 1
        own = np.array_split(np.sort(bidders.drain()), team.size)[team.rank]
        bidders.fill(own)
        while bidders.waiting and bids < most and (not bids or self._bell[0] < self._rounds):
            bids += bid(self.token, _BIDS_BETWEEN_LOOKS)
        self._bell[0] = self._rounds
        # All leave with the same queue, and the first entry of each part counts its bids.
        parts = team.gather(np.append(np.int32(bids), bidders.drain()))
        for part in parts:
            bidders.fill(part[1:])
        return sum(int(part[0]) for part in parts)


@helper
def lock(locks: np.ndarray, node: int, token: int) -> bool:
    held = claim(locks, node, token)
    return held == 0 or held == token


@helper
def unlock(locks: np.ndarray, node: int, token: int) -> None:
    """Harmless if this member does not hold the lock."""
    if observe(locks, node) == token:
        publish(locks, node, 0)
