"""The filter that drops a bid once another offers as much for a subset of its goods.

Only a bidder's sole bid can dominate: any other holds a dummy good of its own. Those bids are
sorted by their first few goods, which makes a trie in which each bundle looks up its subsets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from pyomo_auction.families.packing.generators.batch import Batch

# Goods of a bundle that the trie sorts by. Few bids share more, and those are compared in full.
_DEPTH = 4
# Bids looked up in one call of the kernel, so that Ctrl-C is noticed between calls.
_BLOCK = 512


class _BidArrays(NamedTuple):
    price: np.ndarray
    start: np.ndarray
    good: np.ndarray
    is_sole: np.ndarray


class _Trie(NamedTuple):
    # The first goods of the sole bids, one row a depth, -1 past a bundle's end; and their bids.
    prefix: np.ndarray
    bid: np.ndarray
    # Per depth of the search: the entries left to visit, and the next good to look for.
    low: np.ndarray
    high: np.ndarray
    cursor: np.ndarray
    # Per good, the last searching bid that holds it.
    held_by: np.ndarray


def drop_times(batch: Batch, settled: int = 0) -> np.ndarray:
    """Per bid, the bid whose arrival drops it: itself if it comes dominated, past all if none.

    The first `settled` bids are known not to dominate each other.
    """
    (count, goods), bundles = batch.bundles.shape, batch.bundles
    start, good = (a.astype(np.int32, copy=False) for a in (bundles.indptr, bundles.indices))
    bids = _BidArrays(batch.price, start, good, batch.is_first() & batch.is_last())
    first, index = np.full(count, count), np.arange(count)
    is_new = index >= settled
    # Small dominating bids are quick to find, and spare most large bundles the deep search.
    rounds = [(is_new, True, max_depth) for max_depth in (1, 2, _DEPTH)] + [
        (~is_new, is_new, _DEPTH)
    ]
    for asks, candidates, max_depth in rounds:
        # A bid that comes dominated is never the first to dominate another.
        alive = first > index
        trie = _build_trie(bids, np.flatnonzero(alive & candidates & bids.is_sole), goods)
        queries = np.flatnonzero(asks & alive)
        for begin in range(0, len(queries), _BLOCK):
            _search(bids, trie, max_depth, queries[begin : begin + _BLOCK], first)
    return np.maximum(first, index)


def _build_trie(bids: _BidArrays, candidates: np.ndarray, goods: int) -> _Trie:
    at = bids.start[candidates] + np.arange(_DEPTH)[:, None]
    prefix = np.where(
        at < bids.start[candidates + 1], bids.good.take(at, mode="clip"), np.int32(-1)
    )
    order = np.lexsort(prefix[::-1])
    low, high, cursor = np.zeros((3, _DEPTH), np.int64)
    prefix = np.ascontiguousarray(prefix[:, order])
    return _Trie(prefix, candidates[order], low, high, cursor, np.full(goods, -1))


@kernel
def _search(
    bids: _BidArrays, trie: _Trie, max_depth: int, queries: np.ndarray, first: np.ndarray
) -> None:
    low, high, cursor = trie.low, trie.high, trie.cursor
    for bid in queries:
        for at in range(bids.start[bid], bids.start[bid + 1]):
            trie.held_by[bids.good[at]] = bid
        depth, low[0], high[0], cursor[0] = 0, 0, len(trie.bid), bids.start[bid]
        while depth >= 0 and first[bid] > bid:
            if cursor[depth] == bids.start[bid + 1] or low[depth] == high[depth]:
                depth -= 1
                continue
            good = bids.good[cursor[depth]]
            cursor[depth] += 1
            left = _bisect(trie.prefix[depth], good, low[depth], high[depth])
            right = low[depth] = _bisect(trie.prefix[depth], good + 1, left, high[depth])
            longer = (
                right if depth + 1 == _DEPTH else _bisect(trie.prefix[depth + 1], 0, left, right)
            )
            for candidate in trie.bid[left:longer]:
                if candidate >= first[bid]:
                    break
                if _dominates(bids, trie.held_by, candidate, bid):
                    first[bid] = candidate
            if longer < right and depth + 1 < max_depth:
                depth += 1
                low[depth], high[depth], cursor[depth] = longer, right, cursor[depth - 1]


@helper
def _bisect(values: np.ndarray, wanted: int, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _dominates(bids: _BidArrays, held_by: np.ndarray, candidate: int, bid: int) -> bool:
    start = bids.start
    if bids.price[candidate] < bids.price[bid]:
        return False
    same_size = start[candidate + 1] - start[candidate] == start[bid + 1] - start[bid]
    # Of two equal bids the earlier stays.
    if (
        bids.price[candidate] == bids.price[bid]
        and same_size
        and bids.is_sole[bid]
        and candidate >= bid
    ):
        return False
    at = start[candidate]
    while at < start[candidate + 1] and held_by[bids.good[at]] == bid:
        at += 1
    return at == start[candidate + 1]
