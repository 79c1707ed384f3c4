"""Problems that between them reach every kernel of allocation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.problem import Allocation
from mpi_backend.convex.costs import Exponential, Log, Power


def problems() -> Iterator[Allocation | tuple[Allocation, dict[str, bool]]]:
    """Each kernel has one signature, which serves all costs, with or without capacities."""
    # The last source must spend its supply on an arc of no gain.
    yield Allocation([0, 0, 1], [0, 1, 1], [1, 2, 0], [1, 1], Log())
    # Large enough to be shared between workers and put in tree order.
    nodes = np.arange(tuning.LARGE_MARKET // 2)
    yield Allocation(nodes, nodes, 1, np.ones(len(nodes)), Log())
    # Large enough for the gradient method.
    nodes = np.arange(tuning.GRADIENT_MARKET // 2)
    yield Allocation(nodes, nodes, 1, np.ones(len(nodes)), Log()), {"asynchronous": False}
    # One budget, and then whole units with gains that differ.
    yield Allocation([0, 0], [0, 1], 1, [1], Power(1, 2))
    source, sink = np.divmod(np.arange(12), 4)
    yield Allocation(
        source, sink, np.sqrt(1 + sink + 5 * source), [1, 2, 2], Exponential(), integer=True
    )
