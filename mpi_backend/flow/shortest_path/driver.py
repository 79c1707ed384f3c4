"""Shortest path by Dijkstra's method, back from the target, whose distances are the potentials.

Negative lengths, and lengths with more digits than a float has, go to min-cost flow, which also
finds a negative cycle. The module `paths` has the method's invariant, complexity and source.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.min_cost.bounds import FlowBounds
from mpi_backend.flow.min_cost.certificate import certify
from mpi_backend.flow.min_cost.driver import solve_flow
from mpi_backend.flow.paths import fewest_arcs, paths_from
from mpi_backend.flow.problem import ShortestPath
from mpi_backend.flow.shortest_path.certificate import as_flow, certify_path
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team


def solve(problem: ShortestPath, options: Options, team: Team, monitor: Monitor) -> Solution:
    try:
        monitor.check()
        if solution := _by_dijkstra(problem, monitor):
            return solution
        solution = solve_flow(as_flow(problem), monitor, options.warm_start)
        if solution.status == Status.OPTIMAL:
            # An optimal flow may also run round cycles of no length; leave those out.
            path = fewest_arcs(problem, solution.x, problem.target, monitor)[1]
            solution.x = np.bincount(path, minlength=problem.edges)
        return solution
    except Stopped as stop:
        return Solution(stop.status)


def solve_in_one_call(problem: ShortestPath, options: Options) -> Solution | None:
    return _by_dijkstra(problem, None)


def _by_dijkstra(problem: ShortestPath, monitor: Monitor | None) -> Solution | None:
    """None if min-cost flow must solve it."""
    if problem.length.min(initial=0) < 0:
        return None
    length, (tail, head) = problem.length.astype(np.float64, copy=False), problem._ends()
    search = problem.target, problem.nodes, (head, tail, length), problem.source
    distance, path = paths_from(*search, monitor)
    if distance[problem.source] == np.inf:
        # Either there is no path, or its length overflows.
        reached = fewest_arcs(problem, np.ones(problem.edges, bool), problem.target, monitor)[0]
        reason = "the nodes {node} supply 1 more than can leave them"
        proof = Proof(reason, {"node": np.flatnonzero(reached)}, 1.0)
        return None if reached[problem.target] else Solution(Status.INFEASIBLE, proof=proof)
    if monitor:
        monitor.check()
    # The search stopped at the source, and no node that it left unsettled is nearer.
    potential = np.minimum(distance, distance[problem.source], out=distance)
    x = np.bincount(path, minlength=problem.edges)
    objective, gap, closed = certify_path(problem, length, path[::-1].copy(), potential)
    if not closed:
        objective, gap, closed = certify(FlowBounds(as_flow(problem)), x, potential)
    if not closed:
        return None
    return Solution(Status.OPTIMAL, objective, gap.bound(objective), x, potential)
