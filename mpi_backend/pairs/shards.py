"""Shards as one cost matrix, for a method that all workers repeat and that reads few pairs."""

from __future__ import annotations

import numpy as np

from mpi_backend.pairs.costs import Costs
from mpi_backend.pairs.ownership import OwnedRows


class ShardedCosts(Costs):
    """Dense or computed costs, as floats. Their owners send them, so each method is collective."""

    def __init__(self, rows: OwnedRows, *, swapped: bool = False) -> None:
        self.rows, self.sign, self._swapped = rows, rows.sign, swapped
        self.shape = rows.shape[::-1] if swapped else rows.shape

    @property
    def transposed(self) -> Costs:
        return ShardedCosts(self.rows, swapped=not self._swapped)

    def at(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row, column = (column, row) if self._swapped else (row, column)
        order, position = self._by_owner(row)
        mine = order[self.rows.owns(row[order])]
        own = self.rows.own.at(row[mine] - self.rows.start, column[mine])[0]
        cost = self.rows.team.concatenate(own.astype(np.float64, copy=False))[position]
        return cost, np.isfinite(cost)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if self._swapped:
            return self.transposed.block(columns, rows).T
        own = self.rows.own.block(self._own(rows), columns).astype(np.float64, copy=False)
        return self.rows.team.concatenate(own)[self._by_owner(rows)[1]]

    def minima(self, price: np.ndarray) -> np.ndarray:
        own, team = self.rows.own, self.rows.team
        if self._swapped:
            return team.min(own.transposed.minima(price[self.rows.mine]))
        return team.concatenate(own.minima(price))

    def part(self, rows: np.ndarray, columns: np.ndarray) -> tuple[OwnedRows, np.ndarray]:
        """Like `take`, but the rows stay with their owners; also their places in the result."""
        own = self.rows.own.take(self._own(rows), columns)
        return OwnedRows(own, self.rows.team, sharded=True), self._by_owner(rows)[1]

    def _own(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.rows.owns(rows)] - self.rows.start

    def _by_owner(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The order in which the workers' parts list these rows, and its inverse."""
        order = np.argsort(self.rows.owner(rows), kind="stable")
        position = np.empty_like(order)
        position[order] = np.arange(len(order))
        return order, position
