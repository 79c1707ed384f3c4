"""The bids that a local search may change, as its kernels see them; and greedy rounding."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint64
from mpi_backend.packing.standard import StandardForm
from mpi_backend.packing.tuning import FEASIBILITY_TOLERANCE, SEARCH_TOLERANCE
from mpi_backend.packing.winners.rounding import by_merit


class Entries(NamedTuple):
    """The rows or the columns of a sparse matrix."""

    start: np.ndarray
    item: np.ndarray
    quantity: np.ndarray

    @classmethod
    def of(cls, matrix: Any) -> Entries:
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Core(NamedTuple):
    """`need` and `stock` are what the bids outside the core leave."""

    bids_on: Entries
    bundles: Entries
    price: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    need: np.ndarray
    stock: np.ndarray
    tolerance: np.ndarray  # per good: a smaller violation is rounding

    def loads(self, x: np.ndarray) -> np.ndarray:
        start, good, quantity = self.bundles
        taken = quantity * np.repeat(x, np.diff(start))
        return np.bincount(good, taken, len(self.need)).astype(float)

    @property
    def largest(self) -> np.ndarray:
        """Each good's largest quantity, or 1 if it has no bids."""
        largest = np.zeros(len(self.need))
        np.maximum.at(largest, self.bundles.item, self.bundles.quantity)
        return np.where(largest > 0, largest, 1.0)


def core_of(form: StandardForm, columns: Any, bids: np.ndarray, taken: np.ndarray) -> Core:
    """`columns` are those of `bids`, as CSC; the other bids have `taken` so much of each good."""
    limit = np.where(form.need > 0, form.need, np.where(form.stock < np.inf, form.stock, 0))
    return Core(
        Entries.of(columns.tocsr()),
        Entries.of(columns),
        form.price[bids],
        form.upper[bids],
        form.integer[bids],
        form.need - taken,
        form.stock - taken,
        SEARCH_TOLERANCE * np.abs(limit),
    )


class IndexSet(NamedTuple):
    members: np.ndarray
    place: np.ndarray  # -1 for those that are not members
    size: np.ndarray

    @classmethod
    def of(cls, is_member: np.ndarray) -> IndexSet:
        place = np.where(is_member, np.cumsum(is_member) - 1, -1)
        return cls(np.argsort(~is_member, kind="stable"), place, np.array([is_member.sum()]))


@helper
def include(indices: IndexSet, index: int, is_member: bool) -> None:
    members, place, size = indices
    if is_member and place[index] < 0:
        members[size[0]], place[index] = index, size[0]
        size[0] += 1
    elif not is_member and place[index] >= 0:
        size[0] -= 1
        last = members[size[0]]
        members[place[index]], place[last] = last, place[index]
        place[index] = -1


def random_state(random: np.random.Generator) -> np.ndarray:
    return random.integers(2**63, size=1, dtype=np.uint64)


@helper
def uniform(state: np.ndarray) -> float:
    """A draw from [0, 1), by Knuth's linear congruential generator."""
    state[0] = state[0] * uint64(6364136223846793005) + uint64(1442695040888963407)
    return int64(state[0] >> uint64(11)) * 2.0**-53


def rounded(core: Core, shares: np.ndarray, reduced_cost: np.ndarray) -> np.ndarray:
    """Take the whole part of each share, round up what fits, fill up, and drop what is not needed.

    Bids go by falling fraction, then reduced cost. No good is oversold, but a need may be left.
    """
    x, load = np.zeros(len(shares)), np.zeros(len(core.need))
    whole = np.where(core.integer, np.floor(shares + FEASIBILITY_TOLERANCE), shares)
    order = by_merit(shares - whole, reduced_cost)
    for limit in (whole, np.where(core.integer, np.ceil(shares), shares), core.upper):
        _fill(core, order, np.minimum(limit, core.upper), x, load)
    _trim(core, order[::-1].copy(), x, load)
    return x


@kernel
def _fill(
    core: Core, order: np.ndarray, limit: np.ndarray, x: np.ndarray, load: np.ndarray
) -> None:
    """Raise each bid in turn towards its `limit`, while it fits and either pays or meets a need."""
    start, item, quantity = core.bundles
    for bid in order:
        step, wanted = limit[bid] - x[bid], np.inf if core.price[bid] > 0 else 0.0
        for at in range(start[bid], start[bid + 1]):
            good = item[at]
            tolerance = core.tolerance[good] if core.integer[bid] else 0.0
            step = min(step, (core.stock[good] + tolerance - load[good]) / quantity[at])
            wanted = max(wanted, (core.need[good] - tolerance - load[good]) / quantity[at])
        step = min(np.floor(step), np.ceil(wanted)) if core.integer[bid] else min(step, wanted)
        if 0 < step < np.inf:
            x[bid] += step
            for at in range(start[bid], start[bid + 1]):
                load[item[at]] += step * quantity[at]


@kernel
def _trim(core: Core, order: np.ndarray, x: np.ndarray, load: np.ndarray) -> None:
    """Lower each bid that costs something, in turn, as far as the needs allow."""
    start, item, quantity = core.bundles
    for bid in order:
        if core.price[bid] < 0 < x[bid]:
            step = x[bid]
            for at in range(start[bid], start[bid + 1]):
                good = item[at]
                tolerance = core.tolerance[good] if core.integer[bid] else 0.0
                step = min(step, (load[good] + tolerance - core.need[good]) / quantity[at])
            step = max(np.floor(step) if core.integer[bid] else step, 0.0)
            x[bid] -= step
            for at in range(start[bid], start[bid + 1]):
                load[item[at]] -= step * quantity[at]
