"""Small problems that between them reach every kernel of transport."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.problem import Problem
from mpi_backend.transport.problem import Transport
from mpi_backend.transport.tuning import MOST_SIMPLEX_ENTRIES


def problems() -> Iterator[Problem | tuple[Problem, dict[str, Any]]]:
    """The master's flows and the k-d tree are also reached by the other families' problems."""
    cost = np.random.default_rng(0).random((150, 150))
    yield (
        Transport(np.full(150, 0.5), np.full(150, 0.3), sparse.csr_array(cost)),
        {"method": "auction"},
    )
    line = np.arange(math.isqrt(MOST_SIMPLEX_ENTRIES) + 1.0)
    yield Transport(line[::-1], line, np.abs(line[:, None] - line))
    yield Transport([1, 1], [1, 1], sparse.csr_array([[1, 0], [2, 0]]))
