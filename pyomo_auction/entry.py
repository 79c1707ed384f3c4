"""`solve`, for whatever `read` returns: a problem, a graph or a Pyomo model."""

from __future__ import annotations

from typing import Any, Unpack

from pyomo.core.base.block import BlockData

from mpi_backend.options import OptionKeywords
from mpi_backend.solution import Solution
from pyomo_auction.solving import ATTRIBUTES, AttributeKeywords, as_problem, joined, solve_on


class SolveKeywords(OptionKeywords, AttributeKeywords, total=False):
    assume_convex: bool | None


def solve(problem: Any, **options: Unpack[SolveKeywords]) -> Solution:
    """Solve a problem, the problem that a networkx graph states, or a Pyomo model.

    Parameters
    ----------
    problem : problem, networkx.Graph or Pyomo model
        A problem is an `Assignment`, `Transport`, `MinCostFlow`, `MaxFlow`, `ShortestPath`,
        `Allocation` or `Packing`. The input is never modified, so a model's variables keep their
        values; `SolverFactory("auction")` loads them.
    **options
        The keywords below. Except for the attributes of a graph, None asks for the default.

    Other Parameters
    ----------------
    time_limit : float, optional
        Seconds after which the best answer so far is returned. Compiling does not count.
    iteration_limit : int, optional
        The most iterations, pivots and nodes for packing, or rounds of bidding for the rest.
    rel_gap : float, optional
        Allocation, packing and networks with gains or curves stop when the bound is within this
        share of the objective, by default 1e-6. Assignment and other networks are solved exactly.
    abs_gap : float, optional
        The same, in the units of the objective. The default is 0.
    warm_start : Solution, optional
        The solution of a problem of the same shape, as a hint. It does not apply to a model.
    checkpoint : str or path, optional
        A file in which the solve saves its state, and from which it resumes if the file exists.
    method : str, optional
        "auction" or "hungarian", for an assignment. "auction" also asks for an auction on a small
        transport problem and on a network with curves. By default the data decide.
    finish : str, optional
        By default, "highs", HiGHS may finish a packing problem that our methods have reduced.
        "none" runs our methods alone.
    seed : int, optional
        Seeds the search for integer winners. The default is 0.
    threads : int, optional
        By default the cores that the process may use, or one for a small problem.
    tee : bool, default False
        Print a log.
    progress : bool, optional
        Show a status line after two seconds. By default it is on in a terminal or a notebook.
    comm : mpi4py communicator, "world" or "self", optional
        The running MPI ranks that solve together. Each calls `solve` and gets the solution.
    ranks : int, optional
        Start this many ranks on this host, and keep them for later solves.
    sharded : bool, default False
        Each rank of `comm` passes only its own rows, sources or goods.
    asynchronous : bool, optional
        Whether ranks and threads bid without waiting for each other, in assignment and allocation.
        False makes a solve repeat exactly.
    join_timeout : float, optional
        Seconds to wait for the other ranks to call `solve`, by default 300.
    assume_convex : bool, default False
        For a Pyomo model: vouch for costs that the composition rules cannot prove convex.
    weight : str or callable or None, optional
        For a graph: the attribute to read in place of "weight", or None to read none. As in
        networkx, it may also be a function of an edge's ends and data.
    capacity, lower, demand, supply, gain, price : str or None, optional
        For a graph: another name for this attribute.

    Returns
    -------
    Solution
        An infeasible or unbounded problem and a limit are statuses, and raise nothing. For a
        model, `x` has a value for each variable that is not fixed, and `prices` has the duals.

    Raises
    ------
    ValueError
        If an option is misspelt or has a bad value.
    UnsupportedModelError
        If a model has none of the structures that the solver recognises.
    TeamError
        If the ranks cannot work together.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> solution = pa.solve(pa.Assignment([[4, 1], [2, 6]]), time_limit=10)
    >>> print(solution.status, solution.objective, solution.bound)
    optimal 3 3
    """
    keywords: dict[str, Any] = dict(options)
    if isinstance(problem, BlockData):
        from pyomo_auction.plugin.solution import solve_as_solution

        return solve_as_solution(problem, keywords)
    attributes = {name: keywords.pop(name) for name in ATTRIBUTES if name in keywords}
    with joined(keywords) as (checked, team):
        return solve_on(as_problem(problem, attributes), checked, team)
