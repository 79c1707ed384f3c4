"""Random costs and masses that several families' generators use."""

from __future__ import annotations

import numpy as np

from pyomo_auction.generators.arguments import require_edge_count

DENSE_KINDS = ("uniform", "geometric", "product")


def split(total: int, parts: int, random: np.random.Generator) -> np.ndarray:
    """Random integers with the given sum."""
    return np.diff(np.sort(random.integers(0, total + 1, parts - 1)), prepend=0, append=total)


def require_kind(kind: str, *known: str) -> None:
    if kind not in known:
        raise ValueError(f"unknown kind {kind!r}; use {', '.join(known)}")


def dense_costs(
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
