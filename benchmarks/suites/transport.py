"""Transport against POT, and against OR-Tools where the costs are sparse."""

import gzip
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks.ours import ours
from benchmarks.race import Race
from benchmarks.suites.networks import ortools_min_cost

Instance = dict[str, Any]
_OURS = partial(ours, "Transport")


def _cells(side: int, dimensions: int = 2) -> np.ndarray:
    return np.indices([side] * dimensions).reshape(dimensions, -1).T


def _shares(supply: np.ndarray, demand: np.ndarray, cost: Any) -> Instance:
    return {"supply": supply / supply.sum(), "demand": demand / demand.sum(), "cost": cost}


def bells(sides: tuple[int, int], dimensions: int, metric: str, seed: int) -> Instance:
    """A narrow normal density and a wider one, on grids that reach far into their tails."""
    random = np.random.default_rng(seed)
    grids = [_cells(side, dimensions) / (side - 1) for side in sides]
    means = random.normal([[0.2], [0.6]], 0.01, (2, dimensions))
    supply, demand = (
        np.exp(-0.5 * np.square((grid - mean) / deviation).sum(axis=1))
        for grid, mean, deviation in zip(grids, means, (0.03, 0.08), strict=True)
    )
    return _shares(supply, demand, cdist(*grids, metric))


def scattered(shape: tuple[int, int], dimensions: int, metric: str, seed: int) -> Instance:
    """Points of unequal weights, in no order."""
    random = np.random.default_rng(seed)
    cost = cdist(*(random.random((size, dimensions)) for size in shape), metric)
    return _shares(random.gamma(3, size=shape[0]), random.gamma(3, size=shape[1]), cost)


def few_routes(size: int, seed: int) -> Instance:
    """Sixteen sinks for each source. The masses are those of a random plan, so none is spare."""
    from pyomo_auction import generators

    cost = generators.assignment(size, seed=seed, kind="sparse", max_cost=10**6, degree=16).cost
    amount = np.random.default_rng(seed).integers(1, 30, cost.nnz)
    plan = sparse.csr_array((amount, cost.indices, cost.indptr), cost.shape)
    return {"supply": plan.sum(axis=1), "demand": plan.sum(axis=0), "cost": cost}


def dotmark(folder: Path, side: int) -> Instance:
    supply, demand = (
        np.loadtxt(folder / f"data{side}_{image}.csv", delimiter=",").ravel()
        for image in (1001, 1002)
    )
    cost = cdist(_cells(side), _cells(side), "sqeuclidean")
    return {"supply": supply, "demand": demand, "cost": cost}


def images(folder: Path, side: int) -> Instance:
    """Schmitzer's pair of images, with costs that are never stored."""
    import pyomo_auction as pa

    def read(image: int) -> np.ndarray:
        path = next(folder.glob(f"{image:03}_{side:03}.dat*"))
        content = path.read_bytes()
        return np.frombuffer(gzip.decompress(content) if path.suffix == ".gz" else content, "<f8")

    return _shares(read(0), read(1), pa.Distances(_cells(side), _cells(side), "sqeuclidean"))


def pot(instance: Instance) -> Callable[[], float]:
    import ot

    masses, cost = (instance["supply"], instance["demand"]), instance["cost"]
    if not isinstance(cost, np.ndarray):
        cost = cdist(cost.rows, cost.columns, cost.metric)
    return lambda: ot.emd(*masses, cost, numItermax=10**9, log=True)[1]["cost"]


def ortools(instance: Instance) -> Callable[[], float]:
    pairs, supply = instance["cost"].tocoo(), instance["supply"]
    arcs = {"tail": pairs.row, "head": len(supply) + pairs.col, "capacity": supply[pairs.row]}
    masses = np.append(supply, -instance["demand"])
    return ortools_min_cost(arcs | {"cost": pairs.data, "supply": masses})


def races(seed: int, data: Path | None) -> list[Race]:
    dense = {
        "histograms 1000": partial(bells, (1000, 1000), 1, "sqeuclidean"),
        "histograms 500 to 2000": partial(bells, (500, 2000), 1, "cityblock"),
        "histograms 32 x 32": partial(bells, (32, 32), 2, "sqeuclidean"),
        "histograms 30 x 30 to 45 x 45": partial(bells, (30, 45), 2, "euclidean"),
        "line 1000": partial(scattered, (1000, 1000), 1, "cityblock"),
        "line 2000": partial(scattered, (2000, 2000), 1, "cityblock"),
        "plane 2000, city block": partial(scattered, (2000, 2000), 2, "cityblock"),
    }
    found = [
        Race(name, partial(make, seed), _OURS, {"pot": pot}, target=2, cap=10)
        for name, make in dense.items()
    ]
    for size, peers in ((20_000, {"ortools": ortools}), (200_000, {})):
        found.append(Race(f"sparse {size:,}", partial(few_routes, size, seed), _OURS, peers))
    if data is None:
        return found
    # POT would need 34 GB for the costs of the larger pair. Our target there is 20 s.
    for side, peers in ((64, {"pot": pot}), (256, {})):
        make = partial(images, data / "ot_grid", side)
        found.append(Race(f"images {side} x {side}", make, _OURS, peers, cap=120))
    for side, target in ((32, 1), (64, 5)):
        for folder in sorted((data / "dotmark").iterdir()):
            group, make = f"DOTmark {side}", partial(dotmark, folder, side)
            found.append(Race(f"{group}, {folder.name}", make, _OURS, {"pot": pot}, group, target))
    return found
