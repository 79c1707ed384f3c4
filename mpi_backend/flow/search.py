"""Paths of fewest arcs."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.network import build_network
from mpi_backend.flow.paths import dijkstra, path_to
from mpi_backend.flow.problem import MaxFlow, ShortestPath


def search_arcs(
    problem: MaxFlow | ShortestPath, usable: np.ndarray, goal: int
) -> tuple[np.ndarray, list[int]]:
    """The nodes that the source reaches on usable arcs, and the path to `goal` if it is one."""
    closed = np.zeros_like(usable)
    network = build_network(problem.nodes, problem.tail, problem.head, usable, closed)
    distance = np.where(np.arange(problem.nodes) == problem.source, 0.0, np.inf)
    paths = dijkstra(network, np.ones(len(network.head)), distance, np.array([problem.source]))
    return distance < np.inf, network.arcs()[path_to(network, paths, goal)].tolist()
