"""A packing in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing.problem import Packing
from mpi_backend.solution import Solution
from pyomo_auction.bids import Bid
from pyomo_auction.graphs.filling import sides_of
from pyomo_auction.registry import Table


def sizes(problem: Packing) -> dict[str, Any]:
    sense = {} if problem.maximize else {"maximize": False}
    return dict(zip(("goods", "bids"), problem.bundles.shape, strict=True)) | sense


def table(problem: Packing, solution: Solution) -> Table:
    named = list(solution.named().items())
    if all(isinstance(bid, Bid) for bid in problem.labels["bid"]):
        return (*Bid._fields, "share"), [(*bid, share) for bid, share in named]
    return ("bid", "share"), named


def used_edges(graph: Any, solution: Solution) -> dict[tuple[Any, Any], float]:
    (bids, _), x = sides_of(graph), solution.x
    return {
        (bid, good): abs(x[k]) * quantity
        for k in np.flatnonzero(x)
        for bid, good, quantity in graph.edges(bids[k], data="quantity", default=1)
    }
