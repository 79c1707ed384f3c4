"""`solve` and `verify`, for problems and for graphs."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from mpi_backend import engine
from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution
from mpi_backend.team import SOLO, Team, join
from pyomo_auction.progress import Progress


def solve(problem: Any, **options: Any) -> Solution:
    """Solve a problem, or the problem that a networkx graph states.

    The options are `time_limit`, `rel_gap`, `abs_gap`, `threads`, `comm`, `ranks`, `warm_start`,
    `seed`, `tee` and a few more; see docs/options.md. An infeasible problem is a status.

    >>> import pyomo_auction as pa
    >>> solution = pa.solve(pa.Assignment([[4, 1], [2, 6]]), time_limit=10)
    >>> print(solution.status, solution.objective, solution.bound)
    optimal 3 3
    """
    with joined(options) as (checked, team):
        return solve_on(problem, checked, team)


@contextlib.contextmanager
def joined(keywords: dict[str, Any]) -> Iterator[tuple[Options, Team]]:
    """The options and their team, inside which they are checked so that a mistake reaches all."""
    if keywords.get("comm") is None:
        yield Options.from_keywords(keywords), SOLO
        return
    meeting = Options.from_keywords({name: keywords.get(name) for name in ("comm", "join_timeout")})
    with join(meeting.comm, meeting.join_timeout) as team:
        yield Options.from_keywords(keywords), team


def solve_on(problem: Any, options: Options, team: Team) -> Solution:
    """Solve on a team that has been joined already. Only rank 0 prints."""
    problem = _as_problem(problem)
    with Progress(problem, options, silent=team.rank != 0) as progress:
        solution = engine.solve(problem, options, team, progress.observe)
        progress.finish(solution)
    return solution


def verify(problem: Any, solution: Solution, *, comm: Any = None) -> None:
    """Check feasibility and the bound from the data alone; raise `VerificationError` if not.

    Give `comm` only for a sharded solve: each rank then passes its shard and its solution.
    """
    with join(comm, Options.join_timeout) as team:
        engine.verify(_as_problem(problem), solution, team)


def _as_problem(given: Any) -> Problem:
    if isinstance(given, Problem):
        return given
    networkx = sys.modules.get("networkx")
    if networkx and isinstance(given, networkx.Graph):
        from pyomo_auction.graphs.convert import to_problem

        return to_problem(given)
    raise TypeError(
        f"expected a problem such as Assignment, or a networkx graph, not {type(given).__name__}; "
        'a Pyomo model goes to SolverFactory("auction")'
    )
