"""A job on a thread of its own, which runs only when it is given a turn.

HiGHS cannot return in the middle of a solve and go on later, but it can wait in a callback. The
thread has two more uses. HiGHS keeps a pool of workers for each thread that calls it, so ours never
meets that of the user's program. And the caller stays free to see limits and signals.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.team import Team


class Turns:
    """`work` is the job's processor time if `by_clock`, and else what it counts, which repeats."""

    def __init__(self, job: Callable[[], None], *, by_clock: bool) -> None:
        self.work, self.seconds, self.done, self.closed = 0.0, 0.0, False, False
        # The HiGHS that the job is running, if any.
        self.solver: Any = None
        self._by_clock, self._allowed = by_clock, 0.0
        self._resumed, self._paused = threading.Semaphore(0), threading.Event()
        self._paused.set()
        self._error: BaseException | None = None
        # A daemon that is still inside HiGHS when Python exits would abort the process.
        self._thread = threading.Thread(target=self._run, args=(job,), name="HiGHS", daemon=False)

    @property
    def running(self) -> bool:
        return not self._paused.is_set()

    def give(self, work: float) -> None:
        """Let the job go on until it has done this much work in all."""
        if not (self.running or self.done):
            self._allowed = work
            self._paused.clear()
            if self._thread.ident:
                self._resumed.release()
            else:
                self._thread.start()

    def wait(self) -> bool:
        """Wait a moment for the turn to end; returns whether it has."""
        ended = self._paused.wait(tuning.SECONDS_BETWEEN_STOPS)
        if self._error:
            raise self._error
        return ended

    def close(self) -> None:
        """End the job. If HiGHS is in a step that it cannot leave, the thread ends after that."""
        self.closed = True
        if solver := self.solver:
            solver.setOptionValue("time_limit", 0.0)
        self._resumed.release()
        if self._thread.ident:
            self._thread.join(tuning.SECONDS_BETWEEN_STOPS)

    def checkpoint(self, work: float = 0.0, *, pause: bool = False) -> bool:
        """For the job: count work, and wait if the turn is over. Returns whether to give up."""
        self._count(work)
        if (pause or self.work >= self._allowed) and not self.closed:
            self._paused.set()
            self._resumed.acquire()
        return self.closed

    def _count(self, work: float) -> None:
        self.seconds = time.thread_time()
        self.work = self.seconds * tuning.WORK_PER_SECOND if self._by_clock else self.work + work

    def _run(self, job: Callable[[], None]) -> None:
        try:
            job()
        except BaseException as error:
            self._error = error
        self._count(0.0)
        self.done, self.solver = True, None
        self._paused.set()


def from_first(array: np.ndarray | None, team: Team) -> np.ndarray | None:
    """Collective: the first worker's array of floats, or its None."""
    if not team.any(team.rank == 0 and array is not None):
        return None
    return team.broadcast(np.empty(0) if array is None else array)
