"""`solve` and `verify`, for problems and for graphs."""

from __future__ import annotations

from typing import Any

from mpi_backend import engine
from mpi_backend.options import Options
from mpi_backend.solution import Solution
from mpi_backend.team import join


def solve(problem: Any, **options: Any) -> Solution:
    """Solve a problem; docs/options.md lists the options."""
    settings = Options.from_keywords(options)
    with join(settings.comm, settings.join_timeout) as team:
        return engine.solve(problem, settings, team)


def verify(problem: Any, solution: Solution, *, comm: Any = None) -> None:
    """Check feasibility and the bound from the data alone; raise `VerificationError` if not.

    Give `comm` only for a sharded solve: each rank then passes its shard and its solution.
    """
    with join(comm, Options.join_timeout) as team:
        engine.verify(problem, solution, team)
