"""Seeded assignment problems."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from pyomo_auction.generators.arguments import random_source, require_counts, require_edge_count
from pyomo_auction.generators.sampling import DENSE_KINDS, dense_costs, require_kind


def assignment(
    rows: int,
    columns: int | None = None,
    seed: int = 0,
    *,
    kind: str = "uniform",
    max_cost: int = 1000,
    degree: int = 10,
) -> Assignment:
    """Generate a feasible assignment problem with integer costs.

    Parameters
    ----------
    rows : int
        The number of rows.
    columns : int, optional
        By default the problem is square.
    seed : int, default 0
        Seeds the random numbers.
    kind : str, default "uniform"
        "uniform" costs lie in 1..`max_cost`, "geometric" ones are rounded distances in a square of
        that side, "product" is i * j counting from 1, and "sparse" is uniform on a few pairs.
    max_cost : int, default 1000
        The scale of the costs.
    degree : int, default 10
        About how many pairs each member of the smaller side has in a sparse problem.

    Returns
    -------
    Assignment
        Its cost is a sparse array for the kind "sparse", and otherwise dense.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.assignment(2, 3, kind="product").cost.tolist()
    [[1, 2, 3], [2, 4, 6]]
    """
    columns = rows if columns is None else columns
    require_counts(rows=rows, columns=columns, max_cost=max_cost, degree=degree)
    random = random_source(seed)
    require_kind(kind, *DENSE_KINDS, "sparse")
    if kind == "sparse":
        return Assignment(_sparse_costs(int(rows), int(columns), degree, max_cost, random))
    return Assignment(dense_costs(kind, rows, columns, max_cost, random))


def _sparse_costs(
    rows: int, columns: int, degree: int, max_cost: int, random: np.random.Generator
) -> sparse.sparray:
    few, many = sorted((rows, columns))
    require_edge_count(few * degree + many)
    partner = random.integers(0, many, (few, degree))
    partner[:, 0] = random.permutation(many)[:few]
    # `np.unique` hashes, which takes a minute for thirty million pairs.
    partner.sort(axis=1)
    distinct = np.diff(partner, axis=1, prepend=-1) != 0
    pairs = np.nonzero(distinct)[0], partner[distinct]
    cost = random.integers(1, max_cost + 1, len(pairs[0]))
    return sparse.csr_array((cost, pairs if rows <= columns else pairs[::-1]), (rows, columns))


COMMANDS = {"assignment": assignment}
