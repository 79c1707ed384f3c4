"""A solve that the first rank makes for all."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable

from mpi_backend.monitor import Monitor
from mpi_backend.solution import Solution, Status, TooWide
from mpi_backend.team import Team
from mpi_backend.team.transfer import broadcast_value

StopElsewhere = Callable[[], Status | None] | None
# Waking the idle ranks takes longer than many a step, so it is done as often as a kernel returns.
_SECONDS_BETWEEN_VOTES = 0.03


def solve_on_first_rank(
    team: Team, monitor: Monitor, work: Callable[[StopElsewhere], Solution]
) -> Solution:
    """Ranks that repeated the work would only compete for memory. They still vote on stopping."""
    if team.size == 1:
        return work(None)
    solution, stop, next_vote = None, None, 0.0

    def stop_elsewhere() -> Status | None:
        nonlocal stop, next_vote
        if not stop and time.monotonic() >= next_vote:
            stop, next_vote = monitor.agreed_stop(), time.monotonic() + _SECONDS_BETWEEN_VOTES
        return stop

    if team.rank == 0:
        with contextlib.suppress(TooWide):
            solution = work(stop_elsewhere)
    while not monitor.agreed_done(team.rank == 0):
        pass
    if (solution := broadcast_value(solution, team, read_only=False)) is None:
        raise TooWide
    return solution
