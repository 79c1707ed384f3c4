"""Cost matrices as users give them, checked and put in canonical form."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.pairs.function import CostFunction, evaluate, require_same_costs
from mpi_backend.pairs.tuning import BLOCK_PAIRS, SHORT_ROW
from mpi_backend.problem import (
    MANY_EDGES,
    MAX_CARRIED,
    MAX_EXACT,
    MAX_INDEX,
    MAX_UNUSED,
    as_numbers,
    frozen,
    reject,
    require_in_proportion,
    warn,
)
from mpi_backend.solution import Labels

# The sum of squared differences must stay far from overflow.
_MAX_COORDINATE = 1e100
# Entries of a dense matrix that we make ourselves: 1 GiB.
_MAX_DENSE = 2**27
METRICS = ("euclidean", "sqeuclidean", "cityblock", "cosine")
# Points of each side on which a cost function is tried out.
_TRIED_POINTS = 16


class Distances:
    """The distances between two sets of points, as a cost matrix that is computed when needed.

    Parameters
    ----------
    rows : array_like of shape (n, d)
        The point of each row or source.
    columns : array_like of shape (m, d)
        The point of each column or sink.
    metric : str or callable, default "euclidean"
        "euclidean", "sqeuclidean", "cityblock" or "cosine"; or a function that takes some points of
        each set and returns the matrix of their costs, as `scipy.spatial.distance.cdist` does.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.solve(pa.Assignment(pa.Distances([[0, 0], [9, 9]], [[3, 4]]))).objective
    5.0
    >>> pa.Distances([0, 1], [3], lambda a, b: abs(a - b.T) ** 1.5).shape
    (2, 1)
    """

    dtype = np.dtype(np.float64)
    # For a function: the cost of a forbidden pair once that is known, and whether the function
    # takes the columns first.
    _forbidden: float | None = None
    _swapped = False

    def __init__(self, rows: Any, columns: Any, metric: str | CostFunction = "euclidean") -> None:
        if not (callable(metric) or (isinstance(metric, str) and metric in METRICS)):
            raise ValueError(f"metric must be a function or one of {METRICS}, not {metric!r}")
        self.rows, self.columns = _as_points(rows, "rows"), _as_points(columns, "columns")
        self.metric = metric
        self.shape = (len(self.rows), len(self.columns))
        if callable(metric):
            # Errors show at once, and ranks compare these costs in place of their functions.
            self._tried = self._take(*map(_spaced, self.shape))._matrix()
        elif self.rows.shape[1] != self.columns.shape[1]:
            raise ValueError(
                f"rows have {self.rows.shape[1]} coordinates, columns {self.columns.shape[1]}"
            )
        elif metric == "cosine":
            self.rows, self.columns = _unit(self.rows, "rows"), _unit(self.columns, "columns")

    def _with(self, rows: np.ndarray, columns: np.ndarray) -> Distances:
        """The same metric on other points, which need no checks."""
        other = copy.copy(self)
        other.rows, other.columns, other.shape = rows, columns, (len(rows), len(columns))
        return other

    def _take(self, rows: Any, columns: Any) -> Distances:
        return self._with(self.rows[rows], self.columns[columns])

    def _transposed(self) -> Distances:
        other = self._with(self.columns, self.rows)
        other._swapped = not self._swapped
        return other

    def _between(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """By a named metric. Summed axis by axis, as in the kernels, so that both round alike."""
        total = np.zeros(np.broadcast_shapes(row.shape, column.shape))
        term = np.abs if self.metric == "cityblock" else np.square
        for here, there in zip(self.rows.T, self.columns.T, strict=True):
            total += term(here[row] - there[column])
        if self.metric == "euclidean":
            return np.sqrt(total)
        return total / 2 if self.metric == "cosine" else total

    def _call(self, rows: Any, columns: Any) -> np.ndarray:
        """One call of a function."""
        assert callable(self.metric)
        if self._swapped:
            return evaluate(self.metric, self.columns[columns], self.rows[rows], self._forbidden).T
        return evaluate(self.metric, self.rows[rows], self.columns[columns], self._forbidden)

    def _matrix(self) -> np.ndarray:
        if not callable(self.metric):
            return self._between(*np.indices(self.shape, sparse=True))
        matrix, step = np.empty(self.shape), max(1, BLOCK_PAIRS // max(1, self.shape[1]))
        for start in range(0, len(matrix), step):
            matrix[start : start + step] = self._call(slice(start, start + step), slice(None))
        # Other blocks in another order show a function that is random, or looks at its neighbours.
        rows, columns = (_spaced(size)[::-2] for size in self.shape)
        require_same_costs(matrix[np.ix_(rows, columns)], self._call(rows, columns), matrix)
        return matrix


def _spaced(size: int) -> np.ndarray:
    return np.arange(0, size, size // _TRIED_POINTS + 1)


def _unit(points: np.ndarray, name: str) -> np.ndarray:
    largest = np.abs(points).max(axis=1)
    reject(largest == 0, points, name, "has no direction, so it has no cosine distance")
    # Scaled first, since the squares of tiny coordinates vanish.
    points = points / largest[:, None]
    return frozen(points / np.sqrt(sum(np.square(points.T)))[:, None])


def _as_points(values: Any, name: str) -> np.ndarray:
    points = np.array(as_numbers(values, name), dtype=np.float64, order="C")
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not points.shape[1]:
        raise ValueError(f"{name} must hold one point a line, not have shape {points.shape}")
    reject(~(np.abs(points) < _MAX_COORDINATE), points, name, "is not a usable coordinate")
    return frozen(points)


def is_function(cost: Any) -> bool:
    """Whether the costs come from a user's function, which no kernel can call."""
    return isinstance(cost, Distances) and callable(cost.metric)


