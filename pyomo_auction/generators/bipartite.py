"""Assignment and transport problems."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from mpi_backend.transport.problem import Transport
from pyomo_auction.generators.arguments import random_source, require_counts, require_edge_count

_DENSE_KINDS = ("uniform", "geometric", "product")
# Units. Demands this varied keep a transport problem from being an assignment.
_LARGEST_DEMAND = 100


def assignment(
    rows: int,
    columns: int | None = None,
    seed: int = 0,
    *,
    kind: str = "uniform",
    max_cost: int = 1000,
    degree: int = 10,
) -> Assignment:
    """A feasible assignment problem with integer costs, square unless `columns` is given.

    `kind` is "uniform", in 1..`max_cost`; "geometric", rounded distances between points in a
    square of that side; "product", i * j counting from 1; or "sparse", uniform on about `degree`
    pairs per member of the smaller side.

    >>> assignment(2, 3, kind="product").cost.tolist()
    [[1, 2, 3], [2, 4, 6]]
    """
    columns = rows if columns is None else columns
    require_counts(rows=rows, columns=columns, max_cost=max_cost, degree=degree)
    random = random_source(seed)
    _require_kind(kind, *_DENSE_KINDS, "sparse")
    if kind == "sparse":
        return Assignment(_sparse_costs(int(rows), int(columns), degree, max_cost, random))
    return Assignment(_dense_costs(kind, rows, columns, max_cost, random))


def transport(
    sources: int, sinks: int, seed: int = 0, *, kind: str = "uniform", max_cost: int = 1000
) -> Transport:
    """A balanced transport problem; demands are in 1..100, and costs dense as for `assignment`.

    >>> problem = transport(3, 5)
    >>> bool(problem.supply.sum() == problem.demand.sum())
    True
    """
    require_counts(sources=sources, sinks=sinks, max_cost=max_cost)
    _require_kind(kind, *_DENSE_KINDS)
    random = random_source(seed)
    cost = _dense_costs(kind, sources, sinks, max_cost, random)
    demand = random.integers(1, _LARGEST_DEMAND + 1, sinks)
    return Transport(split(int(demand.sum()), sources, random), demand, cost)


def split(total: int, parts: int, random: np.random.Generator) -> np.ndarray:
    """Random integers with the given sum."""
    return np.diff(np.sort(random.integers(0, total + 1, parts - 1)), prepend=0, append=total)


def _require_kind(kind: str, *known: str) -> None:
    if kind not in known:
        raise ValueError(f"unknown kind {kind!r}; use {', '.join(known)}")


def _dense_costs(
    kind: str, rows: int, columns: int, max_cost: int, random: np.random.Generator
) -> np.ndarray:
    require_edge_count(int(rows) * int(columns))
    if kind == "uniform":
        return random.integers(1, max_cost + 1, (rows, columns))
    if kind == "product":
        return np.outer(np.arange(1, rows + 1), np.arange(1, columns + 1))
    here, there = (random.uniform(0, max_cost, (count, 2)) @ [1, 1j] for count in (rows, columns))
    cost = np.empty((rows, columns), np.int64)
    for row, point in zip(cost, here, strict=True):
        row[:] = np.rint(abs(there - point))
    return cost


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
