"""Finding the sinks whose price is zero, which relative steps of a price never reach.

A satiated sink gains nothing from more. If none of its flow can be passed on, along residual arcs,
to a sink that does gain, its price can drop to zero at once. This is the gap heuristic of
push-relabel, and it ends the price war among sinks whose budgets are all used up.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mpi_backend.allocation.market import Submarket
from mpi_backend.allocation.tuning import SATURATED, TINY_MARKET


def drop_useless_prices(market: Submarket, satiation: np.ndarray) -> None:
    """`satiation` is the demand from which each sink gains no more."""
    # The pivots of a tiny market take less time than this search.
    if (
        len(satiation) + len(market.supply) <= TINY_MARKET
        or satiation.min(initial=np.inf) == np.inf
    ):
        return
    # Slow to import, and few markets get here.
    from scipy.sparse.csgraph import breadth_first_order

    market.count_demand()
    sinks, root = len(satiation), len(satiation) + len(market.supply)
    # A sink without a price attracts no bid, even if it has lost flow since.
    priced = market.log_price > -np.inf
    wanting = np.flatnonzero(priced & (market.demand < SATURATED * satiation))
    sink, source = market.sink, market.source + sinks
    unsaturated = (market.flow < SATURATED * market.capacity) & priced[sink]
    used = market.flow > 0
    # The residual arcs, reversed.
    tail = np.concatenate([np.full(len(wanting), root), sink[unsaturated], source[used]])
    head = np.concatenate([wanting, source[unsaturated], sink[used]])
    graph = sparse.csr_matrix((np.ones(len(tail)), (tail, head)), (root + 1, root + 1))
    useless = np.ones(root + 1, bool)
    useless[breadth_first_order(graph, root, return_predecessors=False)] = False
    market.log_price[useless[:sinks]] = -np.inf
