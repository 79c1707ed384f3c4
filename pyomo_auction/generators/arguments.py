"""Checks on the arguments of generators."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

# Building an instance of this many pairs, arcs or incidences takes several gigabytes.
MAX_EDGES = 250_000_000


def require_counts(least: int = 1, **counts: Any) -> None:
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < least:
            raise ValueError(f"{name} must be a whole number, at least {least}, not {count!r}")


def require_edge_count(edges: float) -> None:
    if edges > MAX_EDGES:
        raise ValueError(
            f"this instance would have about {edges:,.0f} edges; generators stop at {MAX_EDGES:,}"
        )


def random_source(seed: int) -> np.random.Generator:
    require_counts(0, seed=seed)
    return np.random.default_rng(seed)
