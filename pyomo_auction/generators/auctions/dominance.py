"""The filter that drops a bid once another offers as much for a subset of its goods.

Only a bidder's sole bid can dominate: any other holds a dummy good of its own. Those bids are
sorted by their first few goods, which makes a trie in which each bundle looks up its subsets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from pyomo_auction.generators.auctions.batch import Batch

_DEPTH = 4
_BLOCK = 512


class _Bids(NamedTuple):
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
    holder: np.ndarray


def drop_times(batch: Batch, settled: int = 0) -> np.ndarray:
    """Per bid, the bid whose arrival drops it: itself if it comes dominated, past all if none.

    The first `settled` bids are known not to dominate each other.
    """
    (count, goods), bundles = batch.bundles.shape, batch.bundles
    start, good = (a.astype(np.int32, copy=False) for a in (bundles.indptr, bundles.indices))
    bids = _Bids(batch.price, start, good, batch.is_first() & batch.is_last())
    first, index = np.full(count, count), np.arange(count)
    is_new = index >= settled
    # Small rivals are quick to find, and spare most large bundles the deep search.
    rounds = [(is_new, True, levels) for levels in (1, 2, _DEPTH)] + [(~is_new, is_new, _DEPTH)]
    for seeks, rivals, levels in rounds:
        # A bid that comes dominated is never the first to dominate another.
        alive = first > index
        trie = _build_trie(bids, np.flatnonzero(alive & rivals & bids.is_sole), goods)
        seekers = np.flatnonzero(seeks & alive)
        for begin in range(0, len(seekers), _BLOCK):
            _search(bids, trie, levels, seekers[begin : begin + _BLOCK], first)
    return np.maximum(first, index)


def _build_trie(bids: _Bids, rivals: np.ndarray, goods: int) -> _Trie:
    at = bids.start[rivals] + np.arange(_DEPTH)[:, None]
    prefix = np.where(at < bids.start[rivals + 1], bids.good.take(at, mode="clip"), np.int32(-1))
    order = np.lexsort(prefix[::-1])
    low, high, cursor = np.zeros((3, _DEPTH), np.int64)
    prefix = np.ascontiguousarray(prefix[:, order])
    return _Trie(prefix, rivals[order], low, high, cursor, np.full(goods, -1))


@kernel
def _search(bids: _Bids, trie: _Trie, levels: int, seekers: np.ndarray, first: np.ndarray) -> None:
    low, high, cursor = trie.low, trie.high, trie.cursor
    for bid in seekers:
        for at in range(bids.start[bid], bids.start[bid + 1]):
            trie.holder[bids.good[at]] = bid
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
            for rival in trie.bid[left:longer]:
                if rival >= first[bid]:
                    break
                if _dominates(bids, trie.holder, rival, bid):
                    first[bid] = rival
            if longer < right and depth + 1 < levels:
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
def _dominates(bids: _Bids, holder: np.ndarray, rival: int, bid: int) -> bool:
    start = bids.start
    if bids.price[rival] < bids.price[bid]:
        return False
    same_size = start[rival + 1] - start[rival] == start[bid + 1] - start[bid]
    # Of two equal bids the earlier stays.
    if bids.price[rival] == bids.price[bid] and same_size and bids.is_sole[bid] and rival >= bid:
        return False
    at = start[rival]
    while at < start[rival + 1] and holder[bids.good[at]] == bid:
        at += 1
    return at == start[rival + 1]
