"""Threads as further workers of a team, so that a driver needs no code of its own for them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mpi_backend.jit.atomics import APART
from mpi_backend.team.base import Team, TeamError, yield_core
from mpi_backend.team.summing import all_reached

Result = TypeVar("Result")


class _Abandoned(Exception):
    """Another thread failed; its error is the one to report."""


class _Table:
    """What the threads of one rank share."""

    def __init__(self, threads: int) -> None:
        self.arrivals = np.zeros((threads, APART), np.int64)
        # Two rows, so a fast thread cannot overwrite what a slow one has yet to read.
        self.slots: list[list[Any]] = [[None] * threads, [None] * threads]
        self.errors: list[BaseException] = []
        # For each thread that has finished, the number of its meetings.
        self.left_after: list[int] = []


class _ThreadTeam(Team):
    def __init__(self, ranks: Team, table: _Table, thread: int) -> None:
        self._ranks, self._table, self._thread = ranks, table, thread
        threads = len(table.arrivals)
        self.rank, self.size = ranks.rank * threads + thread, ranks.size * threads

    def _meet(self, item: Any) -> list[Any]:
        self.rounds += 1
        table = self._table
        slots = table.slots[self.rounds % 2]
        slots[self._thread] = item
        table.arrivals[self._thread, 0] = self.rounds
        while not all_reached(table.arrivals, self.rounds):
            if table.errors:
                raise _Abandoned
            if any(rounds < self.rounds for rounds in table.left_after):
                raise TeamError("the threads fell out of step. This is a fault in pyomo-auction")
            yield_core()
        return list(slots)

    def shared(self, shape: tuple[int, ...], dtype: type) -> np.ndarray | None:
        return self._meet(self._ranks.shared(shape, dtype) if self._thread == 0 else None)[0]

    def post(self, array: np.ndarray) -> None:
        raise TeamError("threads cannot post messages; use one thread a rank")

    def poll(self) -> list[tuple[int, np.ndarray]]:
        if self._table.errors:
            raise _Abandoned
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
    table = _Table(threads)

    def worker(thread: int) -> Any:
        try:
            result = work(_ThreadTeam(ranks, table, thread))
        except BaseException as error:
            table.errors.append(error)
            return None
        table.left_after.append(table.arrivals[thread, 0])
        return result

    others = [threading.Thread(target=worker, args=(k,), daemon=True) for k in range(1, threads)]
    for other in others:
        other.start()
    result = worker(0)
    for other in others:
        other.join()
    if table.errors:
        raise table.errors[0]
    return result
