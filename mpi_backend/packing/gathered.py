"""A working set that one worker iterates alone, because exchanges would cost more than they save.

The others still price their bids between epochs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import AnyMatrix, BidMatrix, IndexLists, WeightedMatrix
from mpi_backend.packing.splitting import Penalties
from mpi_backend.team.ghosts import Ghosts


def exchange_work(ghosts: Ghosts, other_rounds: int) -> float:
    """What the exchanges of one iteration cost this worker, in edges."""
    shares_memory = bool(ghosts.most_neighbours) and ghosts.team.shares_memory()
    entries = ghosts.length - ghosts.owned + len(ghosts.exports)
    rounds = other_rounds + (0 if shares_memory else min(ghosts.most_neighbours, 2))
    each = tuning.ROUND_OF_MESSAGES_WORK + tuning.NEIGHBOUR_WORK * ghosts.most_neighbours
    return rounds * each + tuning.GHOST_WORK[shares_memory] * entries


class Gathered:
    """Stands for `method`, which runs on the worker `root`. All methods are collective."""

    def __init__(
        self, method: Any, matrix: AnyMatrix, ghosts: Ghosts, dtype: type, root: int
    ) -> None:
        self._team, self._root, self._owned = ghosts.team, root, ghosts.owned
        sizes = self._team.concatenate(np.array([[ghosts.owned, len(matrix.must_sell)]]))
        self._ends = sizes.cumsum(axis=0).T
        last = self._ends[0, self._team.rank]
        number = ghosts.spread(np.arange(last - ghosts.owned, last, dtype=np.uint32))
        (item,) = self._gather(number[matrix.bids_on.item])
        (price,) = self._gather(matrix.price[: ghosts.owned])
        degree, need, stock = self._gather(np.diff(matrix.bids_on.start), matrix.need, matrix.stock)
        bids_on = IndexLists(np.append(0, degree.astype(np.int64).cumsum()), item)
        whole: AnyMatrix = BidMatrix(bids_on, need > 0, price)
        if isinstance(matrix, WeightedMatrix):
            (quantity,) = self._gather(matrix.quantities_on.item)
            whole = WeightedMatrix(bids_on, bids_on._replace(item=quantity), need, stock, price)
        is_root = self._team.rank == root
        self._inner = method(whole, Ghosts.alone(len(price)), dtype) if is_root else None

    def restart(self, point: PrimalDual, penalties: Penalties) -> None:
        by_bid = point.x, point.reduced_cost, penalties.summed
        x, reduced_cost, summed = self._gather(*(values[: self._owned] for values in by_bid))
        prices, relative = self._gather(point.prices, penalties.relative)
        if self._inner:
            start = PrimalDual(x, prices, reduced_cost)
            self._inner.restart(start, Penalties(penalties.scale, relative, summed))

    def iterate(self, first_step: int, last_step: int) -> None:
        if self._inner:
            self._inner.iterate(first_step, last_step)

    def end_epoch(self) -> tuple[np.ndarray, np.ndarray]:
        outgoing = [np.empty(0)] * self._team.size
        if self._inner:
            parts = map(np.split, self._inner.end_epoch(), self._ends[:, :-1])
            outgoing = [np.concatenate(pair) for pair in zip(*parts, strict=True)]
        received = self._team.exchange(outgoing)[self._root]
        return received[: self._owned], received[self._owned :].copy()

    def _gather(self, *arrays: np.ndarray) -> np.ndarray:
        """A row for each of these equally long arrays: on the root, all workers' end to end."""
        parts = self._team.gather_on(self._root, np.concatenate(arrays))
        return np.hstack([part.reshape(len(arrays), -1) for part in parts])
