"""Threads as further members of a team, so that a driver needs no code of its own for them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from mpi_backend.compiling import kernel
from mpi_backend.team.base import Team, yield_core

Result = TypeVar("Result")

_SPINS = 20_000


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    """Read an int64 afresh each time, where a plain read would be hoisted out of the loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load_atomic(builder.gep(data, [arguments[1]]), "acquire", 8)

    return types.int64(array, types.int64), generate


@kernel
def _all_arrived(arrivals: np.ndarray, meeting: int) -> bool:
    """Spin for a while without the GIL; a sleeping barrier takes longer than many a round."""
    waiting_for = 0
    for _ in range(_SPINS):
        if _load(arrivals, waiting_for) >= meeting:
            waiting_for += 1
            if waiting_for == len(arrivals):
                return True
    return False


class _Abandoned(Exception):
    """Another thread failed; its error is the one to report."""


class _Table:
    """What the threads of one rank share."""

    def __init__(self, threads: int) -> None:
        self.arrivals = np.zeros(threads, np.int64)
        # Two rows, so a fast thread cannot overwrite what a slow one has yet to read.
        self.slots: list[list[Any]] = [[None] * threads, [None] * threads]
        self.errors: list[BaseException] = []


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
        table.arrivals[self._thread] = self.rounds
        while not _all_arrived(table.arrivals, self.rounds):
            if table.errors:
                raise _Abandoned
            yield_core()
        return list(slots)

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
    """Call `work` once a thread, each as a member of a wider team; return this thread's result."""
    table = _Table(threads)

    def member(thread: int) -> Any:
        try:
            return work(_ThreadTeam(ranks, table, thread))
        except BaseException as error:
            table.errors.append(error)

    others = [threading.Thread(target=member, args=(k,), daemon=True) for k in range(1, threads)]
    for other in others:
        other.start()
    result = member(0)
    for other in others:
        other.join()
    if table.errors:
        raise table.errors[0]
    return result
