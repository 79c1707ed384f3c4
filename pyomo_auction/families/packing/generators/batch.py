"""Bids as a distribution draws them, before dummy goods join those of one bidder."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Batch(NamedTuple):
    price: np.ndarray
    # CSR, bids x goods, with sorted indices.
    bundles: Any
    # Rises along the bids, perhaps with gaps.
    bidder: np.ndarray

    def select(self, bids: np.ndarray) -> Batch:
        return Batch(self.price[bids], self.bundles[bids], self.bidder[bids])

    def is_first(self) -> np.ndarray:
        """Marks the first bid of each bidder."""
        return np.diff(self.bidder, prepend=-1) != 0

    def is_last(self) -> np.ndarray:
        return np.roll(self.is_first(), -1)


# Draws the next bidders, with roughly the given number of bids among them.
Draw = Callable[[int], Batch]


def batch_of(price: np.ndarray, size: Any, good: np.ndarray, bidder: Any, goods: int) -> Batch:
    start = np.append(0, np.cumsum(size)).astype(np.int32)
    entries = np.ones(len(good), np.int8), good.astype(np.int32, copy=False), start
    bundles = sparse.csr_array(entries, shape=(len(price), goods))
    bundles.sort_indices()
    return Batch(price, bundles, np.asarray(bidder, np.int64))


def joined(batches: Sequence[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    return Batch(
        np.concatenate([batch.price for batch in batches]),
        sparse.vstack([batch.bundles for batch in batches], format="csr"),
        np.cumsum(np.concatenate([batch.is_first() for batch in batches])),
    )


def draw_at_least(draw: Draw, bids: int) -> Batch:
    batches = []
    while bids > 0:
        batches.append(draw(bids))
        bids -= len(batches[-1].price)
    return joined(batches)
