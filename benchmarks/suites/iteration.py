"""An AD³ iteration as a multiple of SciPy's products with the same matrix and its transpose."""

import timeit
from functools import partial
from pathlib import Path

import numpy as np

from mpi_backend.packing import kernels
from mpi_backend.packing.matrix import bundle_sums, matrix_of
from mpi_backend.packing.standard import standard_form
from pyomo_auction import generators

STEPS = 200


def report(seed: int, data: Path | None) -> None:
    for name in ("arbitrary", "regions", "L6"):
        problem = generators.cats(name, 10_000, 40_000, seed=seed, integer=False)
        bid_matrix, matrix = (
            matrix_of(standard_form(problem)[0]),
            problem.bundles.astype(np.float32),
        )
        goods, bids = matrix.shape
        factors, ones = kernels.allocate_factors(bid_matrix, np.float32), np.ones(goods)
        kernels.lay_out(bid_matrix.bids_on, bids, np.empty(bids + 1, np.int64), factors.graph)
        start = kernels.PrimalDual(np.zeros(bids), np.zeros(goods), bid_matrix.price)
        sizes = bundle_sums(bid_matrix, ones)
        kernels.restart(factors, bid_matrix, start, problem.price.mean(), ones, sizes)
        kernels.iterate(factors, 0, STEPS)
        ours = timeit.timeit(partial(kernels.iterate, factors, STEPS, 2 * STEPS), number=1)
        products = sum(
            timeit.timeit(partial(side.dot, np.ones(side.shape[1], np.float32)), number=STEPS)
            for side in (matrix, matrix.T)
        )
        per_edge = 1e9 * ours / STEPS / problem.edges
        print(f"{name}: {per_edge:.2f} ns an edge, {ours / products:.2f}x the products", flush=True)
