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
from pyomo_auction.families.packing.generators.batch import Batch, Draw, batch_of

# The defaults of CATS, which define the distributions.
_SUBSTITUTES = 5
_CHANCE_OF_ANOTHER_GOOD = 0.9
_CHANCE_OF_A_JUMP = 0.05
_CHANCE_OF_A_SIDE_LINK = 0.9
_CHANCE_OF_EACH_DIAGONAL = 0.1
_COMMON_VALUES = (1, 100)
_NORMAL_DEVIATION, _UNIFORM_SPREAD = 30.0, 50.0
# A bundle's value gains this power of its size.
_SUPERADDITIVITY = 1.2
# A substitute costs at most this multiple of the main bid, and has this share of its common value.
_BUDGET_FACTOR, _RESALE_FACTOR = 1.5, 0.5

# The least chance of accepting a good, so that rejection sampling ends.
_LEAST_INTEREST = 1e-3
# Rejections between two tests of whether a region can still grow; a test scans all its links.
_TRIES_PER_TEST = 64
# A bundle grows to this size with probability 0.9^1000, which is never.
_LARGEST = 1000
# Bids drawn in one call of the kernel, which keeps its buffer to 16 MB.
_BLOCK = 4096
# Positions in `serial`.
_BIDDER, _BUNDLE = 0, 1


class _Valuations(NamedTuple):
    common: np.ndarray
    # Eight places per good, -1 where there is no link; no rows for arbitrary.
    neighbour: np.ndarray
    # Private offsets are normal if `deviation` is positive, else uniform, within about +-`spread`.
    deviation: float
    spread: float
    # The state of the random stream, and the key of the affinities.
    stream: np.ndarray
    # Serial numbers of the current bidder and bundle, with which goods are stamped.
    serial: np.ndarray
    offset: np.ndarray
    offset_stamp: np.ndarray
    bundle_stamp: np.ndarray


class _BidBuffer(NamedTuple):
    price: np.ndarray
    size: np.ndarray
    bidder: np.ndarray
    # One bundle a row.
    good: np.ndarray


def growth(name: str, goods: int, bids: int, random: np.random.Generator) -> Draw:
    family, _, variant = name.partition("-")
    normal = variant == "npv" if variant else random.random() < 0.5
    # CATS measures interest from the lowest offset drawn so far; this is its typical value.
    lowest = NormalDist(0, _NORMAL_DEVIATION).inv_cdf(1 / (goods * bids / 10 + 10))
    valuations = _Valuations(
        random.uniform(*_COMMON_VALUES, goods),
        _map(goods, random) if family == "regions" else np.empty((0, 8), np.int32),
        _NORMAL_DEVIATION if normal else 0.0,
        -lowest if normal else _UNIFORM_SPREAD,
        random.integers(0, 2**63, 2).astype(np.uint64),
        np.zeros(2, np.int64),
        np.zeros(goods),
        np.zeros(goods, np.int64),
        np.zeros(goods, np.int64),
    )
    rows, width = _BLOCK + _SUBSTITUTES + 1, min(goods, _LARGEST)
    sizes, bidders = np.zeros((2, rows), np.int64)
    out = _BidBuffer(np.zeros(rows), sizes, bidders, np.zeros((rows, width), np.int32))

    def draw(wanted: int) -> Batch:
        count = _draw_bidders(valuations, out, min(wanted, _BLOCK))
        size = out.size[:count]
        good = out.good[:count, : size.max()][np.arange(size.max()) < size[:, None]]
        return batch_of(out.price[:count].copy(), size, good, out.bidder[:count].copy(), goods)

    return draw


def _map(goods: int, random: np.random.Generator) -> np.ndarray:
    """A square grid that lacks some links and has some diagonals; other goods are islands."""
    side = math.isqrt(goods)
    cell, neighbour = np.arange(side * side).reshape(side, side), np.full((goods, 8), -1, np.int32)
    # CATS repeats the pass over all cells, which on a large map would fill in every link.
    isolated = np.ones(goods, bool)
    while side > 1 and isolated[: side * side].any():
        diagonal = random.random((side - 1, side - 1))
        links = (
            (cell[:-1], cell[1:], random.random((side - 1, side)) < _CHANCE_OF_A_SIDE_LINK),
            (cell[:, :-1], cell[:, 1:], random.random((side, side - 1)) < _CHANCE_OF_A_SIDE_LINK),
            (cell[:-1, :-1], cell[1:, 1:], diagonal < _CHANCE_OF_EACH_DIAGONAL),
            (cell[:-1, 1:], cell[1:, :-1], diagonal > 1 - _CHANCE_OF_EACH_DIAGONAL),
        )
        for place, (one, other, linked) in enumerate(links):
            linked &= isolated[one] | isolated[other]
            neighbour[one[linked], place] = other[linked]
            neighbour[other[linked], place + 4] = one[linked]
        isolated = neighbour.max(axis=1) < 0
    return neighbour


