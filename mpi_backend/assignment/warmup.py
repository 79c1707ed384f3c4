"""Small problems that between them reach every kernel of assignment."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from mpi_backend.pairs.matrix import Distances
from mpi_backend.problem import Problem


def problems() -> Iterator[Problem | tuple[Problem, dict[str, Any]]]:
    """All kinds of cost share the bids and the scan, so a kind is here only for its own kernels."""
    random = np.random.default_rng(0)
    # Too large to be copied, and tall, so that its certificate reads it by columns.
    yield Assignment(random.random((600, 590))), {"asynchronous": True}
    yield Assignment(sparse.csr_array(random.random((9, 9)))), {"method": "auction"}
    yield Assignment(Distances(*random.random((2, 9, 2)))), {"asynchronous": True}
    # Large enough for owners to bid in rounds.
    yield Assignment(Distances(*random.random((2, 1024, 2)))), {"asynchronous": False}
    # In one call; and in steps, with a big-M so that it takes several stages.
    yield Assignment(cost := np.where(np.eye(9), 1e30, random.random((9, 9))))
    yield Assignment(cost), {"method": "hungarian", "iteration_limit": 100}
