"""Telling workers that have fallen out of step from workers that are merely slow.

Workers are in step while they call the same collectives from the same lines. No clock enters into
that test, so a worker may take as long as it likes to get there.
"""

from __future__ import annotations

import sys
import time
from typing import Any

# Once one worker has left a loop that polls, the others leave it within a few polls. One that makes
# this many more, over this many seconds, waits for what will never come. Both must pass: polls do
# not add up in a worker that compiles or has no core, and seconds cover messages under way.
_GRACE_POLLS = 50
_GRACE_SECONDS = 2.0


def calling_place() -> str:
    """The team's method that is running, and the line outside this package that called it."""
    frame: Any = sys._getframe(1)
    while frame.f_back.f_globals.get("__name__", "").startswith("mpi_backend.team."):
        frame = frame.f_back
    caller = frame.f_back
    return f"{frame.f_code.co_name} at {caller.f_globals.get('__name__')}:{caller.f_lineno}"


class Grace:
    """The polls that a worker may still make after another has gone on without it."""

    _round, _polls, _start = -1, 0, 0.0

    def used_up(self, round_: int) -> bool:
        """Count one such poll, made after `round_` collectives."""
        if round_ != self._round:
            self._round, self._polls, self._start = round_, 0, time.monotonic()
        self._polls += 1
        return self._polls > _GRACE_POLLS and time.monotonic() - self._start > _GRACE_SECONDS
