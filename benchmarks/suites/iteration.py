"""An AD³ iteration as a multiple of SciPy's products with the same matrix and its transpose."""

import timeit
from functools import partial
from pathlib import Path

import numpy as np

from mpi_backend.packing import kernels
from mpi_backend.packing.market import bundle_sums, market_of
from pyomo_auction import generators

STEPS = 200


def report(seed: int, data: Path | None) -> None:
    for name in ("arbitrary", "regions", "L6"):
        problem = generators.cats(name, 10_000, 40_000, seed=seed, integer=False)
        market, matrix = market_of(problem), problem.bundles.astype(np.float32)
        goods, bids = matrix.shape
        factors, penalty = kernels.lay_out(market, np.empty(0, np.float32)), np.ones(goods)
        start = kernels.Point(np.zeros(bids), np.zeros(goods), market.price)
        kernels.restart(
            factors, market, start, market.price.mean(), penalty, bundle_sums(market, penalty)
        )
        kernels.iterate(factors, 0, STEPS)
        ours = timeit.timeit(partial(kernels.iterate, factors, STEPS, 2 * STEPS), number=1)
        products = sum(
            timeit.timeit(partial(side.dot, np.ones(side.shape[1], np.float32)), number=STEPS)
            for side in (matrix, matrix.T)
        )
        per_edge = 1e9 * ours / STEPS / problem.edges
        print(f"{name}: {per_edge:.2f} ns an edge, {ours / products:.2f}x the products", flush=True)
