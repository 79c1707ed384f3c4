"""Reading a program as a network: a row is a node and a column is an arc."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_auction.presolve.program import Program
from pyomo_auction.presolve.rounding import SINGLE_EPS, is_integral


@dataclass(frozen=True, eq=False)
class Network:
    """Each row, times its `sign`, is outflow - inflow. A missing end is the root, the last node."""

    program: Program
    sign: np.ndarray
    # The first row of each row's component, whose signs may all be flipped together.
    component: np.ndarray
    tail: np.ndarray
    head: np.ndarray

    @property
    def root(self) -> int:
        return len(self.sign)


def find_network(program: Program) -> Network | None:
    """Flip rows so that each column has at most one 1 and one -1, if that can be done."""
    program.checkpoint()
    arrays = program.derived("network", lambda: _orient(program))
    return None if arrays is None else Network(program, *arrays)


def _orient(program: Program) -> tuple[np.ndarray, ...] | None:
    size = program.column_size
    if not program.is_unit.all() or size.max(initial=0) > 2:
        return None
    rows, by_column = len(program.rows), program.matrix.tocsc()
    row, data = by_column.indices, by_column.data
    first = by_column.indptr[:-1][size == 2]
    colouring = two_colour(rows, row[first], row[first + 1], data[first] == data[first + 1])
    if colouring is None:
        return None
    sign, component = colouring
    ends = np.full((len(size), 2), rows, np.int32)
    enters = data != sign[row]
    ends.ravel()[np.repeat(np.arange(0, ends.size, 2), size) + enters] = row
    return sign, component, *ends.T.copy()


def two_colour(
    nodes: int, one: np.ndarray, other: np.ndarray, differ: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Signs that differ across just the edges marked, and each node's component; or None.

    Union-find on all edges at once: each round hooks every root to the least root beside it, and
    flattens the trees. Two rounds at least halve the trees of a component.
    """
    # Twice the node's root, plus 1 if their signs differ.
    label = np.arange(0, 2 * nodes, 2)
    here, there = 2 * one.astype(label.dtype), 2 * other.astype(label.dtype) + differ
    while (apart := here != there).any():
        low, high = np.minimum(here, there)[apart], np.maximum(here, there)[apart]
        if (low ^ high == 1).any():
            return None
        np.minimum.at(label, high >> 1, low ^ (high & 1))
        while ((above := label[label >> 1] ^ (label & 1)) != label).any():
            label = above
        signed = np.column_stack([label, label ^ 1]).ravel()
        here, there = signed[low], signed[high]
    return 1.0 - 2 * (label & 1), label >> 1


def fractional_limits(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns whose limits could give an integer variable a fraction."""
    if not program.integer.any():
        return np.empty(0, int), np.empty(0, int)
    return (
        np.flatnonzero(~(is_integral(program.row_lower) & is_integral(program.row_upper))),
        np.flatnonzero(~(is_integral(program.lower) & is_integral(program.upper))),
    )


def allow_for_rounding(problem: Any, program: Program, masses: Any) -> None:
    """Masses that were differences, or float32, carry more rounding than their size suggests."""
    if total := np.abs(masses).sum():
        share = program.error_of(masses[: len(program.rows)]).sum() / total
        problem._precision = float(np.clip(share, problem._precision, SINGLE_EPS))
