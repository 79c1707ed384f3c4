"""A packing in the command's report and in a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing.problem import Packing
from mpi_backend.solution import Solution
from pyomo_auction.bids import Bid
from pyomo_auction.registry import Table, UsedEdges


def sizes(problem: Packing) -> dict[str, Any]:
    sense = {} if problem.maximize else {"maximize": False}
    return dict(zip(("goods", "bids"), problem.bundles.shape, strict=True)) | sense


def table(problem: Packing, solution: Solution) -> Table:
    named = list(solution.named().items())
    if all(isinstance(bid, Bid) for bid in problem.labels["bid"]):
        return (*Bid._fields, "share"), [(*bid, share) for bid, share in named]
    return ("bid", "share"), named


def sides(problem: Packing) -> dict[str, int]:
    return {"bid": len(problem.price), "good": problem.bundles.shape[0]}


def used_edges(problem: Packing, solution: Solution) -> UsedEdges:
    won = np.flatnonzero(solution.x)
    taken = problem.bundles[:, won].tocoo()
    bids = won[taken.col]
    return UsedEdges(bids, len(solution.x) + taken.row, np.abs(solution.x[bids]) * taken.data)
