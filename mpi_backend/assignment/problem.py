"""The assignment problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.tuning import EDGES_PER_THREAD
from mpi_backend.options import Options
from mpi_backend.pairs.matrix import (
    as_cost_matrix,
    count_pairs,
    frame_labels,
    in_label_order,
    many_short_rows,
)
from mpi_backend.problem import Problem, as_vector, reject, require_in_proportion


class Assignment(Problem):
    """Match rows to distinct columns at least total cost.

    `cost` is dense, with `inf` (`-inf` when maximising) for a forbidden pair; or `scipy.sparse`,
    where every stored entry is allowed; or `Distances`. All of the smaller side is matched. With
    `unassigned_cost` (a number, or one per row) every row is matched or stays out at that cost.
    The matrix is not copied. In the solution, `x` is the column of each row, or -1.

    >>> import pyomo_auction as pa
    >>> pa.solve(pa.Assignment([[4, 1], [2, 6]])).x.tolist()
    [1, 0]

    Bertsekas, "Auction Algorithms", Encyclopedia of Optimization.
    """

    structure = "assignment"
    _family = "mpi_backend.assignment"
    _edges_per_thread = EDGES_PER_THREAD

    def __init__(self, cost: Any, *, maximize: bool = False, unassigned_cost: Any = None) -> None:
        self.maximize = bool(maximize)
        self.cost = as_cost_matrix(cost, maximize=self.maximize)
        self.labels = frame_labels(cost, "row", "column")
        self.unassigned_cost = None
        if unassigned_cost is not None:
            name = "unassigned_cost"
            require_in_proportion(self.cost.shape[0], self.edges + np.size(unassigned_cost), "rows")
            out = in_label_order(unassigned_cost, name, self.labels, "row")
            out = as_vector(out, name, self.cost.shape[0], infinite=True)
            reject(out == (np.inf if maximize else -np.inf), out, name, "is not allowed")
            self.unassigned_cost = out

    @property
    def edges(self) -> int:
        return count_pairs(self.cost)

    def _indivisible(self, options: Options) -> bool:
        return many_short_rows(self.cost) and not options.asynchronous
