"""A solve that rank 0 does alone, because there is nothing in it to share.

If all ranks repeated it, they would slow each other down in the memory that they share.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from mpi_backend.monitor import Monitor
from mpi_backend.solution import Solution, TooWide
from mpi_backend.team.base import SOLO, Team
from mpi_backend.team.transfer import broadcast_value


def solve_on_first_rank(
    team: Team, monitor: Monitor, work: Callable[[Team, Monitor], Solution]
) -> Solution:
    """The other ranks still have their say in when to stop, and all get the solution."""
    if team.size == 1:
        return work(team, monitor)
    solution = None
    if team.rank == 0:
        monitor.team = SOLO
        with contextlib.suppress(TooWide):
            solution = work(SOLO, monitor)
    while not monitor.agreed_done(team.rank == 0):
        pass
    if (solution := broadcast_value(solution, team, read_only=False)) is None:
        raise TooWide
    return solution
