"""The distributions L1 and L3 to L7: a size, a price, and goods drawn uniformly.

The numbers in `_sizes` and `_prices` define the distributions; they are the defaults of CATS.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import kernel
from pyomo_auction.families.packing.generators.batch import Batch, Draw, batch_of

# Goods in the bundles of one draw, which keeps its arrays to some tens of megabytes.
_BLOCK_EDGES = 2**22
# Sizes drawn beyond those wanted, since with few goods most are out of range.
_SPARE_SIZES = 2048


def mean_size(name: str, goods: int) -> float:
    sizes = {"L1": (goods + 1) / 2, "L3": 3, "L4": 2.3, "L5": 4, "L6": 5.6, "L7": goods / 5 + 1}
    return min(sizes[name], goods)


def legacy(name: str, goods: int, random: np.random.Generator) -> Draw:
    if name == "L3" and goods < 3:
        raise ValueError("L3 needs at least 3 goods")
    permutation = np.arange(goods, dtype=np.int32)
    block = 1 + int(_BLOCK_EDGES / mean_size(name, goods))

    def draw(bids: int) -> Batch:
        size = _sizes(name, goods, min(bids, block) + _SPARE_SIZES, random)
        size = size[(size >= 1) & (size <= goods)][: min(bids, block)].astype(np.int64)
        good = np.empty(size.sum(), np.int32)
        _sample_goods(permutation, size, random.random(len(good)), good)
        return batch_of(_prices(name, size, random), size, good, np.arange(len(size)), goods)

    return draw


def _sizes(name: str, goods: int, count: int, random: np.random.Generator) -> np.ndarray:
    match name:
        case "L1":
            return random.integers(1, goods + 1, count)
        case "L3":
            return np.full(count, 3)
        case "L4":
            return np.minimum(random.geometric(0.45, count), goods)
        case "L5":
            return np.rint(random.normal(4, 1, count))
        case "L6":
            return 1 + np.floor(random.exponential(5, count))
    return random.binomial(goods, 0.2, count)


def _prices(name: str, size: np.ndarray, random: np.random.Generator) -> np.ndarray:
    if name in ("L1", "L3"):
        return random.uniform(0, 1000, len(size))
    if name == "L5":
        return random.normal(16, 3, len(size))
    return size * random.uniform(1, 1000, len(size))


@kernel
def _sample_goods(
    permutation: np.ndarray, sizes: np.ndarray, uniform: np.ndarray, good: np.ndarray
) -> None:
    """A partial Fisher-Yates shuffle per bundle, which may start from any permutation."""
    at = 0
    for size in sizes:
        for top in range(size):
            pick = top + int(uniform[at] * (len(permutation) - top))
            permutation[top], permutation[pick] = permutation[pick], permutation[top]
            good[at] = permutation[top]
            at += 1
