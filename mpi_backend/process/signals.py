"""Ctrl-C and a scheduler's signals as a request to stop, with the program's own handlers kept.

Python's `signal` module cannot see or restore a handler that C code installed, such as
faulthandler's or MPICH's. Those are read and put back through `sigaction`.
"""

from __future__ import annotations

import contextlib
import ctypes
import importlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

from mpi_backend.process.ancestry import in_worker_process

# `signal` wraps this module to return enums, which would take 5% of a small solve.
try:
    _signal = importlib.import_module("_signal")
except ImportError:
    _signal = signal
_NUMBERS = [
    getattr(_signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(_signal, name)
]
# A `struct sigaction`, which starts with the handler's address. 32 words hold any system's.
_Action = ctypes.c_size_t * 32
_sigaction = ctypes.PyDLL(None).sigaction if os.name == "posix" else lambda *_: 0


class Interruption(threading.Event):
    """Set by a signal."""

    # The last signal whose usual effect was held back, and what a handler raised but had to hold.
    withheld = 0
    error: BaseException | None = None
    # Whether other ranks take part now, and whether they ever did.
    is_collective = was_collective = False

    def pass_on(self) -> None:
        """Let Ctrl-C or SIGTERM, if one came and had no handler, have its effect after all.

        While an outer block still catches signals, that is left to it.
        """
        if self.withheld in (signal.SIGINT, signal.SIGTERM) and self not in _catching.values():
            signal.raise_signal(self.withheld)

    def came_to_lone_rank(self) -> bool:
        """Whether a signal may change the result without the agreement of other ranks."""
        return self.is_set() and not self.was_collective


# The flag of the outermost block, by process and thread, since a fork inherits this.
_catching: dict[tuple[int, int], Interruption] = {}


class _Disposition:
    """What the process does on one signal, as Python sees it and as the system does."""

    def __init__(self, number: int) -> None:
        self.number, self.handler = number, _signal.getsignal(number)
        self._action = _Action()
        _sigaction(number, None, self._action)
        self.address = self._action[0]

    def must_stay(self) -> bool:
        if (self.address or self.handler) == _signal.SIG_IGN:
            return True
        # A pool ends its workers with SIGTERM, and waits for ever for one that outlives it.
        return self.number == signal.SIGTERM and not self.address and in_worker_process()

    def restore(self) -> None:
        _signal.signal(self.number, _signal.SIG_DFL if self.handler is None else self.handler)
        if self.address:
            _sigaction(self.number, self._action, None)

    def run(self, frame: Any) -> bool:
        """Run the program's own handler, which ours has replaced. False if it has none."""
        ours = _Disposition(self.number)
        in_python = callable(self.handler) and self.handler is not signal.default_int_handler
        if self.address in (_signal.SIG_DFL, ours.address):
            if in_python:
                self.handler(self.number, frame)
            return in_python
        # The C handler may call Python's in turn, which must not lead back here.
        _signal.signal(self.number, self.handler if in_python else lambda *_: None)
        _sigaction(self.number, self._action, None)
        try:
            signal.raise_signal(self.number)
        finally:
            ours.restore()
        return True


@contextlib.contextmanager
def catching_signals(*, collective: bool = False) -> Iterator[Interruption]:
    """Turn Ctrl-C, SIGTERM and SIGUSR1 into a flag; a second Ctrl-C raises as usual.

    If the block is `collective`, what a handler raises waits for its end, since a rank that left in
    the middle of an exchange would strand the others. Nested blocks share one flag.
    """
    outer = _catching.get((os.getpid(), threading.get_ident()))
    with contextlib.nullcontext(outer) if outer else _replacing_handlers() as interruption:
        around = interruption.is_collective
        interruption.is_collective |= collective
        interruption.was_collective |= collective
        try:
            yield interruption
        finally:
            interruption.is_collective = around
            if not around and (error := interruption.error):
                interruption.error = None
                raise error


@contextlib.contextmanager
def _replacing_handlers() -> Iterator[Interruption]:
    interruption, process, count = Interruption(), os.getpid(), 0
    replaced: dict[int, _Disposition] = {}

    def handle(number: int, frame: Any) -> None:
        nonlocal count
        if os.getpid() != process:
            # Another thread forked during the solve, and the child will never leave this block.
            replaced[number].restore()
            signal.raise_signal(number)
            return
        count += 1
        # Handlers can nest, and the event's lock cannot.
        if first := count == 1:
            interruption.set()
        try:
            if not replaced[number].run(frame):
                interruption.withheld = number
        except BaseException as error:
            if not interruption.is_collective:
                raise
            interruption.error = error
        if number == signal.SIGINT and not first:
            raise KeyboardInterrupt

    _catching[owner := (process, threading.get_ident())] = interruption
    try:
        for number in _NUMBERS if threading.current_thread() is threading.main_thread() else ():
            if not (disposition := _Disposition(number)).must_stay():
                replaced[number] = disposition
                _signal.signal(number, handle)
        yield interruption
    finally:
        del _catching[owner]
        for number, disposition in replaced.items():
            # A handler may have installed another, which then stays.
            if _signal.getsignal(number) is handle:
                disposition.restore()
