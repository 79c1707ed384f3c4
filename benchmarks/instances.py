"""Large instances of every structure, by name, for the suites that compare us with ourselves."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from pyomo_auction import generators


def make(name: str, size: int, seed: int, rank: int = 0, ranks: int = 1) -> Any:
    """The problem, or one of `ranks` shards of it; a dense shard is made without the rest."""
    random = np.random.default_rng(seed)
    here, there = random.random((2, size, 2))
    mine = slice(size * rank // ranks, size * (rank + 1) // ranks)
    match name:
        case "plane":
            return pa.Assignment(cdist(here[mine], there))
        case "uniform":
            return pa.Assignment(random.integers(0, 10**6, (size, size))[mine].astype(float))
        case "points":
            return pa.Assignment(pa.Distances(here[mine], there))
        case "points in 32 dimensions":
            here, there = random.random((2, size, 32))
            return pa.Assignment(pa.Distances(here[mine], there))
        case "transport in space":
            (here, there), supply = random.random((2, size, 3)), random.integers(1, 100, size)
            cost = pa.Distances(here[mine], there, "sqeuclidean")
            return pa.Transport(supply[mine], random.permutation(supply), cost)
        case "separate flows":
            return _separate_flows(size, seed)
        case "batch":
            return random.random((size, 60, 60))
        case "payments":
            bids = generators.cats("arbitrary", size // 4, size, seed=seed)
            bundles = bids.bundles.T.tolil().rows
            return pa.from_bids(list(zip(range(size), bundles, bids.price, strict=False)))
        case "sparse":
            whole = generators.assignment(size, seed=seed, kind="sparse", max_cost=10**6, degree=16)
            return pa.Assignment(whole.cost[mine].astype(float))
        case "transport":
            supply = random.integers(1, 100, size)
            cost = cdist(here[mine], there, "sqeuclidean")
            return pa.Transport(supply[mine], random.permutation(supply), cost)
        case "flow":
            return generators.min_cost_flow(size, 8 * size, seed)
        case "relaxation":
            whole = generators.cats("arbitrary", size, 10 * size, seed=seed, integer=False)
            goods = np.arange(whole.bundles.shape[0])[rank::ranks]
            return pa.Packing(whole.price, sparse.csr_array(whole.bundles[goods]), integer=False)
        case "allocation" | "wide allocation":
            whole = generators.search(size, size, 50 if name == "allocation" else 400, seed)
            own = (mine.start <= whole.source) & (whole.source < mine.stop)
            arcs = whole.source[own] - mine.start, whole.sink[own], whole.gain[own]
            return pa.Allocation(*arcs, whole.supply[mine], whole.cost)
    raise ValueError(f"no instance named {name}")


def _separate_flows(nodes: int, seed: int, count: int = 16) -> pa.MinCostFlow:
    each = nodes // count
    parts = [generators.min_cost_flow(each, 8 * each, count * seed + k) for k in range(count)]
    tail, head, cost, supply, capacity = (
        np.hstack([getattr(part, name) for part in parts])
        for name in ("tail", "head", "cost", "supply", "capacity")
    )
    first = np.repeat(each * np.arange(count), [part.edges for part in parts])
    return pa.MinCostFlow(tail + first, head + first, cost, supply, capacity=capacity)


def options_for(name: str) -> dict[str, Any]:
    return {"rel_gap": 1e-4} if name == "relaxation" else {}
