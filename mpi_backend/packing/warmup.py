"""Small problems that between them reach every kernel of set packing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.packing.problem import Packing


def problems() -> Iterator[tuple[Packing, dict[str, Any]]]:
    random = np.random.default_rng(0)
    # Enough edges for two workers, and a gap that takes float64 to close.
    bids = tuning.EDGES_PER_WORKER
    pairs = np.column_stack([random.integers(0, 10, bids), random.integers(10, 20, bids)])
    unit = Packing(random.random(bids), pairs.tolist(), integer=False)
    yield unit, {"rel_gap": 1e-9, "finish": "none"}
    # The same with quantities, and with bounds that only the stocks imply.
    quantities = unit.bundles.astype(float)
    quantities.data = random.uniform(1, 3, quantities.nnz)
    limits: dict[str, Any] = {"stock": 5, "upper": np.inf, "integer": False}
    yield Packing(unit.price, quantities, **limits), {"rel_gap": 1e-7, "finish": "none"}
    # Hard enough for every search to get a turn.
    bundles = random.random((400, 80)).argsort()[:, :5]
    yield Packing(1 + random.random(400), bundles.tolist()), {"rel_gap": 0.12, "finish": "none"}
    # The local searches for equal prices, for quantities and for covering. No root closes the gap.
    brief = {"time_limit": 0.5, "finish": "none"}
    goods = Packing(np.ones(400), bundles.tolist()).bundles
    yield Packing(np.ones(400), goods), brief
    yield Packing(1 + random.random(400), goods * 2, stock=5), brief
    yield Packing(np.ones(400), goods, need=1, stock=np.inf, maximize=False), brief
