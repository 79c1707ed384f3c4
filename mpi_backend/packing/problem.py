"""Winner determination in a combinatorial auction, with quantities, stocks and needs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.jit import policy
from mpi_backend.options import Options
from mpi_backend.packing.tuning import (
    FEW_BIDS,
    RELAXATION_EDGES_PER_THREAD,
    SEARCH_EDGES_PER_THREAD,
)
from mpi_backend.problem import (
    MAX_INDEX,
    MAX_UNUSED,
    Problem,
    Statement,
    as_exact_floats,
    as_indices,
    as_numbers,
    as_vector,
    frozen,
    reject,
    require_in_proportion,
    warn,
)
from mpi_backend.team import Team

_LARGEST_PRICE = 1e150
# Quantities and limits within this factor of 1 keep a price times a stock over a quantity finite.
_LARGEST_AMOUNT = 1e50


class Packing(Problem):
    """Accept bids of greatest total price, so that no good is sold beyond its stock.

    In the solution, `x` is how much of each bid is accepted, and `prices` has the price of a unit
    of each good. With integer bids the problem is NP-hard, so give a large one a `time_limit`.

    Parameters
    ----------
    price : array_like of shape (bids,)
        What each bid offers for its whole bundle.
    bundles : list, or sparse array of shape (goods, bids)
        For each bid, a list of goods or a {good: quantity} mapping. Goods are numbered from 0, and
        no quantity is negative.
    integer : bool or array_like of shape (bids,), default True
        False lets a bid be accepted in part.
    exactly_one : array_like of int, optional
        The goods whose need and stock are both 1.
    stock, need : float or array_like of shape (goods,)
        The most and the least of each good that the accepted bids hold, by default 1 and 0.
        `stock` may be `inf`, and `need` may be `-inf`.
    lower, upper : float or array_like of shape (bids,)
        The bounds on `x`, by default 0 and 1. `upper` may be `inf`.
    maximize : bool, default True
        False seeks the least total price, as in procurement and covering.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.solve(pa.Packing([20, 10, 35], [[0], [1], [0, 1]])).objective
    35.0

    References
    ----------
    Cruz-Mencia et al., "Parallelisation and Application of AD³", 2015, on alternating directions
    dual decomposition.
    """

    structure = "packing"
    _replicated = "x"
    _family = "mpi_backend.packing"

    # Like `integer`, each is one value if that serves all goods or bids, and else an array. The
    # defaults also stand for what older pickles lack. `exactly_one` overrides `need` and `stock`.
    stock: Any = 1.0
    need: Any = 0.0
    lower: Any = 0.0
    upper: Any = 1.0
    maximize: bool = True

    def __init__(
        self,
        price: Any,
        bundles: Any,
        *,
        integer: Any = True,
        exactly_one: Any = (),
        stock: Any = 1,
        need: Any = 0,
        lower: Any = 0,
        upper: Any = 1,
        maximize: bool = True,
    ) -> None:
        self.price = as_exact_floats(price, "price")
        reject(np.abs(self.price) > _LARGEST_PRICE, self.price, "price", "is too large to add up")
        bids, self.maximize = len(self.price), bool(maximize)
        self.integer: Any = _integrality(integer, bids)
        listed = max(_length(stock, "stock"), _length(need, "need"))
        # CSR, goods x bids, with sorted int32 indices, and int8 ones or else float64 quantities.
        self.bundles = _incidence(bundles, bids, listed)
        goods = self.bundles.shape[0]
        if np.shape(exactly_one) == (goods,) and np.asarray(exactly_one).dtype == bool:
            exactly_one = np.flatnonzero(exactly_one)
        self.exactly_one = frozen(np.unique(as_indices(exactly_one, "exactly_one", limit=goods)))
        self.lower = _limit(lower, "lower", bids)
        self.upper = _limit(upper, "upper", bids, np.inf)
        _require_order(self.lower, self.upper, "lower", "exceeds upper")
        whole = np.where(self.integer, np.ceil(self.lower), self.lower)
        _require_order(whole, self.upper, "ceil(lower)", "exceeds upper, and the bid is integer")
        self._set_rows(_limit(need, "need", goods, -np.inf), _limit(stock, "stock", goods, np.inf))

    def _set_rows(self, need: Any, stock: Any) -> None:
        _require_order(need, stock, "need", "exceeds stock")
        goods, listed = self.bundles.shape[0], self.exactly_one
        least, most = (np.broadcast_to(limit, goods)[listed] for limit in (need, stock))
        reject((least > 1) | (most < 1), listed, "exactly_one", "contradicts its need or stock")
        if np.any(single := (need == 1) & (stock == 1)):
            found = np.flatnonzero(np.broadcast_to(single, goods))
            self.exactly_one = frozen(np.union1d(listed, found).astype(np.int32))
            need = _uniform(np.where(single, 0.0, need))
        self.need, self.stock = need, stock

    def _row_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The need and the stock of every good, `exactly_one` included."""
        need, stock = (np.full(self.bundles.shape[0], limit) for limit in (self.need, self.stock))
        need[self.exactly_one] = stock[self.exactly_one] = 1
        return need, stock

    @property
    def _is_unit(self) -> bool:
        """Whether `price`, 0/1 `bundles`, `exactly_one` and one `integer` say everything."""
        limits = self.need, self.stock, self.lower, self.upper, self.integer
        if any(isinstance(limit, np.ndarray) for limit in limits):
            return False
        return self.maximize and self.bundles.dtype == np.int8 and limits[:4] == (0, 1, 0, 1)

    def _is_small(self) -> bool:
        return policy.is_small(0 if len(self.price) <= FEW_BIDS else self.edges)

    @property
    def _edges_per_thread(self) -> int:  # type: ignore[override]
        return SEARCH_EDGES_PER_THREAD if np.any(self.integer) else RELAXATION_EDGES_PER_THREAD

    def _useful_workers(self, options: Options, team: Team) -> int:
        from mpi_backend.packing.partition import useful_workers

        if np.any(self.integer):
            return MAX_INDEX
        need = self._row_limits()[0]
        return useful_workers(self.edges, len(need), bool((need > 0).any()), team)

    def _statement(self) -> Statement:
        common = [self.price, self.maximize, self.integer, self.lower, self.upper]
        return Statement(
            common, [self.bundles, *self._row_limits()], {"prices": self.bundles.shape[0]}
        )

    @property
    def edges(self) -> int:
        return int(self.bundles.nnz)


