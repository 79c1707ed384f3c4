"""A solve that the first rank makes for all."""

from __future__ import annotations

import contextlib
import copy
import time
from collections.abc import Callable, Iterable

from mpi_backend.monitor import Monitor
from mpi_backend.solution import Solution, Status, TooWide
from mpi_backend.team import SOLO, Team
from mpi_backend.team.transfer import broadcast_value

StopElsewhere = Callable[[], Status | None] | None
# Waking the idle ranks takes longer than many a step, so it is done as often as a kernel returns.
_SECONDS_BETWEEN_VOTES = 0.03
# What a step of the idle ranks may take.
_SECONDS_PER_STEP = 0.002


def solve_on_first_rank(
    team: Team,
    monitor: Monitor,
    work: Callable[[StopElsewhere], Solution],
    meanwhile: Iterable[None] = (),
) -> Solution:
    """Ranks that repeated the work would only compete for memory. They still vote on stopping.

    Between votes they take the short steps of `meanwhile`, for which the first never waits.
    """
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
        next_vote = time.monotonic() + _SECONDS_BETWEEN_VOTES - _SECONDS_PER_STEP
        for _ in meanwhile:
            if time.monotonic() >= next_vote:
                break
    if (solution := broadcast_value(solution, team, read_only=False)) is None:
        raise TooWide
    return solution


def continue_on_first_rank(monitor: Monitor, work: Callable[[Monitor], Solution]) -> Solution:
    """The same from within a driver. `work` gets a monitor of its own, which goes on counting."""

    def alone(stop: StopElsewhere) -> Solution:
        own = copy.copy(monitor)
        own.team, own.stop_elsewhere = SOLO, stop
        solution = work(own)
        solution.stats.update(iterations=own.iterations, ranks_used=1)
        return solution

    solution = solve_on_first_rank(monitor.team, monitor, alone)
    monitor.iterations = solution.stats["iterations"]
    return solution
