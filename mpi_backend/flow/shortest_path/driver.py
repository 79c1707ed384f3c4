"""Shortest path by Dijkstra's method, back from the target, whose distances are the potentials.

Negative lengths, a target that cannot be reached, and lengths with more digits than a float has go
to min-cost flow, which also finds the proof where there is no optimum. The module `dijkstra` has
the method's invariant, complexity and source.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.dijkstra import fewest_arcs, paths_from
from mpi_backend.flow.min_cost.bounds import FlowBounds
from mpi_backend.flow.min_cost.certificate import certify, check_flow
from mpi_backend.flow.min_cost.driver import solve_flow
from mpi_backend.flow.network import build_network
from mpi_backend.flow.problem import ShortestPath
from mpi_backend.flow.shortest_path.certificate import as_flow
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team


def solve(problem: ShortestPath, options: Options, team: Team, monitor: Monitor) -> Solution:
    try:
        monitor.check()
        if (problem.length >= 0).all() and (solution := _by_dijkstra(problem, monitor)):
            return solution
        solution = solve_flow(as_flow(problem), monitor, options.warm_start)
        if solution.status == Status.OPTIMAL:
            # An optimal flow may also run round cycles of no length; leave those out.
            path = fewest_arcs(problem, solution.x, problem.target, monitor)[1]
            solution.x = np.bincount(path, minlength=problem.edges)
        return solution
    except Stopped as stop:
        return Solution(stop.status)


def _by_dijkstra(problem: ShortestPath, monitor: Monitor) -> Solution | None:
    ones = np.ones(problem.edges, np.int64)
    network = build_network(problem.nodes, problem.head, problem.tail, ones, 0 * ones, monitor)
    arcs = network.original_arcs()
    monitor.check()
    length = problem.length[arcs].astype(np.float64, copy=False)
    distance, path = paths_from(problem.target, network, length, problem.source, monitor)
    if distance[problem.source] == np.inf:
        return None
    # The search stopped at the source, and no node that it left is nearer.
    potential = np.minimum(distance, distance[problem.source])
    x, bounds = np.bincount(arcs[path], minlength=problem.edges), FlowBounds(as_flow(problem))
    check_flow(bounds, x)
    monitor.check()
    objective, gap, closed = certify(bounds, x, potential)
    return (
        Solution(Status.OPTIMAL, objective, gap.bound(objective), x, potential) if closed else None
    )
