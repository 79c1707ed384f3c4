"""A packing problem as kernels see it, and ways to cut it down."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import allocating_kernel, kernel, row
from mpi_backend.packing.problem import Packing


class Lists(NamedTuple):
    """List k is `item[start[k] : start[k + 1]]`. Unsigned items spare a test for wrap-around."""

    start: np.ndarray
    item: np.ndarray


class Market(NamedTuple):
    bids_on: Lists
    must_sell: np.ndarray
    price: np.ndarray


def market_of(problem: Packing, first: int = 0, last: int | None = None) -> Market:
    """All the bids, and the goods from `first` up to `last`."""
    matrix = problem.bundles
    start = matrix.indptr[first : None if last is None else last + 1].astype(np.int64)
    bids_on = Lists(start - start[0], matrix.indices[start[0] : start[-1]].astype(np.uint32))
    must_sell = np.zeros(matrix.shape[0], bool)
    must_sell[problem.exactly_one] = True
    return Market(bids_on, must_sell[first:last], problem.price.copy())


@kernel
def add_to_bids(market: Market, per_good: np.ndarray, per_bid: np.ndarray) -> None:
    """Add to each bid's entry the sum of `per_good` over its bundle."""
    for good in range(len(per_good)):
        value = per_good[good]
        if value != 0:
            for bid in row(market.bids_on, good):
                per_bid[bid] += value


def bundle_sums(market: Market, per_good: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(market.price))
    add_to_bids(market, per_good, sums)
    return sums


def useful_bids(market: Market) -> np.ndarray:
    """Those that pay something, or take a good that must be sold."""
    return (market.price > 0) | (bundle_sums(market, market.must_sell * 1.0) > 0)


@kernel
def _renumber(lists: Lists, number: np.ndarray, kept: Lists) -> None:
    count = np.uint64(0)
    for k in range(len(lists.start) - 1):
        for item in row(lists, k):
            # Written first and kept by counting, since a branch here could not be predicted.
            kept.item[count] = number[item]
            count += np.uint64(number[item] >= 0)
        kept.start[k + 1] = count


@allocating_kernel
def with_bids(market: Market, bids: np.ndarray) -> Market:
    """The market of these bids alone, in this order. It keeps every good."""
    number = np.empty(len(market.price), np.int32)
    number[:] = -1
    price = np.empty(len(bids))
    for k in range(len(bids)):
        number[bids[k]] = k
        price[k] = market.price[bids[k]]
    start = np.zeros(len(market.must_sell) + 1, np.int64)
    item = np.empty(len(market.bids_on.item) + 1, np.uint32)
    _renumber(market.bids_on, number, Lists(start, item))
    return Market(Lists(start, item[: start[-1]]), market.must_sell, price)


def select(lists: Lists, rows: np.ndarray) -> Lists:
    """These lists alone, in this order."""
    start = np.append(0, np.cumsum(lists.start[rows + 1] - lists.start[rows]))
    chosen = Lists(start, np.empty(start[-1], np.uint32))
    _copy_rows(lists, rows, chosen)
    return chosen


@kernel
def _copy_rows(lists: Lists, rows: np.ndarray, chosen: Lists) -> None:
    for k in range(len(rows)):
        source, target = row(lists, rows[k]), row(chosen, k)
        for place in range(len(source)):
            target[place] = source[place]


def with_goods(market: Market, goods: np.ndarray) -> Market:
    return Market(select(market.bids_on, goods), market.must_sell[goods], market.price)


def transpose(lists: Lists, items: int) -> Lists:
    """For each item, the lists that hold it, in rising order."""
    turned = Lists(np.zeros(items + 2, np.int64), np.empty(len(lists.item), np.uint32))
    _fill_transpose(lists, turned)
    return Lists(turned.start[:-1], turned.item)


@kernel
def _fill_transpose(lists: Lists, turned: Lists) -> None:
    cursor = turned.start[1:]
    for item in lists.item:
        cursor[item + 1] += 1
    for k in range(1, len(cursor)):
        cursor[k] += cursor[k - 1]
    for k in range(len(lists.start) - 1):
        for item in row(lists, k):
            turned.item[cursor[item]] = k
            cursor[item] += 1


def bundles_of(market: Market) -> Lists:
    return transpose(market.bids_on, len(market.price))
