"""Seeded cost matrices, as float64, which is what SciPy and lap work in."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist


def uniform(rows: int, columns: int, below: int, seed: int) -> dict[str, Any]:
    return {"cost": np.random.default_rng(seed).integers(0, below, (rows, columns)).astype(float)}


def plane(rows: int, columns: int, seed: int, clusters: int = 0) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    points = random.random((rows + columns, 2))
    if clusters:
        centres = random.random((clusters, 2))[random.integers(0, clusters, len(points))]
        points = centres + random.normal(0, 0.02, points.shape)
    return {"cost": cdist(points[:rows], points[rows:])}


def product(size: int) -> dict[str, Any]:
    return {"cost": np.outer(np.arange(1.0, size + 1), np.arange(1.0, size + 1))}


def scattered(size: int, degree: int, seed: int) -> dict[str, Any]:
    from pyomo_auction import generators

    cost = generators.assignment(size, seed=seed, kind="sparse", max_cost=10**6, degree=degree).cost
    return {"cost": cost.astype(float)}
