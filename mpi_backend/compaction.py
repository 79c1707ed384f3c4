"""Leaves out the nodes, goods, rows or columns that no edge uses, where they are nearly all.

Numbers taken from a database have wide gaps, and a driver's work grows with the largest of them.
"""

from __future__ import annotations

import copy
import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from mpi_backend.flow.problem import MaxFlow, ShortestPath
from mpi_backend.packing.problem import Packing
from mpi_backend.problem import MAX_UNUSED, Problem, frozen, require_in_proportion
from mpi_backend.solution import Solution

# Fewer unused indices than this cost a driver milliseconds.
_MIN_UNUSED = 2**16
# Indices per edge from which sorting the edges is quicker than passing over the indices.
_MIN_INDICES_PER_EDGE = 8


class Compaction(NamedTuple):
    """`problem` is `original` with only the indices `kept`, of the `size` that `role` has."""

    original: Problem
    problem: Problem
    role: str
    kept: np.ndarray
    size: int

    def expanded(self, solution: Solution) -> Solution:
        """A solution of `problem` as one of `original`; what was left out has price 0."""
        changes: dict[str, Any] = {
            name: self._scatter(prices, 0) for name, prices in self._prices(solution).items()
        }
        if solution.x is not None and self.role == "row":
            changes["x"] = self._scatter(solution.x, -1)
        if solution.x is not None and self.role == "column":
            changes["x"] = np.where(solution.x < 0, -1, self.kept[solution.x])
        labels, proof = self.original.labels, solution.proof
        if proof is not None:
            members = {r: self.kept[m] if r == self.role else m for r, m in proof.members.items()}
            proof = dataclasses.replace(proof, members=members, labels=labels)
        return dataclasses.replace(solution, labels=labels, proof=proof, **changes)

    def restricted(self, solution: Solution) -> Solution:
        """A solution of `original` as one of `problem`; any of another size is left to fail."""
        fields = self._prices(solution) | ({"x": solution.x} if self.role == "row" else {})
        changes: dict[str, Any] = {
            name: np.asarray(values)[self.kept]
            for name, values in fields.items()
            if np.shape(values) == (self.size,)
        }
        if solution.x is not None and self.role == "column":
            changes["x"] = self._positions(np.asarray(solution.x))
        if (proof := solution.proof) is not None and self.role in proof.members:
            members = {**proof.members, self.role: self._positions(proof.members[self.role])}
            changes["proof"] = dataclasses.replace(proof, members=members)
        return dataclasses.replace(solution, **changes)

    def covers(self, solution: Solution) -> bool:
        """Whether `restricted` loses nothing, so that checking its result checks the solution."""
        prices = list(self._prices(solution).values())
        indices = [np.flatnonzero(values) for values in prices]
        if solution.proof is not None and self.role in solution.proof.members:
            indices.append(solution.proof.members[self.role])
        if solution.x is not None and self.role == "row":
            prices.append(solution.x)
            indices.append(np.flatnonzero(np.asarray(solution.x) != -1))
        if solution.x is not None and self.role == "column":
            indices.append(np.setdiff1d(solution.x, -1))
        return all(np.shape(values) == (self.size,) for values in prices) and all(
            np.isin(used, self.kept).all() and np.asarray(used).dtype.kind == "i"
            for used in indices
        )

    def _prices(self, solution: Solution) -> dict[str, Any]:
        names = "source_prices" if self.role == "row" else "prices", "_exact_prices"
        return {name: value for name in names if (value := getattr(solution, name)) is not None}

    def _scatter(self, values: np.ndarray, fill: int) -> np.ndarray:
        # The pages of zeros that are never written take no memory.
        full = np.full(self.size, fill, values.dtype) if fill else np.zeros(self.size, values.dtype)
        full[self.kept] = values
        return full

    def _positions(self, indices: np.ndarray) -> np.ndarray:
        return np.where(np.isin(indices, self.kept), np.searchsorted(self.kept, indices), -1)


def compact(problem: Problem) -> Compaction | None:
    """None if the indices are in proportion to the edges."""
    role, size = _largest_role(problem)
    if size < _MIN_UNUSED + _MIN_INDICES_PER_EDGE * problem.edges:
        return None
    require_in_proportion(size, problem.edges, f"{role}s", MAX_UNUSED)
    small: Any = copy.copy(problem)
    small.labels = {}
    if role == "node":
        kept = _renumber_nodes(small)
    elif role == "good":
        kept = _renumber_goods(small)
    else:
        # The larger side must stay the larger, since all of the other is matched.
        spare = np.arange(min(small.cost.shape) + 1)
        small.cost, kept = _renumber(small.cost, int(role == "column"), spare)
    return Compaction(problem, small, role, kept, size)


def _largest_role(problem: Problem) -> tuple[str, int]:
    """The indices that may go unused without changing the answer, and their number."""
    if isinstance(problem, MaxFlow | ShortestPath):
        return "node", problem.nodes
    if isinstance(problem, Packing):
        return "good", problem.bundles.shape[0]
    if (
        isinstance(problem, Assignment)
        and sparse.issparse(problem.cost)
        and not problem._is_variant
    ):
        rows, columns = problem.cost.shape
        if columns > rows:
            return "column", columns
        if rows > columns and problem.unassigned_cost is None:
            return "row", rows
    return "", 0


def _renumber_nodes(network: Any) -> np.ndarray:
    names = "source", "sink" if isinstance(network, MaxFlow) else "target"
    terminals = [getattr(network, name) for name in names]
    kept = np.unique(np.concatenate([network.tail, network.head, terminals]))
    network.tail, network.head = (
        frozen(np.searchsorted(kept, ends).astype(np.int32))
        for ends in (network.tail, network.head)
    )
    vars(network).update(zip(names, np.searchsorted(kept, terminals).tolist(), strict=True))
    network.nodes = len(kept)
    return kept


def _renumber_goods(packing: Any) -> np.ndarray:
    """A good without bids stays if it makes the problem infeasible."""
    unmet = np.broadcast_to((packing.need > 0) | (packing.stock < 0), packing.bundles.shape[0])
    also = np.append(packing.exactly_one, np.flatnonzero(unmet))
    packing.bundles, kept = _renumber(packing.bundles, 0, also)
    packing.exactly_one = frozen(np.searchsorted(kept, packing.exactly_one).astype(np.int32))
    for name in ("need", "stock"):
        if np.ndim(limit := getattr(packing, name)):
            setattr(packing, name, frozen(limit[kept]))
    return kept


def _renumber(matrix: Any, axis: int, also: np.ndarray) -> tuple[Any, np.ndarray]:
    """A CSR array with only the used rows or columns and those in `also`, and which these are."""
    indices, start, shape = matrix.indices, matrix.indptr, list(matrix.shape)
    used = indices if axis else np.flatnonzero(start[1:] != start[:-1])
    kept = np.union1d(used, also).astype(np.int64)
    if axis:
        indices = np.searchsorted(kept, indices).astype(indices.dtype)
    else:
        start = start[np.append(kept, shape[0])]
    shape[axis] = len(kept)
    return sparse.csr_array((matrix.data, frozen(indices), frozen(start)), tuple(shape)), kept
