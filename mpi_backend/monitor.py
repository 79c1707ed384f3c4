"""Limits, interruptions and the record of a solve's progress."""

from __future__ import annotations

import contextlib
import importlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from mpi_backend.jit.policy import Policy
from mpi_backend.options import Options
from mpi_backend.solution import Status
from mpi_backend.team import Team

# Called with the seconds since the start, the best objective and the bound, either may be None.
Observer = Callable[[float, float | None, float | None], None]

# `signal` wraps this module to return enums, which would take 5% of a small solve.
_signal = importlib.import_module("_signal")
_STOPS = (None, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
]


class Stopped(Exception):
    """Unwinds a driver on every worker at once."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Interruption(threading.Event):
    """Set by a signal."""

    number = 0

    def pass_on(self) -> None:
        """Let Ctrl-C or SIGTERM, if one came, have its usual effect after all."""
        if self.number in (signal.SIGINT, signal.SIGTERM):
            signal.raise_signal(self.number)


class Monitor:
    """One worker's view of when to stop."""

    def __init__(
        self,
        team: Team,
        options: Options,
        start: float,
        interruption: threading.Event,
        observer: Observer | None = None,
    ) -> None:
        self.team = self._voters = team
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
        return _STOPS[self._voters.max(_STOPS.index(self.local_stop()))]

    def agreed_done(self, done: bool) -> bool:
        """Collective, and in step with `agreed_stop`: whether any worker has finished."""
        vote = len(_STOPS) if done else _STOPS.index(self.local_stop())
        return self._voters.max(vote) == len(_STOPS)

    def check(self) -> None:
        """Collective: raise `Stopped` if any worker has a reason to stop."""
        if status := self.agreed_stop() if self._voters.size > 1 else self.local_stop():
            raise Stopped(status)

    def report(self, objective: float | None, bound: float | None) -> None:
        """Note the best objective and bound so far, in the problem's own sense and units."""
        entry = (self.elapsed, objective, bound)
        if not self.history or self.history[-1][1:] != entry[1:]:
            self.history.append(entry)
        if self._observer:
            self._observer(*entry)


@contextlib.contextmanager
def catching_signals() -> Iterator[Interruption]:
    """Turn Ctrl-C and a scheduler's signals into a flag; a second Ctrl-C raises as usual."""
    interruption = Interruption()

    def handle(number: int, _: Any) -> None:
        if number == signal.SIGINT and interruption.is_set():
            raise KeyboardInterrupt
        interruption.number = number
        interruption.set()

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if _signal.getsignal(number) != _signal.SIG_IGN:
                previous[number] = _signal.signal(number, handle)
    try:
        yield interruption
    finally:
        for number, handler in previous.items():
            # None is a handler that C code installed, which Python cannot put back.
            _signal.signal(number, _signal.SIG_DFL if handler is None else handler)