def as_cost_matrix(cost: Any, *, maximize: bool = False) -> Any:
    """A read-only dense array, a CSR array without forbidden entries, or `Distances`."""
    forbidden = -np.inf if maximize else np.inf
    if is_function(cost):
        cost = copy.copy(cost)
        cost._forbidden = forbidden
    if isinstance(cost, Distances):
        return cost
    matrix: Any = cost if sparse.issparse(cost) else as_numbers(cost, "cost")
    if matrix.ndim != 2:
        raise ValueError(f"cost must be a matrix, not of shape {matrix.shape}")
    if sum(matrix.shape) > MAX_INDEX:
        raise ValueError(f"cost has shape {matrix.shape}; rows and columns must total below 2^31")
    if sparse.issparse(matrix) or not matrix.size:
        edges = matrix.nnz if sparse.issparse(matrix) else 0
        limit = MAX_UNUSED if sparse.issparse(matrix) else MAX_CARRIED
        require_in_proportion(max(matrix.shape), edges, "rows or columns of cost", limit)
        require_in_proportion(min(matrix.shape), edges, "rows and columns of cost")
    why = f"is not allowed; a forbidden pair is {forbidden}"
    if sparse.issparse(matrix):
        return _as_csr(matrix, forbidden, why)
    if matrix.dtype.kind == "f" and matrix.size:
        # One pass and no temporary: the extreme is NaN if any entry is.
        extreme = matrix.max() if maximize else matrix.min()
        if np.isnan(extreme) or extreme == -forbidden:
            reject(np.isnan(matrix) | (matrix == -forbidden), matrix, "cost", why)
    return frozen(matrix)


def _as_csr(given: Any, forbidden: float, why: str) -> Any:
    _warn_of_padding(given)
    # Converting adds up repeated entries, which a narrow integer would wrap round.
    if given.format == "coo" and given.dtype != bool:
        given = sparse.coo_array((as_numbers(given.data, "cost"), given.coords), given.shape)
    matrix = sparse.csr_array(given)
    if matrix.dtype == bool and not matrix.has_canonical_format:
        matrix = matrix.tocoo().tocsr()
    data = as_numbers(matrix.data, "cost")
    if not matrix.has_canonical_format:
        matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
        matrix.sum_duplicates()
        data = matrix.data
    indices, indptr = matrix.indices, matrix.indptr
    if len(indices) and not 0 <= indices.min() <= indices.max() < matrix.shape[1]:
        raise ValueError("cost stores an entry outside its shape")
    if not (allowed := np.isfinite(data)).all():
        if (bad := np.flatnonzero(~allowed & (data != forbidden))).size:
            row = np.searchsorted(indptr, bad[0], side="right") - 1
            raise ValueError(f"cost[{row}, {indices[bad[0]]}] = {data[bad[0]]} {why}")
        indptr = np.append(0, np.cumsum(allowed))[indptr]
        data, indices = data[allowed], indices[allowed]
    return sparse.csr_array((frozen(data), frozen(indices), frozen(indptr)), shape=matrix.shape)


