"""A set packing in the formats that other programs read."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.packing.problem import Packing
from pyomo_auction.formats.lines import Lines
from pyomo_auction.registry import Writers


def writers(problem: Packing) -> Writers:
    return {"cats": _cats}


def unstatable(problem: Packing) -> dict[str, Any]:
    defaults = {"stock": 1, "need": 0, "lower": 0, "upper": 1}
    return {
        "exactly_one": len(problem.exactly_one),
        "integer=False": not np.all(problem.integer),
        "maximize=False": not problem.maximize,
        "quantities": (problem.bundles.data != 1).any(),
        **{name: np.any(getattr(problem, name) != value) for name, value in defaults.items()},
    }


def _cats(problem: Packing) -> Lines:
    by_bid = problem.bundles.tocsc()
    yield f"goods {by_bid.shape[0]}\nbids {by_bid.shape[1]}\ndummy 0\n"
    for bid, price in enumerate(problem.price.tolist()):
        goods = by_bid.indices[by_bid.indptr[bid] : by_bid.indptr[bid + 1]].tolist()
        yield "\t".join(map(str, [bid, price, *goods, "#"]))
