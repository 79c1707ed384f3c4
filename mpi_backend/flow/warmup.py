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
    yield MinCostFlow(node[:-1], node[1:], 1, supply)
    yield MaxFlow(tail, head, cost, 0, 1)
    yield ShortestPath(tail, head, cost, 0, 1)
