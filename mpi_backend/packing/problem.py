"""Weighted set packing: winner determination in a combinatorial auction."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.packing.tuning import RELAXATION_EDGES_PER_THREAD, SEARCH_EDGES_PER_THREAD
from mpi_backend.problem import (
    MAX_INDEX,
    MAX_UNUSED,
    Problem,
    as_exact_floats,
    as_indices,
    frozen,
    goods_of,
    reject,
    require_in_proportion,
    warn,
)

_LARGEST_PRICE = 1e150


class Packing(Problem):
    """Accept bids of greatest total price, so that no good is sold twice.

    `bundles` is a list of goods per bid, or a sparse 0/1 matrix of goods x bids. The goods listed
    in `exactly_one` must be sold. With `integer=False` a bid may be accepted in part. In the
    solution, `x` is the accepted share of each bid and `prices` the price of each good.

    >>> import pyomo_auction as pa
    >>> pa.solve(pa.Packing([20, 10, 35], [[0], [1], [0, 1]])).objective
    35.0

    Cruz-Mencia et al., "Parallelisation and Application of AD³", 2015.
    """

    structure = "packing"
    _replicated = "x"
    _family = "mpi_backend.packing"

    def __init__(
        self, price: Any, bundles: Any, *, integer: bool = True, exactly_one: Any = ()
    ) -> None:
        self.price = as_exact_floats(price, "price")
        reject(np.abs(self.price) > _LARGEST_PRICE, self.price, "price", "is too large to add up")
        self.integer = bool(integer)
        # CSR, goods x bids, with sorted int32 indices and int8 ones.
        self.bundles = _incidence(bundles, len(self.price))
        goods = self.bundles.shape[0]
        if np.shape(exactly_one) == (goods,) and np.asarray(exactly_one).dtype == bool:
            exactly_one = np.flatnonzero(exactly_one)
        self.exactly_one = frozen(np.unique(as_indices(exactly_one, "exactly_one", limit=goods)))

    @property
    def _edges_per_thread(self) -> int:  # type: ignore[override]
        return SEARCH_EDGES_PER_THREAD if self.integer else RELAXATION_EDGES_PER_THREAD

    @property
    def edges(self) -> int:
        return int(self.bundles.nnz)


def _incidence(bundles: Any, bids: int) -> Any:
    matrix = _from_matrix(bundles) if sparse.issparse(bundles) else _from_lists(bundles)
    if matrix.shape[1] != bids:
        raise ValueError(f"bundles describes {matrix.shape[1]} bids, but price has {bids}")
    if max(matrix.nnz, *matrix.shape) > MAX_INDEX:
        raise ValueError("bundles must have fewer than 2^31 goods, bids and entries")
    indices, indptr = (
        frozen(a.astype(np.int32, copy=False)) for a in (matrix.indices, matrix.indptr)
    )
    return sparse.csr_array((np.ones(matrix.nnz, np.int8), indices, indptr), shape=matrix.shape)


def _from_matrix(bundles: Any) -> Any:
    if bundles.ndim != 2:
        raise ValueError(f"bundles must be a matrix of goods x bids, not of shape {bundles.shape}")
    require_in_proportion(bundles.shape[0], bundles.nnz, "goods", MAX_UNUSED)
    matrix = sparse.csr_array(bundles, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (bad := np.flatnonzero(matrix.data != 1)).size:
        good = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
        entry = f"bundles[{good}, {matrix.indices[bad[0]]}] = {matrix.data[bad[0]]}"
        raise ValueError(f"{entry} is neither 0 nor 1")
    return matrix


def _from_lists(bundles: Any) -> Any:
    """A bundle is a set: a good listed twice counts once."""
    try:
        bundles = list(map(goods_of, bundles))
        start = np.append(0, np.cumsum([len(bundle) for bundle in bundles], dtype=np.int64))
    except TypeError:
        raise ValueError("bundles must be a list of goods per bid, or a sparse matrix") from None
    try:
        goods = as_indices(list(itertools.chain.from_iterable(bundles)), "goods")
    except ValueError:
        for bid, bundle in enumerate(bundles):
            as_indices(list(bundle), f"bundles[{bid}]")
        raise
    shape = (int(goods.max(initial=-1)) + 1, len(bundles))
    require_in_proportion(shape[0], len(goods), "goods", MAX_UNUSED)
    start = start.astype(np.int32 if len(goods) <= MAX_INDEX else np.int64)
    matrix = sparse.csc_array((np.ones(len(goods), bool), goods, start), shape=shape).tocsr()
    matrix.sum_duplicates()
    if shape[0] <= 2 and matrix.nnz < len(goods) and np.ptp(np.diff(start)) == 0:
        warn("bundles is read as lists of the goods 0 and 1; give a 0/1 matrix as scipy.sparse")
    return matrix
