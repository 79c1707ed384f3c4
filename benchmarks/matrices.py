"""Seeded cost matrices, as float64, which is what SciPy and lap work in."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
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


def moving_points(size: int, degree: int, seed: int) -> dict[str, Any]:
    """Each point moves about as far as its neighbour is, and may be matched to those nearby."""
    random = np.random.default_rng(seed)
    before = random.random((size, 2)) * size**0.5
    after = random.normal(before)
    near = np.column_stack((np.arange(size), KDTree(after).query(before, degree - 1)[1]))
    row, column = np.divmod(np.unique(near + size * near[:, :1]), size)
    cost = np.rint(1e4 * ((before[row] - after[column]) ** 2).sum(axis=1))
    return {"cost": sparse.csr_array((cost, (row, column)))}


def overlaps(path: Path) -> list[np.ndarray]:
    """For each two successive frames of MOT detections, minus the intersection over union."""
    table, costs = np.loadtxt(path, delimiter=","), []
    frames = [table[table[:, 0] == frame, 2:6] for frame in np.unique(table[:, 0])]
    for earlier, later in pairwise(frames):
        (corner, size), (other, other_size) = np.dsplit(earlier[:, None], 2), np.hsplit(later, 2)
        sides = np.minimum(corner + size, other + other_size) - np.maximum(corner, other)
        common = sides.clip(0).prod(axis=2)
        costs.append(common / (common - size.prod(axis=2) - other_size.prod(axis=1)))
    return costs