@kernel
def _draw_bidders(valuations: _Valuations, out: _BidBuffer, wanted: int) -> int:
    count = 0
    while count < wanted:
        valuations.serial[_BIDDER] += 1
        main = out.good[count]
        size: Any = np.int64(0)  # A literal would compile `_grow` twice.
        valuations.serial[_BUNDLE] += 1
        while size == 0 or (size < len(main) and _uniform(valuations) < _CHANCE_OF_ANOTHER_GOOD):
            size = _grow(valuations, main, size)
        out.price[count] = _value(valuations, main[:size])
        if out.price[count] > 0:
            end = _add_substitutes(valuations, out, count, size)
            for bid in range(count, end):
                out.size[bid], out.bidder[bid] = size, valuations.serial[_BIDDER]
            count = end
    return count


@helper
def _add_substitutes(valuations: _Valuations, out: _BidBuffer, main: int, size: int) -> int:
    """Keep the most valuable candidates in the rows after `main`, and return the next free row."""
    end, least_common = main + 1, _RESALE_FACTOR * _common_value(valuations, out.good[main, :size])
    for seed in out.good[main, :size]:
        candidate = out.good[end]
        filled: Any = np.int64(1)
        valuations.serial[_BUNDLE] += 1
        candidate[0], valuations.bundle_stamp[seed] = seed, valuations.serial[_BUNDLE]
        while filled < size:
            filled = _grow(valuations, candidate, filled)
        value = out.price[end] = _value(valuations, candidate[:size])
        fits = 0 <= value <= _BUDGET_FACTOR * out.price[main]
        fits &= _common_value(valuations, candidate[:size]) >= least_common
        for earlier in range(main, end):
            fits &= not _is_current(valuations, out.good[earlier, :size])
        if fits:
            _sift_up(out, end, main + 1, size)
            end = min(end + 1, main + 1 + _SUBSTITUTES)
    return end


@helper
def _sift_up(out: _BidBuffer, row: int, top: int, size: int) -> None:
    while row > top and out.price[row] > out.price[row - 1]:
        out.price[row], out.price[row - 1] = out.price[row - 1], out.price[row]
        for k in range(size):
            out.good[row, k], out.good[row - 1, k] = out.good[row - 1, k], out.good[row, k]
        row -= 1


@kernel
def _grow(valuations: _Valuations, bundle: np.ndarray, size: int) -> int:
    """One growth step, which returns the new size; the bundle must not hold every good."""
    on_map, current = len(valuations.neighbour) > 0 and size > 0, valuations.serial[_BUNDLE]
    jump, tries = on_map and _uniform(valuations) < _CHANCE_OF_A_JUMP, 0
    while True:
        tries += 1
        if on_map and not jump:
            if tries % _TRIES_PER_TEST == 0 and _is_enclosed(valuations, bundle[:size]):
                return size
            link = int(_uniform(valuations) * 8 * size)
            good = valuations.neighbour[bundle[link >> 3], link & 7]
        else:
            good = int(_uniform(valuations) * len(valuations.common))
        if good < 0 or valuations.bundle_stamp[good] == current:
            continue
        chance = (
            1.0
            if jump
            else max(0.5 + _offset(valuations, good) / (2 * valuations.spread), _LEAST_INTEREST)
        )
        if size > 0 and not on_map:
            chance *= _affinity(valuations, good, bundle[int(_uniform(valuations) * size)])
        if _uniform(valuations) < chance:
            bundle[size], valuations.bundle_stamp[good] = good, current
            return size + 1


@helper
def _is_enclosed(valuations: _Valuations, bundle: np.ndarray) -> bool:
    for member in bundle:
        for good in valuations.neighbour[member]:
            if good >= 0 and valuations.bundle_stamp[good] != valuations.serial[_BUNDLE]:
                return False
    return True


@helper
def _is_current(valuations: _Valuations, bundle: np.ndarray) -> bool:
    shared = 0
    for good in bundle:
        shared += valuations.bundle_stamp[good] == valuations.serial[_BUNDLE]
    return shared == len(bundle)


@helper
def _value(valuations: _Valuations, bundle: np.ndarray) -> float:
    value = len(bundle) ** _SUPERADDITIVITY
    for good in bundle:
        value += valuations.common[good] + _offset(valuations, good)
    return value


@helper
def _common_value(valuations: _Valuations, bundle: np.ndarray) -> float:
    value = 0.0
    for good in bundle:
        value += valuations.common[good]
    return value


@helper
def _offset(valuations: _Valuations, good: int) -> float:
    if valuations.offset_stamp[good] != valuations.serial[_BIDDER]:
        valuations.offset_stamp[good] = valuations.serial[_BIDDER]
        if valuations.deviation > 0:
            radius = valuations.deviation * math.sqrt(-2 * math.log(1 - _uniform(valuations)))
            valuations.offset[good] = radius * math.cos(2 * math.pi * _uniform(valuations))
        else:
            valuations.offset[good] = valuations.spread * (2 * _uniform(valuations) - 1)
    return valuations.offset[good]


@helper
def _affinity(valuations: _Valuations, one: int, other: int) -> float:
    pair = np.uint64(np.int64(min(one, other)) * len(valuations.common) + max(one, other))
    return _scrambled(valuations.stream[1] + pair)


@helper
def _uniform(valuations: _Valuations) -> float:
    valuations.stream[0] += np.uint64(1)
    return _scrambled(valuations.stream[0])


@helper
def _scrambled(counter: np.uint64) -> float:
    """SplitMix64, as a number in [0, 1)."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
