"""The assignment problem."""

from __future__ import annotations

from typing import Any, NamedTuple, TypedDict

import numpy as np

from mpi_backend.assignment.tuning import EDGES_PER_THREAD, MOST_HUNGARIAN_ENTRIES
from mpi_backend.options import Options
from mpi_backend.pairs.matrix import (
    as_cost_matrix,
    cost_statement,
    count_pairs,
    frame_labels,
    in_label_order,
    is_function,
    many_short_rows,
)
from mpi_backend.problem import (
    MAX_INDEX,
    Problem,
    Statement,
    as_vector,
    frozen,
    reject,
    require_in_proportion,
)
from mpi_backend.solution import Solution
from mpi_backend.team import Team


class Restriction(NamedTuple):
    """The (row, column) pairs that a subproblem of `k_best` must and must not use."""

    kept: tuple[tuple[int, int], ...]
    avoided: tuple[tuple[int, int], ...]


class Cover(NamedTuple):
    """A vertex cover: rows and columns among which is an end of each pair in question."""

    rows: np.ndarray
    columns: np.ndarray


class VariantStats(TypedDict, total=False):
    """The entries of `stats` that `verify` needs for a variant, or for one of the k best."""

    # The solutions of the problems that the variant was reduced to.
    parts: list[Solution]
    cover: Cover
    restriction: Restriction


class Assignment(Problem):
    """Match rows to distinct columns at least total cost.

    All of the smaller side is matched. In the solution, `x` is the column of each row, or -1.

    Parameters
    ----------
    cost : array_like, sparse array, DataFrame or Distances of shape (n, m)
        In a dense matrix a forbidden pair costs `inf`, or `-inf` when maximising. In a sparse one
        every stored entry is allowed. The matrix is not copied, so leave it unchanged.
    maximize : bool, default False
        Seek the greatest total.
    unassigned_cost : float or array_like of shape (n,), optional
        Each row is matched, or stays out at this cost.
    capacity : int or array_like of shape (m,), optional
        A column takes up to this many rows, as if it were repeated.
    partial : bool, default False
        Match as many pairs as possible, and among those matchings find the cheapest.
    bottleneck : bool, default False
        Make the objective the cost of the worst pair, in place of the total.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.solve(pa.Assignment([[4, 1], [2, 6]])).x.tolist()
    [1, 0]
    >>> pa.solve(pa.Assignment([[4, 1], [2, 6], [5, 3]], capacity=[1, 2])).x.tolist()
    [1, 0, 1]

    References
    ----------
    D. P. Bertsekas, "Auction Algorithms", Encyclopedia of Optimization.
    """

    structure = "assignment"
    _family = "mpi_backend.assignment"
    _methods = ("auction", "hungarian")

    # Defaults for pickles that were made without these.
    capacity: np.ndarray | None = None
    partial = bottleneck = False

    def __init__(
        self,
        cost: Any,
        *,
        maximize: bool = False,
        unassigned_cost: Any = None,
        capacity: Any = None,
        partial: bool = False,
        bottleneck: bool = False,
    ) -> None:
        self.maximize = bool(maximize)
        self.cost = as_cost_matrix(cost, maximize=self.maximize)
        self.labels = frame_labels(cost, "row", "column")
        self.unassigned_cost = None
        if unassigned_cost is not None:
            name = "unassigned_cost"
            if partial or bottleneck:
                raise ValueError(f"{name} goes with neither partial nor bottleneck")
            require_in_proportion(self.cost.shape[0], self.edges + np.size(unassigned_cost), "rows")
            out = in_label_order(unassigned_cost, name, self.labels, "row")
            out = as_vector(out, name, self.cost.shape[0], infinite=True)
            reject(out == (np.inf if maximize else -np.inf), out, name, "is not allowed")
            self.unassigned_cost = out
        if capacity is not None or partial or bottleneck:
            require_in_proportion(max(self.cost.shape), self.edges, "rows or columns")
            self.capacity = None if capacity is None else self._as_capacity(capacity)
            self.partial, self.bottleneck = bool(partial), bool(bottleneck)

    def _as_capacity(self, given: Any) -> np.ndarray:
        """No column can take more than all the rows, so that stands for any larger number."""
        given, (rows, columns) = (
            in_label_order(given, "capacity", self.labels, "column"),
            self.cost.shape,
        )
        capacity = as_vector(given, "capacity", columns, infinite=True)
        reject(capacity < 0, capacity, "capacity", "is negative")
        reject(capacity != np.floor(capacity), capacity, "capacity", "is not a whole number")
        return frozen(np.minimum(capacity, rows).astype(np.int64))

    def _statement(self) -> Statement:
        (by_row, common), rows = cost_statement(self.cost), self.cost.shape[0]
        common = [common, self.maximize, self.capacity, self.partial, self.bottleneck]
        return Statement(common, [by_row, self.unassigned_cost], {"x": rows, "source_prices": rows})

    @property
    def edges(self) -> int:
        return count_pairs(self.cost)

    @property
    def _edges_per_thread(self) -> int | None:  # type: ignore[override]
        """A user's function need not be safe to call from several threads."""
        return None if is_function(self.cost) else EDGES_PER_THREAD

    @property
    def _is_variant(self) -> bool:
        return self.capacity is not None or self.partial or self.bottleneck

    def _module(self, name: str) -> Any:
        return super()._module(f"variants.{name}" if self._is_variant else name)

    def _can_shard(self, options: Options) -> bool:
        return not self._is_variant and options.method != "hungarian"

    def _useful_workers(self, options: Options, team: Team) -> int:
        if not self._can_shard(options):
            return 1
        if options.asynchronous:
            return MAX_INDEX
        if many_short_rows(self.cost):
            return 1
        # Threads that are asked for are given, and rank 0 alone would have none.
        if team.size == 1 or team.any((options.threads or 1) > 1):
            return MAX_INDEX
        from mpi_backend.assignment.heuristics import ranks_pay

        return MAX_INDEX if ranks_pay(self, team) else 1

    def _one_call_module(self) -> str | None:
        rows, columns = self.cost.shape
        entries = rows * (columns if self.unassigned_cost is None else columns + rows)
        small = max(entries, rows, columns) <= MOST_HUNGARIAN_ENTRIES and not self._is_variant
        return "hungarian.driver" if small else None

    def _persons_are_columns(self) -> bool:
        """The smaller side bids; of equal sides, the one whose costs lie together in memory."""
        (rows, columns), dense = self.cost.shape, isinstance(self.cost, np.ndarray)
        by_layout = rows == columns and dense and np.isfortran(self.cost)
        return self.unassigned_cost is None and (rows > columns or by_layout)
