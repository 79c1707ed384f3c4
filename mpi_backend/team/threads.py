"""Threads as further workers of a team, so that a driver needs no code of its own for them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mpi_backend.jit.atomics import APART
from mpi_backend.team.base import Team, TeamError, out_of_step, yield_core
from mpi_backend.team.lockstep import Grace, calling_place
from mpi_backend.team.summing import all_reached

Result = TypeVar("Result")


class _Abandoned(Exception):
    """Another thread failed; its error is the one to report."""


class _Barrier:
    """Where the threads of one rank wait for each other, and swap items."""

    def __init__(self, threads: int) -> None:
        self.arrivals = np.zeros((threads, APART), np.int64)
        # Two rows, so a fast thread cannot overwrite what a slow one has yet to read.
        self.slots: list[list[Any]] = [[None] * threads, [None] * threads]
        self.errors: list[BaseException] = []
        # For each thread that has finished, the number of its rounds.
        self.left_after: list[int] = []


class _ThreadTeam(Team):
    def __init__(self, ranks: Team, barrier: _Barrier, thread: int) -> None:
        self._ranks, self._barrier, self._thread = ranks, barrier, thread
        threads = len(barrier.arrivals)
        self.rank, self.size = ranks.rank * threads + thread, ranks.size * threads
        self._grace = Grace()

    def _meet(self, item: Any) -> list[Any]:
        self.rounds += 1
        barrier = self._barrier
        slots = barrier.slots[self.rounds % 2]
        place = calling_place()
        slots[self._thread] = place, item
        barrier.arrivals[self._thread, 0] = self.rounds
        while not all_reached(barrier.arrivals, self.rounds):
            if barrier.errors:
                raise _Abandoned
            if any(rounds < self.rounds for rounds in barrier.left_after):
                raise out_of_step(f"one thread reached {place}, and another finished")
            yield_core()
        for theirs, _ in slots:
            if theirs != place:
                raise out_of_step(f"one thread reached {place}, and another {theirs}")
        return [item for _, item in slots]

    def shared(self, shape: tuple[int, ...], dtype: type) -> np.ndarray | None:
        return self._meet(self._ranks.shared(shape, dtype) if self._thread == 0 else None)[0]

    def post(self, array: np.ndarray) -> None:
        raise TeamError("threads cannot post messages; use one thread a rank")

    def poll(self, *, in_step: bool = True) -> list[tuple[int, np.ndarray]]:
        if self._barrier.errors:
            raise _Abandoned
        gone_on = self._barrier.left_after or self._barrier.arrivals[:, 0].max() > self.rounds
        if gone_on and self._grace.used_up(self.rounds):
            raise out_of_step(f"one thread waits in {calling_place()}, and another elsewhere")
        return self._ranks.poll() if self._thread == 0 else []

    def gather(self, array: np.ndarray) -> list[np.ndarray]:
        parts = self._meet(array.copy())
        if self._ranks.size == 1:
            return parts
        # Only the calling thread talks to MPI.
        if self._thread == 0:
            ends = self._ranks.gather(np.cumsum([len(part) for part in parts]))
            joined = self._ranks.gather(np.concatenate(parts))
            parts = [p for j, e in zip(joined, ends, strict=True) for p in np.split(j, e[:-1])]
        return self._meet(parts)[0]


def run_on_threads(ranks: Team, threads: int, work: Callable[[Team], Result]) -> Result:
    """Call `work` once a thread, each as a worker of a wider team; return this thread's result."""
    barrier = _Barrier(threads)

    def worker(thread: int) -> Any:
        try:
            result = work(_ThreadTeam(ranks, barrier, thread))
        except BaseException as error:
            barrier.errors.append(error)
            return None
        barrier.left_after.append(barrier.arrivals[thread, 0])
        return result

    others = [threading.Thread(target=worker, args=(k,), daemon=True) for k in range(1, threads)]
    try:
        for other in others:
            other.start()
        result = worker(0)
        for other in others:
            other.join()
    except BaseException as error:
        # A signal's handler raised, or no more threads could start. The others must not wait on.
        barrier.errors.append(error)
    if barrier.errors:
        raise barrier.errors[0]
    return result
