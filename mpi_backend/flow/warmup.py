"""Small problems that between them reach every kernel of the family."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.problem import Problem


def problems() -> Iterator[Problem]:
    random, nodes = np.random.default_rng(0), tuning.SIMPLEX_FIRST_MAX_NODES + 2
    # Too many nodes for the simplex alone, and a cycle through all nodes, so that it is feasible.
    node, arcs = np.arange(nodes), 6 * nodes
    tail, head = (np.append(end, random.choice(node, arcs)) for end in (node, np.roll(node, 1)))
    cost, supply = random.integers(1, 1000, len(tail)), node - random.permutation(node)
    yield MinCostFlow(tail, head, cost / 7, supply / 7)
    # A strip, three nodes wide, whose pivots move large subtrees.
    near, far = np.append(node[:-1], node[:-3]), np.append(node[1:], node[3:])
    yield MinCostFlow(np.append(near, far), np.append(far, near), cost[: 2 * len(near)], supply)
    yield MaxFlow(tail, head, cost, 0, 1)
    yield ShortestPath(tail, head, cost, 0, 1)
