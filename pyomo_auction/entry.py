"""`solve`, for whatever `read` returns: a problem, a graph or a Pyomo model."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.block import BlockData

from mpi_backend.solution import Solution
from pyomo_auction.solving import ATTRIBUTES, as_problem, joined, solve_on


def solve(problem: Any, **options: Any) -> Solution:
    """Solve a problem, the problem that a networkx graph states, or a Pyomo model.

    The options are `time_limit`, `rel_gap`, `abs_gap`, `threads`, `comm`, `ranks`, `warm_start`,
    `seed`, `tee` and a few more; see docs/options.md. An infeasible problem is a status. For a
    graph, `weight="length"` and the like name the attributes to read; see docs/graphs.md.

    >>> import pyomo_auction as pa
    >>> solution = pa.solve(pa.Assignment([[4, 1], [2, 6]]), time_limit=10)
    >>> print(solution.status, solution.objective, solution.bound)
    optimal 3 3
    """
    if isinstance(problem, BlockData):
        from pyomo_auction.plugin.solution import solve_as_solution

        return solve_as_solution(problem, options)
    attributes = {name: options.pop(name) for name in ATTRIBUTES if name in options}
    with joined(options) as (checked, team):
        return solve_on(as_problem(problem, attributes), checked, team)