def _warn_of_padding(matrix: Any) -> None:
    """These formats fill blocks and diagonals with zeros, which look like costs of zero."""
    if matrix.format in ("bsr", "dia") and matrix.count_nonzero() < matrix.nnz:
        fate = "allowed pairs that cost nothing" if matrix.format == "bsr" else "forbidden pairs"
        warn(
            f"the zeros that the {matrix.format} matrix stores are taken as {fate}; "
            "give a csr or coo matrix that stores exactly the allowed pairs"
        )


def count_pairs(cost: Any) -> int:
    return int(cost.nnz if sparse.issparse(cost) else cost.shape[0] * cost.shape[1])


def allowed_pairs(cost: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and costs, sorted by row."""
    cost = stored(cost)
    if sparse.issparse(cost):
        return *cost.tocoo().coords, cost.data
    row, column = np.nonzero(np.isfinite(cost))
    return row, column, cost[row, column]


def frame_labels(cost: Any, row_role: str, column_role: str) -> Labels:
    """The labels of a pandas DataFrame, recognised without importing pandas."""
    if hasattr(cost, "iloc") and hasattr(cost, "columns"):
        return {row_role: list(cost.index), column_role: list(cost.columns)}
    return {}


def in_label_order(values: Any, name: str, labels: Labels, role: str) -> Any:
    """A pandas Series beside a DataFrame goes by its labels, unless it is merely numbered."""
    if role not in labels or not hasattr(values, "iloc"):
        return values
    given, wanted = list(values.index), labels[role]
    if given == wanted:
        return values
    if len(given) == len(wanted) == len(set(given)) and set(given) == set(wanted):
        return values.loc[wanted]
    if given != list(range(len(given))):
        raise ValueError(f"the labels of {name} are not those of the {role}s in cost")
    return values


def many_short_rows(cost: Any) -> bool:
    """Workers share the scans of rows, and a short row is scanned sooner than its list is sent."""
    pairs = count_pairs(cost)
    return MANY_EDGES < pairs < SHORT_ROW * min(cost.shape) and sparse.issparse(cost)


def stored(cost: Any) -> Any:
    """The same costs as a dense or sparse array."""
    if not isinstance(cost, Distances):
        return cost
    _require_storable(cost.shape)
    return cost._matrix()


def as_dense_floats(cost: Any, forbidden: float) -> np.ndarray | None:
    """None if that would round an integer."""
    matrix = stored(cost)
    values = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if not fits_floats(values):
        return None
    if values is matrix:
        return matrix.astype(np.float64, copy=False)
    _require_storable(matrix.shape)
    dense = np.full(matrix.shape, forbidden)
    dense[np.arange(len(dense)).repeat(np.diff(matrix.indptr)), matrix.indices] = values
    return dense


def fits_floats(values: np.ndarray) -> bool:
    wide = values.dtype.kind in "iu" and values.itemsize == 8 and values.size > 0
    return not wide or -MAX_EXACT <= values.min() <= values.max() <= MAX_EXACT


def _require_storable(shape: tuple[int, int]) -> None:
    if shape[0] * shape[1] > _MAX_DENSE:
        raise ValueError(
            f"this solve needs all {shape[0]:,} x {shape[1]:,} costs in memory, and the limit is "
            f"{_MAX_DENSE:,}; give a sparse matrix of the pairs that matter, and leave out `method`"
        )


def cost_statement(cost: Any) -> tuple[Any, list[Any]]:
    """What belongs to the rows, and what to all of them. A function is known by its name."""
    if not isinstance(cost, Distances):
        return cost, [cost.shape[1]]
    name = getattr(cost.metric, "__name__", type(cost.metric).__name__)
    return cost.rows, [cost.columns, name if is_function(cost) else cost.metric]
