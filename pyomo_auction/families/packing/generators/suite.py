"""From a distribution's bidders to an auction: the dominance filter, stopping and dummy goods."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mpi_backend.packing.problem import Packing
from pyomo_auction.families.packing.generators import legacy, temporal
from pyomo_auction.families.packing.generators.batch import Batch, Draw, draw_at_least, joined
from pyomo_auction.families.packing.generators.dominance import drop_times
from pyomo_auction.families.packing.generators.growth import growth
from pyomo_auction.families.packing.generators.paths import paths
from pyomo_auction.generators.arguments import (
    MAX_EDGES,
    random_source,
    require_counts,
    require_edge_count,
)

_LEGACY = ("L1", "L3", "L4", "L5", "L6", "L7")
# Goods in a typical bundle, to estimate the size of an instance before it is drawn.
_MEAN_SIZE = {"arbitrary": 12, "regions": 12, "paths": 10, "matching": 3, "scheduling": 7}
DISTRIBUTIONS = (*_MEAN_SIZE, *_LEGACY)
VARIANTS = ("arbitrary-upv", "arbitrary-npv", "regions-upv", "regions-npv")
_BY_LOWER_CASE = {name.lower(): name for name in DISTRIBUTIONS + VARIANTS}
# Edges that take as much memory as a good's own arrays do.
_EDGES_PER_GOOD = 10
# Draws after which too few bids are deemed undominated: per bid wanted, and for small requests.
_DRAWS_PER_BID = 100
_SPARE_DRAWS = 1000
# New bids from which the share that survives is known well enough to give up early.
_RELIABLE_SAMPLE = 5000


def cats(
    distribution: str,
    goods: int,
    bids: int,
    seed: int = 0,
    integer: bool = True,
    *,
    remove_dominated: bool = True,
) -> Packing:
    """Generate an auction of the Combinatorial Auction Test Suite (CATS), with its defaults.

    Parameters
    ----------
    distribution : str
        It is "arbitrary", "regions", "paths", "matching", "scheduling", "L1", or "L3" to "L7".
    goods, bids : int
        The size of the auction. The last bidder keeps all its bids, so there may be more bids.
    seed : int, default 0
        Seeds the random numbers.
    integer : bool, default True
        False lets bids be accepted in part.
    remove_dominated : bool, default True
        Drop dominated bids, which then do not count. "paths" always keeps them.

    Returns
    -------
    Packing
        A bidder with several bids has a dummy good, numbered after the real ones.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.cats("L3", goods=20, bids=50).bundles.shape
    (20, 50)

    References
    ----------
    Leyton-Brown, Pearson and Shoham, "Towards a Universal Test Suite for Combinatorial Auction
    Algorithms", 2000.
    """
    name = _BY_LOWER_CASE.get(str(distribution).lower())
    if name is None:
        raise ValueError(f"unknown distribution {distribution!r}; use {', '.join(DISTRIBUTIONS)}")
    require_counts(goods=goods, bids=bids)
    goods, bids, random = int(goods), int(bids), random_source(seed)
    size = legacy.mean_size(name, goods) if name in _LEGACY else _MEAN_SIZE[name.split("-")[0]]
    require_edge_count(bids * size + _EDGES_PER_GOOD * goods)
    if name == "paths":
        batch = _first_bidders(paths(goods, bids, random), bids)
    elif remove_dominated:
        batch = _undominated(_distribution(name, goods, bids, random), bids)
    else:
        batch = _first_bidders(draw_at_least(_distribution(name, goods, bids, random), bids), bids)
    return Packing(batch.price, _with_dummies(batch, goods).T, integer=integer)


def _distribution(name: str, goods: int, bids: int, random: np.random.Generator) -> Draw:
    if name in _LEGACY:
        return legacy.legacy(name, goods, random)
    if name == "matching":
        return temporal.matching(goods, random)
    if name == "scheduling":
        return temporal.scheduling(goods, random)
    return growth(name, goods, bids, random)


def _first_bidders(batch: Batch, bids: int) -> Batch:
    return batch.select(np.flatnonzero(batch.bidder <= batch.bidder[bids - 1]))


def _undominated(draw: Draw, bids: int) -> Batch:
    """The bids held when, after some bidder, there are enough that no other dominates."""
    # Each draw has a margin, since each run of the filter goes over all the bids held.
    batch = draw_at_least(draw, bids + bids // 20 + 10)
    drawn, edges, settled = len(batch.price), batch.bundles.nnz, 0
    while True:
        count, dropped_at = len(batch.price), drop_times(batch, settled)
        held = np.cumsum(1 - np.bincount(dropped_at, minlength=count)[:count])
        if (stops := np.flatnonzero((held >= bids) & batch.is_last())).size:
            return batch.select(np.flatnonzero(dropped_at[: stops[0] + 1] > stops[0]))
        # The share of new bids that survive falls, so this is a low estimate of what remains.
        needed = int((bids - held[-1]) * (count - settled) / max(1, held[-1] - settled))
        foreseen = drawn + (needed if count - settled >= _RELIABLE_SAMPLE else 0)
        if (
            foreseen > _DRAWS_PER_BID * bids + _SPARE_DRAWS
            or edges * (foreseen / drawn) > MAX_EDGES
        ):
            raise ValueError(
                f"only {held[-1]:,} of {drawn:,} bids drawn are undominated; "
                "ask for fewer bids, or set remove_dominated to False"
            )
        more = draw_at_least(draw, min(bids, max(2 * needed, bids // 10)) + 10)
        drawn, edges = drawn + len(more.price), edges + more.bundles.nnz
        batch, settled = joined([batch.select(np.flatnonzero(dropped_at == count)), more]), held[-1]


def _with_dummies(batch: Batch, goods: int) -> sparse.csr_array:
    count, first = len(batch.price), batch.is_first()
    batch.bundles.resize((count, goods))
    grouped = np.flatnonzero(~(first & batch.is_last()))
    if not grouped.size:
        return batch.bundles
    dummy = np.cumsum(first[grouped]) - 1
    entries = np.ones(len(grouped), np.int8), (grouped.astype(np.int32), dummy.astype(np.int32))
    dummies = sparse.csr_array(entries, shape=(count, dummy[-1] + 1))
    return sparse.hstack([batch.bundles, dummies], format="csr")
