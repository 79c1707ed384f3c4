"""Limits, interruptions and the record of a solve's progress."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from mpi_backend.jit.policy import Policy
from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO, Team

# Called with the seconds since the start, the best objective and the bound, either may be None.
Observer = Callable[[float, float | None, float | None], None]

# In rising precedence.
_STOPS = (None, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


class Stopped(Exception):
    """Unwinds a driver on every worker at once."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Monitor:
    """One worker's view of when to stop."""

    def __init__(
        self,
        team: Team,
        options: Options,
        start: float,
        interruption: threading.Event,
        observer: Observer | None = None,
        checkpoint: Any = None,
    ) -> None:
        self._checkpoint = checkpoint
        # At each vote, the reason to stop that ranks outside the team may have.
        self.stop_elsewhere: Callable[[], Status | None] | None = None
        self._state: Callable[[], Solution | None] | None = None
        self.team = team
        self.iterations = 0
        self.history: list[tuple[float, float | None, float | None]] = []
        self._options, self._start = options, start - Policy.overhead_seconds
        self._interruption, self._observer = interruption, observer

    @property
    def elapsed(self) -> float:
        return time.monotonic() - Policy.overhead_seconds - self._start

    def local_stop(self) -> Status | None:
        """This worker's own wish to stop. Never leave a collective loop on it alone."""
        if self._interruption.is_set():
            return Status.INTERRUPTED
        if self.elapsed >= self._options.time_limit:
            return Status.TIME_LIMIT
        limit = self._options.iteration_limit
        return Status.ITERATION_LIMIT if limit is not None and self.iterations >= limit else None

    def agreed_stop(self) -> Status | None:
        """Collective: the reason to stop, if any worker has one."""
        return _STOPS[self._vote(done=False)]

    def agreed_done(self, done: bool) -> bool:
        """Collective, and in step with `agreed_stop`: whether any worker has finished."""
        return self._vote(done) == len(_STOPS)

    def _vote(self, done: bool) -> int:
        """One line for all votes, since workers must call a collective from the same line."""
        due = bool(self._state and self.team.rank == 0 and self._checkpoint.is_due())
        wish = len(_STOPS) if done else _STOPS.index(self.local_stop())
        if self.stop_elsewhere:
            wish = max(wish, _STOPS.index(self.stop_elsewhere()))
        outcome, due = divmod(self.team.max(2 * wish + due), 2)
        if due and self._state:
            # It may vote itself.
            state, self._state = self._state, None
            self._checkpoint.save(state(), self.team)
            self._state = state
        return outcome

    def for_part(self, stop_elsewhere: Callable[[], Status | None]) -> Monitor:
        """For a subproblem that this worker solves alone, within the same limits."""
        part = Monitor(SOLO, self._options, 0.0, self._interruption)
        part._start, part.stop_elsewhere = self._start, stop_elsewhere
        return part

    def keep_state(self, problem: object, state: Callable[[], Solution | None]) -> None:
        """Have checkpoints save `state()`, unless `problem` is only a step of the user's.

        All workers call it together, at any vote and after a stop. It must change nothing.
        """
        if self._checkpoint and problem is self._checkpoint.problem:
            self._state = state

    def save(self, solution: Solution) -> None:
        """Collective: the last checkpoint. A solve that stopped without an answer has its state."""
        state, self._state = self._state, None
        if self._checkpoint:
            has_nothing = solution.x is None and not solution.proof
            self._checkpoint.save(state() if state and has_nothing else solution, self.team)

    def check(self) -> None:
        """Collective: raise `Stopped` if any worker has a reason to stop."""
        is_alone = self.team.size == 1 and not (self._state or self.stop_elsewhere)
        if status := self.local_stop() if is_alone else self.agreed_stop():
            raise Stopped(status)

    @contextlib.contextmanager
    def unreported(self) -> Iterator[None]:
        """For a subproblem, whose objective and bound are not those of the user's problem."""
        kept, self.history, self._observer = (self.history, self._observer), [], None
        try:
            yield
        finally:
            self.history, self._observer = kept

    def report(self, objective: float | None, bound: float | None) -> None:
        """Note the best objective and bound so far, in the problem's own sense and units."""
        entry = (self.elapsed, objective, bound)
        if not self.history or self.history[-1][1:] != entry[1:]:
            self.history.append(entry)
        if self._observer:
            self._observer(*entry)
