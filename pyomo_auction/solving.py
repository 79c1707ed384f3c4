"""Solving on a team, `k_best` and `verify`, for problems and for graphs."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import numbers
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypedDict, Unpack

from mpi_backend import engine
from mpi_backend.compaction import compact
from mpi_backend.options import Options, describe_unknown
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution
from mpi_backend.team import SOLO, Team, join
from pyomo_auction.progress import Progress


class AttributeKeywords(TypedDict, total=False):
    """The attributes of a graph that a keyword may give another name."""

    weight: Hashable | Callable[..., Any]
    capacity: Hashable
    lower: Hashable
    demand: Hashable
    supply: Hashable
    gain: Hashable
    price: Hashable


ATTRIBUTES = tuple(AttributeKeywords.__annotations__)


@contextlib.contextmanager
def joined(keywords: Mapping[str, Any]) -> Iterator[tuple[Options, Team]]:
    """The options and their team, inside which they are checked so that a mistake reaches all."""
    if keywords.get("comm") is None:
        yield Options.from_keywords(keywords), SOLO
        return
    meeting = Options.from_keywords({name: keywords.get(name) for name in ("comm", "join_timeout")})
    with join(meeting.comm, meeting.join_timeout) as team:
        yield Options.from_keywords(keywords), team


def solve_on(problem: Any, options: Options, team: Team) -> Solution:
    """Solve on a team that has been joined already. Only rank 0 prints."""
    problem = as_problem(problem, {})
    compaction = None if options.sharded else compact(problem)
    if compaction and options.warm_start:
        options = dataclasses.replace(options, warm_start=compaction.restricted(options.warm_start))
    with Progress(problem, options, silent=team.rank != 0) as progress:
        solved = compaction.problem if compaction else problem
        solution = engine.solve(solved, options, team, progress.observe)
        solution = compaction.expanded(solution) if compaction else solution
        progress.finish(solution)
    return solution


def k_best(problem: Any, k: int) -> list[Solution]:
    """Find the k best assignments, by Murty's method.

    Parameters
    ----------
    problem : Assignment or networkx.Graph
        It may have an `unassigned_cost`, but not `capacity`, `partial` or `bottleneck`.
    k : int
        How many assignments to find.

    Returns
    -------
    list of Solution
        Best first. There are fewer than k if the problem has no more, and none if it is
        infeasible. Each is optimal for a subproblem, and `verify` takes the whole list.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> [each.objective for each in pa.k_best(pa.Assignment([[4, 1], [2, 6]]), 3)]
    [3, 10]
    """
    if isinstance(k, bool) or not isinstance(k, numbers.Integral) or k < 0:
        raise ValueError(f"k must be a whole number, at least 0, not {k!r}")
    return _murty(problem := as_problem(problem, {})).k_best(problem, k, _solve_subproblem)


def _murty(problem: Problem) -> Any:
    if problem.structure != "assignment":
        raise ValueError(f"the k best are for an Assignment, but this is {problem!r}")
    return importlib.import_module("mpi_backend.assignment.murty")


def _solve_subproblem(problem: Problem, warm_start: Solution | None) -> Solution:
    return engine.solve(problem, Options(warm_start=warm_start), catch_signals=False)


def verify(
    problem: Any,
    solution: Solution | list[Solution],
    *,
    comm: Any = None,
    **attributes: Unpack[AttributeKeywords],
) -> None:
    """Check a solution's feasibility, objective and bound, or its proof, against the data.

    A bound that rests on a search, as for integer winners, is confirmed by searching again with
    the same code. That can take as long as the solve did.

    Parameters
    ----------
    problem : problem or networkx.Graph
        What was solved.
    solution : Solution or list of Solution
        For the list from `k_best`, it is also checked that no better assignment is missing.
    comm : mpi4py communicator or "world", optional
        Give it only after a sharded solve. Each rank then passes its shard and its solution.
    **attributes
        The names of a graph's attributes, as for `solve`.

    Raises
    ------
    VerificationError
        If any claim of the solution fails.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> problem = pa.Assignment([[4, 1], [2, 6]])
    >>> pa.verify(problem, pa.solve(problem))
    """
    with join(comm, Options.join_timeout) as team:
        problem = as_problem(problem, attributes)
        if isinstance(solution, list):
            return _murty(problem).verify_ranking(problem, solution, _solve_subproblem)
        if "restriction" in solution.stats:
            problem = _murty(problem).subproblem(problem, solution.stats["restriction"])
        compaction = compact(problem) if team.size == 1 else None
        if compaction and compaction.covers(solution):
            problem, solution = compaction.problem, compaction.restricted(solution)
        engine.verify(problem, solution, team)


def as_problem(given: Any, attributes: Mapping[str, Any]) -> Problem:
    for name in attributes:
        if name not in ATTRIBUTES:
            raise TypeError(describe_unknown(name, ATTRIBUTES))
        if isinstance(given, Problem):
            raise ValueError(f"{name} names an attribute of a graph, but this is {given!r}")
    if isinstance(given, Problem):
        return given
    networkx = sys.modules.get("networkx")
    if networkx and isinstance(given, networkx.Graph):
        from pyomo_auction.graphs.convert import to_problem

        return to_problem(given, attributes)
    raise TypeError(
        f"expected a problem such as Assignment, or a networkx graph, not {type(given).__name__}; "
        'a Pyomo model goes to `solve` or SolverFactory("auction"), which check their answers'
    )