def _integrality(integer: Any, bids: int) -> Any:
    if np.ndim(integer) == 0:
        return bool(integer)
    flags = as_vector(integer, "integer", bids)
    reject((flags != 0) & (flags != 1), flags, "integer", "is neither True nor False")
    return _uniform(flags == 1) if bids else True


def _length(values: Any, name: str) -> int:
    array = as_numbers(values, name)
    return len(array) if array.ndim else 0


def _limit(values: Any, name: str, size: int, absent: float = 0.0) -> Any:
    """`absent` is the infinity, if any, that stands for no limit."""
    size = size if as_numbers(values, name).ndim else 1
    array = as_vector(values, name, size, infinite=True).astype(np.float64)
    huge = (np.abs(array) > _LARGEST_AMOUNT) & (array != absent)
    reject(huge, array, name, "is too large" + (f"; {absent} means no limit" if absent else ""))
    return _uniform(array) if size else getattr(Packing, name)


def _uniform(array: np.ndarray) -> Any:
    return array.flat[0].item() if (array == array.flat[0]).all() else frozen(array)


def _require_order(low: Any, high: Any, name: str, why: str) -> None:
    low, high = np.broadcast_arrays(np.atleast_1d(low), high)
    reject(low > high, low, name, why)


def _incidence(bundles: Any, bids: int, goods: int) -> Any:
    matrix = _from_matrix(bundles) if sparse.issparse(bundles) else _from_lists(bundles, goods)
    if matrix.shape[1] != bids:
        raise ValueError(f"bundles describes {matrix.shape[1]} bids, but price has {bids}")
    if max(matrix.nnz, *matrix.shape) > MAX_INDEX:
        raise ValueError("bundles must have fewer than 2^31 goods, bids and entries")
    indices, indptr = (
        frozen(a.astype(np.int32, copy=False)) for a in (matrix.indices, matrix.indptr)
    )
    data = np.ones(matrix.nnz, np.int8) if (matrix.data == 1).all() else _quantities(matrix)
    return sparse.csr_array((data, indices, indptr), shape=matrix.shape)


