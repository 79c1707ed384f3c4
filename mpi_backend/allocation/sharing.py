"""Who makes the bids: all workers at once in shared memory, or else the first worker alone.

In a shared market a bidder first locks all its neighbours, the sinks of a source or the sources of
a sink. Each bid then acts as if it were alone, and keeps the invariants. A bidder that finds a lock
taken queues again, so none ever waits.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.jit import helper
from mpi_backend.jit.atomics import APART, claim, observe, publish
from mpi_backend.structures.queue import Queue
from mpi_backend.team import Team

# The lock id of a worker that bids alone, and needs no locks.
ALONE = 0


class SharedMarket:
    def __init__(self, team: Team, *, wanted: bool) -> None:
        """Collective. The market is shared only if that is `wanted` and the workers can."""
        self._team = team
        self.lock_id = team.rank + 1 if wanted and team.size > 1 and team.shares_memory() else ALONE
        if self.lock_id != ALONE:
            self._memory, self._round = np.zeros(0, np.uint8), 0
            # The last round that some worker has ended.
            self._ended = self._map(8).view(np.int64)

    @contextlib.contextmanager
    def sharing(self, *states: Any) -> Iterator[list[Any]]:
        """Collective: the named tuples with the first worker's `changing` arrays shared.

        Every worker copies those back at the end.
        """
        if self.lock_id == ALONE:
            yield list(states)
            return
        own = [array for state in states for array in state.changing()]
        shared = dict(zip(map(id, own), self._place(own), strict=True))
        yield [_substitute(state, shared) for state in states]
        for array in own:
            array[:] = shared[id(array)]

    def _map(self, size: int) -> np.ndarray:
        if (memory := self._team.shared((size,), np.uint8)) is None:
            raise MemoryError("the ranks could not share the market; pass asynchronous=False")
        return memory

    def _place(self, arrays: list[np.ndarray]) -> list[np.ndarray]:
        alignment = 8 * APART
        starts = alignment * np.cumsum([0, *(array.nbytes // alignment + 1 for array in arrays)])
        # Also keeps the first worker from writing while another still copies.
        if self._team.any(starts[-1] > len(self._memory)):
            self._memory = self._map(int(tuning.SHARED_MEMORY_SLACK * starts[-1]))
        shared = [
            self._memory[start : start + array.nbytes].view(array.dtype)
            for start, array in zip(starts[:-1], arrays, strict=True)
        ]
        for array, copy in zip(arrays, shared, strict=True) if self._team.rank == 0 else ():
            copy[:] = array
        self._team.wait_for_all()
        return shared

    def serve(self, bidders: Queue, bid: Callable[[int, int], int], most: int) -> tuple[int, int]:
        """Collective: about `most` bids a worker, by `bid(lock_id, count)`, or until one runs out.

        Returns the bids made and the bidders left, which are the same on all workers.
        """
        team, bids = self._team, 0
        if self.lock_id == ALONE:
            bids = bid(ALONE, most) if team.rank == 0 else 0
            return tuple(team.broadcast(np.array([bids, bidders.waiting])).tolist())
        self._round += 1
        own = np.array_split(np.sort(bidders.drain()), team.size)[team.rank]
        bidders.fill(own)
        # Dealing out a long queue is repaid only by a full pass over it.
        most = max(most, len(own))
        while bidders.waiting and bids < most and (not bids or self._ended[0] < self._round):
            bids += bid(self.lock_id, tuning.BIDS_PER_LOOK)
        self._ended[0] = self._round
        # All leave with the same queue, and the first entry of each part counts its bids.
        parts = team.gather(np.append(np.int32(bids), bidders.drain()))
        for part in parts:
            bidders.fill(part[1:])
        return sum(int(part[0]) for part in parts), bidders.waiting


def _substitute(value: Any, arrays: dict[int, np.ndarray]) -> Any:
    """Nested named tuples, with the arrays replaced whose ids are keys of `arrays`."""
    if hasattr(value, "_make"):
        return value._make(_substitute(field, arrays) for field in value)
    return arrays.get(id(value), value)


@helper
def lock(locks: np.ndarray, node: int, lock_id: int) -> bool:
    held = claim(locks, node, lock_id)
    return held == 0 or held == lock_id


@helper
def unlock(locks: np.ndarray, node: int, lock_id: int) -> None:
    """Harmless if this worker does not hold the lock."""
    if observe(locks, node) == lock_id:
        publish(locks, node, 0)
