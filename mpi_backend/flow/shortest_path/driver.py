"""Shortest path: an auction, and a global price update as soon as it starts a price war."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.min_cost import driver as min_cost
from mpi_backend.flow.min_cost.bounds import Bounds
from mpi_backend.flow.min_cost.certificate import certify, check_flow
from mpi_backend.flow.network import build_network
from mpi_backend.flow.paths import dijkstra, path_to
from mpi_backend.flow.problem import ShortestPath
from mpi_backend.flow.search import search_arcs
from mpi_backend.flow.shortest_path.certificate import as_flow
from mpi_backend.flow.shortest_path.kernels import extend_and_contract
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team


def solve(problem: ShortestPath, options: Options, team: Team, monitor: Monitor) -> Solution:
    if stop := monitor.agreed_stop():
        return Solution(stop)
    flow = as_flow(problem)
    if (problem.length >= 0).all() and (found := _find_path(problem)):
        x, bounds = np.zeros(problem.edges, np.int64), Bounds(flow)
        x[found[0]] = 1
        check_flow(bounds, x)
        objective, gap, closed = certify(bounds, x, found[1])
        if closed:
            return Solution(Status.OPTIMAL, objective, gap.bound(objective), x, found[1])
    # Negative lengths, no path, or more digits than a float has.
    solution = min_cost.solve(flow, options, team, monitor)
    if solution.status == Status.OPTIMAL:
        solution.x = _one_path(problem, solution.x)
    return solution


def _find_path(problem: ShortestPath) -> tuple[list[int], np.ndarray] | None:
    nodes, ones = problem.nodes, np.ones(problem.edges, np.int64)
    network = build_network(nodes, problem.tail, problem.head, ones, 0 * ones)
    arcs = network.arcs()
    length = problem.length.astype(np.float64)[arcs]
    price, path = np.zeros(nodes), np.empty(nodes, np.int64)
    ends = (problem.source, problem.target)
    size = extend_and_contract(network, length, price, ends, path, problem.edges // 8 + 64)
    if size >= 0:
        return arcs[path[:size]].tolist(), price
    # The update sets every price to the node's distance to the target, or to the source's if less.
    distance = np.where(np.arange(nodes) == problem.target, 0.0, np.inf)
    # Each arc has room one way only, so this turns them all round.
    np.subtract(1, network.residual, out=network.residual)
    paths = dijkstra(network, length, distance, np.array(ends[1:]), problem.source)
    if distance[problem.source] == np.inf:
        return None
    price = np.minimum(distance, distance[problem.source])
    return arcs[path_to(network, paths, problem.source)].tolist(), price


def _one_path(problem: ShortestPath, flow: np.ndarray) -> np.ndarray:
    """An optimal flow may also run round cycles of no length; leave those out."""
    x = np.zeros(problem.edges, np.int64)
    x[search_arcs(problem, flow, problem.target)[1]] = 1
    return x
