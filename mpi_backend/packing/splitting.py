"""AD³ on a team: each worker solves the factors of its goods, and then all add up their bids.

The kernels are in kernels.py, and for goods with quantities in weighted.py.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.packing import kernels, weighted
from mpi_backend.packing.matrix import AnyMatrix, WeightedMatrix
from mpi_backend.team.base import yield_core
from mpi_backend.team.ghosts import Ghosts
from mpi_backend.team.summing import SharedSums


class Penalties(NamedTuple):
    """A good's penalty is `scale` times its `relative` one, and `summed` adds those by bundle."""

    scale: float
    relative: np.ndarray
    summed: np.ndarray


class Splitting:
    """Arrays over bids include the ghosts. All methods are collective."""

    # Rounds an iteration, beside those that add up the bids.
    OTHER_ROUNDS = 0

    def __init__(self, matrix: AnyMatrix, ghosts: Ghosts, dtype: type) -> None:
        self._pattern = matrix.pattern if isinstance(matrix, WeightedMatrix) else matrix
        bids, factors = len(matrix.price), kernels.allocate_factors(self._pattern, dtype)
        kernels.lay_out(matrix.bids_on, bids, np.empty(bids + 1, np.int64), factors.graph)
        self._factors, self._ghosts = factors, ghosts
        # The module whose kernels iterate, and their first arguments.
        self._kernels: Any = kernels
        self._arrays: list[Any] = [factors]
        if isinstance(matrix, WeightedMatrix):
            self._kernels = weighted
            self._arrays.append(weighted.weights_for(factors, matrix, matrix.demand))
        in_memory = ghosts.most_neighbours and ghosts.team.shares_memory()
        self._sums = SharedSums.of(ghosts, dtype) if in_memory else None

    def restart(self, point: kernels.PrimalDual, penalties: Penalties) -> None:
        kernels.restart(self._factors, self._pattern, point, *penalties)
        self._penalty = penalties.scale

    def iterate(self, first_step: int, last_step: int) -> None:
        module, arrays, sums, step = self._kernels, self._arrays, self._sums, first_step
        if not self._ghosts.most_neighbours:
            module.iterate(*arrays, first_step, last_step)
        elif sums:
            while (step := module.iterate_together(*arrays, sums, step, last_step)) < last_step:
                self._ghosts.team.poll()
                yield_core()
        else:
            # Checking types is slow beside one step. A copy of the loaded kernel keeps to these.
            module.iterate(*arrays, step, step)
            iterate = copy.copy(module.iterate)
            with self._ghosts.repeated_sums(self._factors.total) as add_up:
                for step in range(first_step, last_step):
                    iterate.unchecked(*arrays, step, step + 1)
                    add_up()

    def end_epoch(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of this worker's own bids, and the prices of its goods."""
        x, prices = np.empty(self._ghosts.owned), np.empty(len(self._pattern.must_sell))
        kernels.end_epoch(self._factors, self._penalty, x, prices)
        return np.minimum(x, 1) if self._kernels is weighted else x, prices