def _quantities(matrix: Any) -> np.ndarray:
    data = as_numbers(matrix.data, "bundles").astype(np.float64, copy=False)
    if (bad := np.flatnonzero(~((data >= 1 / _LARGEST_AMOUNT) & (data <= _LARGEST_AMOUNT)))).size:
        good = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
        entry = f"bundles[{good}, {matrix.indices[bad[0]]}] = {matrix.data[bad[0]]}"
        raise ValueError(f"{entry} is not a quantity, which is 0 or from 1e-50 to 1e50")
    return frozen(data)


def _from_matrix(bundles: Any) -> Any:
    if bundles.ndim != 2:
        raise ValueError(f"bundles must be a matrix of goods x bids, not of shape {bundles.shape}")
    require_in_proportion(bundles.shape[0], bundles.nnz, "goods", MAX_UNUSED)
    matrix = sparse.csr_array(bundles, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _from_lists(bundles: Any, fewest_goods: int) -> Any:
    """A list is a set: a good listed twice counts once."""
    try:
        bundles = [
            dict(bundle.items()) if _has_quantities(bundle) else bundle for bundle in bundles
        ]
        start = np.append(0, np.cumsum([len(bundle) for bundle in bundles], dtype=np.int64))
    except TypeError:
        raise ValueError("bundles must be a list of goods per bid, or a sparse matrix") from None
    goods = _joined(bundles, as_indices)
    shape = (max(int(goods.max(initial=-1)) + 1, fewest_goods), len(bundles))
    require_in_proportion(shape[0], len(goods), "goods", MAX_UNUSED)
    start = start.astype(np.int32 if len(goods) <= MAX_INDEX else np.int64)
    matrix = sparse.csc_array((np.ones(len(goods), bool), goods, start), shape=shape).tocsr()
    matrix.sum_duplicates()
    if shape[0] <= 2 and matrix.nnz < len(goods) and np.ptp(np.diff(start)) == 0:
        warn("bundles is read as lists of the goods 0 and 1; give a 0/1 matrix as scipy.sparse")
    if dict not in map(type, bundles):
        return matrix
    bundles = [bundle if type(bundle) is dict else dict.fromkeys(bundle, 1) for bundle in bundles]
    quantities = _joined([bundle.values() for bundle in bundles], as_vector)
    start = np.append(0, np.cumsum([len(bundle) for bundle in bundles]))
    return _from_matrix(sparse.csc_array((quantities, _joined(bundles, as_indices), start), shape))


def _has_quantities(bundle: Any) -> bool:
    if type(bundle) is list:
        return False
    is_series = hasattr(bundle, "iloc") and bundle.ndim == 1 and bundle.index.dtype.kind not in "iu"
    return is_series or isinstance(bundle, Mapping)


def _joined(bundles: list[Any], checked: Callable[[Any, str], np.ndarray]) -> np.ndarray:
    """The entries of all bundles in one array; an error names the bundle."""
    try:
        return checked(list(itertools.chain.from_iterable(bundles)), "bundles")
    except ValueError:
        for bid, bundle in enumerate(bundles):
            checked(list(bundle), f"bundles[{bid}]")
        raise
