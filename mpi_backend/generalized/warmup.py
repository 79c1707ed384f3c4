"""Small problems that between them reach every kernel of networks, plain and generalised."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.convex.costs import Power
from mpi_backend.flow import warmup as plain
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.generalized import tuning
from mpi_backend.problem import Problem


def problems() -> Iterator[Problem]:
    yield from plain.problems()
    # A lossy ring, large enough for epsilon-relaxation and for conjugate gradients.
    node = np.arange(max(tuning.MIN_ARCS_TO_RELAX, tuning.SMALL_NODES + 1))
    ring = node, np.roll(node, 1), 1, 1 + node % 3
    yield MinCostFlow(*ring, gain=0.5)
    yield MinCostFlow(*ring, gain=0.5, curve=Power(1, 3))
    # A loop that generates flow at a profit gives a ray.
    yield MinCostFlow([0], [0], -1, [0], gain=2, min_supply=-np.inf)
