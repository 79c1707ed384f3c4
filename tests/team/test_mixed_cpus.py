"""Every family on two ranks, of which the second computes as another CPU would."""

import json
import os
import platform

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.assignment import heuristics
from pyomo_auction import generators
from tests.shards import shard_of

SOURCE = """
    import json, os
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 1:
        os.environ.update(json.loads(os.environ["SECOND_RANK"]))
        from tests.team import other_cpu

        other_cpu.install()
    from tests.team.test_mixed_cpus import solve_all

    solve_all(MPI.COMM_WORLD, {scale})
"""


def with_few_prices(bids, **options):
    price = np.ceil(5 * bids.price / bids.price.max())
    return pa.Packing(price, bids.bundles, **options)


def problems(scale):
    """Name, problem and options. Few distinct costs make many ties, and fractions round."""
    n, random = 20 * scale, np.random.default_rng(0)
    tied = random.integers(0, 4, (n, n + 3))
    yield "tied assignment", pa.Assignment(tied), {}
    yield "asynchronous assignment", pa.Assignment(tied / 7), {"asynchronous": True}
    points = pa.Distances(random.random((n, 2)), random.random((n, 2)))
    yield "assignment of points", pa.Assignment(points), {}
    yield "sparse assignment", generators.assignment(3 * n, kind="sparse", max_cost=5), {}
    yield "tied transport", generators.transport(n // 2, n, max_cost=4), {}
    yield "fractional transport", pa.Transport(np.full(n, 1.3), np.full(n, 0.7), points), {}
    yield "min-cost flow", generators.min_cost_flow(n, 6 * n, max_cost=4), {}
    yield "max flow", generators.max_flow(4, n // 4), {}
    yield "shortest path", generators.shortest_path(4, n // 4, max_cost=3), {}
    yield "search", generators.search(n, n, 6), {"asynchronous": False}
    yield "asynchronous search", generators.search(n, n, 6), {"asynchronous": True}
    yield "Fisher market", generators.fisher(n, n // 2, 4), {}
    bids = generators.cats("L3", n // 2, 4 * n)
    yield "relaxation", with_few_prices(bids, integer=False), {"rel_gap": 1e-3}
    yield "winners", with_few_prices(generators.cats("L3", 10 + scale, 25 + 5 * scale)), {}


def check(world, problem, expected, *, sharded, **options):
    if sharded:
        problem = shard_of(problem, world.rank, world.size, seed=1)
    solution = pa.solve(problem, comm=world, sharded=sharded, threads=1, **options)
    pa.verify(problem, solution, comm=world if sharded else None)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected, rel=2 * options.get("rel_gap", 1e-6))


def solve_all(world, scale):
    heuristics.ranks_pay = lambda *_: True
    # Only rank 0 generates, since the ranks would not draw quite the same numbers.
    jobs = [] if world.rank else [(*job, pa.solve(job[1]).objective) for job in problems(scale)]
    failures = []
    for name, problem, options, expected in world.bcast(jobs):
        for sharded in (False, True)[: 1 + (problem.structure != "flow")]:
            # Ranks share no memory with one that runs uncompiled.
            uncompiled = "NUMBA_DISABLE_JIT" in os.environ["SECOND_RANK"]
            for memory in "0" if uncompiled else "01":
                os.environ["AUCTION_SHARED_MEMORY"] = memory
                try:
                    check(world, problem, expected, sharded=sharded, **options)
                except (pa.TeamError, pa.VerificationError) as error:
                    failures.append(f"{name}, {sharded=}, shared {memory=}: {error}")
    assert not failures, "\n".join(failures)


def second_rank(**variables):
    """NumPy without the vector instructions that it chooses at run time, and the plainest BLAS."""
    features = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    variables["NPY_DISABLE_CPU_FEATURES"] = " ".join(features)
    if platform.machine() == "x86_64":
        variables["OPENBLAS_CORETYPE"] = "Nehalem"
    return {"SECOND_RANK": json.dumps(variables)}


def test_one_rank_runs_its_kernels_uncompiled(launch):
    launch(2, SOURCE.format(scale=1), env=second_rank(NUMBA_DISABLE_JIT="1"), preload=False)


def test_both_ranks_run_compiled(launch):
    """For the same CPU, unless `make test-mixed-cpus` names another."""
    cpu = os.environ.get("OTHER_NUMBA_CPU")
    variables = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""} if cpu else {}
    env, timeout = second_rank(**variables), 1700 if cpu else 300
    launch(2, SOURCE.format(scale=10), env=env, timeout=timeout, preload=False)
