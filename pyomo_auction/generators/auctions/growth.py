"""The distributions arbitrary and regions, whose bundles grow good by good.

A bidder's work does not depend on the number of goods: its private values are drawn when first
needed, each weighted choice is made by rejection, and affinities are hashed instead of stored.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from pyomo_auction.generators.auctions.batch import Batch, Draw, batch_of

_SUBSTITUTES = 5
# A bundle grows to this size with probability 0.9^1000, which is never.
_LARGEST = 1000
_BLOCK = 4096
_BIDDER, _BUNDLE = 0, 1


class _Market(NamedTuple):
    common: np.ndarray
    # Eight places per good, -1 where there is no link; no rows for arbitrary.
    neighbour: np.ndarray
    # Private offsets are normal if `deviation` is positive, else uniform, within about +-`reach`.
    deviation: float
    reach: float
    # The state of the random stream, and the key of the affinities.
    stream: np.ndarray
    # Serial numbers of the current bidder and bundle, with which goods are stamped.
    serial: np.ndarray
    offset: np.ndarray
    offset_stamp: np.ndarray
    bundle_stamp: np.ndarray


class _Output(NamedTuple):
    price: np.ndarray
    size: np.ndarray
    bidder: np.ndarray
    # One bundle a row.
    good: np.ndarray


def growth(name: str, goods: int, bids: int, random: np.random.Generator) -> Draw:
    family, _, variant = name.partition("-")
    normal = variant == "npv" if variant else random.random() < 0.5
    # CATS measures interest from the lowest offset drawn so far; this is its typical value.
    lowest = NormalDist(0, 30).inv_cdf(1 / (goods * bids / 10 + 10))
    market = _Market(
        random.uniform(1, 100, goods),
        _map(goods, random) if family == "regions" else np.empty((0, 8), np.int32),
        30.0 if normal else 0.0,
        -lowest if normal else 50.0,
        random.integers(0, 2**63, 2).astype(np.uint64),
        np.zeros(2, np.int64),
        np.zeros(goods),
        np.zeros(goods, np.int64),
        np.zeros(goods, np.int64),
    )
    rows, width = _BLOCK + _SUBSTITUTES + 1, min(goods, _LARGEST)
    sizes, bidders = np.zeros((2, rows), np.int64)
    out = _Output(np.zeros(rows), sizes, bidders, np.zeros((rows, width), np.int32))

    def draw(wanted: int) -> Batch:
        count = _draw_bidders(market, out, min(wanted, _BLOCK))
        size = out.size[:count]
        good = out.good[:count, : size.max()][np.arange(size.max()) < size[:, None]]
        return batch_of(out.price[:count].copy(), size, good, out.bidder[:count].copy(), goods)

    return draw


def _map(goods: int, random: np.random.Generator) -> np.ndarray:
    """A square grid that lacks some links and has some diagonals; other goods are islands."""
    side = math.isqrt(goods)
    cell, neighbour = np.arange(side * side).reshape(side, side), np.full((goods, 8), -1, np.int32)
    # CATS repeats the pass over all cells, which on a large map would fill in every link.
    lonely = np.ones(goods, bool)
    while side > 1 and lonely[: side * side].any():
        diagonal = random.random((side - 1, side - 1))
        links = (
            (cell[:-1], cell[1:], random.random((side - 1, side)) < 0.9),
            (cell[:, :-1], cell[:, 1:], random.random((side, side - 1)) < 0.9),
            (cell[:-1, :-1], cell[1:, 1:], diagonal < 0.1),
            (cell[:-1, 1:], cell[1:, :-1], diagonal > 0.9),
        )
        for place, (one, other, linked) in enumerate(links):
            linked &= lonely[one] | lonely[other]
            neighbour[one[linked], place] = other[linked]
            neighbour[other[linked], place + 4] = one[linked]
        lonely = neighbour.max(axis=1) < 0
    return neighbour


@kernel
def _draw_bidders(market: _Market, out: _Output, wanted: int) -> int:
    count = 0
    while count < wanted:
        market.serial[_BIDDER] += 1
        main = out.good[count]
        size: Any = np.int64(0)  # A literal would compile `_grow` twice.
        market.serial[_BUNDLE] += 1
        while size == 0 or (size < len(main) and _uniform(market) < 0.9):
            size = _grow(market, main, size)
        out.price[count] = _value(market, main[:size])
        if out.price[count] > 0:
            end = _add_substitutes(market, out, count, size)
            for bid in range(count, end):
                out.size[bid], out.bidder[bid] = size, market.serial[_BIDDER]
            count = end
    return count


@helper
def _add_substitutes(market: _Market, out: _Output, main: int, size: int) -> int:
    """Keep the most valuable candidates in the rows after `main`, and return the next free row."""
    end, least_common = main + 1, 0.5 * _common_value(market, out.good[main, :size])
    for seed in out.good[main, :size]:
        candidate = out.good[end]
        filled: Any = np.int64(1)
        market.serial[_BUNDLE] += 1
        candidate[0], market.bundle_stamp[seed] = seed, market.serial[_BUNDLE]
        while filled < size:
            filled = _grow(market, candidate, filled)
        value = out.price[end] = _value(market, candidate[:size])
        fits = 0 <= value <= 1.5 * out.price[main]
        fits &= _common_value(market, candidate[:size]) >= least_common
        for earlier in range(main, end):
            fits &= not _is_current(market, out.good[earlier, :size])
        if fits:
            _sift_up(out, end, main + 1, size)
            end = min(end + 1, main + 1 + _SUBSTITUTES)
    return end


@helper
def _sift_up(out: _Output, row: int, top: int, size: int) -> None:
    while row > top and out.price[row] > out.price[row - 1]:
        out.price[row], out.price[row - 1] = out.price[row - 1], out.price[row]
        for k in range(size):
            out.good[row, k], out.good[row - 1, k] = out.good[row - 1, k], out.good[row, k]
        row -= 1


@kernel
def _grow(market: _Market, bundle: np.ndarray, size: int) -> int:
    """One growth step, which returns the new size; the bundle must not hold every good."""
    on_map, current = len(market.neighbour) > 0 and size > 0, market.serial[_BUNDLE]
    jump, tries = on_map and _uniform(market) < 0.05, 0
    while True:
        tries += 1
        if on_map and not jump:
            if tries % 64 == 0 and _is_enclosed(market, bundle[:size]):
                return size
            link = int(_uniform(market) * 8 * size)
            good = market.neighbour[bundle[link >> 3], link & 7]
        else:
            good = int(_uniform(market) * len(market.common))
        if good < 0 or market.bundle_stamp[good] == current:
            continue
        chance = 1.0 if jump else max(0.5 + _offset(market, good) / (2 * market.reach), 1e-3)
        if size > 0 and not on_map:
            chance *= _affinity(market, good, bundle[int(_uniform(market) * size)])
        if _uniform(market) < chance:
            bundle[size], market.bundle_stamp[good] = good, current
            return size + 1


@helper
def _is_enclosed(market: _Market, bundle: np.ndarray) -> bool:
    for member in bundle:
        for good in market.neighbour[member]:
            if good >= 0 and market.bundle_stamp[good] != market.serial[_BUNDLE]:
                return False
    return True


@helper
def _is_current(market: _Market, bundle: np.ndarray) -> bool:
    shared = 0
    for good in bundle:
        shared += market.bundle_stamp[good] == market.serial[_BUNDLE]
    return shared == len(bundle)


@helper
def _value(market: _Market, bundle: np.ndarray) -> float:
    value = len(bundle) ** 1.2
    for good in bundle:
        value += market.common[good] + _offset(market, good)
    return value


@helper
def _common_value(market: _Market, bundle: np.ndarray) -> float:
    value = 0.0
    for good in bundle:
        value += market.common[good]
    return value


@helper
def _offset(market: _Market, good: int) -> float:
    if market.offset_stamp[good] != market.serial[_BIDDER]:
        market.offset_stamp[good] = market.serial[_BIDDER]
        if market.deviation > 0:
            radius = market.deviation * math.sqrt(-2 * math.log(1 - _uniform(market)))
            market.offset[good] = radius * math.cos(2 * math.pi * _uniform(market))
        else:
            market.offset[good] = market.reach * (2 * _uniform(market) - 1)
    return market.offset[good]


@helper
def _affinity(market: _Market, one: int, other: int) -> float:
    pair = np.uint64(min(one, other) * len(market.common) + max(one, other))
    return _scrambled(market.stream[1] + pair)


@helper
def _uniform(market: _Market) -> float:
    market.stream[0] += np.uint64(1)
    return _scrambled(market.stream[0])


@helper
def _scrambled(counter: np.uint64) -> float:
    """SplitMix64, as a number in [0, 1)."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
