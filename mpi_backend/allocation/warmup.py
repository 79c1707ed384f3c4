"""Problems that between them reach every kernel of allocation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.problem import Allocation
from mpi_backend.convex.costs import Log, Power


def problems() -> Iterator[Allocation]:
    """Each kernel has one signature, which serves all costs, with or without capacities."""
    # The last source must spend its supply on an arc of no gain.
    yield Allocation([0, 0, 1], [0, 1, 1], [1, 2, 0], [1, 1], Log())
    # Large enough to be shared between workers and put in tree order.
    nodes = np.arange(tuning.LARGE_MARKET // 2)
    yield Allocation(nodes, nodes, 1, np.ones(len(nodes)), Log())
    # One budget, and then whole units with gains that differ.
    yield Allocation([0, 0], [0, 1], 1, [1], Power(1, 2))
    yield Allocation([0, 0, 1, 1], [0, 1, 0, 1], [1, 2, 3, 5], [1, 2], Log(), integer=True)
